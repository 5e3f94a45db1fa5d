/* Finds a timeline's columns in a table: in the one it is fitted to, and in those that follow. */
#include "api/model/series/timeline.h"

static bool column_is_numeric(const column *column)
{
    return column->type == COLUMN_NUMBER || column->type == COLUMN_FLAG;
}

/* Of the `chosen` columns, the first `outputs` are modelled. */
static bool source_make(model_call *call, const column *time, const selection *chosen,
                        size_t outputs, timeline_source *source)
{
    scope *scope = call->scope;
    const char **names = LT_ARRAY(&scope->arena, const char *, chosen->count);
    if (!names) {
        return false;
    }
    for (size_t c = 0; c < chosen->count; c++) {
        const column *column = chosen->columns[c];
        if (!table_check_numeric(scope, call->data, column, column->name)) {
            return false;
        }
        names[c] = call->data->named || call->data->column_count > 1 ? column->name : "value";
    }
    timeline_layout layout = {time ? time->name : NULL, names, chosen->count, outputs};
    *source = (timeline_source){call->data, call->options, layout, time, chosen->columns};
    return scope_reserve(scope, (sizeof(stamp) + 3.0 * sizeof(double)) * call->data->row_count);
}

static bool selection_has(const selection *chosen, const column *column)
{
    for (size_t i = 0; chosen && i < chosen->count; i++) {
        if (chosen->columns[i] == column) {
            return true;
        }
    }
    return false;
}

static bool column_falls(const table *table, const column *column)
{
    for (size_t row = 1; row < table->row_count; row++) {
        if (!(column_number(column, row) < column_number(column, row - 1))) {
            return false;
        }
    }
    return true;
}

static bool column_is_empty(const table *table, const column *column)
{
    for (size_t row = 0; row < table->row_count; row++) {
        if (column->type == COLUMN_TEXT || !isnan(column_number(column, row))) {
            return false;
        }
    }
    return true;
}

static bool option_names(const model_call *call, const char *option, const column *column)
{
    const option_value *listed = option_get(call->options, option);
    for (size_t i = 0; i < listed->name_count; i++) {
        if (table_find(call->data, listed->names[i]) == column) {
            return true;
        }
    }
    return false;
}

/* Numbered times that do not rise are times all the same when they are newest first, or start over
 * for each of several series. */
static const column *unsorted_time_find(model_call *call, const selection *keys)
{
    static const char *const usual[] = {"t", "time", "timestamp", "year"};
    for (size_t i = 0; call->data->column_count > 1 && i < LT_COUNT(usual); i++) {
        const column *found = table_find(call->data, usual[i]);
        if (!found || found->type != COLUMN_NUMBER || found->label || selection_has(keys, found) ||
            option_names(call, "value", found) || option_names(call, "columns", found)) {
            continue;
        }
        if (keys->count > 0 || column_falls(call->data, found)) {
            return found;
        }
        scope_warn(call->scope,
                   "the column %s is in no order, so it is not taken for the time; to sort the "
                   "rows by it, give time=%s",
                   found->name, found->name);
    }
    return NULL;
}

static bool time_find(model_call *call, const selection *keys, const column **time)
{
    if (!table_time(call->scope, call->data, call->options, time)) {
        return false;
    }
    if (!*time) {
        *time = unsorted_time_find(call, keys);
    } else if (!option_given(call->options, "time") &&
               (option_names(call, "value", *time) || selection_has(keys, *time))) {
        *time = NULL;
    }
    return true;
}

/* `taken` has the time, or NULL, and then the other columns that serve a purpose. A column with no
 * values gives way to one that has some. */
static const column *value_find(model_call *call, const selection *taken)
{
    scope *scope = call->scope;
    const option_value *named = option_get(call->options, "value");
    selection found;
    bool listed =
        named->name_count > 0
            ? table_pick(scope, call->data, named->names, named->name_count, "value", &found)
            : table_select(scope, call->data, call->options, taken->columns, taken->count, &found);
    if (!listed) {
        return NULL;
    }
    const column *value = NULL;
    for (size_t i = 0; i < found.count; i++) {
        if (selection_has(taken, found.columns[i])) {
            continue;
        }
        if (!value || column_is_empty(call->data, value)) {
            value = found.columns[i];
        } else if (!column_is_empty(call->data, found.columns[i])) {
            scope_describe(scope, HTTP_INVALID, "value",
                           "both %.60s and %.60s could be the series; name one as value%s",
                           value->name, found.columns[i]->name,
                           taken->columns[0] ? "" : ", and if the other is the time, as time");
            return NULL;
        }
    }
    if (!value) {
        scope_describe(scope, HTTP_INVALID, "value",
                       "the value cannot also be the time, a regressor or a group; name another");
    }
    return value;
}

bool timeline_source_of_value(model_call *call, const selection *keys, timeline_source *source)
{
    scope *scope = call->scope;
    const option_value *named = option_get(call->options, "regressors");
    selection regressors = {0};
    const column *time = NULL;
    if ((named->name_count > 0 && !table_pick(scope, call->data, named->names, named->name_count,
                                              "regressors", &regressors)) ||
        !time_find(call, keys, &time)) {
        return false;
    }
    /* The time, whose place the value will take; the regressors; the keys. */
    const column **columns =
        LT_ARRAY(&scope->arena, const column *, 1 + regressors.count + keys->count);
    if (!columns) {
        return false;
    }
    columns[0] = time;
    for (size_t i = 0; i < regressors.count + keys->count; i++) {
        columns[1 + i] =
            i < regressors.count ? regressors.columns[i] : keys->columns[i - regressors.count];
    }
    columns[0] = value_find(call, &(selection){columns, 1 + regressors.count + keys->count});
    return columns[0] &&
           source_make(call, time, &(selection){columns, 1 + regressors.count}, 1, source);
}

/* Whether the table's numeric columns are exactly as many as are wanted, from `first`. */
static bool columns_match_by_place(timeline_source *source, const selection *except, size_t first)
{
    size_t next = first;
    for (size_t c = 0; c < source->table->column_count; c++) {
        const column *column = &source->table->columns[c];
        if (!column_is_numeric(column) || column->label || column == source->time ||
            selection_has(except, column)) {
            continue;
        }
        if (next == source->layout.width) {
            return false;
        }
        source->columns[next++] = column;
    }
    return next == source->layout.width;
}

static bool time_match(model_call *call, timeline_source *source)
{
    const char *name = source->layout.time;
    const column *time = name ? table_find(call->data, name) : NULL;
    if (time && time->type != COLUMN_TEXT) {
        source->time = time;
        return true;
    }
    if (time && time->fault) {
        call->scope->problem = *time->fault;
        return false;
    }
    if (time) {
        return refuse(call->scope, HTTP_INVALID, time->name,
                      "the column %s does not hold times; write them as 2024-01-31T12:00:00Z",
                      time->name);
    }
    return table_time(call->scope, call->data, call->options, &source->time);
}

/* A model that read its numbers as Unix times reads later ones so too. */
static bool time_convert(model_call *call, timeline_source *source)
{
    if (!source->time || source->time->type != COLUMN_NUMBER ||
        !option_given(source->options, "time_unit")) {
        return true;
    }
    return table_time(call->scope, call->data, source->options, &source->time);
}

bool timeline_source_match(model_call *call, const timeline_layout *layout, const selection *except,
                           bool regressors_only, timeline_source *source)
{
    scope *scope = call->scope;
    const table *data = call->data;
    size_t first = regressors_only ? layout->outputs : 0;
    *source = (timeline_source){data, &call->model->options, *layout,
                                .columns = LT_ARRAY(&scope->arena, const column *, layout->width)};
    if (!source->columns || !time_match(call, source)) {
        return false;
    }
    bool lone = layout->width == 1 && !table_find(data, layout->names[0]);
    if ((data->named && !lone) || !columns_match_by_place(source, except, first)) {
        for (size_t c = first; c < layout->width; c++) {
            const column *column = table_find(data, layout->names[c]);
            if (!column) {
                return refuse(scope, HTTP_INVALID, layout->names[c],
                              "the model needs a column of numbers called %s; add it to the data",
                              layout->names[c]);
            }
            if (!table_check_numeric(scope, data, column, column->name)) {
                return false;
            }
            source->columns[c] = column;
        }
    }
    return time_convert(call, source) &&
           scope_reserve(scope, (sizeof(stamp) + sizeof(double)) * (double)data->row_count);
}

bool timelines_read_table(model_call *call, timeline_set *set)
{
    scope *scope = call->scope;
    const column *time = NULL;
    selection chosen;
    timeline_source source;
    *set = (timeline_set){.items = LT_ARRAY(&scope->arena, timeline, 1), .count = 1};
    if (!set->items || !time_find(call, &(selection){0}, &time) ||
        !table_select(scope, call->data, call->options, &time, 1, &chosen) ||
        !source_make(call, time, &chosen, chosen.count, &source)) {
        return false;
    }
    set->layout = source.layout;
    return timeline_read(scope, &source, &(row_group){.count = call->data->row_count}, NULL,
                         set->items);
}

bool timelines_load_extended(model_call *call, timeline_set *set, size_t *old_count)
{
    timeline_source source;
    if (!timelines_load(call, set) ||
        !timeline_source_match(call, &set->layout, NULL, false, &source)) {
        return false;
    }
    *old_count = set->items->count;
    return timeline_extend(call->scope, &source, &(row_group){.count = call->data->row_count},
                           set->items);
}
