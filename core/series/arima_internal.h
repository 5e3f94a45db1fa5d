/* What the stages of ARIMA share: the regression's terms, and the lag polynomials. */
#ifndef LATENT_SERIES_ARIMA_INTERNAL_H
#define LATENT_SERIES_ARIMA_INTERNAL_H

#include "core/numeric/linalg.h"
#include "core/series/arima.h"

/* Writes the regression's terms at `step`, `stride` apart. */
void lt_arima_terms(const lt_arima_form *form, size_t step, const double *regressors, double *terms,
                    size_t stride);

static inline const double *lt_series_row(const lt_series *series, size_t regressor_count,
                                          size_t step)
{
    return regressor_count > 0 ? series->regressors + step * regressor_count : NULL;
}

bool lt_series_observed(const lt_series *series, size_t regressor_count, size_t step);

/* The steps that differencing takes. */
static inline size_t lt_arima_lost_steps(const lt_arima_order *order)
{
    return order->d + order->D * order->period;
}

static inline lt_arima_order lt_arima_differences_of(const lt_arima_order *order)
{
    return (lt_arima_order){.d = order->d, .D = order->D, .period = order->period};
}

static inline lt_arima_order lt_arima_arma_of(const lt_arima_order *order)
{
    return (lt_arima_order){order->p, 0, order->q, order->P, 0, order->Q, order->period};
}

/* Lag polynomials */

enum {
    LT_MAX_LAGS = (LT_ARIMA_MAX_ORDER + LT_ARIMA_MAX_DIFFERENCES + 1) *
                  (LT_ARIMA_MAX_SEASONAL_ORDER + LT_ARIMA_MAX_DIFFERENCES + 1)
};

/* Σ weights[j] B^lags[j], with every lag from 1. A seasonal product has few terms for its degree.
 * The lags depend on the order alone, and may repeat. */
typedef struct {
    size_t count;
    size_t lags[LT_MAX_LAGS];
    double weights[LT_MAX_LAGS];
} lt_lags;

/* The two sides of u = ar(B) u + e + ma(B) e, differences included. */
void lt_lags_ar(const lt_arima_order *order, const double *arma, lt_lags *ar);
void lt_lags_ma(const lt_arima_order *order, const double *arma, lt_lags *ma);

/* Runs x[t] += lags(B) x[t] over `count` values `stride` apart, with zeros before them. */
void lt_lags_recur(const lt_lags *lags, double *x, size_t count, size_t stride);

/* A search moves freely over `point`. There each autoregressive factor is the arcsines of its
 * partial autocorrelations, so every point is stationary and the likelihood's curvature is near 1.
 * Moving-average coefficients are themselves. */
void lt_arma_from_point(const lt_arima_order *order, const double *point, double *arma);
void lt_arma_to_point(const lt_arima_order *order, const double *arma, double *point);

/* Reflects moving-average roots to outside the unit circle, which leaves the likelihood as it is.
 * `arma` may be a point. Returns whether any moved. */
bool lt_arma_invert(const lt_arima_order *order, double *arma);

/* Whether the roots of the ordinary factors, and of the seasonal ones in Bˢ, exceed these radii. */
bool lt_arma_roots_exceed(const lt_arima_order *order, const double *arma, double radius,
                          double seasonal_radius);

#endif
