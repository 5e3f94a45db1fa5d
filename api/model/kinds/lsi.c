/* The `lsi` kind: documents, then tf-idf, then a truncated SVD or NMF. */
#include "api/model/kinds/nmf.h"
#include "core/embed/tfidf.h"
#include "core/embed/words.h"

enum {
    BYTES_PER_TEXT_BYTE = 40, /* if every word is short and new */
};

static const option lsi_options[] = {
    {"n_components", OPTION_COUNT, .fallback = "2", .min = 1, .max = MAP_MAX_COMPONENTS,
     .help = "How many topics"},
    {"method", OPTION_CHOICE, .fallback = "svd", .choices = "svd|nmf",
     .help = "How the tf-idf matrix is factorised"},
    {"stop_words", OPTION_NAMES, .fallback = "english",
     .help = "Words to leave out: english, none, or a list"},
    {"min_df", OPTION_NUMBER, .fallback = "1", .min = 0, .max = INFINITY,
     .help = "Leave out words found in fewer documents than this; below 1, a share"},
    {"max_df", OPTION_NUMBER, .fallback = "1", .min = 0, .above_min = true, .max = INFINITY,
     .help = "Leave out words found in more documents than this; up to 1, a share"},
    {"max_features", OPTION_COUNT, .min = 1, .max = INFINITY,
     .help = "Keep only this many of the most frequent words"},
    {"sublinear_tf", OPTION_FLAG, .fallback = "false", .help = "Use 1 + ln(count) for a count"},
    {"n_top_words", OPTION_COUNT, .fallback = "10", .min = 1, .max = 1000,
     .help = "Words to list for each topic"},
    {"max_iter", OPTION_COUNT, .fallback = "200", .min = 1, .max = 1e9, .help = "Most iterations"},
    {"tol", OPTION_NUMBER, .min = 0, .max = 1,
     .help = "Where iteration stops; by default 1e-8 for svd and 1e-4 for nmf"},
    {0},
};

static const double SVD_TOLERANCE = 1e-8;
static const double NMF_TOLERANCE = 1e-4;

/* Documents */

static size_t text_size(const table *data, const column *column)
{
    size_t size = 0;
    for (size_t row = 0; column->type == COLUMN_TEXT && row < data->row_count; row++) {
        size += column->texts[row] ? strlen(column->texts[row]) : 0;
    }
    return size;
}

/* The column that `columns` names, else the fit's own, else the one with the most text. */
static const column *find_documents(model_call *call)
{
    const table *data = call->data;
    const option_value *named = option_get(call->options, "columns");
    if (named->name_count > 1) {
        scope_describe(call->scope, HTTP_INVALID, "columns",
                       "name one column, that of the documents");
        return NULL;
    }
    if (named->name_count == 1) {
        return table_need(call->scope, data, named->names[0], "columns");
    }
    if (call->model && data->named) {
        const char *name = record_text(call->scope, &call->model->state, "column");
        const column *same = name ? table_find(data, name) : NULL;
        if (!name || same) {
            return same;
        }
    }
    const column *best = data->column_count == 1 && call->model ? data->columns : NULL;
    size_t most = 0;
    for (const column *each = data->columns; each < data->columns + data->column_count; each++) {
        size_t size = each->label ? 0 : text_size(data, each);
        best = size > most ? each : best;
        most = lt_max(most, size);
    }
    if (!best) {
        scope_describe(call->scope, HTTP_INVALID, "data",
                       "lsi needs documents: a list of texts, or a table with a column of text");
    }
    return best;
}

static const char *const *read_documents(model_call *call)
{
    scope *scope = call->scope;
    const column *chosen = model_need_rows(call) ? find_documents(call) : NULL;
    if (!chosen || !model_collect_labels(call, &(selection){&chosen, 1}) ||
        !scope_reserve(scope, (double)BYTES_PER_TEXT_BYTE * text_size(call->data, chosen))) {
        return NULL;
    }
    if (!call->model) {
        record_put_text(scope, &call->state, "column", chosen->name);
    }
    const char **documents = LT_ARRAY(&scope->arena, const char *, call->data->row_count);
    for (size_t row = 0; documents && row < call->data->row_count; row++) {
        if (!column_text(scope, chosen, row, &documents[row])) {
            return NULL;
        }
    }
    return documents;
}

static lt_tfidf_options read_weighting(const model_call *call)
{
    const options *options = call->options;
    const option_value *stop = option_get(options, "stop_words");
    const char *list = stop->name_count == 1 ? stop->names[0] : "";
    double rows = call->data->row_count;
    double min_df = option_number(options, "min_df");
    double max_df = option_number(options, "max_df");
    return (lt_tfidf_options){
        .stop_words = strcmp(list, "english") == 0 ? &lt_english_stop_words : stop->names,
        .stop_word_count = strcmp(list, "none") == 0 ? 0 : stop->name_count,
        .min_documents = min_df < 1 ? min_df * rows : min_df,
        .max_documents = max_df <= 1 ? max_df * rows : max_df,
        .max_terms = option_count(options, "max_features"),
        .sublinear = option_flag(options, "sublinear_tf"),
    };
}

static bool weigh(model_call *call, const lt_tfidf *tfidf, const char *const *documents,
                  lt_operand *X)
{
    scope *scope = call->scope;
    *X = (lt_operand){call->data->row_count, tfidf->count};
    if (!scope_check(scope, lt_tfidf_transform(&scope->task, &scope->arena, tfidf, documents,
                                               X->rows, &X->sparse))) {
        return false;
    }
    size_t empty = 0;
    for (size_t row = 0; row < X->rows; row++) {
        empty += X->sparse.starts[row] == X->sparse.starts[row + 1];
    }
    if (empty > 0) {
        scope_warn(scope,
                   "%zu of the %zu documents have no word of the vocabulary, and are placed at 0",
                   empty, X->rows);
    }
    return true;
}

/* The two methods */

static double tolerance(const model_call *call, double fallback)
{
    return option_given(call->options, "tol") ? option_number(call->options, "tol") : fallback;
}

static bool project(model_call *call, const lt_operand *X, const lt_matrix *axes)
{
    scope *scope = call->scope;
    double *embedding = map_answer(call, X->rows, axes->cols);
    return embedding && scope_check(scope, lt_operand_multiply(&scope->task, X, false, axes->values,
                                                               axes->cols, embedding));
}

static bool fit_svd(model_call *call, lt_operand *X, size_t count, lt_matrix *topics)
{
    enum {
        BLOCKS = 6
    };
    scope *scope = call->scope;
    size_t width = lt_eigen_block_width(lt_min(X->rows, X->cols), count);
    if (!scope_reserve(scope, (double)BLOCKS * sizeof(double) * width * (X->rows + X->cols))) {
        return false;
    }
    lt_eigen_options eigen = map_read_eigen_options(call, count);
    eigen.tolerance = fmax(eigen.tolerance, tolerance(call, SVD_TOLERANCE));
    double *values = LT_ARRAY(&scope->arena, double, count);
    double *Vt = LT_MATRIX(&scope->arena, double, count, X->cols);
    double *axes = LT_MATRIX(&scope->arena, double, X->cols, count);
    lt_eigen_outcome outcome;
    if (!values || !Vt || !axes ||
        !scope_check(
            scope, lt_sparse_transpose(&scope->task, &scope->arena, &X->sparse, &X->transposed)) ||
        !scope_check(scope, lt_svd_truncated(&scope->task, X, &eigen, values, Vt, &outcome))) {
        return false;
    }
    lt_eigen_warn(&scope->task, &outcome);
    lt_transpose(Vt, count, X->cols, axes);
    model_put_matrix(call, "axes", axes, X->cols, count);
    emit_count(&call->out, "n_components", count);
    emit_numbers(&call->out, "singular_values", values, count);
    *topics = (lt_matrix){Vt, count, X->cols};
    return project(call, X, &(lt_matrix){axes, X->cols, count});
}

static bool fit_nmf(model_call *call, const lt_operand *X, size_t count, lt_matrix *topics)
{
    lt_nmf_options settings = nmf_read_options(call, count);
    settings.tolerance = tolerance(call, NMF_TOLERANCE);
    return nmf_fit_operand(call, X, &settings, topics);
}

/* Topics */

/* Fills `top` with the places of up to `most` positive weights, the largest first. */
static size_t find_top(const double *weights, size_t count, size_t most, size_t *top)
{
    const double rounding = 1e-9;
    size_t kept = 0;
    for (size_t j = 0; j < count; j++) {
        size_t place = kept;
        for (; place > 0 && weights[top[place - 1]] * (1 + rounding) < weights[j]; place--) {
            top[place] = top[place - 1];
        }
        top[place] = j;
        kept = lt_min(kept + 1, most);
    }
    while (kept > 0 && weights[top[kept - 1]] <= rounding * weights[top[0]]) {
        kept--;
    }
    return kept;
}

static bool emit_topics(model_call *call, const lt_tfidf *tfidf, const lt_matrix *topics,
                        bool as_words)
{
    size_t most = option_count(call->options, "n_top_words");
    size_t *top = LT_ARRAY(&call->scope->arena, size_t, most + 1);
    if (!top) {
        return false;
    }
    emit_list(&call->out, as_words ? "topics" : "topic_weights");
    for (size_t c = 0; c < topics->rows; c++) {
        const double *weights = topics->values + c * topics->cols;
        size_t count = find_top(weights, topics->cols, most, top);
        emit_list(&call->out, NULL);
        for (size_t i = 0; i < count; i++) {
            if (as_words) {
                emit_text(&call->out, NULL, tfidf->terms[top[i]]);
            } else {
                emit_number(&call->out, NULL, weights[top[i]]);
            }
        }
        emit_list_end(&call->out);
    }
    emit_list_end(&call->out);
    return true;
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    const char *const *documents = read_documents(call);
    if (!documents) {
        return false;
    }
    lt_tfidf_options weighting = read_weighting(call);
    lt_tfidf tfidf;
    lt_operand X;
    if (!scope_check(scope, lt_tfidf_fit(&scope->task, &scope->arena, documents,
                                         call->data->row_count, &weighting, &tfidf)) ||
        !weigh(call, &tfidf, documents, &X)) {
        return false;
    }
    size_t most = lt_min(X.rows, X.cols);
    size_t count = map_read_components(call, most);
    if (count > most) {
        return refuse(
            scope, HTTP_INVALID, "n_components",
            "n_components is %zu, but %zu documents with %zu distinct words have at most %zu",
            count, X.rows, X.cols, most);
    }
    record_put(scope, &call->state, "terms", RECORD_TEXTS, tfidf.terms, 1, tfidf.count);
    record_put_number(scope, &call->state, "sublinear", tfidf.sublinear);
    model_put_matrix(call, "idf", tfidf.idf, 1, tfidf.count);
    emit_count(&call->out, "n_terms", tfidf.count);
    lt_matrix topics;
    bool by_nmf = strcmp(option_text(call->options, "method"), "nmf") == 0;
    return (by_nmf ? fit_nmf(call, &X, count, &topics) : fit_svd(call, &X, count, &topics)) &&
           emit_topics(call, &tfidf, &topics, true) && emit_topics(call, &tfidf, &topics, false);
}

static bool transform(model_call *call)
{
    const record *state = &call->model->state;
    const char *const *documents = read_documents(call);
    const record_item *terms = documents ? model_load_texts(call, "terms", RECORD_ANY) : NULL;
    lt_matrix idf;
    size_t sublinear = 0;
    lt_operand X;
    if (!terms || !model_load_matrix(call, "idf", 1, terms->cols, &idf) ||
        !record_count(call->scope, state, "sublinear", 1, &sublinear) ||
        !weigh(call, &(lt_tfidf){terms->cols, terms->texts, idf.values, sublinear}, documents,
               &X)) {
        return false;
    }
    if (!record_find(state, "axes")) {
        return nmf_embed(call, &X);
    }
    lt_matrix axes;
    return model_load_matrix(call, "axes", X.cols, RECORD_ANY, &axes) && project(call, &X, &axes);
}

const model_kind lsi_model = {
    .name = "lsi",
    .summary =
        "Latent semantic indexing: the topics of documents, and each document's share of them",
    .options = {{lsi_options, nmf_options}},
    .fit = fit,
    .actions = {[ACTION_TRANSFORM] = {transform}},
};
