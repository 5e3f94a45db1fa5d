/* The `nmf` kind. */
#include "api/model/kinds/nmf.h"

#include "core/numeric/blocks.h"
#include "core/numeric/parallel.h"

const option nmf_options[] = {
    {"loss", OPTION_CHOICE, .fallback = "frobenius", .choices = "frobenius|kl",
     .help = "What NMF minimises: squared error, or the Kullback-Leibler divergence for counts"},
    {"alpha", OPTION_NUMBER, .fallback = "0", .min = 0, .max = INFINITY,
     .help = "Weight of the penalty on both factors of NMF"},
    {"l1_ratio", OPTION_NUMBER, .fallback = "0", .min = 0, .max = 1,
     .help = "The share of that penalty that is L1; the rest is L2"},
    {"init", OPTION_CHOICE, .fallback = "nndsvd", .choices = "nndsvd|random",
     .help = "Start NMF from the singular vectors, or at random"},
    {"max_iter", OPTION_COUNT, .fallback = "200", .min = 0, .max = 1e9, .help = "Most iterations"},
    {"tol", OPTION_NUMBER, .fallback = "1e-4", .min = 0, .max = 1,
     .help = "Stop when ten iterations lower the objective by less than this share"},
    {0},
};

static const option rank_options[] = {
    {"n_components", OPTION_COUNTS, .fallback = "2", .min = 1, .max = MAP_MAX_COMPONENTS,
     .help = "The rank, or a list of ranks to choose from by cross-validation"},
    {"H", OPTION_MATRIX, .help = "Components to start from, a row for each"},
    {0},
};

lt_nmf_options nmf_read_options(const model_call *call, size_t count)
{
    const options *options = call->options;
    double alpha = option_number(options, "alpha");
    double l1_ratio = option_number(options, "l1_ratio");
    lt_nmf_loss loss = (lt_nmf_loss)option_count(options, "loss");
    return (lt_nmf_options){
        .objective = {loss, alpha * l1_ratio, alpha * (1 - l1_ratio), count},
        .random_start = strcmp(option_text(options, "init"), "random") == 0,
        .max_iter = option_count(options, "max_iter"),
        .tolerance = option_number(options, "tol"),
        .seed = option_count(options, "seed"),
    };
}

static bool reserve(scope *scope, const lt_operand *X, const lt_nmf_objective *objective)
{
    return scope_reserve(scope, lt_nmf_memory(X, objective, lt_pool_width(scope->task.pool)));
}

bool nmf_fit_operand(model_call *call, const lt_operand *X, const lt_nmf_options *settings,
                     lt_matrix *components)
{
    scope *scope = call->scope;
    const lt_nmf_objective *objective = &settings->objective;
    lt_nmf nmf;
    if (!reserve(scope, X, objective) ||
        !scope_check(scope, lt_nmf_fit(&scope->task, &scope->arena, X, settings, &nmf))) {
        return false;
    }
    model_put_matrix(call, "components", nmf.components, objective->count, X->cols);
    record_put_number(scope, &call->state, "loss", objective->loss);
    record_put_number(scope, &call->state, "l1", objective->l1);
    record_put_number(scope, &call->state, "l2", objective->l2);
    emit_count(&call->out, "n_components", objective->count);
    emit_number(&call->out, "reconstruction_error", nmf.error);
    emit_count(&call->out, "n_iter", nmf.iterations);
    emit_flag(&call->out, "converged", nmf.converged);
    call->matrix = (lt_matrix){nmf.embedding, X->rows, objective->count};
    *components = (lt_matrix){nmf.components, objective->count, X->cols};
    return true;
}

bool nmf_embed(model_call *call, const lt_operand *X)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    lt_nmf_objective objective = {0};
    lt_matrix H;
    size_t loss = 0;
    if (!model_load_matrix(call, "components", RECORD_ANY, X->cols, &H) ||
        !record_count(scope, state, "loss", LT_NMF_KL, &loss) ||
        !record_number(scope, state, "l1", &objective.l1) ||
        !record_number(scope, state, "l2", &objective.l2)) {
        return false;
    }
    objective.loss = (lt_nmf_loss)loss;
    objective.count = H.rows;
    double *W = reserve(scope, X, &objective) ? map_answer(call, X->rows, H.rows) : NULL;
    return W && scope_check(scope, lt_nmf_transform(&scope->task, &objective, H.values, X, W));
}

static bool read_start(model_call *call, size_t cols, lt_nmf_options *settings)
{
    const option_value *start = option_get(call->options, "H");
    if (!start->given) {
        return true;
    }
    size_t rows = start->array.rows;
    bool shaped = rows > 0 && start->array.cols == cols;
    if (!shaped ||
        (option_given(call->options, "n_components") && rows != settings->objective.count)) {
        return refuse(call->scope, HTTP_INVALID, "H",
                      "H must have a row of %zu numbers for each of the n_components", cols);
    }
    settings->start = start->array.values;
    settings->objective.count = rows;
    return true;
}

static bool choose_rank(model_call *call, const lt_matrix *X, const number_array *wanted,
                        lt_nmf_options *settings)
{
    scope *scope = call->scope;
    size_t *ranks = LT_ARRAY(&scope->arena, size_t, wanted->cols);
    double *errors = LT_ARRAY(&scope->arena, double, wanted->cols);
    if (!ranks || !errors) {
        return false;
    }
    size_t largest = 0;
    for (size_t r = 0; r < wanted->cols; r++) {
        ranks[r] = (size_t)wanted->values[r];
        largest = lt_max(largest, ranks[r]);
    }
    size_t best = 0;
    if (!scope_reserve(scope, lt_nmf_rank_memory(X, largest, lt_pool_width(scope->task.pool))) ||
        !scope_check(scope, lt_nmf_choose_rank(&scope->task, X, settings, ranks, wanted->cols,
                                               errors, &best))) {
        return false;
    }
    emit_list(&call->out, "cross_validation");
    for (size_t r = 0; r < wanted->cols; r++) {
        emit_object(&call->out, NULL);
        emit_count(&call->out, "n_components", ranks[r]);
        emit_number(&call->out, "rmse", errors[r]);
        emit_object_end(&call->out);
    }
    emit_list_end(&call->out);
    settings->objective.count = ranks[best];
    return true;
}

static bool fit(model_call *call)
{
    const number_array *ranks = &option_get(call->options, "n_components")->array;
    lt_nmf_options settings = nmf_read_options(call, (size_t)ranks->values[0]);
    lt_matrix X;
    lt_matrix H;
    if (!model_features(call, MISSING_KEPT, NULL, &X) || !read_start(call, X.cols, &settings) ||
        (ranks->cols > 1 && !choose_rank(call, &X, ranks, &settings)) ||
        !nmf_fit_operand(call, &(lt_operand){X.rows, X.cols, X.values}, &settings, &H)) {
        return false;
    }
    emit_matrix(&call->out, "components", H.values, H.rows, H.cols);
    return true;
}

static bool transform(model_call *call)
{
    lt_matrix X;
    return model_features(call, MISSING_KEPT, NULL, &X) &&
           nmf_embed(call, &(lt_operand){X.rows, X.cols, X.values});
}

/* Sets the call's matrix to W H, and returns it. */
static double *reconstruct(model_call *call, lt_matrix W, const lt_matrix *H)
{
    scope *scope = call->scope;
    double *data = map_answer(call, W.rows, H->cols);
    bool done = data && model_name_features(call) &&
                scope_check(scope, lt_blocks_multiply(&scope->task, W.rows, W.values, W.cols,
                                                      H->values, H->cols, data));
    return done ? data : NULL;
}

static bool inverse_transform(model_call *call)
{
    lt_matrix H;
    lt_matrix W;
    return model_load_matrix(call, "components", RECORD_ANY, RECORD_ANY, &H) &&
           model_coordinates(call, H.rows, &W) && reconstruct(call, W, &H);
}

/* The rows as they were sent, with their missing entries filled in. */
static bool predict(model_call *call)
{
    lt_matrix X;
    lt_matrix H;
    if (!model_features(call, MISSING_KEPT, NULL, &X) ||
        !model_load_matrix(call, "components", RECORD_ANY, X.cols, &H) ||
        !nmf_embed(call, &(lt_operand){X.rows, X.cols, X.values})) {
        return false;
    }
    double *data = reconstruct(call, call->matrix, &H);
    for (size_t at = 0; data && at < X.rows * X.cols; at++) {
        data[at] = isnan(X.values[at]) ? data[at] : X.values[at];
    }
    return data != NULL;
}

const model_kind nmf_model = {
    .name = "nmf",
    .summary = "Non-negative matrix factorisation: additive parts, and missing entries predicted",
    .options = {{rank_options, nmf_options}},
    .fit = fit,
    .actions =
        {
            [ACTION_TRANSFORM] = {transform},
            [ACTION_INVERSE_TRANSFORM] = {inverse_transform},
            [ACTION_PREDICT] = {predict},
        },
};
