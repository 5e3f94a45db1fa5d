/* Building tables, and finding things in them. */
#include <stdio.h>

#include "api/format/date.h"
#include "api/format/number.h"
#include "api/format/table_internal.h"

enum {
    FIRST_COLUMNS = 8,
    NAMES_SHOWN = 8, /* in a message */
    PLACE_SIZE = 12, /* a column's place as text */
};

bool table_add(scope *scope, table *table, column added)
{
    if (table->column_count >= table->column_capacity) {
        size_t capacity = lt_max(FIRST_COLUMNS, 2 * table->column_count);
        column *columns = LT_ARRAY(&scope->arena, column, capacity);
        if (!columns) {
            return false;
        }
        if (table->column_count > 0) {
            memcpy(columns, table->columns, table->column_count * sizeof *columns);
        }
        table->columns = columns;
        table->column_capacity = capacity;
    }
    table->columns[table->column_count++] = added;
    return added.name != NULL;
}

double *table_add_numbers(scope *scope, table *table, const char *name, column_type type)
{
    double *numbers = LT_ARRAY(&scope->arena, double, table->row_count);
    column added = {.name = name, .type = type, .numbers = numbers, .stride = 1};
    return numbers && table_add(scope, table, added) ? numbers : NULL;
}

const char **table_add_texts(scope *scope, table *table, const char *name)
{
    const char **texts = LT_ARRAY(&scope->arena, const char *, table->row_count);
    column added = {.name = name, .type = COLUMN_TEXT, .texts = texts};
    return texts && table_add(scope, table, added) ? texts : NULL;
}

double *table_new_cells(scope *scope, const table *table)
{
    bool reserved = scope_reserve(scope, (double)table->row_count * sizeof(double));
    return reserved ? LT_ARRAY(&scope->arena, double, table->row_count) : NULL;
}

size_t table_first_filled(const table *table, const column *column)
{
    for (size_t row = 0; row < table->row_count; row++) {
        if (column->type == COLUMN_TEXT ? column->texts[row] != NULL
                                        : !isnan(column_number(column, row))) {
            return row;
        }
    }
    return table->row_count;
}

bool table_lay_out(scope *scope, table *table, const double *block, size_t count)
{
    if (!scope_within(scope, LIMIT_COLUMNS, count, NULL, NULL)) {
        return false;
    }
    table->columns = LT_ARRAY(&scope->arena, column, count);
    char *names = LT_ARRAY(&scope->arena, char, NUMBER_TEXT_SIZE + PLACE_SIZE * count);
    if (!table->columns || !names) {
        return false;
    }
    table->column_count = count;
    table->column_capacity = count;
    for (size_t i = 0; i < count; i++) {
        const double *first = table->row_count > 0 ? block + i : block;
        table->columns[i] = (column){.name = names, .numbers = first, .stride = count};
        names += number_print_count(i, names) + 1;
    }
    return true;
}

double *table_allocate(scope *scope, table *table, size_t count)
{
    if (!scope_within(scope, LIMIT_COLUMNS, count, NULL, NULL) ||
        !scope_reserve(scope, (double)table->row_count * (double)count * sizeof(double))) {
        return NULL;
    }
    double *block = LT_MATRIX(&scope->arena, double, table->row_count, count);
    return block && table_lay_out(scope, table, block, count) ? block : NULL;
}

const char **column_make_text(scope *scope, const table *table, column *column)
{
    if (!scope_reserve(scope, (double)table->row_count * sizeof(char *))) {
        return NULL;
    }
    const char **texts = LT_ARRAY(&scope->arena, const char *, table->row_count);
    column->type = COLUMN_TEXT;
    column->texts = texts;
    return texts;
}

static const double *take_numbers(scope *scope, const double *from, size_t stride,
                                  const size_t *rows, size_t count)
{
    double *taken = LT_ARRAY(&scope->arena, double, count);
    for (size_t i = 0; taken && i < count; i++) {
        taken[i] = from[rows[i] * stride];
    }
    return taken;
}

static column take_cells(scope *scope, column from, const size_t *rows, size_t count)
{
    column taken = from;
    if (from.type == COLUMN_TEXT) {
        const char **texts = LT_ARRAY(&scope->arena, const char *, count);
        for (size_t i = 0; texts && i < count; i++) {
            texts[i] = from.texts[rows[i]];
        }
        taken.texts = texts;
        return taken;
    }
    taken.numbers = take_numbers(scope, from.numbers, from.stride, rows, count);
    taken.stride = 1;
    taken.offsets = from.offsets ? take_numbers(scope, from.offsets, 1, rows, count) : NULL;
    return taken;
}

bool table_take_rows(scope *scope, const table *from, const size_t *rows, size_t count,
                     table *taken)
{
    if (!scope_reserve(scope, (double)count * (double)(from->column_count + 1) * sizeof(double))) {
        return false;
    }
    size_t *lines = from->lines ? LT_ARRAY(&scope->arena, size_t, count) : NULL;
    for (size_t i = 0; lines && i < count; i++) {
        lines[i] = from->lines[rows[i]];
    }
    table result = {.row_count = count, .named = from->named, .lines = lines};
    for (size_t i = 0; i < from->column_count; i++) {
        if (!table_add(scope, &result, take_cells(scope, from->columns[i], rows, count))) {
            return false;
        }
    }
    *taken = result;
    return !scope->arena.failed;
}

const column *table_find(const table *table, const char *name)
{
    const column *alike = NULL;
    span wanted = span_of(name);
    for (size_t i = 0; i < table->column_count; i++) {
        const column *candidate = &table->columns[i];
        if (strcmp(candidate->name, name) == 0) {
            return candidate;
        }
        if (!alike && text_is_like(wanted, candidate->name)) {
            alike = candidate;
        }
    }
    return alike;
}

const column *table_need(scope *scope, const table *table, const char *name, const char *field)
{
    const column *found = table_find(table, name);
    if (found) {
        return found;
    }
    suggestion nearest = {0};
    const char *shown = "";
    for (size_t i = 0; i < table->column_count && shown; i++) {
        const char *other = table->columns[i].name;
        suggestion_offer(&nearest, name, other);
        if (i <= NAMES_SHOWN) {
            shown = scope_format(scope, "%s%s%s", shown, i > 0 ? ", " : "",
                                 i < NAMES_SHOWN ? text_excerpt(span_of(other)).text : "...");
        }
    }
    excerpt wanted = text_excerpt(span_of(name));
    if (nearest.best) {
        scope_describe(scope, HTTP_INVALID, field, "there is no column '%s'; did you mean '%s'?",
                       wanted.text, nearest.best);
    } else if (shown) {
        scope_describe(scope, HTTP_INVALID, field, "there is no column '%s'; the table has %s%s",
                       wanted.text, table->named ? "" : "no header, so its columns are ",
                       shown[0] ? shown : "none");
    }
    return NULL;
}

const char *table_place(scope *scope, const table *table, size_t row)
{
    const char *place = table->lines ? scope_format(scope, "line %zu", table->lines[row])
                                     : scope_format(scope, "row %zu", row + 1);
    return place ? place : "a row";
}

bool column_text(scope *scope, const column *column, size_t row, const char **text)
{
    if (column->type == COLUMN_TEXT) {
        *text = column->texts[row];
        return true;
    }
    double value = column_number(column, row);
    if (isnan(value) || column->type == COLUMN_FLAG) {
        *text = isnan(value) ? NULL : value != 0 ? "true" : "false";
        return true;
    }
    char spelt[DATE_TEXT_SIZE];
    bool dated = column->type == COLUMN_DATE && date_in_range(value);
    size_t length = dated ? date_print(value, spelt) : number_print(value, spelt);
    *text = lt_arena_text(&scope->arena, spelt, length);
    return *text != NULL;
}

bool column_is_listed(const column *column, const options *options, const char *listing)
{
    const option_value *listed = option_get(options, listing);
    span name = span_of(column->name);
    for (size_t i = 0; i < listed->name_count; i++) {
        if (text_is_like(name, listed->names[i])) {
            return true;
        }
    }
    return listed->text && text_is_like(name, listed->text);
}

bool column_set_fault(scope *scope, const table *table, column *column, column_type meant,
                      size_t row, span cell, const char *complaint)
{
    problem earlier = scope->problem;
    scope_describe(scope, HTTP_INVALID, column->name, "%s: '%s' in column '%s' %s",
                   table_place(scope, table, row), text_excerpt(cell).text,
                   text_excerpt(span_of(column->name)).text, complaint);
    scope->problem.line = table_line(table, row);
    column->fault = lt_arena_copy(&scope->arena, &scope->problem, 1, sizeof(problem));
    column->meant = meant;
    scope->problem = earlier;
    return column->fault != NULL;
}

bool column_blame(column *column, const char *option)
{
    problem *fault = (problem *)column->fault;
    snprintf(fault->field, sizeof fault->field, "%s", option);
    return true;
}

bool column_raise_fault(scope *scope, const column *column)
{
    scope->problem = *column->fault;
    return false;
}
