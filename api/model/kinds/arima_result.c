/* The `result` of one ARIMA fit. */
#include "api/model/kinds/arima.h"
#include "core/series/statistics.h"

static void order_emit(buffer *out, const lt_arima_order *order)
{
    size_t period = order->period > 1 ? order->period : 0;
    emit_counts(out, "order", (size_t[]){order->p, order->d, order->q}, 3);
    emit_counts(out, "seasonal_order", (size_t[]){order->P, order->D, order->Q, period}, 4);
}

static void trend_emit(buffer *out, bool mean, bool drift)
{
    emit_text(out, "trend", drift ? "drift" : mean ? "constant" : "none");
}

/* Names one number for each coefficient: its estimate, or its standard error. */
static void coefficients_emit(buffer *out, const timeline_layout *layout, const lt_arima_form *form,
                              const double *next)
{
    const char *const factors[] = {"ar", "ma", "sar", "sma"};
    const size_t counts[] = {form->order.p, form->order.q, form->order.P, form->order.Q};
    for (size_t f = 0; f < LT_COUNT(factors); f++) {
        emit_numbers(out, factors[f], next, counts[f]);
        next += counts[f];
    }
    emit_number(out, "mean", form->mean ? *next++ : NAN);
    emit_number(out, "drift", form->drift ? *next++ : NAN);
    emit_list(out, "fourier");
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        const lt_season *season = &form->seasons[i];
        if (season->harmonics > 0) {
            emit_object(out, NULL);
            emit_number(out, "period", season->period);
            emit_count(out, "harmonics", season->harmonics);
            emit_matrix(out, "sin_cos", next, season->harmonics, 2);
            emit_object_end(out);
            next += 2 * season->harmonics;
        }
    }
    emit_list_end(out);
    emit_object(out, "coefficients");
    for (size_t j = 0; j < form->regressor_count; j++) {
        emit_number(out, layout->names[1 + j], next[j]);
    }
    emit_object_end(out);
}

static void ljung_box_emit(buffer *out, const lt_arima_estimate *estimate, const double *residuals,
                           size_t count)
{
    const lt_arima_order *order = &estimate->model.form.order;
    lt_ljung_box test =
        lt_ljung_box_test(residuals, count, order->period, lt_arima_arma_count(order));
    if (test.lags == 0 || estimate->exact) {
        emit_null(out, "ljung_box");
        return;
    }
    emit_object(out, "ljung_box");
    emit_number(out, "statistic", test.statistic);
    emit_count(out, "lags", test.lags);
    emit_count(out, "df", test.degrees);
    emit_number(out, "p_value", test.p_value);
    emit_object_end(out);
}

static void candidates_emit(buffer *out, const lt_arima_choice *choice)
{
    emit_list(out, "candidates");
    for (size_t i = 0; i < choice->candidate_count; i++) {
        const lt_arima_candidate *candidate = &choice->candidates[i];
        emit_object(out, NULL);
        order_emit(out, &candidate->order);
        trend_emit(out, candidate->mean, candidate->drift);
        emit_number(out, "aicc", candidate->aicc);
        emit_object_end(out);
    }
    emit_list_end(out);
}

void arima_emit(scope *scope, buffer *out, const timeline_layout *layout, const timeline *line,
                const arima_series *series, const lt_arima_choice *choice, const double *residuals)
{
    const lt_arima_estimate *estimate = &choice->estimate;
    const lt_arima_form *form = &series->model.form;
    order_emit(out, &form->order);
    trend_emit(out, form->mean, form->drift);
    emit_number(out, "period", arima_period(form));
    coefficients_emit(out, layout, form, series->model.coefficients);
    if (series->transform.kind == LT_TRANSFORM_BOX_COX) {
        emit_number(out, "lambda", series->transform.lambda);
    }
    emit_number(out, "sigma2", series->model.sigma * series->model.sigma);
    emit_number(out, "log_likelihood", estimate->log_likelihood);
    emit_number(out, "aic", estimate->aic);
    emit_number(out, "aicc", estimate->aicc);
    emit_number(out, "bic", estimate->bic);
    emit_flag(out, "converged", estimate->converged);
    emit_object(out, "std_errors");
    coefficients_emit(out, layout, form, estimate->std_errors);
    emit_object_end(out);
    ljung_box_emit(out, estimate, residuals, line->count);
    timeline_emit(scope, out, layout, line);
    candidates_emit(out, choice);
}
