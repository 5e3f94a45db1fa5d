/* What the latent-class models share: the summary of a fit, and the classes of rows. */
#ifndef LATENT_MIXTURE_MIXTURE_H
#define LATENT_MIXTURE_MIXTURE_H

#include <math.h>

#include "core/numeric/arena.h"
#include "core/numeric/em.h"
#include "core/numeric/linalg.h"

typedef struct {
    lt_em_outcome em;
    double log_likelihood; /* summed over the rows */
    size_t free_parameters;
    size_t observations;
} lt_mixture_summary;

static inline double lt_mixture_bic(const lt_mixture_summary *summary)
{
    return summary->free_parameters * log(summary->observations) - 2 * summary->log_likelihood;
}

static inline double lt_mixture_aic(const lt_mixture_summary *summary)
{
    return 2.0 * summary->free_parameters - 2 * summary->log_likelihood;
}

/* The classes of n rows among k components, in the caller's arrays. */
typedef struct {
    size_t *clusters;      /* n: the likeliest component */
    double *probabilities; /* n × k */
    double *log_density;   /* n; not finite for a row so far out that its square overflows */
} lt_membership;

/* Scales each row of `values` to sum to 1. LT_INVALID, naming `field` (a string literal), for a
 * negative entry or a row whose sum is not 1 to about three decimals. */
lt_status lt_probabilities_check(lt_task *task, const char *field, double *values, size_t rows,
                                 size_t cols);

#endif
