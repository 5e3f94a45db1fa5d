/* Unconstrained minimisation of a smooth function of up to a few hundred variables, by BFGS.
 *
 * The variables should be scaled so that a step of 1 is large and one of 1e-5 is small. To keep
 * the search inside a region, make the objective NaN or infinite outside it. An iteration costs
 * O(n²) beside the objective, and allocates nothing.
 */
#ifndef LATENT_NUMERIC_OPTIMIZE_H
#define LATENT_NUMERIC_OPTIMIZE_H

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

/* Give `value`, `value_and_gradient` or both. With only the first, gradients are central
 * differences, at 2n calls each. */
typedef struct {
    size_t n;
    double (*value)(void *user, const double *x);
    double (*value_and_gradient)(void *user, const double *x, double *gradient);
    void *user;
} lt_objective;

typedef struct {
    size_t max_iter;
    double tol; /* stop when an iteration gains, and the next promises, under tol (1 + |f|) */
    const char *stage; /* a literal to report progress under; NULL only watches for a cancel */
} lt_minimize_options;

typedef struct {
    double value;
    size_t iterations;
    bool converged; /* false: max_iter was reached, and x is the best point so far */
} lt_minimum;

/* Workspace for any number of searches, one at a time. */
typedef struct lt_minimizer lt_minimizer;

/* For objectives of up to `capacity` variables. It lives in `arena`; NULL when memory runs out. */
lt_minimizer *lt_minimizer_create(lt_arena *arena, size_t capacity);

/* Moves x (n) downhill to a local minimum. LT_NUMERIC when the objective is not finite at the
 * start, LT_INVALID when n is above the capacity, LT_CANCELLED. With no `stage` the task is only
 * read, so searches in a parallel loop may share it. */
lt_status lt_minimize(lt_task *task, lt_minimizer *minimizer, const lt_objective *objective,
                      const lt_minimize_options *options, double *x, lt_minimum *minimum);

/* The symmetric matrix (n × n) of second derivatives at x, from central differences of the
 * gradient. LT_NUMERIC when the objective is not finite around x; else fails as lt_minimize. */
lt_status lt_hessian(const lt_task *task, lt_minimizer *minimizer, const lt_objective *objective,
                     const double *x, double *hessian);

#endif
