/* What the adapters of latent-class models share: the choice of size, and the forms of answers. */
#include "api/model/kinds/latent.h"

lt_em_options latent_em_options(const options *options)
{
    return (lt_em_options){
        .n_init = option_count(options, "n_init"),
        .max_iter = option_count(options, "max_iter"),
        .tol = option_number(options, "tol"),
        .seed = option_count(options, "seed"),
    };
}

/* The choice of size */

bool latent_sizes_read(model_call *call, const char *name, size_t implied, latent_sizes *sizes)
{
    const option_value *asked = option_get(call->options, name);
    *sizes = (latent_sizes){name, asked->array.values, asked->array.cols};
    if (implied > 0 && asked->given && (sizes->count > 1 || sizes->values[0] != implied)) {
        return refuse(call->scope, HTTP_INVALID, name,
                      "the parameters given are for %s = %zu; set it to that, or leave it out",
                      name, implied);
    }
    if (implied > 0) {
        sizes->values = lt_arena_copy(&call->scope->arena, &(double){implied}, 1, sizeof(double));
    }
    for (size_t i = 0; i < sizes->count && sizes->values; i++) {
        sizes->largest = lt_max(sizes->largest, (size_t)sizes->values[i]);
    }
    return sizes->values != NULL;
}

typedef struct {
    lt_task *outer;
    size_t index;
    size_t count;
} candidate_place;

static void candidate_progress(void *user, const char *stage, double fraction)
{
    const candidate_place *place = user;
    lt_progress(place->outer, stage, (place->index + fraction) / place->count);
}

static void candidate_warning(void *user, const char *text)
{
    const candidate_place *place = user;
    lt_warn(place->outer, "%s", text);
}

static void summary_emit(buffer *out, const char *name, double size,
                         const lt_mixture_summary *summary)
{
    emit_number(out, name, size);
    emit_number(out, "log_likelihood", summary->log_likelihood);
    emit_number(out, "aic", lt_mixture_aic(summary));
    emit_number(out, "bic", lt_mixture_bic(summary));
    emit_count(out, "n_iter", summary->em.rounds);
    emit_flag(out, "converged", summary->em.converged);
}

static void candidates_emit(buffer *out, const latent_sizes *sizes,
                            const lt_mixture_summary *summaries)
{
    emit_list(out, "candidates");
    for (size_t i = 0; i < sizes->count; i++) {
        if (summaries[i].observations > 0) {
            emit_object(out, NULL);
            summary_emit(out, sizes->name, sizes->values[i], &summaries[i]);
            emit_object_end(out);
        }
    }
    emit_list_end(out);
}

bool latent_choose(model_call *call, const latent_sizes *sizes, latent_fitter *fit,
                   const void *user, void *model, size_t model_bytes)
{
    scope *scope = call->scope;
    lt_mixture_summary *summaries = LT_ARRAY(&scope->arena, lt_mixture_summary, sizes->count);
    void *trial = lt_arena_alloc(&scope->arena, 1, 1, model_bytes);
    lt_status status = summaries && trial ? LT_OK : LT_NO_MEMORY;
    lt_arena kept = {0};
    size_t best = SIZE_MAX;
    for (size_t i = 0; i < sizes->count && status != LT_NO_MEMORY && status != LT_CANCELLED; i++) {
        candidate_place place = {&scope->task, i, sizes->count};
        lt_task task = {scope->task.pool, scope->task.cancel, candidate_progress, candidate_warning,
                        &place};
        lt_arena arena = {0};
        status = fit(user, &task, &arena, (size_t)sizes->values[i], trial, &summaries[i]);
        if (status != LT_OK) {
            summaries[i].observations = 0;
            lt_describe(&scope->task, task.field, "%s", lt_explain(&task, status));
            scope_warn(scope, "left out %s = %g: %s", sizes->name, sizes->values[i],
                       scope->task.message);
        } else if (best == SIZE_MAX ||
                   lt_mixture_bic(&summaries[i]) < lt_mixture_bic(&summaries[best])) {
            best = i;
            memcpy(model, trial, model_bytes);
            lt_arena_release(&kept);
            lt_arena_adopt(&kept, &arena);
        }
        lt_arena_release(&arena);
    }
    lt_arena_adopt(&scope->arena, &kept);
    if (best == SIZE_MAX || status == LT_NO_MEMORY || status == LT_CANCELLED) {
        scope_adopt_failure(scope, status);
        return false;
    }
    summary_emit(&call->out, sizes->name, sizes->values[best], &summaries[best]);
    if (sizes->count > 1) {
        candidates_emit(&call->out, sizes, summaries);
    }
    return true;
}

/* Parameters */

bool latent_option_values(scope *scope, lt_arena *arena, const options *options, const char *name,
                          size_t rows, size_t cols, double **values)
{
    const option_value *value = option_get(options, name);
    number_array array = value->array;
    *values = NULL;
    if (!value->given) {
        return true;
    }
    if (!array.values && !scan_array(scope, value->json, name, false, &array)) {
        return false;
    }
    bool flat = array.rank < 2 && (rows == 1 || cols == 1) && array.cols == rows * cols;
    if (!flat && (array.rows != rows || array.cols != cols)) {
        return refuse(scope, HTTP_INVALID, name, "%s must be %zu × %zu, not %zu × %zu", name, rows,
                      cols, array.rows, array.cols);
    }
    *values = lt_arena_copy(arena, array.values, rows * cols, sizeof(double));
    return *values != NULL;
}

bool latent_option_shares(scope *scope, lt_arena *arena, const options *options, const char *name,
                          size_t rows, size_t cols, double **shares)
{
    return latent_option_values(scope, arena, options, name, rows, cols, shares) &&
           (!*shares ||
            scope_check(scope, lt_probabilities_check(&scope->task, name, *shares, rows, cols)));
}

bool latent_lengths(model_call *call, size_t rows, const size_t **lengths, size_t *count)
{
    const number_array *given = &option_get(call->options, "lengths")->array;
    *count = lt_max(given->cols, 1);
    size_t *each = LT_ARRAY(&call->scope->arena, size_t, *count);
    if (!each) {
        return false;
    }
    double total = 0;
    for (size_t i = 0; i < *count; i++) {
        each[i] = given->values ? (size_t)given->values[i] : rows;
        total += each[i];
    }
    *lengths = each;
    return total == rows || refuse(call->scope, HTTP_INVALID, "lengths",
                                   "lengths sum to %.0f, but the data has %zu rows", total, rows);
}

void latent_keep_vector(model_call *call, const char *name, const double *values, size_t count)
{
    emit_numbers(&call->out, name, values, count);
    model_put_matrix(call, name, values, 1, count);
}

void latent_keep_matrix(model_call *call, const char *name, const double *values, size_t rows,
                        size_t cols)
{
    emit_matrix(&call->out, name, values, rows, cols);
    model_put_matrix(call, name, values, rows, cols);
}

bool latent_offer_filter(model_call *call, buffer *definition)
{
    emit_object_end(definition);
    const char *text = buffer_move(definition, &call->scope->arena).data;
    if (text) {
        record_put_text(call->scope, &call->state, "filter_definition", text);
    }
    return text != NULL;
}

double *latent_load(model_call *call, const char *name, size_t *rows, size_t *cols)
{
    lt_matrix stored;
    if (!model_load_matrix(call, name, *rows, *cols, &stored)) {
        return NULL;
    }
    *rows = stored.rows;
    *cols = stored.cols;
    size_t count = stored.rows * stored.cols;
    bool sound = lt_all_finite(stored.values, count) || record_damaged(call->scope, name);
    return sound ? lt_arena_copy(&call->scope->arena, stored.values, count, sizeof(double)) : NULL;
}

double *latent_load_shares(model_call *call, const char *name, size_t *rows, size_t *cols)
{
    double *shares = latent_load(call, name, rows, cols);
    lt_task unheard = {0};
    bool sound = shares && (lt_probabilities_check(&unheard, name, shares, *rows, *cols) == LT_OK ||
                            record_damaged(call->scope, name));
    return sound ? shares : NULL;
}

/* Answers */

bool membership_open(model_call *call, size_t rows, size_t k, lt_membership *membership)
{
    lt_arena *arena = &call->scope->arena;
    if (!scope_reserve(call->scope, (double)rows * (k + 4) * LATENT_CELL_BYTES)) {
        return false;
    }
    *membership = (lt_membership){
        .clusters = LT_ARRAY(arena, size_t, rows),
        .probabilities = LT_MATRIX(arena, double, rows, k),
        .log_density = LT_ARRAY(arena, double, rows),
    };
    call->rows.row_count = rows;
    return !arena->failed;
}

bool latent_add_counts(model_call *call, const char *name, const size_t *counts)
{
    double *cells = table_add_numbers(call->scope, &call->rows, name, COLUMN_NUMBER);
    for (size_t i = 0; cells && i < call->rows.row_count; i++) {
        cells[i] = counts[i];
    }
    return cells != NULL;
}

bool latent_add_numbers(model_call *call, const char *name, const double *values)
{
    column added = {name, COLUMN_NUMBER, .numbers = values, .stride = 1};
    return table_add(call->scope, &call->rows, added);
}

bool latent_add_probabilities(model_call *call, const double *probabilities, size_t k)
{
    for (size_t c = 0; c < k; c++) {
        const char *name = scope_format(call->scope, "probability_%zu", c);
        column added = {name, COLUMN_NUMBER, .numbers = probabilities + c, .stride = k};
        if (!name || !table_add(call->scope, &call->rows, added)) {
            return false;
        }
    }
    return true;
}

static bool membership_add_labels(model_call *call)
{
    table_emit_columns(&call->out, "labels", &call->labels);
    for (size_t c = 0; c < call->labels.column_count; c++) {
        column label = call->labels.columns[c];
        label.label = true;
        if (!table_add(call->scope, &call->rows, label)) {
            return false;
        }
    }
    return true;
}

bool membership_answer(model_call *call, const lt_membership *membership, size_t rows, size_t k)
{
    const double *log_density = membership->log_density;
    for (size_t i = 0; i < rows; i++) {
        if (!lt_all_finite(membership->probabilities + i * k, k) ||
            (log_density && !isfinite(log_density[i]))) {
            return refuse(call->scope, HTTP_INVALID, "data",
                          "row %zu lies so far from the model that its density overflows; check "
                          "its units",
                          i + 1);
        }
    }
    emit_counts(&call->out, "clusters", membership->clusters, rows);
    emit_matrix(&call->out, "probabilities", membership->probabilities, rows, k);
    if (log_density) {
        emit_numbers(&call->out, "log_density", log_density, rows);
    }
    return latent_add_counts(call, "cluster", membership->clusters) &&
           latent_add_probabilities(call, membership->probabilities, k) &&
           (!log_density || latent_add_numbers(call, "log_density", log_density)) &&
           membership_add_labels(call);
}

bool draws_open(model_call *call, size_t cols, latent_draws *draws)
{
    lt_arena *arena = &call->scope->arena;
    size_t n = option_count(call->options, "n");
    if (!scope_reserve(call->scope, (double)n * (cols + 1) * LATENT_CELL_BYTES)) {
        return false;
    }
    *draws = (latent_draws){
        .n = n,
        .seed = option_count(call->options, "seed"),
        .classes = LT_ARRAY(arena, size_t, n),
        .values = LT_MATRIX(arena, double, n, cols),
    };
    call->matrix = (lt_matrix){draws->values, n, cols};
    return !arena->failed;
}

bool draws_flatten(model_call *call, const latent_draws *draws, const char *name)
{
    call->matrix = (lt_matrix){0};
    call->rows.row_count = draws->n;
    emit_numbers(&call->out, "data", draws->values, draws->n);
    return latent_add_numbers(call, name, draws->values);
}
