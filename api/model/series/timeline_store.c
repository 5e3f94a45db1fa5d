/* Timelines in a model's record, and in its result. The values of all of them are one matrix. */
#include "api/model/series/timeline.h"

enum {
    LENGTHS = 2 /* count, ahead */
};

bool timelines_store(model_call *call, const timeline_set *set)
{
    scope *scope = call->scope;
    record *state = &call->state;
    size_t width = set->layout.width;
    size_t total = 0;
    for (size_t i = 0; i < set->count; i++) {
        total += set->items[i].count + set->items[i].ahead;
    }
    const char **names = LT_ARRAY(&scope->arena, const char *, set->count);
    double *calendars = LT_MATRIX(&scope->arena, double, set->count, CALENDAR_NUMBERS);
    double *lengths = LT_MATRIX(&scope->arena, double, set->count, LENGTHS);
    double *values = LT_MATRIX(&scope->arena, double, total, width);
    if (!names || !calendars || !lengths || !values) {
        return false;
    }
    double *next = values;
    for (size_t i = 0; i < set->count; i++) {
        const timeline *line = &set->items[i];
        names[i] = line->name;
        calendar_pack(&line->calendar, calendars + i * CALENDAR_NUMBERS);
        lengths[i * LENGTHS] = line->count;
        lengths[i * LENGTHS + 1] = line->ahead;
        if (line->values) {
            next =
                mempcpy(next, line->values, (line->count + line->ahead) * width * sizeof(double));
        }
    }
    record_put_text(scope, state, "timeline_time", set->layout.time);
    record_put_number(scope, state, "timeline_outputs", set->layout.outputs);
    record_put(scope, state, "timeline_columns", RECORD_TEXTS, set->layout.names, 1, width);
    record_put(scope, state, "timeline_names", RECORD_TEXTS, names, 1, set->count);
    record_put(scope, state, "timeline_calendars", RECORD_DOUBLES, calendars, set->count,
               CALENDAR_NUMBERS);
    record_put(scope, state, "timeline_lengths", RECORD_DOUBLES, lengths, set->count, LENGTHS);
    record_put(scope, state, "timeline_values", RECORD_DOUBLES, values, total, width);
    return !scope->arena.failed;
}

static bool layout_load(scope *scope, const record *state, timeline_layout *layout)
{
    const record_item *time = record_need(scope, state, "timeline_time", RECORD_TEXTS, 1, 1);
    const record_item *columns =
        record_need(scope, state, "timeline_columns", RECORD_TEXTS, 1, RECORD_ANY);
    if (!time || !columns) {
        return false;
    }
    *layout = (timeline_layout){time->texts[0], columns->texts, columns->cols};
    bool sound = record_count(scope, state, "timeline_outputs", layout->width, &layout->outputs) &&
                 layout->outputs > 0;
    for (size_t c = 0; c < layout->width; c++) {
        sound &= layout->names[c] != NULL;
    }
    return sound || record_damaged(scope, "timeline_columns");
}

bool timelines_load(const model_call *call, timeline_set *set)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    const record_item *names =
        record_need(scope, state, "timeline_names", RECORD_TEXTS, 1, RECORD_ANY);
    if (!names || !layout_load(scope, state, &set->layout)) {
        return false;
    }
    set->count = names->cols;
    set->items = LT_ARRAY(&scope->arena, timeline, set->count);
    const double *calendars =
        record_doubles(scope, state, "timeline_calendars", set->count, CALENDAR_NUMBERS);
    const double *lengths = record_doubles(scope, state, "timeline_lengths", set->count, LENGTHS);
    const record_item *values =
        record_need(scope, state, "timeline_values", RECORD_DOUBLES, RECORD_ANY, set->layout.width);
    if (!set->items || !calendars || !lengths || !values) {
        return false;
    }
    size_t used = 0;
    for (size_t i = 0; i < set->count; i++) {
        timeline *line = &set->items[i];
        double count = lengths[i * LENGTHS];
        double ahead = lengths[i * LENGTHS + 1];
        if (!(count >= 0 && ahead >= 0 && count + ahead <= (double)(values->rows - used)) ||
            !calendar_unpack(calendars + i * CALENDAR_NUMBERS, &line->calendar) ||
            (set->count > 1 && !names->texts[i])) {
            return record_damaged(scope, "timeline_lengths");
        }
        line->name = names->texts[i];
        line->values = values->doubles + used * values->cols;
        line->count = (size_t)count;
        line->ahead = (size_t)ahead;
        used += line->count + line->ahead;
    }
    return set->count > 0 || record_damaged(scope, "timeline_names");
}

void timeline_emit(scope *scope, buffer *out, const timeline_layout *layout, const timeline *line)
{
    size_t complete = 0;
    for (size_t t = 0; t < line->count; t++) {
        complete += lt_all_finite(line->values + t * layout->width, layout->width);
    }
    emit_count(out, "n_observations", complete);
    emit_count(out, "n_missing", line->count - complete);
    const calendar *calendar = &line->calendar;
    if (calendar->rule != CALENDAR_ROWS) {
        emit_text(out, "frequency", calendar_frequency(scope, calendar));
        emit_time(out, "start", calendar_time(calendar, 0), calendar->dated);
        emit_time(out, "end", calendar_time(calendar, line->count - 1.0), calendar->dated);
    }
}
