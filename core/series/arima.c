/* The sizes that follow from an ARIMA form, and the terms of its regression. */
#include "core/series/arima_internal.h"

#include <math.h>

size_t lt_arima_regression_count(const lt_arima_form *form)
{
    size_t count = (size_t)form->mean + (size_t)form->drift + form->regressor_count;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        count += 2 * form->seasons[i].harmonics;
    }
    return count;
}

size_t lt_arima_coefficient_count(const lt_arima_form *form)
{
    return lt_arima_arma_count(&form->order) + lt_arima_regression_count(form);
}

size_t lt_arima_state_size(const lt_arima_order *order)
{
    size_t ar_degree = order->p + order->d + (order->P + order->D) * order->period;
    return lt_max(ar_degree, order->q + order->Q * order->period) + 1;
}

bool lt_arima_form_valid(const lt_arima_form *form)
{
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        const lt_season *season = &form->seasons[i];
        if (season->harmonics > LT_MAX_HARMONICS || !(2.0 * season->harmonics <= season->period)) {
            return false;
        }
    }
    const lt_arima_order *order = &form->order;
    return lt_max(order->p, order->q) <= LT_ARIMA_MAX_ORDER &&
           lt_max(order->P, order->Q) <= LT_ARIMA_MAX_SEASONAL_ORDER &&
           lt_max(order->d, order->D) <= LT_ARIMA_MAX_DIFFERENCES &&
           order->period <= LT_ARIMA_MAX_PERIOD &&
           (order->period >= 2 || order->P + order->D + order->Q == 0);
}

double lt_arima_fit_bytes(const lt_arima_form *form, size_t count)
{
    double width = lt_arima_coefficient_count(form) + 1.0;
    double columns = lt_arima_regression_count(form) + 1.0;
    double m = lt_arima_state_size(&form->order);
    double data = (2 * columns + 8) * count;
    return sizeof(double) * (data + 5 * m * m + 16 * (width + 8) * (width + m));
}

void lt_arima_terms(const lt_arima_form *form, size_t step, const double *regressors, double *terms,
                    size_t stride)
{
    size_t next = 0;
    if (form->mean) {
        terms[stride * next++] = 1;
    }
    if (form->drift) {
        terms[stride * next++] = step + 1.0;
    }
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        for (size_t k = 1; k <= form->seasons[i].harmonics; k++) {
            double pair[2];
            lt_fourier_pair(form->seasons[i].period, k, step, pair);
            terms[stride * next++] = pair[0];
            terms[stride * next++] = pair[1];
        }
    }
    for (size_t j = 0; j < form->regressor_count; j++) {
        terms[stride * next++] = regressors[j];
    }
}

double lt_arima_effect(const lt_arima *model, size_t step, const double *regressors)
{
    lt_arima_form own = model->form;
    own.regressor_count = 0;
    double terms[2 + 2 * LT_MAX_SEASONS * LT_MAX_HARMONICS];
    lt_arima_terms(&own, step, NULL, terms, 1);

    const double *beta = model->coefficients + lt_arima_arma_count(&own.order);
    size_t count = lt_arima_regression_count(&own);
    double effect = lt_dot(beta, terms, count);
    for (size_t j = 0; j < model->form.regressor_count; j++) {
        effect += beta[count + j] * regressors[j];
    }
    return effect;
}

bool lt_series_observed(const lt_series *series, size_t regressor_count, size_t step)
{
    return !isnan(series->values[step]) &&
           lt_all_finite(lt_series_row(series, regressor_count, step), regressor_count);
}
