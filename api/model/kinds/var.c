/* The `var` kind. Its record has one timeline, `coefficients`, `covariance`, and `recent`: the
 * latest values with their gaps filled, from which a forecast starts. */
#include "core/series/var.h"

#include "api/model/series/forecaster.h"

static const option var_options[] = {
    {"order", OPTION_COUNT, .help = "How many lags; by default chosen by ic"},
    {"maxlags", OPTION_COUNT, .min = 1, .max = INFINITY,
     .help = "The most lags to choose from; by default 12 (n / 100)^(1/4), as the data allows"},
    {"ic", OPTION_CHOICE, .fallback = "aic", .choices = "aic|bic|hqic",
     .help = "The criterion that chooses the lags"},
    REFIT_OPTION,
    {0},
};

static const char *const criterion_names[LT_VAR_CRITERIA] = {"aic", "bic", "hqic"};

typedef struct {
    timeline_set lines;
    lt_var model;
    const double *recent;
    size_t fitted_steps;
} var_stored;

static lt_matrix steps_of(const timeline_layout *layout, const timeline *line, size_t count)
{
    return (lt_matrix){line->values, count, layout->width};
}

/* Brings `recent` up to the timeline's end from step `first`, and stores everything. */
static bool store(model_call *call, const var_stored *stored, size_t first)
{
    scope *scope = call->scope;
    const lt_var *model = &stored->model;
    const timeline *line = stored->lines.items;
    size_t k = model->series_count;
    double *recent = LT_MATRIX(&scope->arena, double, model->order, k);
    lt_matrix added = {line->values + first * k, line->count - first, k};
    if (!recent || !scope_check(scope, lt_var_follow(&scope->task, model, stored->recent, &added,
                                                     recent, NULL))) {
        return false;
    }
    if (!lt_all_finite(recent, model->order * k)) {
        return refuse(scope, HTTP_INVALID, "data",
                      "these values overflow the model; check their size");
    }
    record *state = &call->state;
    record_put(scope, state, "coefficients", RECORD_DOUBLES, model->coefficients, k,
               1 + model->order * k);
    record_put(scope, state, "covariance", RECORD_DOUBLES, model->covariance, k, k);
    record_put(scope, state, "recent", RECORD_DOUBLES, recent, model->order, k);
    record_put_number(scope, state, "fitted_steps", stored->fitted_steps);
    return timelines_store(call, &stored->lines);
}

/* All but the timeline, which is loaded already. */
static bool model_load(const model_call *call, var_stored *stored)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    size_t k = stored->lines.layout.width;
    const record_item *recent = record_need(scope, state, "recent", RECORD_DOUBLES, RECORD_ANY, k);
    if (!recent) {
        return false;
    }
    stored->recent = recent->doubles;
    stored->model = (lt_var){k, recent->rows,
                             record_doubles(scope, state, "coefficients", k, 1 + recent->rows * k),
                             record_doubles(scope, state, "covariance", k, k)};
    return stored->model.coefficients && stored->model.covariance &&
           record_count(scope, state, "fitted_steps", stored->lines.items->count,
                        &stored->fitted_steps) &&
           (stored->lines.layout.outputs == k || record_damaged(scope, "timeline_outputs"));
}

/* `values` has a number for each coefficient: a row an equation, the intercept and then each lag.
 */
static void coefficients_emit(buffer *out, const lt_var *model, const double *values)
{
    size_t k = model->series_count;
    size_t width = 1 + model->order * k;
    emit_list(out, "intercept");
    for (size_t i = 0; i < k; i++) {
        emit_number(out, NULL, values[i * width]);
    }
    emit_list_end(out);
    emit_list(out, "coefficients");
    for (size_t lag = 0; lag < model->order; lag++) {
        emit_list(out, NULL);
        for (size_t i = 0; i < k; i++) {
            emit_numbers(out, NULL, values + i * width + 1 + lag * k, k);
        }
        emit_list_end(out);
    }
    emit_list_end(out);
}

static void criteria_emit(buffer *out, const lt_var_score *score)
{
    emit_count(out, "order", score->order);
    for (size_t c = 0; c < LT_VAR_CRITERIA; c++) {
        emit_number(out, criterion_names[c], score->criteria[c]);
    }
}

static void result_emit(model_call *call, const timeline_set *lines,
                        const lt_var_estimate *estimate)
{
    buffer *out = &call->out;
    const lt_var *model = &estimate->model;
    emit_texts(out, "columns", lines->layout.names, lines->layout.width);
    criteria_emit(out, &estimate->score);
    coefficients_emit(out, model, model->coefficients);
    emit_matrix(out, "covariance", model->covariance, model->series_count, model->series_count);
    emit_number(out, "log_likelihood", estimate->log_likelihood);
    emit_object(out, "std_errors");
    coefficients_emit(out, model, estimate->std_errors);
    emit_object_end(out);
    timeline_emit(call->scope, out, &lines->layout, lines->items);
    emit_list(out, "candidates");
    for (size_t i = 0; i < estimate->candidate_count; i++) {
        emit_object(out, NULL);
        criteria_emit(out, &estimate->candidates[i]);
        emit_object_end(out);
    }
    emit_list_end(out);
}

static bool timeline_fit(model_call *call, var_stored *stored)
{
    scope *scope = call->scope;
    const options *options = call->options;
    const timeline *line = stored->lines.items;
    lt_matrix steps = steps_of(&stored->lines.layout, line, line->count);
    lt_var_options settings = {.order = option_count(options, "order"),
                               .choose = !option_given(options, "order"),
                               .criterion = (lt_var_criterion)option_count(options, "ic")};
    if (settings.choose) {
        settings.order = lt_var_largest_order(&steps, option_count(options, "maxlags"));
    }
    lt_var_estimate estimate;
    if (!scope_within(scope, LIMIT_DENSE_STATES, fmax(settings.order, 1) * steps.cols, "order",
                      "use fewer columns or lags") ||
        !scope_reserve(scope, lt_var_fit_bytes(steps.rows, steps.cols, settings.order)) ||
        !scope_check(scope,
                     lt_var_fit(&scope->task, &scope->arena, &steps, &settings, &estimate))) {
        return false;
    }
    *stored = (var_stored){stored->lines, estimate.model, NULL, line->count};
    result_emit(call, &stored->lines, &estimate);
    return store(call, stored, 0);
}

static bool fit(model_call *call)
{
    var_stored stored;
    return timelines_read_table(call, &stored.lines) && timeline_fit(call, &stored);
}

static bool refit(model_call *call)
{
    var_stored stored;
    return timelines_load(call, &stored.lines) && timeline_fit(call, &stored);
}

static bool append(model_call *call)
{
    var_stored stored;
    size_t first = 0;
    if (!timelines_load_extended(call, &stored.lines, &first) || !model_load(call, &stored)) {
        return false;
    }
    size_t every = option_count(&call->model->options, "refit_every");
    call->refit_due = every > 0 && stored.lines.items->count - stored.fitted_steps >= every;
    return store(call, &stored, first);
}

/* As a forecaster */

static lt_status forecast(lt_task *task, lt_arena *scratch, const forecaster *self, size_t horizon,
                          const lt_predictions *predictions)
{
    (void)scratch;
    const var_stored *stored = self->model;
    return lt_var_forecast(task, &stored->model, stored->recent, horizon, predictions);
}

static lt_status follow(lt_task *task, lt_arena *scratch, const forecaster *self,
                        const lt_predictions *predictions)
{
    (void)scratch;
    const var_stored *stored = self->model;
    lt_matrix past = steps_of(self->layout, self->line, self->line->count);
    return lt_var_follow(task, &stored->model, NULL, &past, NULL, predictions);
}

static lt_status rehearse(lt_task *task, lt_arena *scratch, const forecaster *self, size_t origin,
                          size_t horizon, const lt_predictions *predictions)
{
    const var_stored *stored = self->model;
    lt_var_options settings = {.order = stored->model.order};
    lt_matrix past = steps_of(self->layout, self->line, origin);
    double *recent = LT_MATRIX(scratch, double, settings.order, past.cols);
    if (!recent) {
        return LT_NO_MEMORY;
    }
    lt_task quiet = {.cancel = task->cancel};
    lt_var_estimate estimate;
    lt_status status = lt_var_fit(&quiet, scratch, &past, &settings, &estimate);
    if (status != LT_OK) {
        return lt_fail(task, status, quiet.field, "%s", lt_explain(&quiet, status));
    }
    LT_TRY(lt_var_follow(task, &estimate.model, NULL, &past, recent, NULL));
    return lt_var_forecast(task, &estimate.model, recent, horizon, predictions);
}

static lt_status simulate(lt_task *task, lt_arena *scratch, const forecaster *self, size_t horizon,
                          const lt_paths *paths)
{
    (void)scratch;
    const var_stored *stored = self->model;
    return lt_var_simulate(task, &stored->model, stored->recent, horizon, paths);
}

static bool act(model_call *call, forecaster_action *action)
{
    static const forecaster_methods methods = {forecast, follow, rehearse, simulate};
    var_stored stored;
    if (!timelines_load(call, &stored.lines) || !model_load(call, &stored)) {
        return false;
    }
    timeline *line = stored.lines.items;
    double periods[LT_MAX_SEASONS] = {1};
    calendar_periods(&line->calendar, periods);
    forecaster only = {
        .methods = &methods,
        .model = &stored,
        .layout = &stored.lines.layout,
        .line = line,
        .period = (size_t)fmin(round(periods[0]), line->count + 1.0),
        .fit_bytes = lt_var_fit_bytes(line->count, stored.model.series_count, stored.model.order),
    };
    forecaster_set set = {&only, 1};
    return forecasters_select(call, &set) && action(call, &set);
}

static bool var_forecast(model_call *call)
{
    return act(call, forecasters_forecast);
}

static bool var_forecast_is_quick(const model_call *call)
{
    const record_item *item = record_find(&call->model->state, "coefficients");
    double step_cost =
        item ? item->rows * (FORECAST_ROW_COST + (double)item->rows * item->cols) : INFINITY;
    return step_cost * option_number(call->options, "horizon") <= QUICK_FORECAST_COST;
}

static bool var_sample(model_call *call)
{
    return act(call, forecasters_sample);
}

static bool var_history(model_call *call)
{
    return act(call, forecasters_history);
}

static bool var_backtest(model_call *call)
{
    return act(call, forecasters_backtest);
}

const model_kind var_model = {
    .name = "var",
    .summary = "Vector autoregression: forecasts several series from the past of them all",
    .options = {{var_options, timeline_options}},
    .fit = fit,
    .refit = refit,
    .actions =
        {
            [ACTION_FORECAST] = {var_forecast, forecaster_forecast_options, var_forecast_is_quick},
            [ACTION_SAMPLE] = {var_sample, forecaster_sample_options},
            [ACTION_HISTORY] = {var_history, forecaster_history_options},
            [ACTION_BACKTEST] = {var_backtest, forecaster_backtest_options},
            [ACTION_APPEND] = {append},
        },
};
