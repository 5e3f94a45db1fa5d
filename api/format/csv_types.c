/* Decides what a file's columns of text really hold: numbers, dates, flags, or text after all.
 *
 * 1,234 and 1.234 each read two ways. The column's other cells settle which, or else the file's
 * other columns, or else the delimiter and the sizes of the numbers. Failing all, it is a fault.
 */
#include "api/format/csv_internal.h"
#include "api/format/date.h"

enum {
    NEARLY_THOUSAND = 100, /* 963 beside 1,120 shows that the comma parts thousands */
    GLANCED_ROWS = 16,

    /* A spreadsheet's numbers for 1 January of 1940, 1970 and 2100. */
    FIRST_SERIAL = 14611,
    EPOCH_SERIAL = 25569,
    LAST_SERIAL = 73051,
};

#define NO_ROW SIZE_MAX

typedef struct {
    size_t filled;
    size_t flags;
    size_t numbers[DECIMAL_COUNT]; /* cells that read with each mark */
    size_t either;                 /* with one or the other */
    size_t nearly_numbers;
    size_t doubtful_row; /* the first that reads with both, differently */
    bool has_hundreds;
} census;

typedef struct {
    scope *scope;
    const table *table;
    const options *options;
    char delimiter;
    bool shown[DECIMAL_COUNT]; /* some column can only be read with this mark */
} typist;

static bool cell_at(const column *column, size_t row, span *cell)
{
    *cell = span_of(column->texts[row] ? column->texts[row] : "");
    return !cell_is_missing(*cell);
}

static void count_cell(census *census, span cell, size_t row)
{
    double point = 0;
    double comma = 0;
    bool flag;
    bool by_point = cell_number(cell, DECIMAL_POINT, &point);
    bool by_comma = cell_number(cell, DECIMAL_COMMA, &comma);
    census->filled++;
    census->numbers[DECIMAL_POINT] += by_point;
    census->numbers[DECIMAL_COMMA] += by_comma;
    census->either += by_point || by_comma;
    if (by_point && by_comma) {
        census->has_hundreds |= point == comma && fabs(point) >= NEARLY_THOUSAND;
        census->doubtful_row = lt_min(census->doubtful_row, point != comma ? row : NO_ROW);
    } else if (!by_point && !by_comma) {
        census->flags += cell_flag(cell, &flag);
        census->nearly_numbers += cell_is_nearly_number(cell) && !text_find(cell, ":");
    }
}

/* Stops once the column is sure to be words. */
static census take_census(const table *table, const column *column)
{
    census census = {.doubtful_row = NO_ROW};
    for (size_t row = 0; row < table->row_count; row++) {
        span cell;
        if (cell_at(column, row, &cell)) {
            count_cell(&census, cell, row);
        }
        if (2 * (census.filled - census.either - census.flags) > table->row_count) {
            break;
        }
    }
    return census;
}

static bool is_numeric(const census *census)
{
    return 2 * census->either >= census->filled;
}

static decimal_mark other_mark(decimal_mark mark)
{
    return mark == DECIMAL_POINT ? DECIMAL_COMMA : DECIMAL_POINT;
}

/* For a column whose every mark has three digits after it. False if nothing settles it. */
static bool infer_mark(const typist *typist, const column *column, const census *census,
                       decimal_mark *mark)
{
    span cell = span_of(column->texts[census->doubtful_row]);
    decimal_mark written = text_find(cell, ",") ? DECIMAL_COMMA : DECIMAL_POINT;
    if (typist->shown[DECIMAL_POINT] != typist->shown[DECIMAL_COMMA]) {
        *mark = typist->shown[DECIMAL_POINT] ? DECIMAL_POINT : DECIMAL_COMMA;
        return true;
    }
    if (written == DECIMAL_POINT && typist->delimiter != ';') {
        *mark = DECIMAL_POINT;
        return typist->delimiter == ',' || !census->has_hundreds;
    }
    if (typist->delimiter != ',' && !census->has_hundreds) {
        return false;
    }
    *mark = other_mark(written);
    scope_warn(typist->scope,
               "in column '%s', the mark in '%s' was taken to part thousands; if not, give decimal",
               column->name, text_excerpt(cell).text);
    return true;
}

static bool choose_mark(const typist *typist, const column *column, const census *census,
                        decimal_mark *mark)
{
    if (option_given(typist->options, "decimal")) {
        *mark = csv_decimal_mark(typist->options);
        return true;
    }
    size_t by_point = census->numbers[DECIMAL_POINT];
    size_t by_comma = census->numbers[DECIMAL_COMMA];
    *mark = by_comma > by_point ? DECIMAL_COMMA : DECIMAL_POINT;
    return by_point != by_comma || census->doubtful_row == NO_ROW ||
           infer_mark(typist, column, census, mark);
}

static bool set_fault(const typist *typist, column *column, size_t row, const char *complaint)
{
    return column_set_fault(typist->scope, typist->table, column, COLUMN_NUMBER, row,
                            span_of(column->texts[row]), complaint);
}

static const char *complaint_about(const typist *typist, span cell, size_t row, decimal_mark mark)
{
    double value;
    if (cell_number(cell, mark, &value)) {
        return "is infinite or too large; correct it, or write NA for a missing value";
    }
    if (cell_number(cell, other_mark(mark), &value)) {
        return mark == DECIMAL_POINT
                   ? "is not a number with a decimal point; correct it, or give decimal=comma"
                   : "is not a number with a decimal comma; correct it, or give decimal=point";
    }
    if (row == 0) {
        return typist->table->named
                   ? "is not a number; correct it, or give skip_rows if the header is further down"
                   : "is not a number; correct it, or give header=true if this line is the header";
    }
    return "is not a number; correct it, write NA for a missing value, or name the column in "
           "labels";
}

static bool read_numbers(const typist *typist, column *column, const census *census)
{
    decimal_mark mark;
    if (!choose_mark(typist, column, census, &mark)) {
        return set_fault(typist, column, census->doubtful_row,
                         "could have a decimal mark or a thousands separator, and nothing in the "
                         "file settles it; give decimal=point or decimal=comma") &&
               column_blame(column, "decimal");
    }
    bool percent = false;
    for (size_t row = 0; row < typist->table->row_count; row++) {
        span cell;
        double value = NAN;
        if (cell_at(column, row, &cell) && (!cell_number(cell, mark, &value) || isinf(value))) {
            return set_fault(typist, column, row, complaint_about(typist, cell, row, mark));
        }
        percent |= cell.size > 0 && text_end(cell)[-1] == '%';
        column_cells(column)[row * column->stride] = value;
    }
    if (percent) {
        scope_warn(typist->scope, "column '%s' is in percent: 12%% was read as 12", column->name);
    }
    column->type = COLUMN_NUMBER;
    column->texts = NULL;
    return true;
}

static void read_flags(const table *table, column *column)
{
    for (size_t row = 0; row < table->row_count; row++) {
        span cell;
        bool flag;
        bool filled = cell_at(column, row, &cell) && cell_flag(cell, &flag);
        column_cells(column)[row * column->stride] = filled ? (double)flag : (double)NAN;
    }
    column->type = COLUMN_FLAG;
    column->texts = NULL;
}

static void keep_text(const typist *typist, column *column, const census *census)
{
    const char **texts = (const char **)column->texts;
    const char *example = NULL;
    for (size_t row = 0; row < typist->table->row_count; row++) {
        if (texts[row] && cell_is_absent(span_of(texts[row]))) {
            texts[row] = NULL;
        }
        if (!example && texts[row] && cell_is_nearly_number(span_of(texts[row])) &&
            !cell_is_value(span_of(texts[row]))) {
            example = texts[row];
        }
    }
    if (example && !column->label && !column->fault &&
        2 * (census->nearly_numbers + census->either) > census->filled) {
        scope_warn(typist->scope, "column '%s' is text, because '%s' is not a number", column->name,
                   text_excerpt(span_of(example)).text);
    }
}

/* A spreadsheet that loses a column's format saves its dates as days since 30 December 1899. */
static void read_serial_dates(const typist *typist, column *column)
{
    size_t rows = typist->table->row_count;
    if (!text_is_like(span_of(column->name), "date") || column->label ||
        option_given(typist->options, "time") || option_given(typist->options, "time_unit") ||
        column_is_listed(column, typist->options, "columns")) {
        return;
    }
    for (size_t row = 0; row < rows; row++) {
        double days = column_number(column, row);
        if (!(days >= FIRST_SERIAL && days < LAST_SERIAL)) {
            return;
        }
    }
    for (size_t row = 0; row < rows; row++) {
        double *cell = &column_cells(column)[row * column->stride];
        *cell = round((*cell - EPOCH_SERIAL) * DATE_DAY);
    }
    column->type = COLUMN_DATE;
    scope_warn(typist->scope,
               "column '%s' was read as a spreadsheet's day numbers, where 45292 is 2024-01-01; "
               "give time=%s to keep them as numbers",
               column->name, column->name);
}

static bool type_column(const typist *typist, column *column, const census *census)
{
    if (!column->fault) {
        if (is_numeric(census) && !read_numbers(typist, column, census)) {
            return false;
        }
        if (census->flags > 0 && census->flags == census->filled) {
            read_flags(typist->table, column);
        }
    }
    if (column->type == COLUMN_NUMBER) {
        read_serial_dates(typist, column);
    }
    if (column->type == COLUMN_TEXT) {
        keep_text(typist, column, census);
    }
    return true;
}

/* Spares a column of numbers the search for dates. */
static bool starts_as_number(const table *table, const options *options, const column *column)
{
    size_t numbers = 0;
    for (size_t row = 0; row < lt_min(table->row_count, GLANCED_ROWS); row++) {
        span cell;
        double value;
        numbers += cell_at(column, row, &cell) && (cell_number(cell, DECIMAL_POINT, &value) ||
                                                   cell_number(cell, DECIMAL_COMMA, &value));
    }
    return 2 * numbers > lt_min(table->row_count, GLANCED_ROWS) &&
           !column_may_be_dates(table, options, column);
}

bool csv_type_columns(scope *scope, table *table, const options *options, char delimiter,
                      bool saw_point)
{
    typist typist = {scope, table, options, delimiter, .shown[DECIMAL_POINT] = saw_point};
    census *censuses = LT_ARRAY(&scope->arena, census, table->column_count);
    if (!censuses) {
        return false;
    }
    for (size_t i = 0; i < table->column_count; i++) {
        column *column = &table->columns[i];
        if (column->type == COLUMN_TEXT && !starts_as_number(table, options, column) &&
            !column_read_dates(scope, table, options, column)) {
            return false;
        }
        if (column->type == COLUMN_TEXT) {
            censuses[i] = take_census(table, column);
            const size_t *numbers = censuses[i].numbers;
            bool numeric = is_numeric(&censuses[i]);
            typist.shown[DECIMAL_POINT] |=
                numeric && numbers[DECIMAL_POINT] > numbers[DECIMAL_COMMA];
            typist.shown[DECIMAL_COMMA] |=
                numeric && numbers[DECIMAL_COMMA] > numbers[DECIMAL_POINT];
        }
    }
    for (size_t i = 0; i < table->column_count; i++) {
        column *column = &table->columns[i];
        if (column->type == COLUMN_TEXT && !type_column(&typist, column, &censuses[i])) {
            return false;
        }
    }
    return true;
}
