/* The `arima` kind: fitting one series or many, and appending to them. */
#include "api/model/kinds/arima.h"

#include "api/model/series/groups.h"

enum {
    FEWEST_FOR_A_CALENDAR = 3, /* rows; a group with fewer borrows the largest group's */
    BYTES_PER_GROUP = 32768,   /* its model, its state and its part of the result */
};

static const double INEXPLICABLE = 1000; /* standard deviations from a prediction */

typedef struct {
    const options *options;
    lt_arima_request request;
    lt_transform transform;
    arima_set set;
    span *results;

    /* In a first fit, where the timelines are to be read from. */
    const timeline_source *source;
    const grouping *groups;
    const calendar *borrowed;
} fitting;

/* Fitting one series */

static bool domain_check(scope *scope, const timeline_layout *layout, const timeline *line,
                         const lt_transform *transform, size_t first)
{
    for (size_t t = first; t < line->count; t++) {
        double value = line->values[t * layout->width];
        if (!isnan(value) && !isfinite(lt_transform_apply(transform, value))) {
            return refuse(scope, HTTP_INVALID, "transform",
                          "%s is %g at %s, which the transform cannot take; %s", layout->names[0],
                          value, timeline_step_name(scope, line, t),
                          value == 0 ? "sqrt takes zeros"
                                     : "shift the values, or use no transform");
        }
    }
    return true;
}

static void redundancy_warn(scope *scope, const timeline_layout *layout,
                            const lt_arima_estimate *estimate)
{
    size_t first = lt_arima_coefficient_count(&estimate->model.form) - layout->width;
    for (size_t c = 1; c < layout->width; c++) {
        if (estimate->redundant[first + c]) {
            scope_warn(scope, "the regressor %s adds nothing to the other terms, and is dropped",
                       layout->names[c]);
        }
    }
}

/* Runs the chosen model over the series, for its final state and its description. */
static bool series_finish(scope *scope, const fitting *fitting, size_t index,
                          const lt_series *steps, const lt_arima_choice *choice,
                          arima_series *series)
{
    const timeline_layout *layout = &fitting->set.lines.layout;
    const timeline *line = &fitting->set.lines.items[index];
    size_t state_count = lt_arima_state_count(&series->model.form.order);
    double *state = LT_ARRAY(&scope->arena, double, state_count);
    lt_predictions fits = {LT_ARRAY(&scope->arena, double, line->count),
                           LT_ARRAY(&scope->arena, double, line->count)};
    if (!state || !fits.mean || !fits.std ||
        !scope_check(scope, lt_arima_follow(&scope->task, &series->model, &(lt_arima_state){0},
                                            steps, state, &fits))) {
        return false;
    }
    if (!lt_all_finite(state, state_count) || isinf(series->model.sigma * series->model.sigma)) {
        return refuse(scope, HTTP_INVALID, "data", "the variance overflows; rescale the values");
    }
    series->state = state;
    double *residuals = fits.mean;
    for (size_t t = 0; t < line->count; t++) {
        residuals[t] = (steps->values[t] - fits.mean[t]) / fits.std[t];
    }
    redundancy_warn(scope, layout, &choice->estimate);
    buffer out = {0};
    arima_emit(scope, &out, layout, line, series, choice, residuals);
    fitting->results[index] = buffer_move(&out, &scope->arena);
    scope->arena.failed |= !fitting->results[index].data;
    return !scope->arena.failed;
}

static bool series_fit(scope *scope, void *user, size_t index)
{
    const fitting *fitting = user;
    const timeline_layout *layout = &fitting->set.lines.layout;
    timeline *line = &fitting->set.lines.items[index];
    lt_arima_request request = fitting->request;
    arima_series series = {.fitted = true, .transform = fitting->transform};
    fitting->set.items[index] = (arima_series){0};
    if (fitting->source) {
        const row_group *group = &fitting->groups->items[index];
        const calendar *like = group->count < FEWEST_FOR_A_CALENDAR ? fitting->borrowed : NULL;
        if (!timeline_read(scope, fitting->source, group, like, line)) {
            return false;
        }
    }
    if (!arima_request_settle(scope, fitting->options, line, &request)) {
        return false;
    }
    if (series.transform.kind == LT_TRANSFORM_BOX_COX &&
        !option_given(fitting->options, "lambda")) {
        size_t period = (size_t)round(request.seasons[0].period);
        series.transform.lambda =
            lt_box_cox_lambda(line->values, line->count, layout->width, period);
    }
    lt_series steps;
    lt_arima_choice choice;
    if (!domain_check(scope, layout, line, &series.transform, 0) ||
        !arima_steps(&scope->arena, layout, line, &series.transform, 0, line->count, &steps) ||
        !scope_check(scope,
                     lt_arima_choose(&scope->task, &scope->arena, &steps, &request, &choice))) {
        return false;
    }
    series.model = choice.estimate.model;
    series.fitted_steps = line->count;
    if (!series_finish(scope, fitting, index, &steps, &choice, &series)) {
        return false;
    }
    fitting->set.items[index] = series;
    return true;
}

/* Fitting them all */

static bool groups_fit(model_call *call, fitting *fitting)
{
    scope *scope = call->scope;
    const timeline_set *lines = &fitting->set.lines;
    series_outcome *outcomes = LT_ARRAY(&scope->arena, series_outcome, lines->count);
    if (!outcomes ||
        !series_run_each(scope, "series", lines->count, series_fit, fitting, outcomes)) {
        return false;
    }
    size_t failures = 0;
    for (size_t i = 0; i < lines->count; i++) {
        failures +=
            outcomes[i].problem && series_outcome_report(scope, lines->items[i].name, &outcomes[i]);
    }
    if (failures == lines->count) {
        return series_outcome_refuse(scope, lines->items->name, outcomes);
    }
    buffer *out = &call->out;
    emit_count(out, "n_series", lines->count);
    emit_count(out, "n_failed", failures);
    emit_list(out, "series");
    for (size_t i = 0; i < lines->count; i++) {
        emit_object(out, NULL);
        emit_text(out, "name", lines->items[i].name);
        if (outcomes[i].problem) {
            emit_text(out, "error", outcomes[i].problem->detail);
        } else {
            series_outcome_report(scope, lines->items[i].name, &outcomes[i]);
            emit_json(out, NULL, fitting->results[i]);
            emit_texts(out, "warnings", outcomes[i].warnings, outcomes[i].warning_count);
        }
        emit_object_end(out);
    }
    emit_list_end(out);
    return true;
}

static bool all_fit(model_call *call, fitting *fitting)
{
    scope *scope = call->scope;
    const timeline_set *lines = &fitting->set.lines;
    fitting->options = call->options;
    if (!arima_request_read(scope, call->options, lines->layout.width - 1, &fitting->request) ||
        !arima_transform_read(scope, call->options, &fitting->transform) ||
        !scope_reserve(scope, (double)BYTES_PER_GROUP * lines->count)) {
        return false;
    }
    fitting->results = LT_ARRAY(&scope->arena, span, lines->count);
    if (!fitting->results) {
        return false;
    }
    if (option_get(call->options, "group_by")->name_count > 0) {
        return groups_fit(call, fitting) && arima_store(call, &fitting->set);
    }
    if (!series_fit(scope, fitting, 0)) {
        return false;
    }
    emit_json(&call->out, NULL, fitting->results[0]);
    return arima_store(call, &fitting->set);
}

/* NULL when no group needs it, or the largest has none. */
static const calendar *calendar_to_borrow(scope *scope, const timeline_source *source,
                                          const grouping *groups, timeline *line)
{
    const row_group *largest = groups->items;
    bool needed = false;
    for (size_t i = 0; i < groups->count; i++) {
        largest = groups->items[i].count > largest->count ? &groups->items[i] : largest;
        needed |= groups->items[i].count < FEWEST_FOR_A_CALENDAR;
    }
    if (!needed || largest->count < FEWEST_FOR_A_CALENDAR) {
        return NULL;
    }
    bool read = timeline_read(scope, source, largest, NULL, line);
    scope->problem.status = 0; /* that group's own fit will report it */
    return read ? &line->calendar : NULL;
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    grouping groups;
    timeline_source source;
    if (!groups_split(scope, call->data, option_get(call->options, "group_by"), &groups) ||
        !timeline_source_of_value(call, &groups.keys, &source)) {
        return false;
    }
    timeline largest;
    fitting fitting = {
        .set = {{source.layout, LT_ARRAY(&scope->arena, timeline, groups.count), groups.count},
                LT_ARRAY(&scope->arena, arima_series, groups.count)},
        .source = &source,
        .groups = &groups,
        .borrowed = calendar_to_borrow(scope, &source, &groups, &largest),
    };
    return !scope->arena.failed && all_fit(call, &fitting);
}

static bool refit(model_call *call)
{
    fitting fitting = {0};
    return arima_load(call, &fitting.set) && all_fit(call, &fitting);
}

/* Appending */

/* A model of a series that had no noise, such as a constant one, cannot follow a change. */
static void surprise_warn(scope *scope, const timeline *line, size_t first, const lt_series *steps,
                          const lt_predictions *fits)
{
    for (size_t t = 0; t < steps->count; t++) {
        if (fabs(steps->values[t] - fits->mean[t]) > INEXPLICABLE * fits->std[t]) {
            scope_warn(scope,
                       "the value at %s is far beyond what the model allows; if it is right, PUT "
                       "the model again, or fit with refit_every",
                       timeline_step_name(scope, line, first + t));
            return;
        }
    }
}

static bool state_advance(scope *scope, const timeline_layout *layout, const timeline *line,
                          size_t first, arima_series *series)
{
    size_t state_count = lt_arima_state_count(&series->model.form.order);
    double *next = LT_ARRAY(&scope->arena, double, state_count);
    lt_arima_state state = {first, series->state};
    lt_predictions fits = {LT_ARRAY(&scope->arena, double, line->count - first),
                           LT_ARRAY(&scope->arena, double, line->count - first)};
    lt_series steps;
    if (!next || !fits.mean || !fits.std ||
        !domain_check(scope, layout, line, &series->transform, first) ||
        !arima_steps(&scope->arena, layout, line, &series->transform, first, line->count - first,
                     &steps) ||
        !scope_check(scope,
                     lt_arima_follow(&scope->task, &series->model, &state, &steps, next, &fits))) {
        return false;
    }
    surprise_warn(scope, line, first, &steps, &fits);
    series->state = next;
    return lt_all_finite(next, state_count) ||
           refuse(scope, HTTP_INVALID, "data", "these values overflow the model; check their size");
}

/* A series that has no rows yet takes the grid of `like`. */
static bool series_append(model_call *call, const timeline_source *source, const row_group *group,
                          const calendar *like, timeline *line, arima_series *series)
{
    scope *scope = call->scope;
    size_t first = line->count;
    bool extended = line->count + line->ahead == 0 ? timeline_read(scope, source, group, like, line)
                                                   : timeline_extend(scope, source, group, line);
    if (!extended ||
        (series->fitted && !state_advance(scope, &source->layout, line, first, series))) {
        const problem failure = *scope_failure(scope);
        return series_outcome_refuse(scope, group->name, &(series_outcome){&failure});
    }
    if (!series->fitted) {
        scope_warn(scope, "%.100s has no model yet; its rows are kept for the next refit",
                   line->name);
    }
    size_t every = option_count(&call->model->options, "refit_every");
    call->refit_due |= every > 0 && line->count - series->fitted_steps >= every;
    return true;
}

/* Walks the model's series and the table's groups together, for both are in order of name. */
static bool groups_append(model_call *call, const timeline_source *source, const grouping *groups,
                          const arima_set *old, arima_set *merged)
{
    size_t model = 0;
    while (!old->items[model].fitted) {
        model++;
    }
    const calendar *like = &old->lines.items[model].calendar;
    for (size_t i = 0, g = 0; i < old->lines.count || g < groups->count;) {
        int order = g == groups->count ? -1
                    : i == old->lines.count
                        ? 1
                        : group_name_compare(old->lines.items[i].name, groups->items[g].name);
        timeline *line = &merged->lines.items[merged->lines.count];
        arima_series *series = &merged->items[merged->lines.count++];
        if (order <= 0) {
            *line = old->lines.items[i];
            *series = old->items[i++];
        }
        if (order >= 0 && !series_append(call, source, &groups->items[g++], like, line, series)) {
            return false;
        }
    }
    return true;
}

static bool append(model_call *call)
{
    scope *scope = call->scope;
    arima_set old;
    grouping groups;
    timeline_source source;
    if (!arima_load(call, &old) ||
        !groups_split(scope, call->data, option_get(&call->model->options, "group_by"), &groups) ||
        !timeline_source_match(call, &old.lines.layout, &groups.keys, false, &source)) {
        return false;
    }
    size_t most = old.lines.count + groups.count;
    arima_set merged = {{old.lines.layout, LT_ARRAY(&scope->arena, timeline, most), 0},
                        LT_ARRAY(&scope->arena, arima_series, most)};
    return merged.lines.items && merged.items &&
           groups_append(call, &source, &groups, &old, &merged) && arima_store(call, &merged);
}

const model_kind arima_model = {
    .name = "arima",
    .summary = "Seasonal ARIMA forecasts of one series or many, with the order given or chosen",
    .options = {{arima_options, timeline_options, arima_search_options}},
    .fit = fit,
    .refit = refit,
    .actions =
        {
            [ACTION_FORECAST] = {arima_forecast, forecaster_forecast_options,
                                 arima_forecast_is_quick},
            [ACTION_SAMPLE] = {arima_sample, forecaster_sample_options},
            [ACTION_HISTORY] = {arima_history, forecaster_history_options},
            [ACTION_BACKTEST] = {arima_backtest, forecaster_backtest_options},
            [ACTION_APPEND] = {append},
        },
};
