/* Series with no noise, on which a likelihood has no maximum and a search no meaning. */
#include <math.h>

#include "core/series/search_internal.h"
#include "core/series/statistics.h"

static const double REPEAT_TOLERANCE = 1e-12; /* of the largest value */

enum {
    LEAST_CONFIRMATIONS = 3, /* values that a pattern must predict, beyond those that fix it */
};

/* Whether every value differs from the one `period` before by the same amount. */
static bool series_repeats(const lt_series *series, size_t period, double tolerance)
{
    double first = NAN;
    for (size_t t = period; t < series->count; t++) {
        double change = series->values[t] - series->values[t - period];
        first = isnan(first) ? change : first;
        if (fabs(change - first) > tolerance) {
            return false;
        }
    }
    return !isnan(first);
}

/* The shortest such period, or 0. It must be seen twice if it is a season, and else three times. */
static size_t repeat_period(const lt_series *series, const lt_arima_request *request)
{
    double tolerance = REPEAT_TOLERANCE * lt_summarize(series->values, series->count).largest;
    for (size_t period = 2; period <= lt_min(series->count / 2, LT_ARIMA_MAX_REPEAT_PERIOD);
         period++) {
        bool believed = 3 * period <= series->count;
        for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
            believed |= request->seasons[i].period == (double)period;
        }
        if (believed && series_repeats(series, period, tolerance)) {
            return period;
        }
    }
    return 0;
}

lt_status lt_arima_fit_exact(lt_task *task, lt_arena *arena, const lt_series *series,
                             const lt_arima_request *request, lt_arima_estimate *estimate)
{
    size_t period = repeat_period(series, request);
    const struct {
        lt_arima_form form;
        size_t confirmations;
        const char *name;
    } patterns[] = {
        {{.mean = true}, 1, "constant"},
        {{.order.d = 1, .drift = true}, 1, "a straight line"},
        {{.order = {.D = 1, .period = period}}, 2, "periodic"},
        {{.order = {.D = 1, .period = period}, .drift = true}, 2, "periodic about a line"},
        {{.order.d = 3}, LEAST_CONFIRMATIONS, "a parabola"},
    };
    lt_task quiet = {.cancel = task->cancel};
    lt_arima_options options = {.std_errors = true};
    for (size_t i = 0; i < LT_COUNT(patterns); i++) {
        lt_arima_form form = patterns[i].form;
        form.regressor_count = request->regressor_count;
        if (!lt_arima_form_valid(&form)) {
            continue;
        }
        lt_status status = lt_arima_fit(&quiet, arena, series, &form, &options, estimate);
        if (status == LT_NO_MEMORY || status == LT_CANCELLED) {
            return status;
        }
        if (status == LT_OK && estimate->exact &&
            estimate->used >= lt_arima_coefficient_count(&form) + patterns[i].confirmations) {
            lt_warn(task, "the series is exactly %s%s, so it is continued with no uncertainty",
                    patterns[i].name, form.regressor_count > 0 ? " but for its regressors" : "");
            return LT_OK;
        }
    }
    estimate->exact = false;
    return LT_OK;
}
