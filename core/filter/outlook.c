/* Forecasts of a filter: steps with nothing observed, forward or backward in time. */
#include <string.h>

#include "core/filter/driver_internal.h"
#include "core/numeric/linalg.h"

/* One step back through x' = F x + drift + w is x = F⁻¹ x' - F⁻¹ drift - F⁻¹ w: a step like any
 * other, with these in place of F, drift and Q. */
typedef struct {
    lt_operator F;
    lt_operator Q;
    const double *drift;
} reversal;

static lt_status invert(const lt_operator *F, lt_arena *arena, lt_operator *inverse)
{
    size_t size = lt_operator_size(F);
    double *values = LT_ARRAY(arena, double, size);
    double *copy = lt_arena_copy(arena, F->values, size, sizeof *copy);
    if (!values || !copy) {
        return LT_NO_MEMORY;
    }
    *inverse = (lt_operator){F->structure, values, F->rows, F->cols};
    if (F->structure == LT_DENSE) {
        lt_identity(values, F->rows);
        LT_TRY(lt_solve(copy, F->rows, values, F->rows));
    } else {
        for (size_t i = 0; i < size; i++) {
            values[i] = 1 / copy[i];
        }
    }
    return lt_all_finite(values, size) ? LT_OK : LT_NUMERIC;
}

/* F Q Fᵀ */
static lt_status carry_noise(const lt_operator *F, const lt_operator *Q, lt_arena *arena,
                             lt_operator *carried)
{
    size_t n = F->rows;
    bool dense = F->structure == LT_DENSE || Q->structure == LT_DENSE;
    double *values = LT_MATRIX(arena, double, n, dense ? n : 1);
    double *half = LT_MATRIX(arena, double, n, dense ? n : 0);
    if (!values || !half) {
        return LT_NO_MEMORY;
    }
    *carried = (lt_operator){dense ? LT_DENSE : LT_DIAGONAL, values, n, n};
    if (!dense) {
        for (size_t i = 0; i < n; i++) {
            values[i] = lt_operator_at(F, i, i) * lt_operator_at(F, i, i) * lt_operator_at(Q, i, i);
        }
        return LT_OK;
    }
    lt_operator_add(Q, 1, half);
    lt_operator_apply(F, half, n, values);
    lt_transpose(values, n, n, half);
    lt_operator_apply(F, half, n, values);
    lt_symmetrize(values, n);
    return LT_OK;
}

static lt_status reversal_find(const lt_system *system, const lt_step *step, lt_arena *arena,
                               reversal *back)
{
    size_t n = system->states;
    back->Q = step->Q;
    if (step->F.structure != LT_ABSENT) {
        lt_status status = invert(&step->F, arena, &back->F);
        if (status == LT_NUMERIC) {
            return lt_fail(step->task, LT_INVALID, "horizon",
                           "a negative horizon needs dynamics that can be undone, but F is "
                           "singular; the smoothed history estimates past states");
        }
        LT_TRY(status);
        LT_TRY(carry_noise(&back->F, &step->Q, arena, &back->Q));
    } else if (!system->ode) {
        return lt_fail(step->task, LT_INVALID, "horizon",
                       "a negative horizon needs dynamics that can be undone: F, A, a preset or "
                       "ode; the history holds past states");
    }
    if (!step->drift) {
        return LT_OK;
    }
    double *drift = LT_MATRIX(arena, double, 2, n);
    if (!drift) {
        return LT_NO_MEMORY;
    }
    lt_add_scaled(drift, -1, step->drift, n);
    back->drift = drift;
    if (step->F.structure != LT_ABSENT) {
        lt_operator_apply(&back->F, drift, 1, drift + n);
        back->drift = drift + n;
    }
    return LT_OK;
}

/* Writes row `row` of the outlook from the state that `step` has just left. */
static lt_status outlook_note(lt_runner *runner, const lt_step *step, const double *state,
                              const lt_filter_outlook *outlook, size_t row)
{
    const lt_filter *filter = runner->filter;
    size_t width = outlook->of_state ? filter->system.states : filter->outputs;
    double *mean = outlook->mean + row * width;
    double *std = outlook->std + row * width;
    if (outlook->of_state) {
        lt_filter_estimate(runner, state, mean, std, NULL);
        return LT_OK;
    }
    LT_TRY(filter->method->measure(filter, step, state + lt_belief_offset(filter), mean, std));
    for (size_t i = 0; i < width; i++) {
        std[i] = std[i] < 0 ? 0 : sqrt(std[i]);
    }
    return LT_OK;
}

lt_status lt_filter_forecast(lt_runner *runner, double *state, const lt_filter_outlook *outlook)
{
    const lt_observation nothing = {.u = outlook->u, .t = NAN, .dt = NAN};
    reversal back = {0};
    for (size_t row = 0; row < outlook->horizon; row++) {
        lt_step step;
        LT_TRY(lt_progress(runner->task, "forecast", (double)row / outlook->horizon));
        LT_TRY(lt_step_settle(runner, &nothing, state, &step));
        if (outlook->backward) {
            if (row == 0) {
                LT_TRY(
                    reversal_find(&runner->filter->system, &step, runner->scratch->arena, &back));
            }
            step.dt = -step.dt;
            step.t = state[LT_STATE_CLOCK] + step.dt;
            step.F = back.F;
            step.Q = back.Q;
            step.drift = back.drift;
        }
        LT_TRY(lt_step_take(runner, &step, state));
        LT_TRY(outlook_note(runner, &step, state, outlook, row));
    }
    return LT_OK;
}
