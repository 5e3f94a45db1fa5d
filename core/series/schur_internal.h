/* The exact likelihood of a stationary ARMA process with no gaps, for eight sets of coefficients at
 * once: one to each lane of a vector, so that a whole gradient costs about what one value does. */
#ifndef LATENT_SERIES_SCHUR_INTERNAL_H
#define LATENT_SERIES_SCHUR_INTERNAL_H

#include "core/series/arima_internal.h"

enum {
    LT_LANES = 8
};

typedef struct lt_schur lt_schur;

/* `width` series of `count` steps, each one contiguous and the next straight after. */
typedef struct {
    const double *values;
    size_t count;
    size_t width;
} lt_columns;

/* For orders up to `largest` and up to `width` columns. In `arena`; NULL when memory runs out. */
lt_schur *lt_schur_create(lt_arena *arena, const lt_arima_order *largest, size_t width);

/* Takes 1 to LT_LANES sets of coefficients, LT_ARIMA_MAX_ARMA apart. Differences are ignored. */
void lt_schur_load(lt_schur *schur, const lt_arima_order *order, const double *armas, size_t sets);

/* One set's autocovariances for noise of variance 1, at as many lags as the order's state has. */
void lt_schur_autocovariances(const lt_schur *schur, size_t lane, double *gamma);

/* Filters the columns X under each set's covariance matrix Σ. False when cancelled. */
bool lt_schur_filter(const lt_task *task, lt_schur *schur, const lt_columns *columns);

/* After a filter: writes the lower triangle of Xᵀ Σ⁻¹ X (width × width) and returns log det Σ,
 * which is NaN for a set too near a unit root to compute. */
double lt_schur_outcome(const lt_schur *schur, size_t lane, size_t width, double *gram);

#endif
