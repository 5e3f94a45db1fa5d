/* Forecasts, fitted values, backtests and appends of a fitted state-space model. */
#include "api/model/kinds/state_space.h"

#include "core/filter/kalman.h"

typedef struct {
    model_call *call;
    filter_definition *definition;
    lt_identification problem; /* as it was fitted, for a backtest */
    const double *state;
    timeline_set series;
    double dt; /* of a forecast's steps, for a model whose rows are on no calendar; else NaN */
} loaded_model;

lt_observation *state_space_observe(lt_arena *arena, const timeline_layout *layout,
                                    const timeline *line, size_t first, size_t end)
{
    size_t controls = layout->width - layout->outputs;
    lt_observation *observations = LT_ARRAY(arena, lt_observation, end - first);
    double *u = LT_MATRIX(arena, double, end - first, controls);
    for (size_t t = first; observations && u && t < end; t++, u += controls) {
        const double *row = line->values + t * layout->width;
        for (size_t j = 0; j < controls; j++) {
            u[j] = isnan(row[layout->outputs + j]) ? 0 : row[layout->outputs + j];
        }
        observations[t - first] = (lt_observation){row, controls > 0 ? u : NULL, NAN, NAN};
    }
    return u ? observations : NULL;
}

/* A filter at work on a state of its own, with memory from `arena`. */
typedef struct {
    lt_arena *arena;
    lt_filter filter;
    lt_runner runner;
    double *state;
    double *spare;
} walker;

/* `from` is a state, or NULL for the start. The gate is left off. */
static lt_status walker_open(walker *walk, lt_task *task, lt_arena *arena, lt_system system,
                             const double *from)
{
    system.gate = 0;
    *walk = (walker){arena, {&lt_kalman, NULL, system}};
    LT_TRY(lt_filter_prepare(&walk->filter, arena, task));
    LT_TRY(lt_runner_open(&walk->runner, &walk->filter, arena, task));
    size_t size = lt_state_size(&walk->filter);
    walk->state = LT_MATRIX(arena, double, 2, size);
    if (!walk->state) {
        return LT_NO_MEMORY;
    }
    walk->spare = walk->state + size;
    if (!from) {
        return lt_filter_start(&walk->runner, walk->state);
    }
    memcpy(walk->state, from, size * sizeof *from);
    return LT_OK;
}

static lt_status walker_take(walker *walk, const lt_observation *observations, size_t count)
{
    for (size_t t = 0; t < count; t++) {
        LT_TRY(lt_cancelled(walk->runner.task)
                   ? LT_CANCELLED
                   : lt_filter_step(&walk->runner, &observations[t], walk->state, NULL));
    }
    return LT_OK;
}

/* Moves `state` a step with nothing observed, and writes that row of the predictions. */
static lt_status walker_look(walker *walk, double *state, const double *u,
                             const lt_predictions *predictions, size_t row)
{
    size_t at = row * walk->filter.system.measurements;
    lt_filter_outlook outlook = {
        .horizon = 1, .u = u, .mean = predictions->mean + at, .std = predictions->std + at};
    return lt_filter_forecast(&walk->runner, state, &outlook);
}

/* Forecasts the steps from `origin` on, with the controls that the timeline has for them. */
static lt_status walker_forecast(walker *walk, const forecaster *self, size_t origin,
                                 size_t horizon, const lt_predictions *predictions)
{
    size_t known = lt_min(horizon, self->line->count + self->line->ahead - origin);
    const lt_observation *steps =
        state_space_observe(walk->arena, self->layout, self->line, origin, origin + known);
    for (size_t h = 0; steps && h < horizon; h++) {
        LT_TRY(walker_look(walk, walk->state, h < known ? steps[h].u : NULL, predictions, h));
    }
    return steps ? LT_OK : LT_NO_MEMORY;
}

bool state_space_advance(model_call *call, const lt_filter *filter, const double *from,
                         const lt_observation *observations, size_t count)
{
    scope *scope = call->scope;
    walker walk;
    if (!scope_check(scope,
                     walker_open(&walk, &scope->task, &scope->arena, filter->system, from)) ||
        !scope_check(scope, walker_take(&walk, observations, count))) {
        return false;
    }
    record_put(scope, &call->state, "filter_state", RECORD_DOUBLES, walk.state, 1,
               lt_state_size(&walk.filter));
    return true;
}

static lt_status model_forecast_steps(lt_task *task, lt_arena *arena, const forecaster *self,
                                      size_t horizon, const lt_predictions *predictions)
{
    const loaded_model *model = self->model;
    lt_system system = model->definition->filter.system;
    system.dt = isnan(model->dt) ? system.dt : model->dt;
    walker walk;
    LT_TRY(walker_open(&walk, task, arena, system, model->state));
    return walker_forecast(&walk, self, self->line->count, horizon, predictions);
}

static lt_status model_follow(lt_task *task, lt_arena *arena, const forecaster *self,
                              const lt_predictions *predictions)
{
    const loaded_model *model = self->model;
    const lt_observation *steps =
        state_space_observe(arena, self->layout, self->line, 0, self->line->count);
    walker walk;
    LT_TRY(steps ? walker_open(&walk, task, arena, model->definition->filter.system, NULL)
                 : LT_NO_MEMORY);
    for (size_t t = 0; t < self->line->count; t++) {
        memcpy(walk.spare, walk.state, lt_state_size(&walk.filter) * sizeof(double));
        LT_TRY(walker_look(&walk, walk.spare, steps[t].u, predictions, t));
        LT_TRY(walker_take(&walk, &steps[t], 1));
    }
    return LT_OK;
}

static lt_status model_rehearse(lt_task *task, lt_arena *arena, const forecaster *self,
                                size_t origin, size_t horizon, const lt_predictions *predictions)
{
    const loaded_model *model = self->model;
    lt_identification problem = model->problem;
    const lt_observation *steps = state_space_observe(arena, self->layout, self->line, 0, origin);
    problem.data = (lt_recordings){steps, &origin, 1};
    lt_identified found;
    walker walk;
    LT_TRY(steps ? lt_identify(task, arena, &problem, &found) : LT_NO_MEMORY);
    LT_TRY(walker_open(&walk, task, arena, found.system, NULL));
    LT_TRY(walker_take(&walk, steps, origin));
    return walker_forecast(&walk, self, origin, horizon, predictions);
}

static const forecaster_methods methods = {model_forecast_steps, model_follow, model_rehearse};

static bool model_load_definition(loaded_model *model)
{
    scope *scope = model->call->scope;
    const record *state = &model->call->model->state;
    const char *text = record_text(scope, state, "filter_definition");
    span object;
    if (!text || !scan_check(scope, span_of(text), &object) ||
        scan_type_of(object) != SCAN_OBJECT) {
        return record_damaged(scope, "filter_definition");
    }
    /* Whichever form its filters take, the model keeps its own state as a covariance. */
    option_source own_form = {.object = span_of("{\"form\":\"covariance\"}")};
    object = definition_merge(scope, object, &own_form);
    model->definition = object.data ? definition_create(scope, object) : NULL;
    if (!model->definition) {
        return false;
    }
    const lt_filter *filter = &model->definition->filter;
    model->state = record_doubles(scope, state, "filter_state", 1, lt_state_size(filter));
    return (model->state && filter->method == &lt_kalman &&
            lt_filter_accepts(filter, model->state)) ||
           record_damaged(scope, "filter_state");
}

/* Puts the last reading on a grid of the forecast's steps, which gives those their times. */
static bool model_load_clock(loaded_model *model)
{
    scope *scope = model->call->scope;
    const record *state = &model->call->model->state;
    size_t dated = 0;
    model->dt = NAN;
    if (!record_find(state, "step_time")) {
        return true;
    }
    if (!record_number(scope, state, "step_time", &model->dt) ||
        !record_count(scope, state, "dated", 1, &dated) || !(model->dt > 0)) {
        return record_damaged(scope, "step_time");
    }
    timeline *line = model->series.items;
    line->calendar = (calendar){
        .rule = CALENDAR_EVEN,
        .dated = dated,
        .origin = model->state[LT_STATE_LAST_T],
        .step = model->dt,
        .first = 1.0 - line->count,
    };
    return true;
}

static bool model_load(loaded_model *model)
{
    if (!model_load_definition(model) || !timelines_load(model->call, &model->series)) {
        return false;
    }
    const lt_system *system = &model->definition->filter.system;
    const timeline_layout *layout = &model->series.layout;
    size_t controls = layout->width - layout->outputs;
    bool fits = layout->outputs == system->measurements && model->series.count == 1 &&
                (controls == 0 || controls == system->controls);
    return (fits || record_damaged(model->call->scope, "timeline_values")) &&
           model_load_clock(model);
}

static bool model_need_calendar(const loaded_model *model)
{
    return isnan(model->dt) ||
           refuse(model->call->scope, HTTP_INVALID, NULL,
                  "continuous dynamics fitted at given times have no calendar, and can only "
                  "forecast; for more, make a filter of the model with {\"model\": NAME}");
}

static bool model_serve(loaded_model *model, bool (*action)(model_call *, const forecaster_set *))
{
    model_call *call = model->call;
    timeline *line = model->series.items;
    size_t drifts = 0;
    if (!record_count(call->scope, &call->model->state, "drifts", 1, &drifts) ||
        !state_space_problem(call->scope, &call->model->options, model->definition, drifts,
                             &model->problem)) {
        return false;
    }
    model->problem.data = (lt_recordings){NULL, &line->count, 1};
    double steps = (double)line->count * sizeof(lt_observation);
    forecaster self = {
        .methods = &methods,
        .model = model,
        .layout = &model->series.layout,
        .line = line,
        .period = 1,
        .fit_bytes =
            action == forecasters_forecast ? 0 : steps + lt_identify_bytes(&model->problem),
    };
    return action(call, &(forecaster_set){&self, 1});
}

bool state_space_forecast(model_call *call)
{
    loaded_model model = {call};
    bool answered = model_load(&model) && model_serve(&model, forecasters_forecast);
    definition_release(model.definition);
    return answered;
}

bool state_space_history(model_call *call)
{
    loaded_model model = {call};
    bool answered = model_load(&model) && model_need_calendar(&model) &&
                    model_serve(&model, forecasters_history);
    definition_release(model.definition);
    return answered;
}

bool state_space_backtest(model_call *call)
{
    loaded_model model = {call};
    bool answered = model_load(&model) && model_need_calendar(&model) &&
                    model_serve(&model, forecasters_backtest);
    definition_release(model.definition);
    return answered;
}

static bool model_extend(loaded_model *model)
{
    model_call *call = model->call;
    size_t old_count = 0;
    if (!timelines_load_extended(call, &model->series, &old_count)) {
        return false;
    }
    const timeline *line = model->series.items;
    const lt_observation *added = state_space_observe(&call->scope->arena, &model->series.layout,
                                                      line, old_count, line->count);
    return added && timelines_store(call, &model->series) &&
           state_space_advance(call, &model->definition->filter, model->state, added,
                               line->count - old_count);
}

bool state_space_append(model_call *call)
{
    loaded_model model = {call};
    bool appended = model_load(&model) && model_need_calendar(&model) && model_extend(&model);
    definition_release(model.definition);
    return appended;
}
