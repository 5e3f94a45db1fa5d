/* Mixtures of binomial distributions: counts of successes from coins of k kinds. */
#ifndef LATENT_MIXTURE_BINOMIAL_H
#define LATENT_MIXTURE_BINOMIAL_H

#include "core/mixture/mixture.h"

typedef struct {
    size_t count;
    double *weights;
    double *probabilities;
} lt_binomials;

typedef struct {
    const double *successes;
    const double *trials; /* row i's is trials[i * trials_stride], so a stride of 0 shares one */
    size_t trials_stride;
    size_t rows;
} lt_tosses;

typedef struct {
    size_t n_components;
    const double *probabilities; /* the start; when NULL, the components come back sorted */
    const double *weights;       /* held fixed; NULL to estimate them */
    lt_em_options em;            /* `tol` is on the mean log-likelihood of a row */
} lt_binomials_options;

/* The model lives in `arena`. LT_INVALID for a row that is not a count within its trials. */
lt_status lt_binomials_fit(lt_task *task, lt_arena *arena, lt_tosses data,
                           const lt_binomials_options *options, lt_binomials *model,
                           lt_mixture_summary *summary);

lt_status lt_binomials_predict(lt_task *task, const lt_binomials *model, lt_tosses data,
                               const lt_membership *membership);

/* Draws a count for each row of `plan`, out of its trials, and says which component gave each. */
void lt_binomials_sample(const lt_binomials *model, lt_tosses plan, uint64_t seed, size_t *clusters,
                         double *successes);

#endif
