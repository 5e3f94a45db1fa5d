/* The linear Gaussian inverse problem: y = A x + noise, with normal noise and a normal prior.
 * For m readings of n unknowns it costs O(m n min(m, n)) beside the products of n × n matrices.
 * With a singular R, the m noises join the unknowns. */
#ifndef LATENT_MIXTURE_INVERSE_H
#define LATENT_MIXTURE_INVERSE_H

#include "core/filter/operator.h"
#include "core/numeric/linalg.h"

/* All is finite. R and P0 are positive semidefinite, and may be singular. */
typedef struct {
    lt_matrix A; /* m × n */
    const double *y;
    const double *noise_mean;
    lt_operator R;
    const double *x0;
    lt_operator P0;    /* LT_ABSENT for the prior below */
    double smoothness; /* s, for the prior precision LᵀL / s² with L = tridiag(-1, 2, -1) */
} lt_inverse_problem;

typedef struct {
    double *mean;
    double *covariance; /* n × n */
    double *root;       /* n × root_cols, with root rootᵀ the covariance */
    size_t root_cols;
    double *gain;        /* n × m: how the mean moves with y */
    double log_evidence; /* log p(y); within the readings' span, where that is not everything */
} lt_posterior;

/* The posterior lives in `arena`. LT_INVALID when readings that have no noise contradict each other
 * or the prior. */
lt_status lt_inverse_solve(lt_task *task, lt_arena *arena, const lt_inverse_problem *problem,
                           lt_posterior *posterior);

#endif
