/* Runs the predictor over the regression's residuals. */
#include "core/series/arima_forecast.h"

#include <math.h>
#include <string.h>

#include "core/numeric/random.h"
#include "core/series/predictor_internal.h"
#include "core/series/schur_internal.h"

size_t lt_arima_state_count(const lt_arima_order *order)
{
    size_t m = lt_arima_state_size(order);
    return m + m * m;
}

static lt_status predictor_open(lt_predictor *predictor, lt_arena *arena, const lt_arima *model,
                                const lt_arima_state *state, size_t width)
{
    const lt_arima_order *order = &model->form.order;
    if (!lt_predictor_init(predictor, arena, order, width)) {
        return LT_NO_MEMORY;
    }
    if (state->values) {
        lt_predictor_resume(predictor, order, model->coefficients, state->values, width);
        return LT_OK;
    }
    lt_schur *schur = lt_schur_create(arena, order, 1);
    double *gamma = LT_ARRAY(arena, double, lt_arima_state_size(order));
    if (!schur || !gamma) {
        return LT_NO_MEMORY;
    }
    lt_schur_load(schur, order, model->coefficients, 1);
    lt_schur_autocovariances(schur, 0, gamma);
    lt_predictor_start(predictor, order, model->coefficients, gamma, width);
    return LT_OK;
}

static lt_status predictor_run(const lt_task *task, lt_predictor *predictor, const lt_arima *model,
                               size_t first, const lt_series *series, const lt_predictions *fits)
{
    for (size_t t = 0; t < series->count; t++) {
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        const double *regressors = lt_series_row(series, model->form.regressor_count, t);
        double mean =
            lt_arima_effect(model, first + t, regressors) + lt_predictor_mean(predictor, 0);
        if (fits) {
            double variance = lt_predictor_variance(predictor);
            bool known = !isinf(variance) && !isnan(mean);
            fits->mean[t] = known ? mean : NAN;
            fits->std[t] = known ? model->sigma * sqrt(fmax(variance, 1)) : NAN;
        }
        double innovation = series->values[t] - mean;
        lt_predictor_advance(predictor, isnan(innovation) ? NULL : &innovation);
    }
    return LT_OK;
}

static lt_status predictor_save(const lt_predictor *predictor, double *saved)
{
    size_t m = predictor->m;
    memcpy(saved, predictor->means, m * sizeof(*saved));
    memcpy(saved + m, predictor->excess, m * m * sizeof(*saved));
    return predictor->diffuse_count == 0 ? LT_OK : LT_INVALID;
}

lt_status lt_arima_follow(const lt_task *task, const lt_arima *model, const lt_arima_state *state,
                          const lt_series *series, double *next, const lt_predictions *fits)
{
    lt_arena arena = {0};
    lt_predictor predictor;
    lt_status status = predictor_open(&predictor, &arena, model, state, 1);
    if (status == LT_OK) {
        status = predictor_run(task, &predictor, model, state->steps, series, fits);
    }
    if (status == LT_OK && next) {
        status = predictor_save(&predictor, next);
    }
    lt_arena_release(&arena);
    return status;
}

lt_status lt_arima_forecast(const lt_task *task, const lt_arima *model, const lt_arima_state *state,
                            size_t horizon, const double *regressors,
                            const lt_predictions *forecast)
{
    lt_series future = {.count = horizon, .regressors = regressors};
    lt_arena arena = {0};
    lt_predictor predictor;
    lt_status status = predictor_open(&predictor, &arena, model, state, 1);
    if (status == LT_OK) {
        status = lt_predictor_look_ahead(task, &predictor, horizon, forecast->mean, forecast->std);
    }
    for (size_t h = 0; status == LT_OK && h < horizon; h++) {
        const double *row = lt_series_row(&future, model->form.regressor_count, h);
        forecast->mean[h] += lt_arima_effect(model, state->steps + h, row);
        forecast->std[h] = model->sigma * sqrt(fmax(forecast->std[h], 1));
    }
    lt_arena_release(&arena);
    return status;
}

/* Each path is a column of the predictor, which observes what is drawn for it. */
lt_status lt_arima_simulate(const lt_task *task, const lt_arima *model, const lt_arima_state *state,
                            size_t horizon, const double *regressors, const lt_paths *paths)
{
    size_t count = paths->count;
    lt_arena arena = {0};
    lt_predictor predictor;
    lt_series future = {.count = horizon, .regressors = regressors};
    double *draws = LT_ARRAY(&arena, double, count);
    lt_status status =
        draws ? predictor_open(&predictor, &arena, model, state, count) : LT_NO_MEMORY;
    for (size_t t = 0; status == LT_OK && t < horizon; t++) {
        const double *row = lt_series_row(&future, model->form.regressor_count, t);
        double effect = lt_arima_effect(model, state->steps + t, row);
        double std = model->sigma * sqrt(fmax(lt_predictor_variance(&predictor), 1));
        lt_random random = lt_random_stream(paths->seed, t);
        for (size_t i = 0; i < count; i++) {
            draws[i] = std * lt_random_normal(&random);
            paths->values[i * paths->stride + t] =
                effect + lt_predictor_mean(&predictor, i) + draws[i];
        }
        lt_predictor_advance(&predictor, draws);
        status = lt_cancelled(task) ? LT_CANCELLED : LT_OK;
    }
    lt_arena_release(&arena);
    return status;
}
