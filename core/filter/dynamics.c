/* Maps, Runge-Kutta integration and their tangents. A tangent step costs O(n) for each entry of the
 * expressions' sparse Jacobian. */
#include "core/filter/dynamics.h"

#include <string.h>

#include "core/numeric/linalg.h"
#include "core/numeric/simd.h"

enum {
    RK4_STAGES = 4
};

/* An ordinary differential equation for `size` values. */
typedef struct flow {
    void (*slope)(const struct flow *flow, const double *state, double *slope);
    const lt_expressions *ode;
    lt_expression_inputs inputs;
    size_t size;
    double *values; /* for lt_expressions_linearize */
} flow;

static size_t linearization_size(const lt_expressions *expressions)
{
    if (!expressions) {
        return 0;
    }
    const lt_expression_shape *shape = lt_expressions_shape_of(expressions);
    return shape->outputs + shape->partials;
}

static void slope_of_points(const flow *flow, const double *X, double *slope)
{
    size_t n = lt_expressions_shape_of(flow->ode)->states;
    lt_expressions_evaluate(flow->ode, &flow->inputs, X, flow->size / n, slope);
}

/* The state is x and then M = ∂x / ∂x₀ (n × n), with dM/dt = J(x) M. */
LT_VECTORIZED static void slope_of_tangent(const flow *flow, const double *state, double *slope)
{
    const lt_expression_shape *shape = lt_expressions_shape_of(flow->ode);
    const lt_partial *pattern = lt_expressions_pattern(flow->ode);
    size_t n = shape->states;
    lt_expressions_linearize(flow->ode, &flow->inputs, state, flow->values);
    memcpy(slope, flow->values, n * sizeof *slope);
    memset(slope + n, 0, n * n * sizeof *slope);
    for (size_t k = 0; k < shape->partials; k++) {
        double partial = flow->values[n + k];
        const double *from = state + n + pattern[k].state * n;
        double *to = slope + n + pattern[k].output * n;
#pragma omp simd
        for (size_t j = 0; j < n; j++) {
            to[j] += partial * from[j];
        }
    }
}

/* The classical method: x += h (k₁ + 2 k₂ + 2 k₃ + k₄) / 6, where each slope is taken a part of the
 * way along the one before. `work` holds 3 × size. */
LT_VECTORIZED static void integrate(flow *flow, const lt_step *step, size_t substeps, double *state,
                                    double *work)
{
    static const double NODES[RK4_STAGES + 1] = {0, 0.5, 0.5, 1, 0};
    static const double WEIGHTS[RK4_STAGES] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
    size_t size = flow->size;
    double *slope = work;
    double *probe = work + size;
    double *next = work + 2 * size;
    double h = step->dt / substeps;
    for (size_t substep = 0; substep < substeps && !lt_cancelled(step->task); substep++) {
        memcpy(next, state, size * sizeof *next);
        for (size_t stage = 0; stage < RK4_STAGES; stage++) {
            flow->inputs.t = step->t - step->dt + (substep + NODES[stage]) * h;
            flow->slope(flow, stage == 0 ? state : probe, slope);
            double weight = h * WEIGHTS[stage];
            double reach = h * NODES[stage + 1];
#pragma omp simd
            for (size_t i = 0; i < size; i++) {
                next[i] += weight * slope[i];
                probe[i] = state[i] + reach * slope[i];
            }
        }
        memcpy(state, next, size * sizeof *state);
    }
}

static void add_drift(const lt_step *step, size_t n, double *X, size_t count)
{
    for (size_t i = 0; step->drift && i < n; i++) {
        for (size_t j = 0; j < count; j++) {
            X[i * count + j] += step->drift[i];
        }
    }
}

void lt_dynamics_move(const lt_system *system, const lt_step *step, double *X, size_t count,
                      lt_random *random, double *work)
{
    size_t size = system->states * count;
    lt_expression_inputs inputs = lt_step_inputs(step);
    inputs.random = random;
    if (step->F.structure != LT_ABSENT) {
        lt_operator_apply(&step->F, X, count, work);
        memcpy(X, work, size * sizeof *X);
    } else if (system->f) {
        lt_expressions_evaluate(system->f, &inputs, X, count, work);
        memcpy(X, work, size * sizeof *X);
    } else {
        flow points = {slope_of_points, system->ode, inputs, size};
        integrate(&points, step, system->substeps, X, work);
    }
    add_drift(step, system->states, X, count);
}

void lt_dynamics_observe(const lt_system *system, const lt_step *step, const double *X,
                         size_t count, double *Y)
{
    if (step->H.structure != LT_ABSENT) {
        lt_operator_apply(&step->H, X, count, Y);
        return;
    }
    lt_expression_inputs inputs = lt_step_inputs(step);
    lt_expressions_evaluate(system->h, &inputs, X, count, Y);
}

static const char DOMAIN_ADVICE[] =
    "look for a logarithm or root of a negative number, a division by zero or an overflow";

static lt_status check_moved(const lt_system *system, const lt_step *step, const double *rows,
                             size_t width, const char *what)
{
    if (lt_cancelled(step->task)) {
        return LT_CANCELLED;
    }
    if (lt_all_finite(rows, system->states * width)) {
        return LT_OK;
    }
    size_t i = 0;
    while (lt_all_finite(rows + i * width, width)) {
        i++;
    }
    if (step->F.structure != LT_ABSENT) {
        return lt_fail(step->task, LT_NUMERIC, NULL,
                       "state %zu overflowed: the dynamics are explosive", i);
    }
    const char *field = system->f ? "f" : "ode";
    return lt_fail(step->task, LT_NUMERIC, field, "%s[%zu] has no finite %s at step %llu: %s%s",
                   field, i, what, (unsigned long long)step->number, DOMAIN_ADVICE,
                   system->f ? "" : ", or raise substeps");
}

static lt_status check_observed(const lt_system *system, const lt_step *step, const double *rows,
                                size_t width, const char *what)
{
    if (lt_all_finite(rows, system->measurements * width)) {
        return LT_OK;
    }
    const char *field = step->H.structure == LT_ABSENT ? "h" : "H";
    for (size_t j = 0; j < system->measurements; j++) {
        if (lt_step_needs(step, j) && !lt_all_finite(rows + j * width, width)) {
            return lt_fail(step->task, LT_NUMERIC, field,
                           "%s[%zu] has no finite %s at step %llu: %s", field, j, what,
                           (unsigned long long)step->number, DOMAIN_ADVICE);
        }
    }
    return LT_OK;
}

lt_status lt_dynamics_check(const lt_system *system, const lt_step *step, const double *X,
                            size_t count)
{
    return check_moved(system, step, X, count, "value");
}

lt_status lt_dynamics_check_reading(const lt_system *system, const lt_step *step, const double *Y,
                                    size_t count)
{
    return check_observed(system, step, Y, count, "value");
}

size_t lt_dynamics_linear_work(const lt_system *system)
{
    size_t n = system->states;
    size_t integration = system->ode ? (1 + LT_MOVE_WORK) * (n + n * n) : n;
    return integration + linearization_size(system->f) + linearization_size(system->ode);
}

size_t lt_dynamics_reading_work(const lt_system *system)
{
    return linearization_size(system->h);
}

/* The outputs y, which may be x itself, and the dense Jacobian J. */
static void linearize_densely(const lt_expressions *expressions, const lt_step *step,
                              const double *x, double *y, double *J, double *values)
{
    const lt_expression_shape *shape = lt_expressions_shape_of(expressions);
    const lt_partial *pattern = lt_expressions_pattern(expressions);
    lt_expression_inputs inputs = lt_step_inputs(step);
    lt_expressions_linearize(expressions, &inputs, x, values);
    memcpy(y, values, shape->outputs * sizeof *y);
    memset(J, 0, shape->outputs * shape->states * sizeof *J);
    for (size_t k = 0; k < shape->partials; k++) {
        J[pattern[k].output * shape->states + pattern[k].state] += values[shape->outputs + k];
    }
}

static void integrate_tangent(const lt_system *system, const lt_step *step, double *x, double *F,
                              double *work)
{
    size_t n = system->states;
    size_t size = n + n * n;
    flow tangent = {slope_of_tangent, system->ode, lt_step_inputs(step), size,
                    work + (1 + LT_MOVE_WORK) * size};
    memcpy(work, x, n * sizeof *x);
    lt_identity(work + n, n);
    integrate(&tangent, step, system->substeps, work, work + size);
    memcpy(x, work, n * sizeof *x);
    memcpy(F, work + n, n * n * sizeof *F);
}

lt_status lt_dynamics_linearize(const lt_system *system, const lt_step *step, double *x, double *F,
                                double *work)
{
    size_t n = system->states;
    if (step->F.structure != LT_ABSENT) {
        lt_operator_expand(&step->F, F);
        lt_operator_apply(&step->F, x, 1, work);
        memcpy(x, work, n * sizeof *x);
    } else if (system->f) {
        linearize_densely(system->f, step, x, x, F, work);
    } else {
        integrate_tangent(system, step, x, F, work);
    }
    add_drift(step, n, x, 1);
    LT_TRY(check_moved(system, step, x, 1, "value"));
    return check_moved(system, step, F, n, "derivative");
}

lt_status lt_dynamics_linearize_reading(const lt_system *system, const lt_step *step,
                                        const double *x, double *expected, double *H, double *work)
{
    if (step->H.structure != LT_ABSENT) {
        lt_operator_expand(&step->H, H);
        lt_operator_apply(&step->H, x, 1, expected);
        return LT_OK;
    }
    linearize_densely(system->h, step, x, expected, H, work);
    LT_TRY(check_observed(system, step, expected, 1, "value"));
    return check_observed(system, step, H, system->states, "derivative");
}

static double operations_of(const lt_expressions *expressions)
{
    return expressions ? lt_expressions_shape_of(expressions)->work : 0;
}

double lt_dynamics_operations(const lt_system *system)
{
    return operations_of(system->f) + operations_of(system->h) +
           operations_of(system->ode) * RK4_STAGES * system->substeps + system->states +
           lt_operator_size(&system->F) + lt_operator_size(&system->A) +
           lt_operator_size(&system->H);
}
