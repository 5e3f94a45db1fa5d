/* The strength of a season, from the inner loop of STL: Cleveland, Cleveland, McRae and Terpenning
 * (1990). The windows are those of R's mstl. */
#include <math.h>
#include <string.h>

#include "core/numeric/arena.h"
#include "core/series/decompose.h"
#include "core/series/statistics.h"

enum {
    SEASONAL_WINDOW = 11, /* in periods */
    PASSES = 2,
    FITS_PER_WINDOW = 10, /* a smoother is evaluated this often, and joined by straight lines */
};

typedef struct {
    size_t window;
    bool linear; /* fit a line, else a constant */
} smoother;

typedef struct {
    size_t count;
    size_t period;
    double *values;
    double *trend;
    double *seasonal;
    double *cycles; /* count + 2 periods */
    double *work;   /* likewise */
    double *smooth;
} stl;

static size_t next_odd(double value)
{
    return (size_t)ceil(value) | 1;
}

/* The tricube-weighted fit at place `at`, which may lie just outside the data. */
static double loess_at(const smoother *smoother, const double *y, size_t count, double at)
{
    size_t window = lt_min(smoother->window, count);
    size_t half = window / 2;
    size_t first = (size_t)fmin(fmax(at - half, 0), count - window);
    size_t widening = (smoother->window - window) / 2;
    double radius = fmax(at - first, first + window - 1 - at) + widening;
    double weight = 0;
    double sum_x = 0;
    double sum_y = 0;
    double sum_xx = 0;
    double sum_xy = 0;
    for (size_t i = first; i < first + window; i++) {
        double x = (i - at) / radius;
        double cube = 1 - fabs(x * x * x);
        double w = cube * cube * cube;
        weight += w;
        sum_x += w * x;
        sum_y += w * y[i];
        sum_xx += w * x * x;
        sum_xy += w * x * y[i];
    }
    double spread = weight * sum_xx - sum_x * sum_x;
    if (smoother->linear && spread > 1e-9 * weight * weight) {
        return (sum_xx * sum_y - sum_x * sum_xy) / spread;
    }
    return sum_y / weight;
}

static void loess(const smoother *smoother, const double *y, size_t count, double *smooth)
{
    size_t jump = (smoother->window + FITS_PER_WINDOW - 1) / FITS_PER_WINDOW;
    for (size_t t = 0; t < count; t++) {
        smooth[t] = t % jump == 0 || t + 1 == count ? loess_at(smoother, y, count, t) : NAN;
    }
    lt_interpolate(smooth, count);
}

/* Smooths the detrended values of each step of the season, and runs on a period at either end. */
static void cycles_smooth(stl *stl)
{
    const smoother across_periods = {SEASONAL_WINDOW, false};
    size_t period = stl->period;
    for (size_t phase = 0; phase < period; phase++) {
        size_t length = 0;
        for (size_t t = phase; t < stl->count; t += period) {
            stl->work[length++] = stl->values[t] - stl->trend[t];
        }
        loess(&across_periods, stl->work, length, stl->smooth);
        double *cycle = stl->cycles + phase;
        cycle[0] = loess_at(&across_periods, stl->work, length, -1);
        for (size_t k = 0; k < length; k++) {
            cycle[(k + 1) * period] = stl->smooth[k];
        }
        cycle[(length + 1) * period] = loess_at(&across_periods, stl->work, length, length);
    }
}

/* In place. Returns how many averages there are. */
static size_t window_average(double *values, size_t count, size_t window)
{
    double sum = 0;
    for (size_t t = 0; t + 1 < window; t++) {
        sum += values[t];
    }
    for (size_t t = 0; t + window <= count; t++) {
        double oldest = values[t];
        sum += values[t + window - 1];
        values[t] = sum / window;
        sum -= oldest;
    }
    return count - window + 1;
}

static void stl_pass(stl *stl)
{
    size_t period = stl->period;
    const smoother low_pass = {next_odd(period), true};
    const smoother trend = {next_odd(1.5 * period / (1 - 1.5 / SEASONAL_WINDOW)), true};
    size_t length = stl->count + 2 * period;
    cycles_smooth(stl);
    memcpy(stl->work, stl->cycles, length * sizeof(double));
    length = window_average(stl->work, length, period);
    length = window_average(stl->work, length, period);
    length = window_average(stl->work, length, 3);
    loess(&low_pass, stl->work, length, stl->smooth);
    for (size_t t = 0; t < stl->count; t++) {
        stl->seasonal[t] = stl->cycles[period + t] - stl->smooth[t];
        stl->work[t] = stl->values[t] - stl->seasonal[t];
    }
    loess(&trend, stl->work, stl->count, stl->trend);
}

/* The sum of squared deviations over the steps at which `observed` is not missing. */
static double observed_squares(double *values, const double *observed, size_t count)
{
    for (size_t t = 0; t < count; t++) {
        values[t] = isnan(observed[t]) ? NAN : values[t];
    }
    double mean = lt_summarize(values, count).mean;
    double squares = 0;
    for (size_t t = 0; t < count; t++) {
        squares += isnan(values[t]) ? 0 : (values[t] - mean) * (values[t] - mean);
    }
    return squares;
}

static double strength_measure(stl *stl, const double *values)
{
    lt_summary summary = lt_summarize(values, stl->count);
    lt_fill_seasonally(values, stl->count, stl->period, stl->values);
    for (size_t t = 0; t < stl->count; t++) {
        stl->values[t] = (stl->values[t] - summary.mean) / summary.spread;
    }
    for (size_t pass = 0; pass < PASSES; pass++) {
        stl_pass(stl);
    }
    for (size_t t = 0; t < stl->count; t++) {
        stl->work[t] = stl->values[t] - stl->trend[t];
        stl->smooth[t] = stl->work[t] - stl->seasonal[t];
    }
    double remainder = observed_squares(stl->smooth, values, stl->count);
    return fmax(0, 1 - remainder / observed_squares(stl->work, values, stl->count));
}

lt_status lt_seasonal_strength(const double *values, size_t count, size_t period, double *strength)
{
    lt_arena arena = {0};
    stl stl = {
        .count = count,
        .period = period,
        .values = LT_ARRAY(&arena, double, count),
        .trend = LT_ARRAY(&arena, double, count),
        .seasonal = LT_ARRAY(&arena, double, count),
        .cycles = LT_ARRAY(&arena, double, count + 2 * period),
        .work = LT_ARRAY(&arena, double, count + 2 * period),
        .smooth = LT_ARRAY(&arena, double, count),
    };
    lt_status status = arena.failed ? LT_NO_MEMORY : LT_OK;
    if (status == LT_OK) {
        *strength = strength_measure(&stl, values);
    }
    lt_arena_release(&arena);
    return status;
}
