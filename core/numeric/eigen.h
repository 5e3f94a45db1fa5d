/* The few largest eigenvalues of a big symmetric operator.
 *
 * The method is subspace iteration with Chebyshev filters. It iterates a block of vectors a little
 * wider than the number wanted, so a repeated eigenvalue is found as often as it occurs. It keeps
 * three such blocks and no other state, and gives one answer at any thread count.
 */
#ifndef LATENT_NUMERIC_EIGEN_H
#define LATENT_NUMERIC_EIGEN_H

#include <stdint.h>

#include "core/numeric/linalg.h"
#include "core/numeric/sparse.h"

typedef struct {
    size_t size;

    /* No eigenvalue is below this: 0 for a Gram matrix, -1 for a normalised graph. A loose bound
     * costs time; a wrong one may prevent convergence. */
    double lower_bound;

    /* Y = A X, both size × width. Called on the caller's thread. */
    lt_status (*apply)(const void *user, const lt_task *task, const double *X, size_t width,
                       double *Y);
    const void *user;
} lt_symmetric_operator;

typedef struct {
    size_t count;
    double tolerance; /* on |A v - λ v|, as a share of the largest |λ| found */
    size_t max_iter;  /* applications of the operator */
    uint64_t seed;
    const char *stage; /* for lt_progress; NULL reports none */
} lt_eigen_options;

typedef struct {
    bool converged; /* false: max_iter came first, and the answer is the best so far */
    size_t iterations;
    double residual; /* the worst, in the tolerance's terms */
} lt_eigen_outcome;

/* Operators that borrow a symmetric matrix. */
lt_symmetric_operator lt_eigen_sparse_operator(const lt_sparse *A, double lower_bound);
lt_symmetric_operator lt_eigen_dense_operator(const lt_matrix *A, double lower_bound);

/* Fills `values` (count, descending) and the rows of `vectors` (count × size, orthonormal).
 * LT_INVALID when count is above size; LT_NUMERIC when the operator overflows. */
lt_status lt_eigen_largest(lt_task *task, const lt_symmetric_operator *A,
                           const lt_eigen_options *options, double *values, double *vectors,
                           lt_eigen_outcome *outcome);

/* The same for a matrix at hand, which goes to LAPACK instead when that is likely to be quicker. */
lt_status lt_eigen_dense(lt_task *task, const lt_matrix *A, double lower_bound,
                         const lt_eigen_options *options, double *values, double *vectors,
                         lt_eigen_outcome *outcome);

/* Warns the task's caller unless the iteration converged. */
void lt_eigen_warn(lt_task *task, const lt_eigen_outcome *outcome);

/* The vectors in a block when `count` are wanted, for estimates of time and memory. */
size_t lt_eigen_block_width(size_t size, size_t count);

/* About the bytes that a matrix and lt_eigen_dense's work on it take together. */
double lt_eigen_dense_memory(size_t size, size_t count);

/* Multiplies a vector that is not empty by ±1, which it returns, so that the entry of largest
 * magnitude is positive. Of entries that differ only by rounding, the first counts. */
double lt_eigen_fix_sign(double *vector, size_t size);

#endif
