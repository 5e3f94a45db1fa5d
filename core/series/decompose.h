/* A series split into trend, season and remainder. NaN is missing; the caller owns every array. */
#ifndef LATENT_SERIES_DECOMPOSE_H
#define LATENT_SERIES_DECOMPOSE_H

#include <stddef.h>

#include "core/numeric/task.h"

typedef struct {
    double *trend; /* NaN for half a period at each end */
    double *seasonal;
    double *remainder; /* NaN where the trend or the value is */
} lt_components;

/* The classical decomposition, as R's decompose: a centred moving average, and the mean of what it
 * leaves at each step of the season. Gaps are filled from those two for the moving average alone.
 * LT_INVALID for under two periods of data, or for a multiplicative one of values that are not
 * positive; LT_NUMERIC when the sums overflow. */
lt_status lt_decompose(lt_task *task, const double *values, size_t count, size_t period,
                       bool multiplicative, const lt_components *components);

/* 1 - var(remainder) / var(seasonal + remainder), from 0 to 1, under the STL decomposition that
 * R's nsdiffs uses. The series is longer than two periods. LT_NO_MEMORY. */
lt_status lt_seasonal_strength(const double *values, size_t count, size_t period, double *strength);

/* Copies `values` to `filled`, bridging each gap with a straight line plus the season's shape. */
void lt_fill_seasonally(const double *values, size_t count, size_t period, double *filled);

#endif
