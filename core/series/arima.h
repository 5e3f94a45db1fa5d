/* Regression with seasonal ARIMA errors, as R's arima defines it:
 *
 *     y[t] = mean + drift (t + 1) + Fourier terms + regressors[t] · β + u[t]
 *     (1 - Σ ar Bⁱ)(1 - Σ sar Bˢⁱ)(1 - B)ᵈ(1 - Bˢ)ᴰ u[t] = (1 + Σ ma Bⁱ)(1 + Σ sma Bˢⁱ) e[t]
 *
 * where B steps back in time, s is the period and e is white noise. This header describes a model
 * and fits one of a given form. arima_auto.h chooses the form, and arima_forecast.h uses the model.
 */
#ifndef LATENT_SERIES_ARIMA_H
#define LATENT_SERIES_ARIMA_H

#include "core/numeric/arena.h"
#include "core/numeric/task.h"
#include "core/series/fourier.h"

enum {
    LT_ARIMA_MAX_ORDER = 64,         /* p and q */
    LT_ARIMA_MAX_SEASONAL_ORDER = 5, /* P and Q */
    LT_ARIMA_MAX_DIFFERENCES = 3,    /* d and D */
    LT_ARIMA_MAX_PERIOD = 100000,
    LT_ARIMA_MAX_ARMA = 2 * (LT_ARIMA_MAX_ORDER + LT_ARIMA_MAX_SEASONAL_ORDER),
};

typedef struct {
    size_t p, d, q;
    size_t P, D, Q;
    size_t period; /* from 2 when P, D or Q is not 0 */
} lt_arima_order;

/* Which terms a model has. */
typedef struct {
    lt_arima_order order;
    bool mean;
    bool drift;
    lt_season seasons[LT_MAX_SEASONS];
    size_t regressor_count;
} lt_arima_form;

typedef struct {
    lt_arima_form form;

    /* ar, ma, sar, sma; then the regression: mean, drift, each season's sine and cosine of each
     * harmonic, and the regressors. */
    const double *coefficients;
    double sigma; /* the standard deviation of e */
} lt_arima;

/* Evenly spaced values that someone else owns. A step is missing when its value or any of its
 * regressors is NaN. */
typedef struct {
    const double *values;
    size_t count;
    const double *regressors; /* count × the form's regressor_count */
} lt_series;

typedef struct {
    size_t max_iter;
    double tol;          /* on the log-likelihood of one step */
    const double *start; /* ar, ma, sar and sma to search from; may be NULL */
    bool std_errors;
} lt_arima_options;

typedef struct {
    lt_arima model;
    const double *std_errors; /* one a coefficient, NaN where there is none; NULL unless asked */
    const bool *redundant;    /* one a coefficient: the other terms span it, so it is held at 0 */
    size_t used;              /* observed steps, less those that differencing takes */
    double log_likelihood;
    double aic;
    double aicc; /* infinite when the steps are too few to define it */
    double bic;
    bool converged;
    bool exact; /* the regression and differences leave nothing; sigma is at the rounding level */
} lt_arima_estimate;

static inline size_t lt_arima_arma_count(const lt_arima_order *order)
{
    return order->p + order->q + order->P + order->Q;
}

size_t lt_arima_regression_count(const lt_arima_form *form);
size_t lt_arima_coefficient_count(const lt_arima_form *form);

/* The length m of the state. A step of a fit costs m, or m² near gaps. */
size_t lt_arima_state_size(const lt_arima_order *order);

/* Whether the form is within the bounds above. Every other function takes that for granted. */
bool lt_arima_form_valid(const lt_arima_form *form);

/* An upper bound on the bytes that fitting this form to `count` steps takes. */
double lt_arima_fit_bytes(const lt_arima_form *form, size_t count);

/* Exact maximum likelihood, with a stationary and invertible answer whose arrays are in `arena`.
 * sigma² is the residual sum of squares over `used` less the number of coefficients.
 * LT_INVALID when too little is observed, LT_NUMERIC, LT_NO_MEMORY or LT_CANCELLED. */
lt_status lt_arima_fit(lt_task *task, lt_arena *arena, const lt_series *series,
                       const lt_arima_form *form, const lt_arima_options *options,
                       lt_arima_estimate *estimate);

/* The regression's part of y at `step`, from that step's regressors. */
double lt_arima_effect(const lt_arima *model, size_t step, const double *regressors);

#endif
