/* Choosing the columns to compute with. Everything here is linear in the number of columns. */
#include "api/format/table_internal.h"

bool table_pick(scope *scope, const table *table, const char *const *names, size_t count,
                const char *field, selection *chosen)
{
    column_index index = {.table = table};
    bool *taken = LT_ARRAY(&scope->arena, bool, table->column_count);
    *chosen = (selection){LT_ARRAY(&scope->arena, const column *, count), count};
    if (!taken || !chosen->columns || !column_index_update(scope, &index)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        const column *found = column_index_find(&index, span_of(names[i]), false);
        if (!found) {
            table_need(scope, table, names[i], field);
            return false;
        }
        if (taken[found - table->columns]) {
            return refuse(scope, HTTP_INVALID, field, "the column '%s' is named twice",
                          found->name);
        }
        taken[found - table->columns] = true;
        chosen->columns[i] = found;
    }
    return true;
}

bool table_check_numeric(scope *scope, const table *table, const column *column, const char *field)
{
    if (column->type == COLUMN_NUMBER || column->type == COLUMN_FLAG) {
        return true;
    }
    if (column->fault && column->meant == COLUMN_NUMBER) {
        return column_raise_fault(scope, column);
    }
    size_t row = column->type == COLUMN_TEXT ? table_first_filled(table, column) : table->row_count;
    if (row == table->row_count) {
        return refuse(scope, HTTP_INVALID, field, "the column '%s' holds %s, not numbers",
                      column->name, column->type == COLUMN_DATE ? "dates" : "text");
    }
    return refuse_line(scope, table_line(table, row), HTTP_INVALID, field,
                       "the column '%s' holds text, not numbers: %s has '%s'", column->name,
                       table_place(scope, table, row),
                       text_excerpt(span_of(column->texts[row])).text);
}

static bool refuse_no_numbers(scope *scope, const table *table)
{
    for (size_t i = 0; i < table->column_count; i++) {
        const column *column = &table->columns[i];
        size_t row =
            column->type == COLUMN_TEXT ? table_first_filled(table, column) : table->row_count;
        if (row < table->row_count && !column->label) {
            bool one_line = table->lines && table->row_count == 1 && !table->named;
            return refuse(
                scope, HTTP_INVALID, "data",
                "the table has no column of numbers to use: '%s' holds text such as '%s'%s",
                column->name, text_excerpt(span_of(column->texts[row])).text,
                one_line ? "; curl -d drops a file's line ends, so use --data-binary" : "");
        }
    }
    return refuse(scope, HTTP_INVALID, "data",
                  "the table has no column of numbers to use, other than times and labels");
}

static void choose_type(const table *table, column_type type, const bool *excepted,
                        selection *chosen)
{
    for (size_t i = 0; i < table->column_count; i++) {
        const column *column = &table->columns[i];
        if (column->type == type && !column->label && !excepted[i]) {
            chosen->columns[chosen->count++] = column;
        }
    }
}

bool table_select(scope *scope, const table *table, const options *options,
                  const column *const *except, size_t except_count, selection *chosen)
{
    if (table->column_count == 0 && table->row_count == 0) {
        return refuse(scope, HTTP_INVALID, "data", "the table is empty; send at least one row");
    }
    const option_value *named = option_get(options, "columns");
    if (named->name_count > 0) {
        bool valid = table_pick(scope, table, named->names, named->name_count, "columns", chosen);
        for (size_t i = 0; valid && i < chosen->count; i++) {
            valid = table_check_numeric(scope, table, chosen->columns[i], "columns");
        }
        return valid;
    }
    bool *excepted = LT_ARRAY(&scope->arena, bool, table->column_count);
    *chosen = (selection){LT_ARRAY(&scope->arena, const column *, table->column_count), 0};
    if (!excepted || !chosen->columns) {
        return false;
    }
    for (size_t i = 0; i < except_count; i++) {
        size_t place = ((uintptr_t)except[i] - (uintptr_t)table->columns) / sizeof(column);
        if (except[i] && place < table->column_count) {
            excepted[place] = true;
        }
    }
    choose_type(table, COLUMN_NUMBER, excepted, chosen);
    if (chosen->count == 0) {
        choose_type(table, COLUMN_FLAG, excepted, chosen);
    }
    return chosen->count > 0 || refuse_no_numbers(scope, table);
}

static bool lies_in_one_block(const selection *chosen)
{
    for (size_t j = 0; j < chosen->count; j++) {
        const column *column = chosen->columns[j];
        if (column->stride != chosen->count || column->numbers != chosen->columns[0]->numbers + j) {
            return false;
        }
    }
    return chosen->count > 0;
}

bool table_matrix(scope *scope, const table *table, const selection *chosen, lt_matrix *matrix)
{
    size_t rows = table->row_count;
    size_t cols = chosen->count;
    for (size_t j = 0; j < cols; j++) {
        if (chosen->columns[j]->type == COLUMN_TEXT) {
            return table_check_numeric(scope, table, chosen->columns[j], chosen->columns[j]->name);
        }
    }
    if (rows > 0 && lies_in_one_block(chosen)) {
        *matrix = (lt_matrix){chosen->columns[0]->numbers, rows, cols};
        return true;
    }
    if (!scope_reserve(scope, (double)rows * (double)cols * sizeof(double))) {
        return false;
    }
    double *values = LT_MATRIX(&scope->arena, double, rows, cols);
    for (size_t i = 0; values && i < rows; i++) {
        for (size_t j = 0; j < cols; j++) {
            values[i * cols + j] = column_number(chosen->columns[j], i);
        }
    }
    *matrix = (lt_matrix){values, rows, cols};
    return values != NULL;
}
