/* Vector autoregression, y[t] = c + A₁ y[t - 1] + ... + Aₚ y[t - p] + e[t], by least squares.
 *
 * Data is steps × series, and NaN is missing. A fit leaves out the steps that a missing value
 * touches. Following a series fills each one with its prediction, and the intervals make no
 * allowance for that. Each function may fail with LT_NO_MEMORY or LT_CANCELLED.
 */
#ifndef LATENT_SERIES_VAR_H
#define LATENT_SERIES_VAR_H

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"
#include "core/series/predictions.h"

typedef struct {
    size_t series_count;        /* k */
    size_t order;               /* p */
    const double *coefficients; /* k × (1 + p k): c, A₁, ..., Aₚ side by side */
    const double *covariance;   /* k × k, of e */
} lt_var;

typedef enum {
    LT_VAR_AIC,
    LT_VAR_BIC,
    LT_VAR_HQIC,
    LT_VAR_CRITERIA,
} lt_var_criterion;

typedef struct {
    size_t order;
    bool choose; /* take the order from 1 to `order` that scores best on the steps all can use */
    lt_var_criterion criterion;
} lt_var_options;

/* The criteria as statsmodels scales them: log det of the covariance, plus a penalty over n. */
typedef struct {
    size_t order;
    double criteria[LT_VAR_CRITERIA];
} lt_var_score;

typedef struct {
    lt_var model;             /* the covariance's divisor is the steps used less 1 + p k */
    const double *std_errors; /* shaped as the coefficients; NaN for one that is held at 0 */
    double log_likelihood;
    lt_var_score score;
    const lt_var_score *candidates;
    size_t candidate_count;
} lt_var_estimate;

/* The most lags worth choosing from: `wanted`, or if that is 0 Schwert's 12 (n / 100)^(1/4), and no
 * more than the data can estimate. At least 1. */
size_t lt_var_largest_order(const lt_matrix *data, size_t wanted);

double lt_var_fit_bytes(size_t steps, size_t series_count, size_t order);

/* Results are in `arena`. A lag that the others determine is held at 0, with a warning.
 * LT_INVALID for too few complete steps, LT_NUMERIC for overflow. */
lt_status lt_var_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                     const lt_var_options *options, lt_var_estimate *estimate);

/* `recent` is p × k, the latest step first. Takes the steps of `data` after it, or from the start
 * when it is NULL. Writes the `recent` that follows to `next`, and each step's prediction (NaN
 * until there are p complete steps) to `fits`; either may be NULL. */
lt_status lt_var_follow(const lt_task *task, const lt_var *model, const double *recent,
                        const lt_matrix *data, double *next, const lt_predictions *fits);

lt_status lt_var_forecast(const lt_task *task, const lt_var *model, const double *recent,
                          size_t horizon, const lt_predictions *forecast);

/* LT_INVALID when the covariance is not one. */
lt_status lt_var_simulate(const lt_task *task, const lt_var *model, const double *recent,
                          size_t horizon, const lt_paths *paths);

#endif
