/* ARIMA as a forecaster. */
#include "api/model/kinds/arima.h"

/* A rehearsal starts from the model's own coefficients, and need not polish them. */
static const lt_arima_options REHEARSAL = {.max_iter = 100, .tol = 1e-7};

bool arima_steps(lt_arena *arena, const timeline_layout *layout, const timeline *line,
                 const lt_transform *transform, size_t first, size_t count, lt_series *steps)
{
    size_t width = layout->width;
    double *values = LT_MATRIX(arena, double, count, width);
    if (!values) {
        return false;
    }
    double *regressors = values + count;
    for (size_t t = 0; t < count; t++) {
        const double *row = line->values + (first + t) * width;
        values[t] = lt_transform_apply(transform, row[0]);
        memcpy(regressors + t * (width - 1), row + 1, (width - 1) * sizeof(double));
    }
    *steps = (lt_series){values, count, regressors};
    return true;
}

static bool steps_take(lt_arena *arena, const forecaster *self, size_t first, size_t count,
                       lt_series *steps)
{
    return arima_steps(arena, self->layout, self->line, &self->transform, first, count, steps);
}

static bool future_take(lt_arena *arena, const forecaster *self, size_t horizon, lt_series *future)
{
    *future = (lt_series){.count = horizon};
    return self->layout->width == 1 || steps_take(arena, self, self->line->count, horizon, future);
}

static lt_status forecast(lt_task *task, lt_arena *scratch, const forecaster *self, size_t horizon,
                          const lt_predictions *predictions)
{
    const arima_series *series = self->model;
    lt_series future;
    if (!future_take(scratch, self, horizon, &future)) {
        return LT_NO_MEMORY;
    }
    lt_arima_state state = {self->line->count, series->state};
    return lt_arima_forecast(task, &series->model, &state, horizon, future.regressors, predictions);
}

static lt_status follow(lt_task *task, lt_arena *scratch, const forecaster *self,
                        const lt_predictions *predictions)
{
    const arima_series *series = self->model;
    lt_series past;
    if (!steps_take(scratch, self, 0, self->line->count, &past)) {
        return LT_NO_MEMORY;
    }
    return lt_arima_follow(task, &series->model, &(lt_arima_state){0}, &past, NULL, predictions);
}

static lt_status rehearse(lt_task *task, lt_arena *scratch, const forecaster *self, size_t origin,
                          size_t horizon, const lt_predictions *predictions)
{
    const lt_arima *model = &((const arima_series *)self->model)->model;
    double *next = LT_ARRAY(scratch, double, lt_arima_state_count(&model->form.order));
    lt_series past;
    lt_series future;
    if (!next || !steps_take(scratch, self, 0, origin, &past) ||
        !steps_take(scratch, self, origin, horizon, &future)) {
        return LT_NO_MEMORY;
    }
    lt_arima_options options = REHEARSAL;
    options.start = model->coefficients;
    lt_arima_estimate estimate;
    LT_TRY(lt_arima_fit(task, scratch, &past, &model->form, &options, &estimate));
    LT_TRY(lt_arima_follow(task, &estimate.model, &(lt_arima_state){0}, &past, next, NULL));
    return lt_arima_forecast(task, &estimate.model, &(lt_arima_state){origin, next}, horizon,
                             future.regressors, predictions);
}

static lt_status simulate(lt_task *task, lt_arena *scratch, const forecaster *self, size_t horizon,
                          const lt_paths *paths)
{
    const arima_series *series = self->model;
    lt_series future;
    if (!future_take(scratch, self, horizon, &future)) {
        return LT_NO_MEMORY;
    }
    lt_arima_state state = {self->line->count, series->state};
    return lt_arima_simulate(task, &series->model, &state, horizon, future.regressors, paths);
}

static const forecaster_methods methods = {forecast, follow, rehearse, simulate};

static bool forecasters_load(model_call *call, arima_set *stored, forecaster_set *set)
{
    if (!arima_load(call, stored)) {
        return false;
    }
    *set = (forecaster_set){LT_ARRAY(&call->scope->arena, forecaster, stored->lines.count), 0};
    for (size_t i = 0; set->items && i < stored->lines.count; i++) {
        const arima_series *series = &stored->items[i];
        const lt_arima_form *form = &series->model.form;
        if (series->fitted) {
            set->items[set->count++] = (forecaster){
                .methods = &methods,
                .model = series,
                .layout = &stored->lines.layout,
                .line = &stored->lines.items[i],
                .transform = series->transform,
                .period = (size_t)round(arima_period(form)),
                .state_size = lt_arima_state_size(&form->order),
                .fit_bytes = lt_arima_fit_bytes(form, stored->lines.items[i].count),
            };
        }
    }
    return set->items && forecasters_select(call, set);
}

static bool act(model_call *call, forecaster_action *action)
{
    arima_set stored;
    forecaster_set set;
    return forecasters_load(call, &stored, &set) && action(call, &set);
}

bool arima_forecast(model_call *call)
{
    return act(call, forecasters_forecast);
}

bool arima_forecast_is_quick(const model_call *call)
{
    bool regressors = option_given(&call->model->options, "regressors");
    return !regressors && !call->data &&
           arima_step_cost(call->model) * option_number(call->options, "horizon") <=
               QUICK_FORECAST_COST;
}

bool arima_sample(model_call *call)
{
    return act(call, forecasters_sample);
}

bool arima_history(model_call *call)
{
    return act(call, forecasters_history);
}

bool arima_backtest(model_call *call)
{
    return act(call, forecasters_backtest);
}
