/* Lays a table's rows out on a calendar. */
#include "api/model/series/timeline.h"

#include <stdlib.h>

#include "api/format/date.h"

const option timeline_options[] = {
    {"frequency", OPTION_TEXT,
     .help = "The time from one step to the next, such as 5min, day, weekday or month; "
             "inferred by default"},
    {"aggregate", OPTION_CHOICE, .choices = "sum|mean|min|max|first|last",
     .help = "How to merge rows that fall on one step; without it they are refused"},
    {0},
};

typedef enum {
    MERGE_SUM,
    MERGE_MEAN,
    MERGE_MIN,
    MERGE_MAX,
    MERGE_FIRST,
    MERGE_LAST,
} merge_rule;

enum {
    /* A grid may have this many steps for each row, and this many more. Beyond that a date or the
     * frequency is surely wrong. */
    MOST_STEPS_PER_ROW = 100,
    MOST_SPARE_STEPS = 10000,
};

/* How far from its step an appended stamp may lie without a warning. */
static const double STRAY_STEPS = 0.25;
static const double STRAY_MONTHS = 0.01;

/* Rows in order of time, and the step of each. */
typedef struct {
    const timeline_source *source;
    stamp *stamps;
    double *steps;
    size_t count;
    http_status clash; /* the status for two rows on one step */
} placement;

static const char *time_name(scope *scope, double time, bool dated)
{
    char text[DATE_TEXT_SIZE];
    if (dated) {
        date_print(time, text);
    }
    const char *name = dated ? scope_format(scope, "%s", text) : scope_format(scope, "%.15g", time);
    return name ? name : "a time";
}

const char *timeline_step_name(scope *scope, const timeline *line, size_t step)
{
    double time = calendar_time(&line->calendar, step);
    if (isfinite(time)) {
        return time_name(scope, time, line->calendar.dated);
    }
    const char *name = scope_format(scope, "step %zu", step + 1);
    return name ? name : "a step";
}

/* "2024-01-31T00:00:00Z (line 7)" */
static const char *stamp_name(scope *scope, const placement *rows, size_t i)
{
    const stamp *stamp = &rows->stamps[i];
    const char *time = time_name(scope, stamp->time, rows->source->time->type == COLUMN_DATE);
    const char *name =
        scope_format(scope, "%s (%s)", time, table_place(scope, rows->source->table, stamp->row));
    return name ? name : time;
}

static int compare_stamps(const void *left, const void *right)
{
    const stamp *a = left;
    const stamp *b = right;
    if (a->time != b->time) {
        return a->time < b->time ? -1 : 1;
    }
    return (a->row > b->row) - (a->row < b->row);
}

/* Without a time column the rows keep their order, and take the steps from `next`. */
static bool stamps_gather(scope *scope, const row_group *group, size_t next, placement *rows)
{
    const column *time = rows->source->time;
    rows->count = group->count;
    rows->stamps = LT_ARRAY(&scope->arena, stamp, group->count);
    rows->steps = LT_ARRAY(&scope->arena, double, group->count);
    if (!rows->stamps || !rows->steps) {
        return false;
    }
    for (size_t i = 0; i < group->count; i++) {
        size_t row = group->rows ? group->rows[i] : i;
        rows->stamps[i] = (stamp){time ? column_number(time, row) : 0,
                                  time && time->offsets ? time->offsets[row] : 0, row};
        rows->steps[i] = next + i;
        if (time && isnan(rows->stamps[i].time)) {
            return refuse(scope, HTTP_INVALID, time->name,
                          "%s has no time; give it one, or leave the row out",
                          table_place(scope, rows->source->table, row));
        }
    }
    if (time) {
        qsort(rows->stamps, rows->count, sizeof(stamp), compare_stamps);
    }
    return true;
}

static bool clash_refuse(scope *scope, const placement *rows, size_t i, const calendar *calendar)
{
    const char *frequency = calendar_frequency(scope, calendar);
    bool same = rows->stamps[i].time == rows->stamps[i - 1].time;
    return frequency &&
           refuse(scope, rows->clash, rows->source->time->name,
                  "%s %s %s%s%s; keep one, or fit with aggregate (sum, mean, min, max, first or "
                  "last) to merge them%s",
                  stamp_name(scope, rows, i), same ? "repeats" : "falls on the same step as",
                  stamp_name(scope, rows, i - 1), same ? "" : " at a frequency of ",
                  same ? "" : frequency, same ? ", or with group_by to tell series apart" : "");
}

static bool stamps_place(scope *scope, placement *rows, calendar *calendar)
{
    bool merged = option_given(rows->source->options, "aggregate");
    for (size_t i = 0; i < rows->count; i++) {
        rows->steps[i] = calendar_place(calendar, &rows->stamps[i]);
        if (!isfinite(rows->steps[i])) {
            return refuse(scope, HTTP_INVALID, rows->source->time->name,
                          "%s is not on the series' calendar, which leaves that day out; fit with "
                          "frequency=day to take every day",
                          stamp_name(scope, rows, i));
        }
        if (i > 0 && rows->steps[i] <= rows->steps[i - 1]) {
            rows->steps[i] = rows->steps[i - 1];
            if (!merged) {
                return clash_refuse(scope, rows, i, calendar);
            }
        }
    }
    return true;
}

/* `next` is the first step that the rows could have taken. */
static bool gaps_admit(scope *scope, const placement *rows, size_t next)
{
    double spanned = rows->steps[rows->count - 1] + 1 - next;
    if (!rows->source->time ||
        spanned <= (double)MOST_STEPS_PER_ROW * rows->count + MOST_SPARE_STEPS) {
        return true;
    }
    size_t after = 0;
    double widest = rows->steps[0] - next;
    for (size_t i = 1; i < rows->count; i++) {
        if (rows->steps[i] - rows->steps[i - 1] > widest) {
            widest = rows->steps[i] - rows->steps[i - 1];
            after = i;
        }
    }
    return refuse(
        scope, HTTP_INVALID, rows->source->time->name,
        "%zu rows would span %.0f steps, with a gap of %.0f before %s; correct that time, "
        "or set frequency and aggregate",
        rows->count, spanned, widest, stamp_name(scope, rows, after));
}

/* `seen` counts `value` among those merged so far. */
static double values_merge(merge_rule rule, double so_far, double value, size_t seen)
{
    switch (rule) {
    case MERGE_SUM:
        return so_far + value;
    case MERGE_MEAN:
        return so_far + (value - so_far) / seen;
    case MERGE_MIN:
        return fmin(so_far, value);
    case MERGE_MAX:
        return fmax(so_far, value);
    case MERGE_FIRST:
        return so_far;
    default:
        return value;
    }
}

/* A missing cell leaves what is there, which may be a regressor that was known ahead. */
static bool column_fill(scope *scope, const placement *rows, const column *column, double *values)
{
    merge_rule rule = (merge_rule)option_count(rows->source->options, "aggregate");
    size_t seen = 0;
    for (size_t i = 0; i < rows->count; i++) {
        double value = column_number(column, rows->stamps[i].row);
        double *cell = values + (size_t)rows->steps[i] * rows->source->layout.width;
        seen = i > 0 && rows->steps[i] == rows->steps[i - 1] ? seen : 0;
        if (!isnan(value)) {
            *cell = ++seen == 1 ? value : values_merge(rule, *cell, value, seen);
        }
        if (isinf(*cell)) {
            return refuse(scope, HTTP_INVALID, column->name, "merging %s overflows; rescale it",
                          column->name);
        }
    }
    return true;
}

/* With regressors, the steps after the last observed one are yet to come. */
static size_t steps_past(const timeline_layout *layout, const double *values, size_t least,
                         size_t total)
{
    size_t past = total;
    while (layout->width > layout->outputs && past > least &&
           isnan(values[(past - 1) * layout->width])) {
        past--;
    }
    return past;
}

static bool timeline_fill(scope *scope, const placement *rows, timeline *line)
{
    const timeline_layout *layout = &rows->source->layout;
    if (!gaps_admit(scope, rows, line->count)) {
        return false;
    }
    size_t held = line->count + line->ahead;
    size_t total = lt_max(held, (size_t)rows->steps[rows->count - 1] + 1);
    if (!scope_reserve(scope, 3.0 * sizeof(double) * total * layout->width)) {
        return false;
    }
    double *values = LT_MATRIX(&scope->arena, double, total, layout->width);
    if (!values) {
        return false;
    }
    for (size_t i = 0; i < total * layout->width; i++) {
        values[i] = i < held * layout->width ? line->values[i] : NAN;
    }
    for (size_t c = 0; c < layout->width; c++) {
        const column *column = rows->source->columns[c];
        if (column && !column_fill(scope, rows, column, values + c)) {
            return false;
        }
    }
    line->values = values;
    line->count = steps_past(layout, values, line->count, total);
    line->ahead = total - line->count;
    return true;
}

static bool calendar_settle(scope *scope, placement *rows, const calendar *like, calendar *calendar)
{
    const timeline_source *source = rows->source;
    const char *frequency = option_text(source->options, "frequency");
    if (!source->time) {
        return !frequency || source->layout.time ||
               refuse(scope, HTTP_INVALID, "frequency",
                      "frequency is the time between rows, and the data has no time column; for "
                      "the length of a season, use period");
    }
    if (like) {
        *calendar = *like;
    } else if (!calendar_infer(scope, rows->stamps, rows->count, source->time->type == COLUMN_DATE,
                               frequency, calendar)) {
        return false;
    }
    if (!stamps_place(scope, rows, calendar)) {
        return false;
    }
    double first = rows->steps[0];
    calendar->first += first;
    for (size_t i = 0; i < rows->count; i++) {
        rows->steps[i] -= first;
    }
    return true;
}

bool timeline_read(scope *scope, const timeline_source *source, const row_group *group,
                   const calendar *like, timeline *read)
{
    placement rows = {source, .clash = HTTP_INVALID};
    timeline line = {.name = group->name};
    *read = line;
    if (!stamps_gather(scope, group, 0, &rows) ||
        !calendar_settle(scope, &rows, like, &line.calendar) ||
        !timeline_fill(scope, &rows, &line)) {
        return false;
    }
    *read = line;
    return true;
}

/* A stamp that lies well between two steps may not go to the one that its sender meant. */
static void strays_warn(scope *scope, const placement *rows, const timeline *line)
{
    for (size_t i = 0; line->calendar.placing == PLACE_NEAREST && i < rows->count; i++) {
        double off = calendar_position(&line->calendar, &rows->stamps[i]) - rows->steps[i];
        if (fabs(off) > (line->calendar.rule == CALENDAR_MONTHS ? STRAY_MONTHS : STRAY_STEPS)) {
            scope_warn(scope, "%s is between two steps, and was taken for the nearer, %s",
                       stamp_name(scope, rows, i),
                       timeline_step_name(scope, line, (size_t)rows->steps[i]));
            return;
        }
    }
}

bool timeline_extend(scope *scope, const timeline_source *source, const row_group *group,
                     timeline *line)
{
    timeline_source own = *source;
    own.time = line->calendar.rule == CALENDAR_ROWS ? NULL : source->time;
    placement rows = {&own, .clash = HTTP_CONFLICT};
    const timeline before = *line;
    if (own.time && (own.time->type == COLUMN_DATE) != line->calendar.dated) {
        return refuse(scope, HTTP_INVALID, own.time->name,
                      "the model's times are %s; send these the same way%s",
                      line->calendar.dated ? "dates" : "plain numbers",
                      line->calendar.dated ? ", or give time_unit for Unix times" : "");
    }
    if (!stamps_gather(scope, group, line->count, &rows) ||
        (own.time && !stamps_place(scope, &rows, &line->calendar))) {
        return false;
    }
    if (own.time && rows.steps[0] < (double)line->count) {
        return refuse(scope, HTTP_CONFLICT, own.time->name,
                      "%s is not after the series' last step, %s; send only later rows, or PUT the "
                      "model again to change its past",
                      stamp_name(scope, &rows, 0),
                      timeline_step_name(scope, &before, lt_max(before.count, 1) - 1));
    }
    if (!timeline_fill(scope, &rows, line)) {
        return false;
    }
    if (own.time) {
        strays_warn(scope, &rows, line);
    }
    return true;
}
