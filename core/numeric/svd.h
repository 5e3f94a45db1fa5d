/* The leading singular vectors of a rectangular matrix, dense or sparse, and the products with it
 * that they are made from. The memory taken is a few blocks of vectors: see eigen.h. */
#ifndef LATENT_NUMERIC_SVD_H
#define LATENT_NUMERIC_SVD_H

#include "core/numeric/eigen.h"

/* A borrowed matrix: `dense`, or when that is NULL, `sparse`. */
typedef struct {
    size_t rows;
    size_t cols;
    const double *dense;
    lt_sparse sparse;
    lt_sparse transposed; /* of `sparse`; needed only for products with Aᵀ */
} lt_operand;

/* Y (rows × width) = A X, or with `transpose`, Y (cols × width) = Aᵀ X. */
lt_status lt_operand_multiply(const lt_task *task, const lt_operand *A, bool transpose,
                              const double *X, size_t width, double *Y);

/* The options->count <= min(rows, cols) largest singular values, descending, with those that are
 * only rounding error set to 0, and the right vectors as the rows of `Vt` (count × cols). The
 * largest entry of each vector is positive. Fails as lt_eigen_largest does. */
lt_status lt_svd_truncated(lt_task *task, const lt_operand *A, const lt_eigen_options *options,
                           double *values, double *Vt, lt_eigen_outcome *outcome);

#endif
