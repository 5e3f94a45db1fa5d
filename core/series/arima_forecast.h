/* A fitted ARIMA model at work: following a series, forecasting it, and simulating its future.
 *
 * The caller owns every array. Each function may fail with LT_NO_MEMORY or LT_CANCELLED.
 */
#ifndef LATENT_SERIES_ARIMA_FORECAST_H
#define LATENT_SERIES_ARIMA_FORECAST_H

#include "core/series/arima.h"
#include "core/series/predictions.h"

/* All that a forecast needs to know of the past. */
typedef struct {
    size_t steps;         /* taken so far */
    const double *values; /* lt_arima_state_count of them; NULL before the first step */
} lt_arima_state;

size_t lt_arima_state_count(const lt_arima_order *order);

/* Takes the steps of `series` after `state`. Writes the values of the state that follows to `next`,
 * and each step's prediction from those before it to `fits`; either may be NULL. A prediction is
 * NaN where differencing has too little to go on or a regressor is missing. Taking a series in
 * pieces gives exactly what taking it whole does, if the first piece is enough to fit the model to;
 * one that is not is LT_INVALID. */
lt_status lt_arima_follow(const lt_task *task, const lt_arima *model, const lt_arima_state *state,
                          const lt_series *series, double *next, const lt_predictions *fits);

/* The next `horizon` steps after a state that has values, given their regressors (horizon ×
 * regressor_count). */
lt_status lt_arima_forecast(const lt_task *task, const lt_arima *model, const lt_arima_state *state,
                            size_t horizon, const double *regressors,
                            const lt_predictions *forecast);

/* Draws futures of `horizon` steps. */
lt_status lt_arima_simulate(const lt_task *task, const lt_arima *model, const lt_arima_state *state,
                            size_t horizon, const double *regressors, const lt_paths *paths);

#endif
