/* The driver: checks a system, settles each step for the method, and keeps the books. */
#include <string.h>

#include "core/filter/driver_internal.h"
#include "core/numeric/linalg.h"

/* A filter that has lost track widens its covariance by its reading's misfit, on the first few
 * steps that the gate stays open. The bounds keep a state that no reading reaches finite. */
static const double MOST_WIDENING = 1e6;
enum {
    WIDENING_STEPS = 4,
    SMALL_BELIEF_SIZE = 64,
};

static lt_status shape_check(const lt_operator *A, size_t rows, size_t cols, const char *field,
                             lt_task *task)
{
    if (A->structure == LT_ABSENT) {
        return LT_OK;
    }
    if (A->structure != LT_DENSE && rows != cols) {
        return lt_fail(task, LT_INVALID, field,
                       "%s must be %zu x %zu, which a bare number cannot stand for; give its rows",
                       field, rows, cols);
    }
    if (A->rows != rows || A->cols != cols) {
        return lt_fail(task, LT_INVALID, field, "%s must be %zu x %zu, but it is %zu x %zu", field,
                       rows, cols, A->rows, A->cols);
    }
    if (!lt_all_finite(A->values, lt_operator_size(A))) {
        return lt_fail(task, LT_INVALID, field, "%s must hold finite numbers", field);
    }
    return LT_OK;
}

static lt_status noise_check(const lt_operator *A, size_t size, const char *field, lt_task *task)
{
    LT_TRY(shape_check(A, size, size, field, task));
    return lt_covariance_check(A, field, task);
}

lt_status lt_observation_check(const lt_system *system, const lt_observation *observation,
                               lt_task *task)
{
    size_t n = system->states;
    size_t m = system->measurements;
    if (observation->dt < 0) {
        return lt_fail(task, LT_INVALID, "dt", "dt cannot be negative, but it is %g",
                       observation->dt);
    }
    LT_TRY(shape_check(&observation->F, n, n, "F", task));
    LT_TRY(shape_check(&observation->H, m, n, "H", task));
    LT_TRY(noise_check(&observation->Q, n, "Q", task));
    return noise_check(&observation->R, m, "R", task);
}

static lt_status system_check(const lt_system *system, lt_task *task)
{
    size_t n = system->states;
    if (n == 0 || system->measurements == 0) {
        return lt_fail(task, LT_INVALID, NULL, "a filter needs a state and a measurement");
    }
    if (!(system->gate >= 0 && system->gate < 1)) {
        return lt_fail(task, LT_INVALID, "gate", "gate is a probability below 1, such as 0.999");
    }
    lt_observation own = {
        .dt = system->dt, .F = system->F, .H = system->H, .Q = system->Q, .R = system->R};
    LT_TRY(lt_observation_check(system, &own, task));
    LT_TRY(shape_check(&system->A, n, n, "A", task));
    LT_TRY(shape_check(&system->B, n, lt_min(system->B.cols, system->controls), "B", task));
    LT_TRY(noise_check(&system->Qc, n, "Qc", task));
    return noise_check(&system->P0, n, "P0", task);
}

static bool is_continuous(const lt_system *system)
{
    return system->A.structure != LT_ABSENT || system->Qc.structure != LT_ABSENT;
}

static lt_status transition_prepare(lt_filter *filter, lt_arena *arena)
{
    const lt_system *system = &filter->system;
    lt_arena local = {0};
    lt_transition *transition = LT_ARRAY(arena, lt_transition, 1);
    double *room = LT_ARRAY(arena, double, lt_transition_size(system, &system->Q));
    double *work = LT_ARRAY(&local, double, lt_transition_work_size(system, &system->Q));
    bool allocated = transition && room && work;
    if (allocated) {
        lt_transition_find(system, &system->Q, system->dt, room, work, transition);
        filter->transition = transition;
    }
    lt_arena_release(&local);
    return allocated ? LT_OK : LT_NO_MEMORY;
}

lt_status lt_filter_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    const lt_system *system = &filter->system;
    LT_TRY(system_check(system, task));
    filter->nis_limit =
        system->gate > 0 ? lt_chi_square_quantile(system->gate, system->measurements) : INFINITY;
    filter->outputs = system->measurements;
    if (is_continuous(system)) {
        LT_TRY(transition_prepare(filter, arena));
    }
    return filter->method->prepare(filter, arena, task);
}

static size_t scratch_size(const lt_system *system)
{
    return system->measurements + system->controls + system->states;
}

double lt_runner_bytes(const lt_filter *filter)
{
    const lt_system *system = &filter->system;
    double size = (double)filter->work_size + scratch_size(system);
    if (is_continuous(system)) {
        size += lt_transition_size(system, &system->Q);
        size += lt_transition_work_size(system, &system->Q);
    }
    return size * sizeof(double);
}

lt_status lt_runner_open(lt_runner *runner, const lt_filter *filter, lt_arena *arena, lt_task *task)
{
    const lt_system *system = &filter->system;
    lt_scratch *scratch = LT_ARRAY(arena, lt_scratch, 1);
    double *work = LT_ARRAY(arena, double, filter->work_size + scratch_size(system));
    if (!scratch || !work) {
        return LT_NO_MEMORY;
    }
    scratch->arena = arena;
    scratch->missing = work + filter->work_size;
    scratch->zeros = scratch->missing + system->measurements;
    scratch->drift = scratch->zeros + system->controls;
    scratch->transition.dt = NAN;
    for (size_t i = 0; i < system->measurements; i++) {
        scratch->missing[i] = NAN;
    }
    *runner = (lt_runner){filter, task, work, scratch};
    return LT_OK;
}

lt_status lt_filter_start(lt_runner *runner, double *state)
{
    const lt_filter *filter = runner->filter;
    size_t offset = lt_belief_offset(filter);
    for (size_t i = 0; i < offset; i++) {
        state[i] = NAN;
    }
    state[LT_STATE_STEP] = 0;
    state[LT_STATE_CLOCK] = 0;
    state[LT_STATE_LOG_LIKELIHOOD] = 0;
    state[LT_STATE_MISFITS] = 0;
    state[LT_STATE_REJECTED] = 0;
    LT_TRY(filter->method->start(filter, state + offset, runner->work, runner->task));
    if (!lt_all_finite(state + offset, filter->belief_size)) {
        return lt_fail(runner->task, LT_NUMERIC, "P0", "x0 and P0 are too large to compute with");
    }
    return LT_OK;
}

static bool is_count(double value)
{
    return value >= 0 && value <= 0x1p52 && value == floor(value);
}

bool lt_filter_accepts(const lt_filter *filter, const double *state)
{
    const double *belief = state + lt_belief_offset(filter);
    for (const double *entry = state; entry < belief; entry++) {
        if (isinf(*entry)) {
            return false;
        }
    }
    return is_count(state[LT_STATE_STEP]) && is_count(state[LT_STATE_MISFITS]) &&
           !isnan(state[LT_STATE_CLOCK]) && !isnan(state[LT_STATE_LOG_LIKELIHOOD]) &&
           lt_all_finite(belief, filter->belief_size) &&
           (!filter->method->accepts || filter->method->accepts(filter, belief));
}

/* The transition over dt with this Q, or NULL when memory runs out. */
static const lt_transition *transition_over(lt_runner *runner, const lt_operator *Q, double dt)
{
    const lt_filter *filter = runner->filter;
    const lt_system *system = &filter->system;
    lt_scratch *scratch = runner->scratch;
    bool own_noise = Q == &system->Q;
    if (own_noise && dt == system->dt) {
        return filter->transition;
    }
    if (own_noise && dt == scratch->transition.dt) {
        return &scratch->transition;
    }
    size_t size = lt_transition_size(system, Q);
    size_t total = size + lt_transition_work_size(system, Q);
    if (total > scratch->room_size) {
        scratch->room = LT_ARRAY(scratch->arena, double, total);
        scratch->room_size = scratch->room ? total : 0;
    }
    if (!scratch->room) {
        return NULL;
    }
    lt_transition_find(system, Q, dt, scratch->room, scratch->room + size, &scratch->transition);
    scratch->transition.dt = own_noise ? dt : NAN;
    return &scratch->transition;
}

static const lt_operator *overridden(const lt_operator *own, const lt_operator *override)
{
    return override->structure == LT_ABSENT ? own : override;
}

static double step_length(const lt_system *system, const lt_observation *observation,
                          const double *state)
{
    if (!isnan(observation->dt)) {
        return observation->dt;
    }
    double gap = observation->t - state[LT_STATE_LAST_T];
    return isnan(gap) ? system->dt : gap;
}

/* The largest nis that fits the gate, for this many observed components. */
static double gate_limit(const lt_filter *filter, size_t observed)
{
    const lt_system *system = &filter->system;
    if (system->gate == 0 || observed == system->measurements || observed == 0) {
        return filter->nis_limit;
    }
    return lt_chi_square_quantile(system->gate, observed);
}

static bool gate_is_open(const lt_system *system, const double *state)
{
    return state[LT_STATE_MISFITS] >= system->max_rejections;
}

lt_status lt_step_settle(lt_runner *runner, const lt_observation *observation, const double *state,
                         lt_step *step)
{
    const lt_filter *filter = runner->filter;
    const lt_system *system = &filter->system;
    lt_scratch *scratch = runner->scratch;
    double dt = step_length(system, observation, state);
    const lt_operator *F = &system->F;
    const lt_operator *B = &system->B;
    const lt_operator *Q = overridden(&system->Q, &observation->Q);
    if (filter->transition) {
        const lt_transition *transition = transition_over(runner, Q, dt);
        if (!transition) {
            return LT_NO_MEMORY;
        }
        F = &transition->F;
        B = &transition->B;
        Q = &transition->Q;
    }
    step->number = (uint64_t)state[LT_STATE_STEP] + 1;
    step->t = isnan(observation->t) ? state[LT_STATE_CLOCK] + dt : observation->t;
    step->dt = dt;
    step->z = observation->z ? observation->z : scratch->missing;
    step->observed = 0;
    for (size_t i = 0; i < system->measurements; i++) {
        step->observed += !isnan(step->z[i]);
    }
    step->u = observation->u ? observation->u : scratch->zeros;
    step->drift = NULL;
    if (observation->u && B->structure != LT_ABSENT) {
        lt_operator_apply(B, observation->u, 1, scratch->drift);
        step->drift = scratch->drift;
    }
    step->F = *overridden(F, &observation->F);
    step->Q = *Q;
    step->H = *overridden(&system->H, &observation->H);
    step->R = *overridden(&system->R, &observation->R);
    step->nis_limit = gate_is_open(system, state) ? INFINITY : gate_limit(filter, step->observed);
    step->link = NULL;
    step->work = runner->work;
    step->task = runner->task;
    return LT_OK;
}

/* Counts the readings in a row that miss the gate. Once there are too many, it is the filter that
 * is wrong and not the sensor: readings are then taken in until one fits again. */
static void gate_keep(const lt_filter *filter, const lt_step *step, const lt_outcome *outcome,
                      double *state)
{
    const lt_system *system = &filter->system;
    if (!gate_is_open(system, state)) {
        state[LT_STATE_MISFITS] = outcome->rejected ? state[LT_STATE_MISFITS] + 1 : 0;
        return;
    }
    if (!(outcome->nis > gate_limit(filter, step->observed))) {
        state[LT_STATE_MISFITS] = 0;
        return;
    }
    if (state[LT_STATE_MISFITS] == system->max_rejections) {
        lt_warn(step->task,
                "after %zu rejections in a row the filter is taken to have lost track, and accepts "
                "readings until one fits the gate; see max_rejections",
                system->max_rejections);
    }
    if (filter->method->widen &&
        state[LT_STATE_MISFITS] < system->max_rejections + WIDENING_STEPS) {
        double factor = fmax(1, fmin(outcome->nis / step->observed, MOST_WIDENING));
        filter->method->widen(filter, state + lt_belief_offset(filter), factor);
    }
    state[LT_STATE_MISFITS]++;
}

static lt_status overflow_report(lt_task *task)
{
    return lt_fail(task, LT_NUMERIC, NULL,
                   "the estimate overflowed; check the scale of the reading and of dt, and that "
                   "the dynamics are not explosive");
}

/* A small belief has just been stored in pieces, which a wide vector load would wait for. */
static bool belief_is_finite(const double *belief, size_t size)
{
    if (size > SMALL_BELIEF_SIZE) {
        return lt_all_finite(belief, size);
    }
    double zero = 0;
#pragma omp simd reduction(+ : zero)
    for (size_t i = 0; i < size; i++) {
        zero += 0 * belief[i];
    }
    return zero == 0;
}

lt_status lt_step_take(lt_runner *runner, const lt_step *step, double *state)
{
    const lt_filter *filter = runner->filter;
    double *belief = state + lt_belief_offset(filter);
    lt_outcome outcome = {.innovation = state + LT_STATE_INNOVATION, .nis = NAN, .extra = NAN};
    for (size_t i = 0; i < filter->system.measurements; i++) {
        outcome.innovation[i] = NAN;
    }
    LT_TRY(filter->method->step(filter, step, belief, &outcome));
    if (filter->system.gate > 0 && step->observed > 0) {
        gate_keep(filter, step, &outcome, state);
    }
    state[LT_STATE_STEP]++;
    state[LT_STATE_CLOCK] = step->t;
    state[LT_STATE_LOG_LIKELIHOOD] += outcome.rejected ? 0 : outcome.log_likelihood;
    state[LT_STATE_NIS] = outcome.nis;
    state[LT_STATE_REJECTED] = outcome.rejected;
    state[LT_STATE_EXTRA] = outcome.extra;
    if (isinf(outcome.nis) || !isfinite(step->t) || !isfinite(state[LT_STATE_LOG_LIKELIHOOD]) ||
        !belief_is_finite(belief, filter->belief_size)) {
        return overflow_report(runner->task);
    }
    return LT_OK;
}

lt_status lt_filter_step(lt_runner *runner, const lt_observation *observation, double *state,
                         double *link)
{
    if (observation->t < state[LT_STATE_LAST_T]) {
        return lt_fail(runner->task, LT_INVALID, "t", "t cannot be earlier than the last one");
    }
    lt_step step;
    LT_TRY(lt_step_settle(runner, observation, state, &step));
    step.link = link;
    state[LT_STATE_T] = observation->t;
    if (!isnan(observation->t)) {
        state[LT_STATE_LAST_T] = observation->t;
    }
    return lt_step_take(runner, &step, state);
}

void lt_filter_estimate(lt_runner *runner, const double *state, double *x, double *std, double *P)
{
    const lt_filter *filter = runner->filter;
    size_t n = filter->system.states;
    filter->method->moments(filter, state + lt_belief_offset(filter), runner->work, x, std, P);
    for (size_t i = 0; i < n; i++) {
        double variance = P ? P[i * n + i] : std[i];
        std[i] = variance < 0 ? 0 : sqrt(variance);
    }
}

lt_status lt_filter_smooth(lt_runner *runner, const double *link, const double *later,
                           double *state)
{
    const lt_filter *filter = runner->filter;
    size_t offset = lt_belief_offset(filter);
    LT_TRY(filter->method->smooth(filter, link, later + offset, state + offset, runner->work));
    if (!lt_all_finite(state + offset, filter->belief_size)) {
        return overflow_report(runner->task);
    }
    return LT_OK;
}
