/* Non-negative least squares, from the normal equations. */
#ifndef LATENT_NUMERIC_NNLS_H
#define LATENT_NUMERIC_NNLS_H

#include <stddef.h>

/* The doubles of scratch space that lt_nnls needs. */
static inline size_t lt_nnls_scratch(size_t n)
{
    return n * (n + 4);
}

/* The x >= 0 that minimises ½ xᵀ G x - bᵀ x, for positive semidefinite G (n × n). `x` may be `b`.
 * Takes about O(n p²) for p positive entries, allocates nothing and cannot fail. */
void lt_nnls(const double *G, const double *b, size_t n, double *x, double *scratch);

#endif
