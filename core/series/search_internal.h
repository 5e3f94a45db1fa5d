/* The stages of lt_arima_choose that have files of their own. Each fails as lt_arima_fit. */
#ifndef LATENT_SERIES_SEARCH_INTERNAL_H
#define LATENT_SERIES_SEARCH_INTERNAL_H

#include "core/series/arima_auto.h"
#include "core/series/arima_internal.h"

/* Gives the form the mean and drift that `trend` stands for under its differences. */
void lt_arima_set_trend(lt_arima_form *form, lt_trend trend);

/* Looks for a form that leaves no error at all: a constant, a line, a parabola or a repeating
 * pattern. If there is one, `estimate` is its fit; else `estimate->exact` is false. */
lt_status lt_arima_fit_exact(lt_task *task, lt_arena *arena, const lt_series *series,
                             const lt_arima_request *request, lt_arima_estimate *estimate);

/* Settles those of d and D that are LT_CHOOSE, from values with the regression taken out. */
lt_status lt_arima_choose_differences(const double *values, size_t count, lt_arima_order *order);

/* Settles the form's open orders and its trend, and lists the candidates in `choice`. `arma` gets
 * the winner's coefficients. */
lt_status lt_arima_search(lt_task *task, lt_arena *arena, const lt_series *series,
                          const lt_arima_request *request, lt_arima_form *form, double *arma,
                          lt_arima_choice *choice);

#endif
