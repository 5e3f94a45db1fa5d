/* A step's dynamics and measurement applied to points, whether they are matrices or expressions.
 * Points are stored by component, as in expression.h. No noise is added and no angle is wrapped.
 * Nothing here allocates, and only the functions that return a status use the step's task. */
#ifndef LATENT_FILTER_DYNAMICS_H
#define LATENT_FILTER_DYNAMICS_H

#include "core/filter/expression.h"
#include "core/filter/filter.h"

enum {
    LT_MOVE_WORK = 3 /* lt_dynamics_move takes this many times the room of its points */
};

/* Moves X (n × count) in place. `random` may be NULL unless f draws. It stops early once the task
 * is cancelled, so pass the result to lt_dynamics_check. */
void lt_dynamics_move(const lt_system *system, const lt_step *step, double *X, size_t count,
                      lt_random *random, double *work);

/* Y (m × count) for X (n × count). */
void lt_dynamics_observe(const lt_system *system, const lt_step *step, const double *X,
                         size_t count, double *Y);

/* Fail, with the cause, unless moved X (n × count) or the needed rows of Y (m × count) are finite.
 */
lt_status lt_dynamics_check(const lt_system *system, const lt_step *step, const double *X,
                            size_t count);
lt_status lt_dynamics_check_reading(const lt_system *system, const lt_step *step, const double *Y,
                                    size_t count);

/* The work, in doubles, of the two functions below. */
size_t lt_dynamics_linear_work(const lt_system *system);
size_t lt_dynamics_reading_work(const lt_system *system);

/* Moves x, and gives the Jacobian F (n × n) of the move: for an ode, exactly that of its RK4. */
lt_status lt_dynamics_linearize(const lt_system *system, const lt_step *step, double *x, double *F,
                                double *work);

/* The reading `expected` (m) at x, and its Jacobian H (m × n). */
lt_status lt_dynamics_linearize_reading(const lt_system *system, const lt_step *step,
                                        const double *x, double *expected, double *H, double *work);

/* Operations to move and to observe one point, for an estimate of cost. */
double lt_dynamics_operations(const lt_system *system);

/* What the step's expressions read. */
static inline lt_expression_inputs lt_step_inputs(const lt_step *step)
{
    return (lt_expression_inputs){.t = step->t, .dt = step->dt, .u = step->u, .z = step->z};
}

/* Whether a step needs component j of the reading. A forecast observes nothing and needs all. */
static inline bool lt_step_needs(const lt_step *step, size_t j)
{
    return step->observed == 0 || !isnan(step->z[j]);
}

#endif
