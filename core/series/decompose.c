#include "core/series/decompose.h"

#include <math.h>
#include <string.h>

#include "core/numeric/linalg.h"
#include "core/series/statistics.h"

/* Of the observed values at one step of the season; `otherwise` when there are none. */
static double phase_mean(const double *values, size_t count, size_t period, size_t phase,
                         double otherwise)
{
    double mean = otherwise;
    size_t observed = 0;
    for (size_t t = phase; t < count; t += period) {
        if (!isnan(values[t])) {
            observed++;
            mean = observed == 1 ? values[t] : mean + (values[t] - mean) / observed;
        }
    }
    return mean;
}

void lt_fill_seasonally(const double *values, size_t count, size_t period, double *filled)
{
    double overall = lt_summarize(values, count).mean;
    for (size_t phase = 0; phase < period; phase++) {
        double mean = phase_mean(values, count, period, phase, overall);
        for (size_t t = phase; t < count; t += period) {
            filled[t] = values[t] - mean;
        }
    }
    lt_interpolate(filled, count);
    for (size_t phase = 0; phase < period; phase++) {
        double mean = phase_mean(values, count, period, phase, overall);
        for (size_t t = phase; t < count; t += period) {
            filled[t] = isnan(values[t]) ? filled[t] + mean : values[t];
        }
    }
}

/* An even period takes half of each end. The running sum is renewed once a period, so that its
 * rounding does not build up. */
static void moving_average(const double *values, size_t count, size_t period, double *trend)
{
    size_t half = period / 2;
    double sum = 0;
    for (size_t t = 0; t < count; t++) {
        trend[t] = NAN;
        if (t < half || t + half >= count) {
            continue;
        }
        const double *window = values + t - half;
        if ((t - half) % period == 0) {
            sum = 0;
            for (size_t i = 0; i <= 2 * half; i++) {
                sum += window[i];
            }
        } else {
            sum += window[2 * half] - window[-1];
        }
        double surplus = period % 2 == 0 ? (window[0] + window[period]) / 2 : 0;
        trend[t] = (sum - surplus) / period;
    }
}

static double part_remove(double value, double part, bool multiplicative)
{
    return multiplicative ? value / part : value - part;
}

lt_status lt_decompose(lt_task *task, const double *values, size_t count, size_t period,
                       bool multiplicative, const lt_components *components)
{
    size_t observed = lt_summarize(values, count).observed;
    if (period < 2 || count / 2 < period || observed <= period) {
        return lt_fail(task, LT_INVALID, "period",
                       "a decomposition needs two whole periods, and there are %zu values for a "
                       "period of %zu; send more data, or a shorter period",
                       observed, period);
    }
    for (size_t t = 0; multiplicative && t < count; t++) {
        if (values[t] <= 0) {
            return lt_fail(task, LT_INVALID, "seasonality",
                           "a multiplicative season needs positive values, and value %zu is %g; "
                           "use an additive one",
                           t + 1, values[t]);
        }
    }
    double *rest = components->remainder;
    double *seasonal = components->seasonal;
    lt_fill_seasonally(values, count, period, rest);
    moving_average(rest, count, period, components->trend);
    for (size_t t = 0; t < count; t++) {
        rest[t] = part_remove(values[t], components->trend[t], multiplicative);
    }
    for (size_t phase = 0; phase < period; phase++) {
        seasonal[phase] = phase_mean(rest, count, period, phase, multiplicative ? 1 : 0);
    }
    double centre = lt_summarize(seasonal, period).mean;
    for (size_t t = 0; t < count; t++) {
        seasonal[t] =
            t < period ? part_remove(seasonal[t], centre, multiplicative) : seasonal[t - period];
        rest[t] = part_remove(rest[t], seasonal[t], multiplicative);
    }
    bool finite = lt_all_finite(seasonal, period) &&
                  lt_all_finite(components->trend + period / 2, count - period / 2 * 2);
    return finite ? LT_OK : LT_NUMERIC;
}
