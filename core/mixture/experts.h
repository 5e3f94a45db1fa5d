/* Mixtures of linear experts under a softmax gate (Jordan and Jacobs, 1994):
 *
 *     p(y | x) = Σ_c softmax(G [1 x])_c N(y; b_c · [1 x], σ_c²)
 */
#ifndef LATENT_MIXTURE_EXPERTS_H
#define LATENT_MIXTURE_EXPERTS_H

#include "core/mixture/mixture.h"

typedef struct {
    size_t count;
    size_t inputs;
    double *gate;         /* count × (1 + inputs), intercept first; the first row is zero */
    double *coefficients; /* likewise; ascending by intercept */
    double *sigmas;
} lt_experts;

/* For finite x and y, with `tol` on the mean log-likelihood of a row. The model lives in `arena`.
 * LT_INVALID for too few rows. A round costs O(n k² d² + k³ d³). */
lt_status lt_experts_fit(lt_task *task, lt_arena *arena, lt_matrix x, const double *y, size_t count,
                         const lt_em_options *options, lt_experts *model,
                         lt_mixture_summary *summary);

/* The mean and standard deviation of each row's target, and its expert: by the gate alone when `y`
 * is NULL, and otherwise by the posterior, with the log density of y. */
lt_status lt_experts_predict(lt_task *task, const lt_experts *model, lt_matrix x, const double *y,
                             double *values, double *std, const lt_membership *membership);

/* Draws an expert and a target for one input. `scratch` holds model->count numbers. */
double lt_experts_draw(const lt_experts *model, const double *x, lt_random *random, double *scratch,
                       size_t *expert);

#endif
