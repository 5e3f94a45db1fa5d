/* GET /v1/filters/{name}/forecast, worked out on a copy of the state while observations go on. */
#include "api/base/forecast.h"

#include "api/engine/answer.h"
#include "api/filter/feed.h"
#include "api/filter/filters.h"

const option filter_forecast_options[] = {
    {"horizon", OPTION_NUMBER, .fallback = "10",
     .help = "Steps ahead; a negative number runs the dynamics backward"},
    {"of", OPTION_CHOICE, .fallback = "measurement", .choices = "measurement|state",
     .help = "What to forecast"},
    {"u", OPTION_NUMBERS, .help = "A control held throughout; by default zero"},
    {0},
};

static size_t series_count(const lt_filter *filter, const lt_filter_outlook *outlook)
{
    return outlook->of_state ? filter->system.states : filter->outputs;
}

static bool outlook_read(scope *scope, const options *options, const lt_filter *filter,
                         lt_filter_outlook *outlook)
{
    double horizon = option_number(options, "horizon");
    const number_array *u = &option_get(options, "u")->array;
    if (horizon == 0 || horizon != trunc(horizon)) {
        return refuse(scope, HTTP_INVALID, "horizon",
                      "horizon must be a whole number of steps other than 0");
    }
    if (u->values && u->cols != filter->system.controls) {
        return refuse(scope, HTTP_INVALID, "u", "u has %zu numbers, but this filter takes %zu",
                      u->cols, filter->system.controls);
    }
    if (!scope_within(scope, LIMIT_HORIZON, fabs(horizon), "horizon", NULL)) {
        return false;
    }
    *outlook = (lt_filter_outlook){(size_t)fabs(horizon), horizon < 0,
                                   option_count(options, "of") == 1, u->values};
    return forecast_admit(scope, outlook->horizon, series_count(filter, outlook)) &&
           scope_reserve(scope, lt_runner_bytes(filter) + lt_state_size(filter) * sizeof(double));
}

/* NULL for a filter that has no times, and for no memory. */
static const double *times_list(scope *scope, const lt_filter *filter, const double *state,
                                const lt_filter_outlook *outlook)
{
    if (isnan(state[LT_STATE_LAST_T])) {
        return NULL;
    }
    double *times = LT_ARRAY(&scope->arena, double, outlook->horizon);
    double dt = outlook->backward ? -filter->system.dt : filter->system.dt;
    for (size_t h = 0; times && h < outlook->horizon; h++) {
        times[h] = state[LT_STATE_CLOCK] + (h + 1) * dt;
    }
    return times;
}

static bool outlook_answer(request *request, const options *options,
                           const filter_definition *definition, double *state, bool dated,
                           lt_filter_outlook *outlook)
{
    scope *scope = &request->scope;
    const lt_filter *filter = &definition->filter;
    size_t count = series_count(filter, outlook);
    const double *times = times_list(scope, filter, state, outlook);
    forecast_series *series = LT_ARRAY(&scope->arena, forecast_series, count);
    outlook->mean = LT_MATRIX(&scope->arena, double, outlook->horizon, count);
    outlook->std = LT_MATRIX(&scope->arena, double, outlook->horizon, count);
    lt_runner runner;
    if (scope->arena.failed ||
        !scope_check(scope, lt_runner_open(&runner, filter, &scope->arena, &scope->task)) ||
        !scope_check(scope, lt_filter_forecast(&runner, state, outlook))) {
        return false;
    }
    const char *const *names = definition->symbols ? definition->symbols : definition->measurements;
    names = outlook->of_state ? definition->states : names;
    for (size_t i = 0; i < count; i++) {
        series[i] = (forecast_series){names[i], outlook->mean + i, outlook->std + i, count, times};
    }
    table rows;
    forecast forecast = {series, count, outlook->horizon, dated, outlook->backward};
    return forecast_table(scope, &forecast, options, &rows) &&
           answer_table(request, options, &rows, span_of(""), NULL);
}

bool filter_forecast(request *request)
{
    scope *scope = &request->scope;
    options options;
    if (!request_options(request, NULL, false, &options)) {
        return false;
    }
    claim *claim = request_claim(request, &filter_type, request->name);
    const live_filter *filter = claim ? claim_object(request, claim) : NULL;
    lt_filter_outlook outlook;
    if (!filter || !outlook_read(scope, &options, &filter->definition->filter, &outlook) ||
        !lane_for_work(request, outlook.horizon * feed_cost(filter->definition))) {
        return false;
    }
    filter_definition *definition = definition_retain(filter->definition);
    bool dated = filter->dated;
    double *state = lt_arena_copy(&scope->arena, filter->state, lt_state_size(&definition->filter),
                                  sizeof *state);
    bool answered = state && request_unclaim(request) &&
                    outlook_answer(request, &options, definition, state, dated, &outlook);
    definition_release(definition);
    return answered;
}
