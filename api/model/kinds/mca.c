/* The `mca` kind: from columns of categories to indicators, and then as `pca`. */
#include "core/embed/mca.h"

#include <stdlib.h>

#include "api/model/kinds/pca.h"

typedef struct {
    lt_mca mca;
    const char *const *names;      /* of the variables */
    const char *const *categories; /* of them all, one after another */
} coding;

static size_t category_count(const coding *coding)
{
    return coding->mca.starts[coding->mca.variables];
}

/* Columns */

/* Whole numbers may be codes; dates and fractions are measurements. */
static bool is_categorical(const table *data, const column *column)
{
    for (size_t row = 0; column->type == COLUMN_NUMBER && row < data->row_count; row++) {
        double value = column_number(column, row);
        if (!isnan(value) && value != floor(value)) {
            return false;
        }
    }
    return column->type != COLUMN_DATE;
}

/* Those that `columns` names, else all but the labels and, in a fit, the measurements. */
static bool choose_columns(model_call *call, selection *chosen)
{
    const table *data = call->data;
    const option_value *named = option_get(call->options, "columns");
    if (named->name_count > 0) {
        return table_pick(call->scope, data, named->names, named->name_count, "columns", chosen);
    }
    *chosen = (selection){LT_ARRAY(&call->scope->arena, const column *, data->column_count), 0};
    if (!chosen->columns) {
        return false;
    }
    for (const column *each = data->columns; each < data->columns + data->column_count; each++) {
        if (!each->label && (call->model || is_categorical(data, each))) {
            chosen->columns[chosen->count++] = each;
        } else if (!each->label) {
            scope_warn(call->scope,
                       "column \"%s\" does not hold categories and was left out; name "
                       "it in `columns` to use it",
                       each->name);
        }
    }
    return chosen->count > 0 || refuse(call->scope, HTTP_INVALID, "data",
                                       "mca needs columns of categories, as text or whole numbers; "
                                       "for measurements use pca");
}

/* The fit's columns: by name where the data has names or is wider, and otherwise by place. */
static bool match_columns(model_call *call, const coding *coding, selection *chosen)
{
    size_t count = coding->mca.variables;
    const table *data = call->data;
    bool by_name = data->named ? strcmp(coding->names[0], "0") != 0 || data->column_count != count
                               : data->column_count > count;
    if (by_name && !option_given(call->options, "columns")) {
        return table_pick(call->scope, data, coding->names, count, "columns", chosen);
    }
    return choose_columns(call, chosen) &&
           (chosen->count == count ||
            refuse(call->scope, HTTP_INVALID, "data",
                   "the model takes rows of %zu categories, and these have %zu", count,
                   chosen->count));
}

/* Categories */

typedef struct {
    double number; /* 0 for text */
    const char *text;
} category;

static int compare_categories(const void *a, const void *b)
{
    const category *first = a;
    const category *second = b;
    if (first->number != second->number) {
        return first->number < second->number ? -1 : 1;
    }
    return strcmp(first->text, second->text);
}

/* Appends a column's distinct values to `found`, in order. It has room for `most` in all. */
static bool list_categories(model_call *call, const column *column, category *found, size_t most,
                            size_t *count)
{
    scope *scope = call->scope;
    size_t first = *count;
    lt_vocabulary seen = {0};
    for (size_t row = 0; row < call->data->row_count; row++) {
        const char *text = NULL;
        if (!column_text(scope, column, row, &text)) {
            return false;
        }
        if (!text || lt_vocabulary_find(&seen, text) != LT_NO_WORD) {
            continue;
        }
        if (*count == most) {
            return scope_within(scope, LIMIT_COLUMNS, most + 1.0, column->name,
                                "each category becomes a column; name identifiers in `labels`");
        }
        found[(*count)++] =
            (category){column->type == COLUMN_TEXT ? 0 : column_number(column, row), text};
        if (!scope_check(scope, lt_vocabulary_add(&scope->arena, &seen, text))) {
            return false;
        }
    }
    qsort(found + first, seen.count, sizeof *found, compare_categories);
    if (seen.count > 2 && seen.count == call->data->row_count) {
        scope_warn(
            scope,
            "column \"%s\" differs in every row; if it is an identifier, name it in `labels`",
            column->name);
    }
    return scope_check(scope, lt_progress(&scope->task, "categories", 0)) &&
           (seen.count > 0 ||
            refuse(scope, HTTP_INVALID, column->name,
                   "column \"%s\" has no values; leave it out with `columns`", column->name));
}

/* All of the coding but its frequencies. */
static bool learn_categories(model_call *call, const selection *chosen, coding *coding)
{
    lt_arena *arena = &call->scope->arena;
    size_t most =
        lt_min(call->data->row_count * chosen->count, call->scope->limits->of[LIMIT_COLUMNS]);
    category *found = LT_ARRAY(arena, category, most);
    const char **categories = LT_ARRAY(arena, const char *, most);
    const char **names = LT_ARRAY(arena, const char *, chosen->count);
    uint32_t *starts = LT_ARRAY(arena, uint32_t, chosen->count + 1);
    if (!found || !categories || !names || !starts) {
        return false;
    }
    size_t count = 0;
    for (size_t v = 0; v < chosen->count; v++) {
        if (!list_categories(call, chosen->columns[v], found, most, &count)) {
            return false;
        }
        names[v] = chosen->columns[v]->name;
        starts[v + 1] = (uint32_t)count;
    }
    for (size_t c = 0; c < count; c++) {
        categories[c] = found[c].text;
    }
    coding->mca = (lt_mca){chosen->count, starts};
    coding->names = names;
    coding->categories = categories;
    return true;
}

static bool code_column(model_call *call, const coding *coding, size_t v, const column *column,
                        uint32_t *codes)
{
    scope *scope = call->scope;
    uint32_t first = coding->mca.starts[v];
    lt_vocabulary known;
    if (!scope_check(scope, lt_vocabulary_of(&scope->arena, coding->categories + first,
                                             coding->mca.starts[v + 1] - first, &known))) {
        return false;
    }
    const char *stranger = NULL;
    for (size_t row = 0; row < call->data->row_count; row++) {
        const char *text = NULL;
        if (!column_text(scope, column, row, &text)) {
            return false;
        }
        uint32_t code = text ? lt_vocabulary_find(&known, text) : LT_NO_WORD;
        stranger = !stranger && code == LT_NO_WORD ? text : stranger;
        codes[row * coding->mca.variables + v] = code == LT_NO_WORD ? code : first + code;
    }
    if (stranger) {
        scope_warn(scope,
                   "column \"%s\" has categories that the fit did not see, such as \"%.60s\"; "
                   "they count as missing",
                   coding->names[v], stranger);
    }
    return true;
}

/* The chosen columns as indicators. A fit counts the frequencies on the way. */
static bool read_indicators(model_call *call, const selection *chosen, coding *coding,
                            lt_matrix *indicators)
{
    lt_arena *arena = &call->scope->arena;
    size_t rows = call->data->row_count;
    size_t cols = category_count(coding);
    if (!model_collect_labels(call, chosen) ||
        !scope_reserve(call->scope, (double)sizeof(double) * rows * (cols + chosen->count))) {
        return false;
    }
    uint32_t *codes = LT_MATRIX(arena, uint32_t, rows, chosen->count);
    double *values = LT_MATRIX(arena, double, rows, cols);
    double *frequencies = LT_ARRAY(arena, double, cols);
    if (!codes || !values || !frequencies) {
        return false;
    }
    for (size_t v = 0; v < chosen->count; v++) {
        if (!code_column(call, coding, v, chosen->columns[v], codes)) {
            return false;
        }
    }
    if (!call->model) {
        lt_mca_count(&coding->mca, codes, rows, frequencies);
        coding->mca.frequencies = frequencies;
    }
    lt_mca_encode(&coding->mca, codes, rows, values);
    *indicators = (lt_matrix){values, rows, cols};
    return true;
}

/* The model */

static void store(model_call *call, const coding *coding)
{
    scope *scope = call->scope;
    const lt_mca *mca = &coding->mca;
    size_t count = category_count(coding);
    record_put(scope, &call->state, "variables", RECORD_TEXTS, coding->names, 1, mca->variables);
    record_put(scope, &call->state, "starts", RECORD_INDICES, mca->starts, 1, mca->variables + 1);
    record_put(scope, &call->state, "categories", RECORD_TEXTS, coding->categories, 1, count);
    model_put_matrix(call, "frequencies", mca->frequencies, 1, count);

    emit_texts(&call->out, "columns", coding->names, mca->variables);
    emit_list(&call->out, "categories");
    for (size_t v = 0; v < mca->variables; v++) {
        for (size_t c = mca->starts[v]; c < mca->starts[v + 1]; c++) {
            emit_text(&call->out, NULL,
                      scope_format(scope, "%s=%s", coding->names[v], coding->categories[c]));
        }
    }
    emit_list_end(&call->out);
    emit_numbers(&call->out, "frequencies", mca->frequencies, count);
}

static bool load(model_call *call, coding *coding, lt_pca *pca)
{
    const record_item *names = model_load_texts(call, "variables", RECORD_ANY);
    const record_item *categories = names ? model_load_texts(call, "categories", RECORD_ANY) : NULL;
    if (!categories) {
        return false;
    }
    const record_item *starts =
        record_need(call->scope, &call->model->state, "starts", RECORD_INDICES, 1, names->cols + 1);
    lt_matrix frequencies;
    if (!starts || !model_load_matrix(call, "frequencies", 1, categories->cols, &frequencies)) {
        return false;
    }
    bool sound = starts->indices[0] == 0 && starts->indices[names->cols] == categories->cols;
    for (size_t v = 0; v < names->cols; v++) {
        sound = sound && starts->indices[v] < starts->indices[v + 1];
    }
    coding->mca = (lt_mca){names->cols, starts->indices, frequencies.values};
    coding->names = names->texts;
    coding->categories = categories->texts;
    return (sound || record_damaged(call->scope, "starts")) &&
           pca_load(call, categories->cols, pca);
}

static bool fit(model_call *call)
{
    selection chosen;
    coding coding;
    lt_matrix indicators;
    if (!model_need_rows(call) || !choose_columns(call, &chosen) ||
        !learn_categories(call, &chosen, &coding) ||
        !read_indicators(call, &chosen, &coding, &indicators)) {
        return false;
    }
    store(call, &coding);
    return pca_fit_features(call, &indicators);
}

static bool transform(model_call *call)
{
    selection chosen;
    coding coding;
    lt_pca pca;
    lt_matrix indicators;
    return model_need_rows(call) && load(call, &coding, &pca) &&
           match_columns(call, &coding, &chosen) &&
           read_indicators(call, &chosen, &coding, &indicators) &&
           pca_embed(call, &pca, &indicators);
}

/* The likeliest category of each variable. */
static bool inverse_transform(model_call *call)
{
    coding coding;
    lt_pca pca;
    if (!load(call, &coding, &pca) || !pca_reconstruct(call, &pca)) {
        return false;
    }
    lt_matrix indicators = call->matrix;
    call->matrix = (lt_matrix){0};
    call->rows = (table){.row_count = indicators.rows, .named = true};
    for (size_t v = 0; v < coding.mca.variables; v++) {
        const char **cells = table_add_texts(call->scope, &call->rows, coding.names[v]);
        if (!cells) {
            return false;
        }
        for (size_t row = 0; row < indicators.rows; row++) {
            const double *values = indicators.values + row * indicators.cols;
            cells[row] = coding.categories[lt_mca_decode(&coding.mca, values, v)];
        }
    }
    table_emit_rows(&call->out, "data", &call->rows);
    return true;
}

const model_kind mca_model = {
    .name = "mca",
    .summary = "Multiple correspondence analysis: principal components of columns of categories",
    .options = {{pca_options}},
    .fit = fit,
    .actions =
        {
            [ACTION_TRANSFORM] = {transform},
            [ACTION_INVERSE_TRANSFORM] = {inverse_transform},
        },
};
