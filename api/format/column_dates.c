/* Reads a column of text as dates. The whole column decides what one cell cannot: whether the day
 * or the month comes first, and the century of a two-digit year. What it leaves open is a fault.
 */
#include "api/format/cell_internal.h"
#include "api/format/date_internal.h"
#include "api/format/table_internal.h"

enum {
    CENTURY = 100,
    FIRST_COMPACT_YEAR = 1800, /* digits such as 20240131 are a date only in these years */
    LAST_COMPACT_YEAR = 2200,
};

/* What a column looks like when read in one order. */
typedef struct reading {
    size_t valid;
    bool short_years[CENTURY];
    civil_time last;
    double earliest;
    double latest;
    bool day_varies;
    int month_step; /* the first that is not 0 */
    size_t uneven_months;
    double day_step;
    size_t uneven_days;
} reading;

typedef struct {
    scope *scope;
    const table *table;
    column *column;
    const char *format;  /* or NULL */
    bool digits_allowed; /* 20240131 */

    reading readings[ORDER_COUNT];
    size_t filled;
    size_t shaped;       /* cells that are spelt like a date, be it a real one or not */
    size_t doubtful_row; /* the first that reads differently day first and month first */
    bool doubtful;
    bool dotted;
    bool dashed;
    bool zoned;
} survey;

static bool is_filled(const survey *survey, size_t row)
{
    const char *text = survey->column->texts[row];
    return text && !cell_is_missing(span_of(text));
}

static bool split_cell(const survey *survey, size_t row, date_parts *parts)
{
    span cell = span_of(survey->column->texts[row]);
    if (survey->format) {
        return date_split_format(cell, survey->format, parts);
    }
    if (survey->digits_allowed && (cell.size == 6 || cell.size == 8) &&
        date_split_format(cell, cell.size == 6 ? "%Y%m" : "%Y%m%d", parts)) {
        return parts->numbers[0] >= FIRST_COMPACT_YEAR && parts->numbers[0] < LAST_COMPACT_YEAR &&
               parts->numbers[1] >= 1 && parts->numbers[1] <= 12;
    }
    return date_split(cell, parts);
}

static void note_step(reading *reading, civil_time time, double seconds)
{
    civil_time last = reading->last;
    int months = 12 * ((time.year - last.year) % CENTURY) + time.month - last.month;
    double days = round((seconds - date_from_civil(last)) / DATE_DAY);
    reading->day_varies |= time.day != last.day;
    reading->month_step = reading->month_step ? reading->month_step : months;
    reading->uneven_months += months != 0 && months != reading->month_step;
    reading->day_step = reading->day_step != 0 ? reading->day_step : days;
    reading->uneven_days += days != 0 && days != reading->day_step;
}

/* Returns the cell's date in this order, or NaN. */
static double note_cell(reading *reading, const date_parts *parts, date_order order)
{
    civil_time time;
    bool short_year;
    if (!date_arrange(parts, order, &time, &short_year)) {
        return NAN;
    }
    if (short_year) {
        reading->short_years[time.year] = true;
        time.year += time.year < DATE_PIVOT ? 2000 : 1900;
    }
    time.second = 0;
    double seconds = date_from_civil(time);
    if (reading->valid++ == 0) {
        reading->earliest = seconds;
        reading->latest = seconds;
    } else {
        note_step(reading, time, seconds);
    }
    reading->earliest = seconds < reading->earliest ? seconds : reading->earliest;
    reading->latest = seconds > reading->latest ? seconds : reading->latest;
    reading->last = time;
    return seconds;
}

/* Stops once dates can no longer be half of the column. */
static void take_survey(survey *survey)
{
    size_t rows = survey->table->row_count;
    for (size_t row = 0; row < rows && 2 * (survey->filled - survey->shaped) <= rows; row++) {
        date_parts parts;
        if (!is_filled(survey, row)) {
            continue;
        }
        survey->filled++;
        if (!split_cell(survey, row, &parts)) {
            continue;
        }
        survey->shaped++;
        double dates[ORDER_COUNT];
        for (date_order order = 0; order < ORDER_COUNT; order++) {
            dates[order] = note_cell(&survey->readings[order], &parts, order);
        }
        if (!survey->doubtful && fabs(dates[ORDER_DAY_FIRST] - dates[ORDER_MONTH_FIRST]) > 0) {
            survey->doubtful = true;
            survey->doubtful_row = row;
        }
        survey->dotted |= parts.dotted;
        survey->dashed |= parts.dashed && parts.month == 0;
        survey->zoned |= parts.offset != 0;
    }
}

/* 01/01/2023 to 12/01/2024 is two years of months, not twelve days in each of two Januaries. */
static bool is_monthly(const reading *reading, const struct reading *other)
{
    return !reading->day_varies && reading->uneven_months < other->uneven_days;
}

/* False when day and month cannot be told apart. */
static bool choose_order(const survey *survey, date_order *order, bool *inferred)
{
    const reading *days = &survey->readings[ORDER_DAY_FIRST];
    const reading *months = &survey->readings[ORDER_MONTH_FIRST];
    const reading *years = &survey->readings[ORDER_YEAR_FIRST];
    *order = months->valid > days->valid ? ORDER_MONTH_FIRST : ORDER_DAY_FIRST;
    const reading *best = &survey->readings[*order];

    /* 24-01-15 could start with its year. It does if that keeps the dates closer together. */
    double span = fmin(days->valid == best->valid ? days->latest - days->earliest : INFINITY,
                       months->valid == best->valid ? months->latest - months->earliest : INFINITY);
    *inferred =
        survey->dashed && years->valid == best->valid && years->latest - years->earliest < span;
    if (survey->format || years->valid > best->valid || *inferred) {
        *order = ORDER_YEAR_FIRST;
        *inferred = *inferred && !survey->format;
        return true;
    }
    if (days->valid != months->valid || !survey->doubtful) {
        return true;
    }
    *inferred = true;
    if (is_monthly(months, days)) {
        *order = ORDER_MONTH_FIRST;
        return true;
    }
    return survey->dotted || is_monthly(days, months);
}

/* The usual pivot, moved back where it would tear a run of years in two. */
static int choose_pivot(const reading *reading)
{
    int pivot = DATE_PIVOT;
    while (pivot > 0 && reading->short_years[pivot] && reading->short_years[pivot - 1]) {
        pivot--;
    }
    return pivot;
}

static bool set_fault(const survey *survey, size_t row, const char *complaint)
{
    span cell = span_of(survey->column->texts[row]);
    return complaint && column_set_fault(survey->scope, survey->table, survey->column, COLUMN_DATE,
                                         row, cell, complaint);
}

static bool set_unreadable(const survey *survey, size_t row)
{
    if (survey->format) {
        return set_fault(survey, row,
                         scope_format(survey->scope, "does not fit the date_format %s",
                                      text_excerpt(span_of(survey->format)).text));
    }
    return set_fault(survey, row, "is not a date like the others; correct it, or give date_format");
}

static bool set_doubtful(const survey *survey)
{
    return set_fault(survey, survey->doubtful_row,
                     "could have the day or the month first, and no other row settles it; "
                     "give date_format, such as %d/%m/%Y or %m/%d/%Y (in a URL, % is %25)") &&
           column_blame(survey->column, "date_format");
}

static void warn_of_choice(const survey *survey, size_t row, const char *cell)
{
    char read[DATE_TEXT_SIZE];
    date_print(column_number(survey->column, row), read);
    scope_warn(survey->scope,
               "'%s' in column '%s' was read as %.10s; if that is wrong, give date_format or write "
               "the dates in full",
               text_excerpt(span_of(cell)).text, survey->column->name, read);
}

static bool convert(const survey *survey, date_order order, bool inferred)
{
    column *column = survey->column;
    size_t rows = survey->table->row_count;
    const reading *reading = &survey->readings[order];
    if (survey->zoned && !scope_reserve(survey->scope, (double)rows * sizeof(double))) {
        return false;
    }
    double *offsets = survey->zoned ? LT_ARRAY(&survey->scope->arena, double, rows) : NULL;
    int pivot = choose_pivot(reading);
    size_t last_filled = 0;
    for (size_t row = 0; row < rows; row++) {
        date_parts parts = {0};
        double seconds = NAN;
        if (is_filled(survey, row)) {
            if (!split_cell(survey, row, &parts) || !date_resolve(&parts, order, pivot, &seconds)) {
                return set_unreadable(survey, row);
            }
            last_filled = row;
        }
        column_cells(column)[row * column->stride] = seconds;
        if (offsets) {
            offsets[row] = parts.offset;
        }
    }
    /* Where the usual two conventions, 1930 and 1969, disagree, the century is worth a word. */
    if (inferred || memchr(reading->short_years + 30, true, 69 - 30)) {
        size_t row = inferred && survey->doubtful ? survey->doubtful_row : last_filled;
        warn_of_choice(survey, row, column->texts[row]);
    }
    column->type = COLUMN_DATE;
    column->texts = NULL;
    column->offsets = offsets;
    return offsets || !survey->zoned;
}

/* A date_format that no cell follows is for another column, unless this one is dates all the same.
 */
static bool check_format_unused(survey *unformatted)
{
    const char *format = unformatted->format;
    *unformatted = (survey){unformatted->scope, unformatted->table, unformatted->column};
    take_survey(unformatted);
    if (unformatted->shaped == 0 || unformatted->shaped < unformatted->filled) {
        return true;
    }
    size_t row = 0;
    while (!is_filled(unformatted, row)) {
        row++;
    }
    unformatted->format = format;
    return set_unreadable(unformatted, row);
}

/* One pass for the usual column, whose cells all start with a full year and so leave no doubt.
 * False, with the cells still text, for any other. */
static bool convert_plain(const survey *survey)
{
    column *column = survey->column;
    bool any = false;
    for (size_t row = 0; row < survey->table->row_count; row++) {
        date_parts parts;
        double *seconds = &column_cells(column)[row * column->stride];
        *seconds = NAN;
        if (is_filled(survey, row) &&
            !(split_cell(survey, row, &parts) && parts.widths[0] == 4 && parts.offset == 0 &&
              date_resolve(&parts, ORDER_YEAR_FIRST, DATE_PIVOT, seconds))) {
            return false;
        }
        any |= !isnan(*seconds);
    }
    return any;
}

bool column_read_dates(scope *scope, const table *table, const options *options, column *column)
{
    /* Labels keep their spelling, but an index, in the first place, may be the time. */
    if (column->label && !column_is_listed(column, options, "time") &&
        (column != table->columns || column_is_listed(column, options, "labels"))) {
        return true;
    }
    survey survey = {scope, table, column, option_text(options, "date_format"),
                     column_may_be_dates(table, options, column)};
    if (convert_plain(&survey)) {
        column->type = COLUMN_DATE;
        column->texts = NULL;
        return true;
    }
    take_survey(&survey);
    date_order order;
    bool inferred;
    bool settled = choose_order(&survey, &order, &inferred);
    size_t valid = survey.readings[order].valid;
    if (survey.format && survey.shaped == 0) {
        return check_format_unused(&survey);
    }
    if (valid == 0 || (2 * survey.shaped < survey.filled && !survey.format)) {
        return true;
    }
    return settled || valid < survey.filled ? convert(&survey, order, inferred)
                                            : set_doubtful(&survey);
}
