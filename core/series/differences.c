/* How many differences a series needs. */
#include <math.h>
#include <string.h>

#include "core/series/decompose.h"
#include "core/series/search_internal.h"
#include "core/series/statistics.h"

static const double STRONG_SEASON = 0.64;  /* the threshold of R's nsdiffs */
static const double KPSS_CRITICAL = 0.463; /* at 5% */

enum {
    MAX_DIFFERENCES = 2,
    LEAST_LEFT = 4, /* values after differencing, to score a model with a constant */
};

/* Whether every step of the season is observed, as a seasonal difference needs. */
static bool season_is_covered(const double *values, size_t count, size_t period)
{
    for (size_t phase = 0; phase < period; phase++) {
        size_t t = phase;
        while (t < count && isnan(values[t])) {
            t += period;
        }
        if (t >= count) {
            return false;
        }
    }
    return true;
}

static lt_status seasonal_difference_choose(const double *values, size_t count,
                                            lt_arima_order *order)
{
    size_t period = order->period;
    size_t observed = lt_summarize(values, count).observed;
    order->D = 0;
    if (period < 2 || count <= 2 * period || observed < period + MAX_DIFFERENCES + LEAST_LEFT - 1 ||
        !season_is_covered(values, count, period)) {
        return LT_OK;
    }
    double strength = 0;
    LT_TRY(lt_seasonal_strength(values, count, period, &strength));
    order->D = strength > STRONG_SEASON;
    return LT_OK;
}

/* Closes the gaps of a series. Returns how many values it has. */
static size_t gaps_drop(double *values, size_t count)
{
    size_t kept = 0;
    for (size_t t = 0; t < count; t++) {
        if (!isnan(values[t])) {
            values[kept++] = values[t];
        }
    }
    return kept;
}

/* Differences until the KPSS test passes. As in R, it sees the series with its gaps closed. */
static size_t ordinary_differences_choose(double *work, size_t count, const lt_arima_order *order)
{
    for (size_t k = 0; k < order->D; k++) {
        count = lt_difference(work, count, order->period);
    }
    count = gaps_drop(work, count);
    size_t d = 0;
    while (d < MAX_DIFFERENCES && count > LEAST_LEFT && lt_kpss(work, count) > KPSS_CRITICAL) {
        count = lt_difference(work, count, 1);
        d++;
    }
    return d;
}

lt_status lt_arima_choose_differences(const double *values, size_t count, lt_arima_order *order)
{
    if (order->D == LT_CHOOSE) {
        LT_TRY(seasonal_difference_choose(values, count, order));
    }
    if (order->d != LT_CHOOSE) {
        return LT_OK;
    }
    lt_arena arena = {0};
    double *work = lt_arena_copy(&arena, values, count, sizeof(*values));
    if (!work) {
        return LT_NO_MEMORY;
    }
    order->d = ordinary_differences_choose(work, count, order);
    lt_arena_release(&arena);
    return LT_OK;
}
