/* The Kalman filter of an ARIMA process that may have gaps, run on several columns at once. The
 * noise has variance 1. A step costs O(m²), or O(m) for each column once the filter has settled. */
#ifndef LATENT_SERIES_PREDICTOR_INTERNAL_H
#define LATENT_SERIES_PREDICTOR_INTERNAL_H

#include "core/series/arima_internal.h"

typedef struct {
    size_t m;
    size_t width;
    double *means;  /* width × m: each column's forecasts of its next m values */
    double *excess; /* m × m: the state's covariance, less the next noise's part ψ ψᵀ */
    bool settled;   /* `excess` is zero */

    /* The first values of a differenced process are unknown without bound. Each row is a direction
     * of the state that no observation has fixed yet. */
    double *diffuse;
    size_t diffuse_count;

    double *psi;  /* m: the response to one unit of noise */
    double *gain; /* m */
    lt_lags ar;
    lt_lags differences;
} lt_predictor;

/* Takes room from `arena` for orders up to `largest` and up to `width` columns. */
bool lt_predictor_init(lt_predictor *predictor, lt_arena *arena, const lt_arima_order *largest,
                       size_t width);

/* Stands before the first step. `gamma` has m autocovariances of the differenced process. */
void lt_predictor_start(lt_predictor *predictor, const lt_arima_order *order, const double *arma,
                        const double *gamma, size_t width);

/* Puts every column at a state that was saved with no diffuse part: m means, then `excess`. */
void lt_predictor_resume(lt_predictor *predictor, const lt_arima_order *order, const double *arma,
                         const double *saved, size_t width);

static inline double lt_predictor_mean(const lt_predictor *predictor, size_t column)
{
    return predictor->means[column * predictor->m];
}

/* Of the next value; infinite when it has a diffuse part. */
double lt_predictor_variance(const lt_predictor *predictor);

/* Takes a step, given each column's value less its mean, or NULL for a missing step. */
void lt_predictor_advance(lt_predictor *predictor, const double *innovations);

/* The means and variances of the next `horizon` values of a predictor with one column and no
 * diffuse part, in O(m) a step for each autoregressive lag. The predictor is spent. */
lt_status lt_predictor_look_ahead(const lt_task *task, lt_predictor *predictor, size_t horizon,
                                  double *means, double *variances);

#endif
