#include "api/model/kinds/hmm_data.h"

#include <stdlib.h>

#include "api/format/number.h"
#include "core/embed/vocabulary.h"

static bool is_candidate(const column *each, const column *time)
{
    return each != time && !each->label && each->type != COLUMN_DATE;
}

/* The time column, unless it is all that there is. */
static bool find_time(model_call *call, const column **time)
{
    *time = NULL;
    return call->data->column_count == 1 ||
           table_time(call->scope, call->data, call->options, time);
}

static bool has_fractions(const column *column, size_t rows)
{
    for (size_t row = 0; row < rows && column->type == COLUMN_NUMBER; row++) {
        double value = column_number(column, row);
        if (value > floor(value)) {
            return true;
        }
    }
    return false;
}

bool hmm_data_is_gaussian(model_call *call, bool *gaussian)
{
    const options *given = call->options;
    *gaussian = hmm_options_are_gaussian(given);
    if (*gaussian || !call->data || option_given(given, "emission_type") ||
        option_given(given, "symbols") || option_given(given, "emission")) {
        return true;
    }
    const column *time = NULL;
    const option_value *picked = option_get(given, "columns");
    size_t count = picked->given ? picked->name_count : call->data->column_count;
    if (!find_time(call, &time)) {
        return false;
    }
    for (size_t c = 0; c < count && !*gaussian; c++) {
        const column *each =
            picked->given ? table_find(call->data, picked->names[c]) : &call->data->columns[c];
        *gaussian = each && is_candidate(each, time) && has_fractions(each, call->data->row_count);
    }
    return true;
}

bool hmm_data_points(model_call *call, lt_matrix *steps)
{
    const column *time = NULL;
    if (!model_need_rows(call) || !find_time(call, &time)) {
        return false;
    }
    if (!call->model || record_find(&call->model->state, ".columns")) {
        return model_features(call, MISSING_KEPT, time, steps);
    }
    selection chosen;
    return table_select(call->scope, call->data, call->options, &time, 1, &chosen) &&
           table_matrix(call->scope, call->data, &chosen, steps);
}

/* The column that `columns` names, here or at the fit; else the only one that could be it. */
static const column *find_symbol_column(model_call *call)
{
    const table *data = call->data;
    const option_value *picked = option_get(call->options, "columns");
    if (picked->name_count == 1) {
        return table_need(call->scope, data, picked->names[0], "columns");
    }
    const option_value *fitted =
        call->model ? option_get(&call->model->options, "columns") : picked;
    const column *found = fitted->name_count == 1 ? table_find(data, fitted->names[0]) : NULL;
    const column *time = NULL;
    if (found || !find_time(call, &time)) {
        return found;
    }
    size_t count = 0;
    for (size_t c = 0; c < data->column_count; c++) {
        if (is_candidate(&data->columns[c], time)) {
            found = &data->columns[c];
            count++;
        }
    }
    if (count != 1 || picked->given) {
        scope_describe(call->scope, HTTP_INVALID, "columns",
                       "symbols come in one column: name it in `columns`, or for measurements set "
                       "emission_type=gaussian; several sequences go end to end, with `lengths`");
        return NULL;
    }
    return found;
}

/* One more than the largest number, when all are whole, from 0 and below `most`; else 0. */
static size_t count_whole_numbers(const column *column, size_t rows, size_t most)
{
    size_t count = 1;
    for (size_t row = 0; row < rows; row++) {
        double value = column_number(column, row);
        if (isnan(value)) {
            continue;
        }
        if (value < 0 || value >= most || value != (size_t)value) {
            return 0;
        }
        count = lt_max(count, (size_t)value + 1);
    }
    return count;
}

/* A cell as text, or NULL when it is missing. A number is spelt in `room`. */
static const char *cell_spell(const column *column, size_t row, char room[NUMBER_TEXT_SIZE])
{
    if (column->type == COLUMN_TEXT) {
        return column->texts[row];
    }
    double value = column_number(column, row);
    if (isnan(value)) {
        return NULL;
    }
    if (column->type == COLUMN_FLAG) {
        return value != 0 ? "true" : "false";
    }
    number_print(value, room);
    return room;
}

static int names_compare(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static bool gather_distinct(model_call *call, const column *column, hmm_parameters *parameters)
{
    scope *scope = call->scope;
    lt_vocabulary seen = {0};
    for (size_t row = 0; row < call->data->row_count; row++) {
        char room[NUMBER_TEXT_SIZE];
        const char *text = cell_spell(column, row, room);
        if (!text || lt_vocabulary_find(&seen, text) != LT_NO_WORD) {
            continue;
        }
        text = lt_arena_text(&scope->arena, text, strlen(text));
        if (!text || lt_vocabulary_add(&scope->arena, &seen, text) != LT_OK ||
            !scope_within(scope, LIMIT_COLUMNS, seen.count, "symbols",
                          "that counts the symbols; try emission_type=gaussian")) {
            return false;
        }
    }
    if (seen.count == 0) {
        return refuse(scope, HTTP_INVALID, "data", "every step is missing; send some observations");
    }
    qsort(seen.words, seen.count, sizeof *seen.words, names_compare);
    parameters->model.names = seen.words;
    parameters->model.symbols = seen.count;
    return true;
}

static bool discover_symbols(model_call *call, const column *column, hmm_parameters *parameters)
{
    const size_t many = 30;
    size_t rows = call->data->row_count;
    if (column->type != COLUMN_NUMBER) {
        return gather_distinct(call, column, parameters);
    }
    size_t most = call->scope->limits->of[LIMIT_COLUMNS];
    parameters->model.symbols = count_whole_numbers(column, rows, most);
    if (parameters->model.symbols == 0 && !gather_distinct(call, column, parameters)) {
        return false;
    }
    if (parameters->model.symbols > lt_max(many, rows / 4)) {
        scope_warn(call->scope,
                   "the numbers were taken as %zu symbols; if they are measurements, set "
                   "emission_type=gaussian",
                   parameters->model.symbols);
    }
    return true;
}

/* The symbols as a cell of this type would spell them; `any_number` says whether one is a number.
 */
static const char **spell_symbols(scope *scope, const hmm_parameters *parameters, column_type type,
                                  bool *any_number)
{
    const char **names = LT_ARRAY(&scope->arena, const char *, parameters->model.symbols);
    for (size_t i = 0; names && i < parameters->model.symbols; i++) {
        double value = (double)i;
        bool numeric =
            !parameters->model.names || number_parse(span_of(parameters->model.names[i]), &value);
        *any_number |= numeric && parameters->model.names;
        if (parameters->model.names && !(numeric && type == COLUMN_NUMBER)) {
            names[i] = parameters->model.names[i];
        } else if (!column_text(scope, &(column){.stride = 1, .numbers = &value}, 0, &names[i])) {
            return NULL;
        }
    }
    return names;
}

static bool look_up(model_call *call, const column *column, const hmm_parameters *parameters,
                    const char *const *names, lt_matrix *steps)
{
    scope *scope = call->scope;
    size_t count = parameters->model.symbols;
    size_t rows = call->data->row_count;
    double *places = LT_ARRAY(&scope->arena, double, rows);
    lt_vocabulary known;
    if (!places || lt_vocabulary_of(&scope->arena, names, count, &known) != LT_OK) {
        return false;
    }
    for (size_t row = 0; row < rows; row++) {
        char room[NUMBER_TEXT_SIZE];
        const char *text = cell_spell(column, row, room);
        uint32_t place = text ? lt_vocabulary_find(&known, text) : 0;
        if (place == LT_NO_WORD) {
            return refuse(
                scope, HTTP_INVALID, "data",
                "%s holds the unknown symbol \"%.80s\"; the model's %zu `symbols` run from "
                "\"%.40s\" to \"%.40s\"",
                table_place(scope, call->data, row), text, count, names[0], names[count - 1]);
        }
        places[row] = text ? (double)place : NAN;
    }
    *steps = (lt_matrix){places, rows, 1};
    return true;
}

bool hmm_data_symbols(model_call *call, hmm_parameters *parameters, lt_matrix *steps)
{
    const column *column = model_need_rows(call) ? find_symbol_column(call) : NULL;
    if (!column ||
        (parameters->model.symbols == 0 && !discover_symbols(call, column, parameters))) {
        return false;
    }
    bool any_number = false;
    const char **names = spell_symbols(call->scope, parameters, column->type, &any_number);
    if (!names) {
        return false;
    }
    /* Where no symbol is named like a number, a number is a symbol's place. */
    if (column->type == COLUMN_NUMBER && !any_number) {
        return table_matrix(call->scope, call->data, &(selection){&column, 1}, steps);
    }
    return look_up(call, column, parameters, names, steps);
}
