/* The model kind `state_space`: a Kalman filter's definition, with matrices estimated from data.
 *
 * The state holds the fitted definition as JSON, the last sequence as a timeline, and the filter's
 * state at its end. Continuous dynamics with a time column take their rows at the times given, on
 * no calendar; "step_time" and "dated" then stand in for the timeline.
 */
#include "api/model/kinds/state_space.h"

#include "api/model/kinds/latent.h"

/* A P0 that is not given, in mean squares of the readings. */
#define VAGUE_VARIANCE 1e6

/* The same for a guessed system, in mean squares of its states. */
#define VAGUE_GUESS 1e3

/* With every matrix free the likelihood has long, nearly level ridges, not worth following. */
#define BLIND_TOLERANCE 1e-6

#define FOR_A_FILTER "For a filter made from this model"

static const option fit_options[] = {
    {"n_states", OPTION_COUNTS, .fallback = "1,2,3", .min = 1, .max = INFINITY,
     .help = "With no dynamics given, how many states; a list is compared by AICc"},
    ESTIMATE_OPTIONS("Which of F, B, H, Q, Qc, q, R, x0 and P0; by default the noises"),
    {"polish", OPTION_FLAG, .fallback = "true", .help = "Finish by BFGS; false runs EM alone"},
    {"initialization", OPTION_CHOICE, .choices = "known|stationary",
     .help = "Start from P0, or from the covariance that F and Q keep"},
    LENGTHS_OPTION,
    {"controls", OPTION_NAMES, .help = "The columns that hold the control u"},
    {"states", OPTION_NAMES, .help = "The states' names"},
    {"measurements", OPTION_NAMES, .help = "The measurements' names; by default the columns'"},
    {"dt", OPTION_NUMBER, .min = 0, .max = INFINITY, .above_min = true,
     .help = "The length of a step of continuous dynamics, where no time gives it"},
    {"gate", OPTION_NUMBER, .min = 0, .max = 1, .above_min = true,
     .help = FOR_A_FILTER "; the fit uses every reading"},
    {"max_rejections", OPTION_COUNT, .min = 1, .max = INFINITY, .help = FOR_A_FILTER},
    {"history", OPTION_COUNT, .help = FOR_A_FILTER},
    {"form", OPTION_CHOICE, .choices = "covariance|square_root", .help = FOR_A_FILTER},
    {0},
};

static const char *const passed_on[] = {"states",         "measurements", "dt",  "gate",
                                        "max_rejections", "history",      "form"};

typedef struct {
    span definition;
    size_t states;
    lt_identified found; /* but for its system, which is gone */
} candidate;

static bool dynamics_are_given(const options *given)
{
    return option_given(given, "F") || option_given(given, "A") || option_given(given, "preset");
}

/* The definition to start from */

static bool names_suit_a_filter(const timeline_layout *layout)
{
    for (size_t j = 0; j < layout->outputs; j++) {
        if (!component_name_is_valid(layout->names[j])) {
            return false;
        }
    }
    return true;
}

/* `base` under the members that `changes` holds; both buffers are objects still open. */
static span objects_merge(scope *scope, buffer *base, buffer *changes)
{
    emit_object_end(base);
    emit_object_end(changes);
    span under = buffer_move(base, &scope->arena);
    span over = buffer_move(changes, &scope->arena);
    return under.data && over.data
               ? definition_merge(scope, under, &(option_source){.object = over})
               : (span){0};
}

/* What the request gives, over defaults and, when it is not NULL, over a guess. */
static span start_compose(model_call *call, const state_space_data *data, const lt_system *guess)
{
    static const lt_part guessed[] = {LT_PART_F, LT_PART_H, LT_PART_Q, LT_PART_R};
    const options *given = call->options;
    buffer base = {0};
    emit_object(&base, NULL);
    emit_number(&base, "x0", 0);
    emit_number(&base, "P0", guess ? VAGUE_GUESS : VAGUE_VARIANCE * data->mean_square);
    for (size_t i = 0; guess && i < LT_COUNT(guessed); i++) {
        part_emit(call->scope, &base, guess, guessed[i]);
    }
    if (!guess) {
        emit_number(&base, "R", 0);
    }
    if (!guess && !option_given(given, "preset") && !option_given(given, "Qc")) {
        emit_number(&base, "Q", 0);
    }
    buffer own = {0};
    emit_object(&own, NULL);
    options_emit(&own, given, &(option_set){{system_options}}, false);
    for (size_t i = 0; i < LT_COUNT(passed_on); i++) {
        if (option_given(given, passed_on[i])) {
            emit_json(&own, passed_on[i], option_get(given, passed_on[i])->json);
        }
    }
    return objects_merge(call->scope, &base, &own);
}

/* Gives a definition that has no B one of zeros, for the data's controls. */
static filter_definition *start_add_controls(scope *scope, filter_definition *plain,
                                             size_t controls)
{
    size_t n = plain->filter.system.states;
    const double *zeros = LT_MATRIX(&scope->arena, double, n, controls);
    buffer base = {0};
    buffer changes = {.failed = !zeros};
    buffer_add(&base, plain->text.data, plain->text.size - 1);
    emit_object(&changes, NULL);
    emit_matrix(&changes, "B", zeros, zeros ? n : 0, controls);
    span text = objects_merge(scope, &base, &changes);
    definition_release(plain);
    return text.data ? definition_create(scope, text) : NULL;
}

static bool start_check(model_call *call, const timeline_layout *layout, const lt_system *system)
{
    const option_value *asked = option_get(call->options, "n_states");
    size_t controls = layout->width - layout->outputs;
    if (system->measurements != layout->outputs) {
        return refuse(call->scope, HTTP_INVALID, "H",
                      "H makes %zu measurements, but the data has %zu columns; pick them with "
                      "`columns`",
                      system->measurements, layout->outputs);
    }
    if (controls > 0 && system->controls != controls) {
        return refuse(call->scope, HTTP_INVALID, "B",
                      "B must have a column for each of the %zu controls", controls);
    }
    bool agrees = asked->array.cols == 1 && asked->array.values[0] == system->states;
    return !asked->given || agrees || !dynamics_are_given(call->options) ||
           refuse(call->scope, HTTP_INVALID, "n_states",
                  "the dynamics given have %zu states; leave n_states out, or them",
                  system->states);
}

static filter_definition *start_create(model_call *call, const state_space_data *data,
                                       size_t states)
{
    scope *scope = call->scope;
    const timeline_layout *layout = &data->series.layout;
    size_t m = layout->outputs;
    lt_system guess;
    if (states > 0 &&
        (!scope_within(scope, LIMIT_DENSE_STATES, 2.0 * states * (states + m), "n_states",
                       "that counts the entries to estimate") ||
         !scope_reserve(scope, 3.0 * data->steps * (states + m) * sizeof(double)) ||
         !scope_check(scope, lt_identify_guess(&scope->task, &scope->arena, data->recordings, m,
                                               states, &guess)))) {
        return NULL;
    }
    span text = start_compose(call, data, states > 0 ? &guess : NULL);
    filter_definition *start = text.data ? definition_create(scope, text) : NULL;
    if (start && layout->width > m && !option_given(call->options, "B")) {
        start = start_add_controls(scope, start, layout->width - m);
    }
    if (start && !start_check(call, layout, &start->filter.system)) {
        definition_release(start);
        return NULL;
    }
    return start;
}

/* The fit */

bool state_space_problem(scope *scope, const options *options, const filter_definition *definition,
                         bool drifts, lt_identification *problem)
{
    bool blind = !dynamics_are_given(options);
    bool learns_controls = option_given(options, "controls") && !option_given(options, "B");
    bool has_prior = option_given(options, "P0");
    const char *start = option_text(options, "initialization");
    bool stationary = start ? strcmp(start, "stationary") == 0 : blind && !drifts && !has_prior;
    const char *fallback = scope_format(scope, "%s%s", learns_controls ? "B," : "",
                                        blind ? "F,H,Q,R" : estimands_of_noise(definition));
    if (!fallback || !estimands_read(scope, options, fallback, definition, problem)) {
        return false;
    }
    problem->polish = option_flag(options, "polish");
    problem->tol = blind && !option_given(options, "tol") ? BLIND_TOLERANCE : problem->tol;
    problem->stationary = stationary && (start || !problem->free[LT_PART_P0]);

    /* A vague start would charge each state a price of its own, so every size is scored on the
     * steps after those that the largest needs to settle. */
    const number_array *sizes = &option_get(options, "n_states")->array;
    for (size_t i = 0; blind && !stationary && !has_prior && i < sizes->cols; i++) {
        problem->burn = lt_max(problem->burn, (size_t)sizes->values[i]);
    }
    return blind || problem->free[LT_PART_R] || option_given(options, "R") ||
           refuse(scope, HTTP_INVALID, "R", "give R, or list it in `estimate`");
}

/* With F, H and Q all free, any change of the state's basis gives the same model, which takes n²
 * from the count of parameters. */
static size_t redundant_parameters(const lt_identification *problem)
{
    static const lt_part whole[] = {LT_PART_F, LT_PART_H, LT_PART_Q};
    const lt_system *system = &problem->start->system;
    for (size_t i = 0; i < LT_COUNT(whole); i++) {
        lt_operator shape = lt_system_part(system, whole[i]);
        const bool *free = problem->free[whole[i]];
        if (!free || memchr(free, false, shape.rows * shape.cols)) {
            return 0;
        }
    }
    return system->states * system->states;
}

static bool candidate_estimate(model_call *call, const state_space_data *data,
                               const filter_definition *start, candidate *fit)
{
    scope *scope = call->scope;
    lt_identification problem;
    if (!state_space_problem(scope, call->options, start, data->drifts, &problem)) {
        return false;
    }
    problem.data = data->recordings;
    if (!scope_reserve(scope, lt_identify_bytes(&problem)) ||
        !scope_check(scope, lt_identify(&scope->task, &scope->arena, &problem, &fit->found))) {
        return false;
    }
    const timeline_layout *layout = &data->series.layout;
    buffer base = {0};
    buffer changes = {0};
    buffer_add(&base, start->text.data, start->text.size - 1);
    emit_object(&changes, NULL);
    estimands_emit(scope, &changes, start, &problem, &fit->found.system);
    if (call->data->named && !option_given(call->options, "measurements") &&
        !option_given(call->options, "angles") && names_suit_a_filter(layout)) {
        emit_texts(&changes, "measurements", layout->names, layout->outputs);
    }
    fit->definition = objects_merge(scope, &base, &changes);
    fit->states = start->filter.system.states;
    fit->found.free_parameters -= redundant_parameters(&problem);
    return fit->definition.data != NULL;
}

/* `states` is 0 when the request gives the dynamics. */
static bool candidate_fit(model_call *call, const state_space_data *data, size_t states,
                          candidate *fit)
{
    filter_definition *start = start_create(call, data, states);
    bool fitted = start && candidate_estimate(call, data, start, fit);
    definition_release(start);
    return fitted;
}

static double candidate_aic(const candidate *fit)
{
    return 2.0 * fit->found.free_parameters - 2 * fit->found.log_likelihood;
}

static double candidate_aicc(const candidate *fit)
{
    double k = fit->found.free_parameters;
    return candidate_aic(fit) + (k > 0 ? 2 * k * (k + 1) / (fit->found.readings - k - 1) : 0);
}

static void candidate_emit(buffer *out, const candidate *fit)
{
    const lt_identified *found = &fit->found;
    emit_count(out, "n_states", fit->states);
    emit_count(out, "n_parameters", found->free_parameters);
    emit_number(out, "log_likelihood", found->log_likelihood);
    emit_number(out, "aic", candidate_aic(fit));
    emit_number(out, "aicc", candidate_aicc(fit));
    emit_number(out, "bic",
                found->free_parameters * log(found->readings) - 2 * found->log_likelihood);
    emit_count(out, "n_iter", found->iterations);
    emit_flag(out, "converged", found->converged);
}

static bool candidates_compare(model_call *call, const state_space_data *data, candidate *best)
{
    scope *scope = call->scope;
    const number_array *sizes = &option_get(call->options, "n_states")->array;
    problem refusal = {0};
    emit_list(&call->out, "candidates");
    for (size_t i = 0; i < sizes->cols; i++) {
        candidate fit;
        if (!candidate_fit(call, data, (size_t)sizes->values[i], &fit)) {
            if (scope->problem.status != HTTP_INVALID || lt_cancelled(&scope->task)) {
                return false;
            }
            refusal = refusal.status ? refusal : scope->problem;
            scope_warn(scope, "left out n_states = %g: %s", sizes->values[i],
                       scope->problem.detail);
            scope->problem = (problem){0};
            continue;
        }
        emit_object(&call->out, NULL);
        candidate_emit(&call->out, &fit);
        emit_object_end(&call->out);
        *best = best->states == 0 || candidate_aicc(&fit) < candidate_aicc(best) ? fit : *best;
    }
    emit_list_end(&call->out);
    scope->problem = best->states == 0 ? refusal : scope->problem;
    return best->states > 0;
}

static void system_emit(model_call *call, const filter_definition *definition)
{
    const lt_system *system = &definition->filter.system;
    span density = scan_member(definition->text, "q");
    for (lt_part part = 0; part < LT_PART_COUNT; part++) {
        if (lt_system_part(system, part).structure != LT_ABSENT) {
            part_emit(call->scope, &call->out, system, part);
        }
    }
    if (density.data) {
        emit_json(&call->out, "q", density);
    }
}

static bool model_keep(model_call *call, const state_space_data *data,
                       const filter_definition *definition)
{
    scope *scope = call->scope;
    const timeline_set *series = &data->series;
    size_t count = series->items->count;
    const lt_observation *last = data->recordings.observations + data->steps - count;
    system_emit(call, definition);
    emit_texts(&call->out, "columns", series->layout.names, series->layout.outputs);
    if (data->recordings.count == 1) {
        timeline_emit(scope, &call->out, &series->layout, series->items);
    }
    if (data->exact_times) {
        double gap = count > 1 ? (last[count - 1].t - last[0].t) / (count - 1) : 0;
        bool own = gap == 0 || option_given(call->options, "dt");
        record_put_number(scope, &call->state, "step_time",
                          own ? definition->filter.system.dt : gap);
    }
    buffer text = {0};
    buffer_add(&text, definition->text.data, definition->text.size - 1);
    return latent_offer_filter(call, &text) && timelines_store(call, series) &&
           state_space_advance(call, &definition->filter, NULL, last, count);
}

static bool state_space_fit(model_call *call)
{
    state_space_data data;
    candidate best = {0};
    if (!state_space_read(call, &data) ||
        !(dynamics_are_given(call->options) ? candidate_fit(call, &data, 0, &best)
                                            : candidates_compare(call, &data, &best))) {
        return false;
    }
    candidate_emit(&call->out, &best);
    filter_definition *definition = definition_create(call->scope, best.definition);
    bool kept = definition && model_keep(call, &data, definition);
    definition_release(definition);
    return kept;
}

const model_kind state_space_model = {
    .name = "state_space",
    .summary = "A linear state-space model, with its matrices estimated by maximum likelihood",
    .options = {{fit_options, system_options, timeline_options}},
    .fit = state_space_fit,
    .actions =
        {
            [ACTION_FORECAST] = {state_space_forecast, forecaster_forecast_options},
            [ACTION_HISTORY] = {state_space_history, forecaster_history_options},
            [ACTION_BACKTEST] = {state_space_backtest, forecaster_backtest_options},
            [ACTION_APPEND] = {state_space_append},
        },
};
