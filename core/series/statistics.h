/* Descriptions and tests of one evenly spaced series, in which NaN is missing. The caller owns
 * every array, and nothing here allocates or fails. No answer depends on the series' unit. */
#ifndef LATENT_SERIES_STATISTICS_H
#define LATENT_SERIES_STATISTICS_H

#include <stddef.h>

typedef struct {
    size_t observed;
    double mean;    /* 0 when nothing is observed */
    double largest; /* magnitude */
    double spread;  /* the largest distance from the mean */
} lt_summary;

lt_summary lt_summarize(const double *values, size_t count);

/* Fills gaps with straight lines, and the two ends with the nearest value. */
void lt_interpolate(double *values, size_t count);

/* Replaces values by their differences at `lag`, and returns how many those are. */
size_t lt_difference(double *values, size_t count, size_t lag);

/* Autocorrelations at lags 0 to `lags`, with divisor n. A constant series has 1, 0, 0, ... */
void lt_autocorrelations(const double *values, size_t count, size_t lags, double *acf);

/* From `acf` (lags + 1), the partial autocorrelations at lags 1 to `lags`, and the coefficients of
 * the autoregression of that order. Returns the share of variance that it leaves unexplained. */
double lt_partial_autocorrelations(const double *acf, size_t lags, double *pacf, double *ar);

enum {
    LT_LJUNG_BOX_MAX_LAGS = 200
};

typedef struct {
    double statistic;
    size_t lags;
    size_t degrees;
    double p_value;
} lt_ljung_box;

/* Tests whether residuals are white noise, after `fitted` ARMA coefficients. The lags are two
 * periods or else 10, at most a fifth of the series, and at least `fitted` + 3, as in R's
 * checkresiduals. `lags` is 0 when the series is too short for that. */
lt_ljung_box lt_ljung_box_test(const double *residuals, size_t count, size_t period, size_t fitted);

/* The KPSS statistic against stationarity about a level, for a series with no gaps. */
double lt_kpss(const double *values, size_t count);

#endif
