/* A table as a matrix of features: which columns, what travels beside them, and what to do about
 * missing values. A fit leaves ".columns", ".named" and, for `missing=mean`, ".fill" in the state.
 */
#include "api/model/kind.h"

enum {
    MISSING_REFUSE,
    MISSING_DROP,
    MISSING_MEAN,
};

const option missing_options[] = {
    {"missing", OPTION_CHOICE, .fallback = "refuse", .choices = "refuse|drop|mean",
     .help = "What to do with a missing value: refuse it, drop its row, or use its column's mean"},
    {0},
};

bool model_need_rows(model_call *call)
{
    return (call->data && call->data->row_count > 0) ||
           refuse(call->scope, HTTP_INVALID, "data",
                  "this needs rows: send a file with --data-binary @file, or JSON with \"data\"");
}

/* Columns */

static bool choose_columns(model_call *call, const column *except, selection *chosen)
{
    scope *scope = call->scope;
    if (!table_select(scope, call->data, call->options, &except, 1, chosen)) {
        return false;
    }
    const char **names = LT_ARRAY(&scope->arena, const char *, chosen->count);
    if (!names) {
        return false;
    }
    for (size_t c = 0; c < chosen->count; c++) {
        names[c] = chosen->columns[c]->name;
    }
    record_put(scope, &call->state, ".columns", RECORD_TEXTS, names, 1, chosen->count);
    record_put_number(scope, &call->state, ".named", call->data->named);
    emit_texts(&call->out, "columns", names, chosen->count);
    return true;
}

static bool find_by_name(model_call *call, const record_item *names, selection *chosen)
{
    scope *scope = call->scope;
    const table *data = call->data;
    *chosen = (selection){LT_ARRAY(&scope->arena, const column *, names->cols), names->cols};
    size_t guess = 0; /* columns mostly come in the fit's order, which keeps this linear */
    for (size_t c = 0; chosen->columns && c < names->cols; c++) {
        const char *name = names->texts[c];
        bool right = guess < data->column_count && strcmp(data->columns[guess].name, name) == 0;
        const column *found = right ? &data->columns[guess] : table_find(data, name);
        if (!found || found->type == COLUMN_TEXT) {
            return refuse(scope, HTTP_INVALID, name,
                          "the model was fitted with a column \"%s\", and the data has no numbers "
                          "by that name; rename it, or give `columns` in the model's order",
                          name);
        }
        chosen->columns[c] = found;
        guess = (size_t)(found - data->columns) + 1;
    }
    return chosen->columns != NULL;
}

static bool refuse_width(scope *scope, size_t wanted, size_t given)
{
    return refuse(scope, HTTP_INVALID, "data",
                  "the model takes rows of %zu numbers, and these have %zu%s", wanted, given,
                  given == 1 ? "; write a single row as [[...]]" : "");
}

static bool match_columns(model_call *call, const column *except, selection *chosen)
{
    scope *scope = call->scope;
    const record_item *names = model_load_texts(call, ".columns", RECORD_ANY);
    size_t named = 0;
    if (!names || !record_count(scope, &call->model->state, ".named", 1, &named)) {
        return false;
    }
    bool picked = option_given(call->options, "columns");
    if (named && call->data->named && !picked) {
        return find_by_name(call, names, chosen);
    }
    if (!table_select(scope, call->data, call->options, &except, 1, chosen)) {
        return false;
    }
    /* A fit that picked some places out of plain rows takes the same rows again. */
    if (chosen->count > names->cols && !named && !call->data->named && !picked &&
        option_given(&call->model->options, "columns")) {
        return find_by_name(call, names, chosen);
    }
    return chosen->count == names->cols || refuse_width(scope, names->cols, chosen->count);
}

bool model_collect_labels(model_call *call, const selection *chosen)
{
    const table *data = call->data;
    bool *used = LT_ARRAY(&call->scope->arena, bool, data->column_count);
    if (!used) {
        return false;
    }
    for (size_t c = 0; c < chosen->count; c++) {
        used[chosen->columns[c] - data->columns] = true;
    }
    call->labels = (table){.row_count = data->row_count, .named = true};
    for (size_t c = 0; c < data->column_count; c++) {
        const column *each = &data->columns[c];
        if (!used[c] && (each->label || each->type != COLUMN_NUMBER) &&
            !table_add(call->scope, &call->labels, *each)) {
            return false;
        }
    }
    return true;
}

/* Missing values */

static bool refuse_missing(model_call *call, const selection *chosen, const lt_matrix *features,
                           const char *advice)
{
    size_t at = 0;
    while (at + 1 < features->rows * features->cols && !isnan(features->values[at])) {
        at++;
    }
    const char *name = chosen->columns[at % features->cols]->name;
    return refuse(call->scope, HTTP_INVALID, name, "%s has no value in column \"%s\"%s",
                  table_place(call->scope, call->data, at / features->cols), name, advice);
}

static bool drop_incomplete(model_call *call, lt_matrix *features)
{
    scope *scope = call->scope;
    size_t cols = features->cols;
    size_t *kept = LT_ARRAY(&scope->arena, size_t, features->rows);
    double *values = LT_MATRIX(&scope->arena, double, features->rows, cols);
    if (!kept || !values) {
        return false;
    }
    size_t count = 0;
    for (size_t row = 0; row < features->rows; row++) {
        if (lt_all_finite(&features->values[row * cols], cols)) {
            memcpy(&values[count * cols], &features->values[row * cols], cols * sizeof *values);
            kept[count++] = row;
        }
    }
    if (count == 0) {
        return refuse(scope, HTTP_INVALID, "missing",
                      "every row has a missing value; use missing=mean, or fewer `columns`");
    }
    scope_warn(scope,
               "dropped %zu of %zu rows for missing values; the label source_row counts the "
               "others from 0",
               features->rows - count, features->rows);
    *features = (lt_matrix){values, count, cols};
    table all = call->labels;
    double *source = table_take_rows(scope, &all, kept, count, &call->labels)
                         ? table_add_numbers(scope, &call->labels, "source_row", COLUMN_NUMBER)
                         : NULL;
    for (size_t row = 0; source && row < count; row++) {
        source[row] = kept[row];
    }
    return source != NULL;
}

static const double *column_means(model_call *call, const selection *chosen,
                                  const lt_matrix *features)
{
    size_t cols = features->cols;
    if (call->model) {
        return record_doubles(call->scope, &call->model->state, ".fill", 1, cols);
    }
    double *means = LT_ARRAY(&call->scope->arena, double, cols);
    size_t *counts = LT_ARRAY(&call->scope->arena, size_t, cols);
    if (!means || !counts) {
        return NULL;
    }
    for (size_t at = 0; at < features->rows * cols; at++) {
        if (!isnan(features->values[at])) {
            means[at % cols] += (features->values[at] - means[at % cols]) / ++counts[at % cols];
        }
    }
    for (size_t c = 0; c < cols; c++) {
        if (counts[c] == 0) {
            const char *name = chosen->columns[c]->name;
            scope_describe(call->scope, HTTP_INVALID, name,
                           "column \"%s\" has no values; leave it out with `columns`", name);
            return NULL;
        }
    }
    model_put_matrix(call, ".fill", means, 1, cols);
    return means;
}

static bool fill_with_means(model_call *call, const double *means, lt_matrix *features)
{
    size_t size = features->rows * features->cols;
    double *values = lt_arena_copy(&call->scope->arena, features->values, size, sizeof *values);
    if (!values) {
        return false;
    }
    size_t filled = 0;
    for (size_t at = 0; at < size; at++) {
        if (isnan(values[at])) {
            values[at] = means[at % features->cols];
            filled++;
        }
    }
    scope_warn(call->scope, "filled %zu missing values with their columns' means", filled);
    features->values = values;
    return true;
}

static bool treat_missing(model_call *call, const selection *chosen, lt_matrix *features)
{
    const option_value *missing =
        option_get(call->model ? &call->model->options : call->options, "missing");
    const double *means = NULL;
    if (missing->number == MISSING_MEAN) {
        means = column_means(call, chosen, features);
        if (!means) {
            return false;
        }
    }
    size_t size = features->rows * features->cols;
    if (lt_all_finite(features->values, size)) {
        return true;
    }
    if (missing->number == MISSING_REFUSE) {
        bool may_choose = missing->declared && !call->model;
        return refuse_missing(call, chosen, features,
                              may_choose ? "; set missing=drop or missing=mean" : "");
    }
    return scope_reserve(call->scope, (double)size * sizeof(double)) &&
           (means ? fill_with_means(call, means, features) : drop_incomplete(call, features));
}

/* The helpers that kinds call */

bool model_features(model_call *call, missing_policy policy, const column *except,
                    lt_matrix *features)
{
    selection chosen;
    return model_need_rows(call) &&
           (call->model ? match_columns : choose_columns)(call, except, &chosen) &&
           model_collect_labels(call, &chosen) &&
           table_matrix(call->scope, call->data, &chosen, features) &&
           (policy == MISSING_KEPT || treat_missing(call, &chosen, features));
}

bool model_coordinates(model_call *call, size_t cols, lt_matrix *coordinates)
{
    selection chosen;
    if (!model_need_rows(call) ||
        !table_select(call->scope, call->data, call->options, NULL, 0, &chosen)) {
        return false;
    }
    if (chosen.count != cols) {
        return refuse_width(call->scope, cols, chosen.count);
    }
    return model_collect_labels(call, &chosen) &&
           table_matrix(call->scope, call->data, &chosen, coordinates) &&
           (lt_all_finite(coordinates->values, coordinates->rows * cols) ||
            refuse_missing(call, &chosen, coordinates, ""));
}

bool model_name_features(model_call *call)
{
    const record_item *names = model_load_texts(call, ".columns", RECORD_ANY);
    if (names) {
        call->matrix_names = names->texts;
    }
    return names && (!call->matrix.values || names->cols == call->matrix.cols ||
                     record_damaged(call->scope, ".columns"));
}
