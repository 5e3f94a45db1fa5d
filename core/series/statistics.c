#include "core/series/statistics.h"

#include <math.h>

#include "core/numeric/arena.h"
#include "core/numeric/special.h"

lt_summary lt_summarize(const double *values, size_t count)
{
    lt_summary summary = {0};
    double lowest = INFINITY;
    double highest = -INFINITY;
    for (size_t t = 0; t < count; t++) {
        if (!isnan(values[t])) {
            summary.observed++;
            summary.mean += (values[t] - summary.mean) / summary.observed;
            lowest = values[t] < lowest ? values[t] : lowest;
            highest = values[t] > highest ? values[t] : highest;
        }
    }
    summary.largest = fmax(0, fmax(highest, -lowest));
    summary.spread = fmax(0, fmax(highest - summary.mean, summary.mean - lowest));
    return summary;
}

void lt_interpolate(double *values, size_t count)
{
    size_t gap = 0; /* where the present run of missing values starts */
    for (size_t t = 0; t < count; t++) {
        if (isnan(values[t])) {
            continue;
        }
        double before = gap > 0 ? values[gap - 1] : values[t];
        for (size_t i = gap; i < t; i++) {
            values[i] = before + (values[t] - before) * (i - gap + 1.0) / (t - gap + 1.0);
        }
        gap = t + 1;
    }
    for (size_t i = gap; gap > 0 && i < count; i++) {
        values[i] = values[gap - 1];
    }
}

size_t lt_difference(double *values, size_t count, size_t lag)
{
    size_t left = count > lag ? count - lag : 0;
    for (size_t t = 0; t < left; t++) {
        values[t] = values[t + lag] - values[t];
    }
    return left;
}

/* Σ x[t] x[t + lag] over observed pairs, for x centred and divided by its spread. */
static double lagged_product(const double *values, size_t count, const lt_summary *summary,
                             size_t lag)
{
    double mean = summary->mean;
    double scale = 1 / summary->spread;
    size_t pairs = count > lag ? count - lag : 0;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t t = 0; t < pairs; t++) {
        double product = ((values[t] - mean) * scale) * ((values[t + lag] - mean) * scale);
        sum += isnan(product) ? 0 : product;
    }
    return sum;
}

void lt_autocorrelations(const double *values, size_t count, size_t lags, double *acf)
{
    lt_summary summary = lt_summarize(values, count);
    double squares = lagged_product(values, count, &summary, 0);
    acf[0] = 1;
    for (size_t lag = 1; lag <= lags; lag++) {
        acf[lag] = squares > 0 ? lagged_product(values, count, &summary, lag) / squares : 0;
    }
}

/* The Durbin-Levinson recursion. */
double lt_partial_autocorrelations(const double *acf, size_t lags, double *pacf, double *ar)
{
    double unexplained = 1;
    for (size_t k = 0; k < lags; k++) {
        double surprise = acf[k + 1];
        for (size_t j = 0; j < k; j++) {
            surprise -= ar[j] * acf[k - j];
        }
        double partial = fabs(surprise) < unexplained ? surprise / unexplained : 0;
        for (size_t j = 0; 2 * j < k; j++) {
            double low = ar[j];
            double high = ar[k - 1 - j];
            ar[j] = low - partial * high;
            ar[k - 1 - j] = high - partial * low;
        }
        ar[k] = partial;
        pacf[k] = partial;
        unexplained *= 1 - partial * partial;
    }
    return unexplained;
}

/* Q = n (n + 2) Σ acf(k)² / (n - k), from Ljung and Box (1978). */
lt_ljung_box lt_ljung_box_test(const double *residuals, size_t count, size_t period, size_t fitted)
{
    size_t n = lt_summarize(residuals, count).observed;
    size_t usual = lt_min(period > 1 ? 2 * period : 10, (n + 2) / 5);
    size_t lags = lt_min(lt_max(usual, fitted + 3), LT_LJUNG_BOX_MAX_LAGS);
    if (lags >= n || lags <= fitted) {
        return (lt_ljung_box){0};
    }
    double acf[LT_LJUNG_BOX_MAX_LAGS + 1];
    lt_autocorrelations(residuals, count, lags, acf);
    lt_ljung_box test = {.lags = lags, .degrees = lags - fitted};
    for (size_t k = 1; k <= lags; k++) {
        test.statistic += n * (n + 2.0) * acf[k] * acf[k] / (n - k);
    }
    test.p_value = lt_chi_square_tail(test.statistic, test.degrees);
    return test;
}

/* Σ S[t]² / (n² s²), where S sums the centred series and s² is its long-run variance under a
 * Bartlett window: Kwiatkowski, Phillips, Schmidt and Shin (1992). The window's length is that of
 * R's ndiffs. */
double lt_kpss(const double *values, size_t count)
{
    lt_summary summary = lt_summarize(values, count);
    size_t lags = (size_t)(3 * sqrt(count) / 13);
    double long_run = lagged_product(values, count, &summary, 0);
    if (!(long_run > 0)) {
        return 0;
    }
    for (size_t lag = 1; lag <= lags; lag++) {
        long_run += 2 * (1 - lag / (lags + 1.0)) * lagged_product(values, count, &summary, lag);
    }
    double sum = 0;
    double squares = 0;
    for (size_t t = 0; t < count; t++) {
        sum += (values[t] - summary.mean) / summary.spread;
        squares += sum * sum;
    }
    return squares / (count * long_run);
}
