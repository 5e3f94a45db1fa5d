/* The actions that look ahead: `forecast` and `sample`. */
#include "api/base/forecast.h"
#include "api/model/series/forecaster.h"
#include "api/model/series/groups.h"

const option forecaster_forecast_options[] = {SERIES_OPTION, {0}};

const option forecaster_sample_options[] = {
    {"horizon", OPTION_COUNT, .fallback = "10", .min = 1, .max = INFINITY,
     .help = "Steps in each path"},
    SERIES_OPTION,
    {0},
};

static bool name_is_listed(const option_value *list, const char *name)
{
    for (size_t i = 0; name && i < list->name_count; i++) {
        if (strcmp(list->names[i], name) == 0) {
            return true;
        }
    }
    return false;
}

bool forecasters_select(model_call *call, forecaster_set *set)
{
    const option_value *wanted = option_get(call->options, "series");
    if (wanted->name_count == 0) {
        return true;
    }
    if (!set->items->line->name) {
        return refuse(call->scope, HTTP_INVALID, "series",
                      "series picks among the groups of group_by, and this model has none");
    }
    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++) {
        if (name_is_listed(wanted, set->items[i].line->name)) {
            set->items[kept++] = set->items[i];
        }
    }
    set->count = kept;
    for (size_t n = 0; n < wanted->name_count; n++) {
        size_t i = 0;
        while (i < kept && strcmp(set->items[i].line->name, wanted->names[n]) != 0) {
            i++;
        }
        if (i == kept) {
            return refuse(call->scope, HTTP_NOT_FOUND, "series",
                          "the model has no fitted series called \"%.100s\"; its result lists them",
                          wanted->names[n]);
        }
    }
    return true;
}

/* Puts the call's rows ahead of each timeline. Rows that name no group are for every group. */
static bool regressors_take(model_call *call, const forecaster_set *set)
{
    scope *scope = call->scope;
    const timeline_layout *layout = set->items->layout;
    if (layout->width == layout->outputs) {
        return refuse(scope, HTTP_INVALID, "data",
                      "data gives future regressors, and this model has none; to add observed "
                      "values, POST them to observations");
    }
    option_value group_by = *option_get(&call->model->options, "group_by");
    if (group_by.name_count > 0 && !table_find(call->data, group_by.names[0])) {
        group_by.name_count = 0;
    }
    grouping groups;
    timeline_source source;
    if (!groups_split(scope, call->data, &group_by, &groups) ||
        !timeline_source_match(call, layout, &groups.keys, true, &source)) {
        return false;
    }
    for (size_t i = 0; i < set->count; i++) {
        timeline *line = set->items[i].line;
        const row_group *group =
            groups.keys.count ? groups_find(&groups, line->name) : groups.items;
        if (group && !timeline_extend(scope, &source, group, line)) {
            return false;
        }
    }
    return true;
}

static size_t steps_known_ahead(const forecaster *self)
{
    const timeline_layout *layout = self->layout;
    const double *row = self->line->values + self->line->count * layout->width + layout->outputs;
    size_t known = 0;
    while (known < self->line->ahead &&
           lt_all_finite(row + known * layout->width, layout->width - layout->outputs)) {
        known++;
    }
    return known;
}

/* With regressors, the horizon is by default as far as they are known. */
static bool horizon_settle(model_call *call, const forecaster_set *set, size_t *horizon)
{
    const timeline_layout *layout = set->items->layout;
    *horizon = option_count(call->options, "horizon");
    if (call->data && call->data->row_count > 0 && !regressors_take(call, set)) {
        return false;
    }
    if (layout->width > layout->outputs) {
        const forecaster *shortest = set->items;
        for (size_t i = 1; i < set->count; i++) {
            if (steps_known_ahead(&set->items[i]) < steps_known_ahead(shortest)) {
                shortest = &set->items[i];
            }
        }
        size_t known = steps_known_ahead(shortest);
        *horizon = option_given(call->options, "horizon") || known == 0 ? *horizon : known;
        if (known < *horizon) {
            return refuse(call->scope, HTTP_INVALID, "data",
                          "forecasting %s needs the regressors (%s%s) at each of %zu steps, and "
                          "they are known for %zu; POST them in data, or end the series with rows "
                          "that have regressors and no value",
                          forecaster_name(shortest, 0), layout->names[layout->outputs],
                          layout->width > layout->outputs + 1 ? ", ..." : "", *horizon, known);
        }
    }
    return forecast_admit(call->scope, *horizon, set->count * layout->outputs);
}

static double value_restore(const void *transform, double value)
{
    return lt_transform_restore(transform, value);
}

/* Fills one entry of `series` for each output. */
static bool forecaster_run(scope *scope, const forecaster *self, size_t horizon,
                           forecast_series *series)
{
    size_t outputs = self->layout->outputs;
    const calendar *calendar = &self->line->calendar;
    double *times = LT_MATRIX(&scope->arena, double, 2 * outputs + 1, horizon);
    if (!times) {
        return false;
    }
    lt_predictions predictions = {times + horizon, times + (1 + outputs) * horizon};
    for (size_t h = 0; h < horizon; h++) {
        times[h] = calendar_time(calendar, self->line->count + h);
    }
    for (size_t k = 0; k < outputs; k++) {
        series[k] = (forecast_series){
            .name = forecaster_name(self, k),
            .mean = predictions.mean + k,
            .std = predictions.std + k,
            .stride = outputs,
            .times = calendar->rule == CALENDAR_ROWS ? NULL : times,
            .restore = self->transform.kind == LT_TRANSFORM_NONE ? NULL : value_restore,
            .user = &self->transform,
        };
    }
    return scope_check(
        scope, self->methods->forecast(&scope->task, &scope->arena, self, horizon, &predictions));
}

bool forecasters_forecast(model_call *call, const forecaster_set *set)
{
    scope *scope = call->scope;
    size_t outputs = set->items->layout->outputs;
    size_t horizon = 0;
    if (!horizon_settle(call, set, &horizon)) {
        return false;
    }
    forecast_series *series = LT_MATRIX(&scope->arena, forecast_series, set->count, outputs);
    for (size_t i = 0; series && i < set->count; i++) {
        if (!forecaster_run(scope, &set->items[i], horizon, series + i * outputs)) {
            return false;
        }
    }
    forecast all = {series, set->count * outputs, horizon, set->items->line->calendar.dated};
    return series && forecast_table(scope, &all, call->options, &call->rows);
}

/* A column for each series and step, named as "sales_1"; the series are also listed. */
static bool paths_name(model_call *call, const forecaster_set *set, size_t horizon)
{
    scope *scope = call->scope;
    size_t outputs = set->items->layout->outputs;
    const char **names = LT_MATRIX(&scope->arena, const char *, set->count *outputs, horizon);
    emit_list(&call->out, "series");
    for (size_t s = 0; names && s < set->count * outputs; s++) {
        const char *name = forecaster_name(&set->items[s / outputs], s % outputs);
        emit_text(&call->out, NULL, name);
        for (size_t h = 0; h < horizon; h++) {
            names[s * horizon + h] = scope_format(scope, "%s_%zu", name, h + 1);
        }
    }
    emit_list_end(&call->out);
    emit_count(&call->out, "horizon", horizon);
    call->matrix_names = names;
    return !scope->arena.failed;
}

bool forecasters_sample(model_call *call, const forecaster_set *set)
{
    scope *scope = call->scope;
    size_t count = option_count(call->options, "n");
    size_t horizon = 0;
    if (!horizon_settle(call, set, &horizon)) {
        return false;
    }
    size_t each = set->items->layout->outputs * horizon;
    size_t cols = set->count * each;
    size_t state_size = 0;
    for (size_t i = 0; i < set->count; i++) {
        state_size = lt_max(state_size, set->items[i].state_size);
    }
    if (!scope_reserve(scope, sizeof(double) * (double)count * (cols + state_size + 1.0))) {
        return false;
    }
    double *paths = LT_MATRIX(&scope->arena, double, count, cols);
    for (size_t i = 0; paths && i < set->count; i++) {
        const forecaster *self = &set->items[i];
        uint64_t seed =
            span_hash(span_of(forecaster_name(self, 0)), option_count(call->options, "seed"));
        double *own = paths + i * each;
        lt_paths room = {own, count, cols, seed};
        if (!scope_check(scope, self->methods->simulate(&scope->task, &scope->arena, self, horizon,
                                                        &room))) {
            return false;
        }
        for (size_t k = 0; k < count * each; k++) {
            double *cell = own + k / each * cols + k % each;
            *cell = lt_transform_restore(&self->transform, *cell);
        }
    }
    call->matrix = (lt_matrix){paths, count, cols};
    return paths && paths_name(call, set, horizon);
}
