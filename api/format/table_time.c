/* Finding the column that says when each row happened. */
#include "api/format/date_internal.h"
#include "api/format/table_internal.h"

static const char *const time_names[] = {"t", "time", "timestamp", "year", NULL};
static const char *const date_names[] = {"date", "datetime", "day",   "month", "period",
                                         "ds",   "ts",       "datum", NULL};

static bool is_called(const column *column, const char *const *names)
{
    return text_is_among(span_of(column->name), names);
}

bool column_may_be_dates(const table *table, const options *options, const column *column)
{
    if (!option_given(options, "date_format")) {
        return is_called(column, date_names) && !option_given(options, "time_unit");
    }
    if (option_given(options, "time")) {
        return column_is_listed(column, options, "time");
    }
    return is_called(column, date_names) || is_called(column, time_names) ||
           (column == table->columns && table->column_count > 1);
}

/* Whether the numbers never fall, and do not all stay the same. */
static bool is_rising(const table *table, const column *column)
{
    double last = -INFINITY;
    size_t seen = 0;
    size_t rises = 0;
    for (size_t row = 0; row < table->row_count; row++) {
        double value = column_number(column, row);
        if (value < last) {
            return false;
        }
        seen += !isnan(value);
        rises += value > last;
        last = fmax(last, value);
    }
    return rises > 1 || seen == 1;
}

/* How strong a column's claim to be the time is; 0 for none. */
static int time_claim(const table *table, const options *options, const column *column)
{
    column_type type = column->fault ? column->meant : column->type;
    if (type == COLUMN_DATE) {
        return is_called(column, time_names) || is_called(column, date_names) ? 5
               : column->fault                                                ? 3
                                                                              : 4;
    }
    bool unix_time = option_given(options, "time_unit");
    bool called = is_called(column, time_names) || (unix_time && is_called(column, date_names));
    if (type != COLUMN_NUMBER || !called || column->label ||
        column_is_listed(column, options, "columns") ||
        column_is_listed(column, options, "value")) {
        return 0;
    }
    if (text_is_like(span_of(column->name), "year")) {
        return column->fault || is_rising(table, column);
    }
    return column->fault || unix_time || is_rising(table, column) ? 2 : 0;
}

static column *find_time(const table *table, const options *options)
{
    column *best = NULL;
    int best_claim = 0;
    for (size_t i = 0; i < table->column_count; i++) {
        int claim = time_claim(table, options, &table->columns[i]);
        if (claim > best_claim) {
            best = &table->columns[i];
            best_claim = claim;
        }
    }
    return best;
}

static void warn_of_unread_dates(scope *scope, const table *table)
{
    for (size_t i = 0; i < table->column_count && table->row_count > 0; i++) {
        const column *column = &table->columns[i];
        if (column->type == COLUMN_TEXT && !column->label && column->texts[0] &&
            (is_called(column, time_names) || is_called(column, date_names))) {
            scope_warn(scope,
                       "'%s' in column '%s' is not a date, so rows are taken in the order given; "
                       "date_format says how to read it",
                       text_excerpt(span_of(column->texts[0])).text, column->name);
        }
    }
}

static bool read_unix_times(scope *scope, const table *table, const options *options, column *time)
{
    static const double ticks_in_second[] = {1, 1e3, 1e6, 1e9};
    double *seconds = table_new_cells(scope, table);
    if (!seconds) {
        return false;
    }
    for (size_t row = 0; row < table->row_count; row++) {
        double ticks = column_number(time, row);
        seconds[row] = ticks / ticks_in_second[option_count(options, "time_unit")];
        if (!isnan(ticks) && !date_in_range(seconds[row])) {
            return refuse_line(scope, table_line(table, row), HTTP_INVALID, "time_unit",
                               "%s: with time_unit=%s, %.17g is outside the years 0 to 9999; "
                               "try a finer unit",
                               table_place(scope, table, row), option_text(options, "time_unit"),
                               ticks);
        }
    }
    *time = (column){time->name, COLUMN_DATE, time->label, .numbers = seconds, .stride = 1};
    return true;
}

static bool refuse_not_time(scope *scope, const table *table, const column *time)
{
    const char *cell = NULL;
    for (size_t row = 0; row < table->row_count && !cell; row++) {
        if (!column_text(scope, time, row, &cell)) {
            return false;
        }
    }
    return refuse(scope, HTTP_INVALID, "time",
                  "the column '%s' holds neither dates nor numbers, but text such as '%s'; "
                  "date_format, such as %%d/%%m/%%Y, says how to read it",
                  time->name, text_excerpt(span_of(cell ? cell : "")).text);
}

bool table_time(scope *scope, const table *table, const options *options, const column **time)
{
    const char *name = option_text(options, "time");
    *time = name ? table_need(scope, table, name, "time") : find_time(table, options);
    bool at_most_a_year = !*time || text_is_like(span_of((*time)->name), "year");
    if (!name && at_most_a_year && !join_date_parts(scope, table, options, time)) {
        return false;
    }
    if (!*time) {
        warn_of_unread_dates(scope, table);
        return !name;
    }
    column *found = &table->columns[*time - table->columns];
    if (found->fault) {
        return column_raise_fault(scope, found);
    }
    if (found->type == COLUMN_NUMBER) {
        return !option_given(options, "time_unit") || read_unix_times(scope, table, options, found);
    }
    return found->type == COLUMN_DATE ? join_time_of_day(scope, table, found, found)
                                      : refuse_not_time(scope, table, found);
}
