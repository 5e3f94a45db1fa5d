/* Times that a file spreads over several columns. Each one's first cell decides. */
#include "api/format/date_internal.h"
#include "api/format/table_internal.h"

/* A day and a time of day */

static bool join_clock(double day, const char *clock, double *seconds)
{
    date_parts parts;
    if (!clock || fmod(day, DATE_DAY) != 0 || !date_split_clock(span_of(clock), &parts)) {
        return false;
    }
    *seconds = day + parts.second - parts.offset;
    return date_in_range(*seconds);
}

bool join_time_of_day(scope *scope, const table *table, column *time, column *last)
{
    static const char *const clock_names[] = {"t", "time", "timestamp", "hour", NULL};
    column *clock = last + 1;
    double first;
    if (clock == table->columns + table->column_count || clock->type != COLUMN_TEXT ||
        clock->label || table->row_count == 0 ||
        !text_is_among(span_of(clock->name), clock_names) ||
        !join_clock(column_number(time, 0), clock->texts[0], &first)) {
        return true;
    }
    double *seconds = table_new_cells(scope, table);
    if (!seconds) {
        return false;
    }
    for (size_t row = 0; row < table->row_count; row++) {
        const char *cell = clock->texts[row];
        if (!join_clock(column_number(time, row), cell, &seconds[row])) {
            return refuse_line(scope, table_line(table, row), HTTP_INVALID, clock->name,
                               "%s: '%s' and the date before it do not make a time",
                               table_place(scope, table, row),
                               text_excerpt(span_of(cell ? cell : "")).text);
        }
    }
    time->numbers = seconds;
    time->stride = 1;
    clock->label = true;
    return true;
}

/* A year, a month, a day, ... */

typedef enum {
    UNIT_YEAR,
    UNIT_QUARTER,
    UNIT_MONTH,
    UNIT_DAY,
    UNIT_HOUR,
    UNIT_MINUTE,
    UNIT_SECOND,
    UNIT_COUNT,
} time_unit;

static const struct {
    const char *name;
    int least;
    int most;
} units[UNIT_COUNT] = {
    [UNIT_YEAR] = {"year", 1000, 9998}, [UNIT_QUARTER] = {"quarter", 1, 4},
    [UNIT_MONTH] = {"month", 1, 12},    [UNIT_DAY] = {"day", 1, 31},
    [UNIT_HOUR] = {"hour", 0, 24}, /* some stations count the hours from 1 */
    [UNIT_MINUTE] = {"minute", 0, 59},  [UNIT_SECOND] = {"second", 0, 59},
};

/* "March", "Q1" or digits. -1 for anything else. */
static int part_of_text(const char *text, time_unit unit)
{
    span rest = span_of(text ? text : "");
    int value = 0;
    if (unit == UNIT_QUARTER) {
        date_take(&rest, 'q');
    }
    bool read = (unit == UNIT_MONTH && date_take_month(&rest, &value)) ||
                date_take_number(&rest, 4, &value) > 0;
    date_take(&rest, '.');
    return read && rest.size == 0 ? value : -1;
}

static bool part_read(const column *column, size_t row, time_unit unit, int *value)
{
    double number = column->type == COLUMN_TEXT ? part_of_text(column->texts[row], unit)
                                                : column_number(column, row);
    bool valid = number >= units[unit].least && number <= units[unit].most && number == (int)number;
    *value = valid ? (int)number : 0;
    return valid;
}

/* The unit's column, unless the caller has another use for it. */
static column *part_find(const table *table, const options *options, time_unit unit)
{
    static const char *const uses[] = {"columns", "value", "group_by", "regressors", "controls"};
    const column *found = table_find(table, units[unit].name);
    size_t row = found && !found->label ? table_first_filled(table, found) : table->row_count;
    int first;
    if (row == table->row_count || !part_read(found, row, unit, &first)) {
        return NULL;
    }
    for (size_t i = 0; i < LT_COUNT(uses); i++) {
        if (column_is_listed(found, options, uses[i])) {
            return NULL;
        }
    }
    return &table->columns[found - table->columns];
}

static bool refuse_part(scope *scope, const table *table, const column *part, size_t row)
{
    const char *cell = NULL;
    return column_text(scope, part, row, &cell) &&
           refuse_line(scope, table_line(table, row), HTTP_INVALID, part->name,
                       "%s: '%s' in column '%s' does not make a date with the columns beside it; "
                       "correct it, or name the column in labels",
                       table_place(scope, table, row), text_excerpt(span_of(cell ? cell : "")).text,
                       part->name);
}

static bool row_join(scope *scope, const table *table, column *const *parts, size_t row,
                     double *seconds)
{
    int of[UNIT_COUNT] = {[UNIT_DAY] = 1};
    for (time_unit unit = 0; unit < UNIT_COUNT; unit++) {
        if (parts[unit] && !part_read(parts[unit], row, unit, &of[unit])) {
            return refuse_part(scope, table, parts[unit], row);
        }
    }
    civil_time time = {of[UNIT_YEAR], parts[UNIT_MONTH] ? of[UNIT_MONTH] : 3 * of[UNIT_QUARTER] - 2,
                       of[UNIT_DAY], 60 * (60 * of[UNIT_HOUR] + of[UNIT_MINUTE]) + of[UNIT_SECOND]};
    if (parts[UNIT_DAY] && time.day > date_days_in_month(time.year, time.month)) {
        return refuse_part(scope, table, parts[UNIT_DAY], row);
    }
    *seconds = date_from_civil(time);
    return true;
}

bool join_date_parts(scope *scope, const table *table, const options *options, const column **time)
{
    column *parts[UNIT_COUNT] = {0};
    for (time_unit unit = 0; unit < UNIT_COUNT; unit++) {
        bool has_larger = unit <= UNIT_MONTH || parts[unit - 1];
        parts[unit] = has_larger ? part_find(table, options, unit) : NULL;
    }
    column *year = parts[UNIT_YEAR];
    if (!year || !(parts[UNIT_MONTH] || parts[UNIT_QUARTER])) {
        return true;
    }
    double *seconds = table_new_cells(scope, table);
    for (size_t row = 0; row < table->row_count; row++) {
        if (!seconds || !row_join(scope, table, parts, row, &seconds[row])) {
            return false;
        }
    }
    const char *name = year->name;
    column *last = year;
    for (time_unit unit = UNIT_QUARTER; unit < UNIT_COUNT && name; unit++) {
        if (parts[unit]) {
            name = scope_format(scope, "%s+%s", name, parts[unit]->name);
            parts[unit]->label = true;
            last = parts[unit] > last ? parts[unit] : last;
        }
    }
    if (!name) {
        return false;
    }
    *year = (column){name, COLUMN_DATE, .numbers = seconds, .stride = 1};
    *time = year;
    return join_time_of_day(scope, table, year, last);
}
