/* The extended Kalman filter, which is the Kalman filter of the system's tangent at the estimate,
 * and 3DVAR, which moves only the mean and takes P0 as the covariance of every prediction. */
#include "core/filter/dynamics.h"
#include "core/filter/gaussian.h"
#include "core/filter/nonlinear.h"

/* Of one interpreted operation with its derivative, in nanoseconds. */
static const double OPERATION_COST = 10;

typedef struct {
    double *jacobian; /* n × n or m × n */
    double *expected;
    double *rest;
} workspace;

static size_t jacobian_size(const lt_system *system)
{
    return lt_max(system->states, system->measurements) * system->states;
}

static workspace workspace_of(const lt_system *system, double *work)
{
    double *expected = work + jacobian_size(system);
    return (workspace){work, expected, expected + system->measurements};
}

static lt_status extended_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    (void)arena;
    (void)task;
    const lt_system *system = &filter->system;
    lt_gaussian_measure_up(filter);
    size_t linear = lt_max(lt_dynamics_linear_work(system), lt_dynamics_reading_work(system));
    filter->work_size =
        lt_max(filter->work_size, linear) + jacobian_size(system) + system->measurements;
    filter->cost += OPERATION_COST * lt_dynamics_operations(system);
    return LT_OK;
}

static lt_status update(const lt_system *system, const lt_step *step, double *belief,
                        lt_outcome *outcome)
{
    if (step->observed == 0) {
        return LT_OK;
    }
    workspace w = workspace_of(system, step->work);
    LT_TRY(lt_dynamics_linearize_reading(system, step, belief, w.expected, w.jacobian, w.rest));
    lt_gaussian_update(system, step, w.jacobian, w.expected, belief, outcome, w.rest);
    return LT_OK;
}

static lt_status extended_step(const lt_filter *filter, const lt_step *step, double *belief,
                               lt_outcome *outcome)
{
    const lt_system *system = &filter->system;
    const lt_extended_settings *settings = filter->settings;
    workspace w = workspace_of(system, step->work);
    LT_TRY(lt_dynamics_linearize(system, step, belief, w.jacobian, w.rest));
    lt_wrap_angles(system->state_angles, belief, system->states);
    lt_gaussian_predict(system, step, w.jacobian, settings->inflation, belief, w.rest);
    return update(system, step, belief, outcome);
}

static lt_status var3d_step(const lt_filter *filter, const lt_step *step, double *belief,
                            lt_outcome *outcome)
{
    const lt_system *system = &filter->system;
    lt_dynamics_move(system, step, belief, 1, NULL, step->work);
    LT_TRY(lt_dynamics_check(system, step, belief, 1));
    lt_wrap_angles(system->state_angles, belief, system->states);
    lt_operator_expand(&system->P0, belief + system->states);
    return update(system, step, belief, outcome);
}

static lt_status extended_measure(const lt_filter *filter, const lt_step *step,
                                  const double *belief, double *mean, double *variances)
{
    const lt_system *system = &filter->system;
    workspace w = workspace_of(system, step->work);
    LT_TRY(lt_dynamics_linearize_reading(system, step, belief, mean, w.jacobian, w.rest));
    lt_wrap_angles(system->measurement_angles, mean, system->measurements);
    lt_gaussian_reading_variances(system, w.jacobian, &step->R, belief + system->states, variances);
    return LT_OK;
}

const lt_filter_method lt_extended = {
    .prepare = extended_prepare,
    .start = lt_gaussian_start,
    .step = extended_step,
    .moments = lt_gaussian_moments,
    .measure = extended_measure,
    .smooth = lt_gaussian_smooth,
    .widen = lt_gaussian_widen,
    .accepts = lt_gaussian_accepts,
};

const lt_filter_method lt_var3d = {
    .prepare = extended_prepare,
    .start = lt_gaussian_start,
    .step = var3d_step,
    .moments = lt_gaussian_moments,
    .measure = extended_measure,
    .accepts = lt_gaussian_accepts,
};
