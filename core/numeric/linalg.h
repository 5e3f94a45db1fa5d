/* Dense linear algebra on row-major doubles without padding.
 *
 * Small sizes run as plain loops and large ones through BLAS and LAPACK. The caller owns every
 * array, and outputs do not overlap inputs unless a comment says so. A factorisation returns
 * LT_NUMERIC for input that is not finite and LT_NO_MEMORY when it cannot get its workspace.
 */
#ifndef LATENT_NUMERIC_LINALG_H
#define LATENT_NUMERIC_LINALG_H

#include <stdbool.h>
#include <stddef.h>

#include "core/numeric/task.h"

/* A view of a matrix that someone else owns. */
typedef struct {
    const double *values;
    size_t rows;
    size_t cols;
} lt_matrix;

/* Which operands of a product are read transposed. */
typedef enum {
    LT_NN,
    LT_NT,
    LT_TN,
    LT_TT,
} lt_transposition;

bool lt_all_finite(const double *values, size_t count);
double lt_dot(const double *a, const double *b, size_t count);
double lt_squared_distance(const double *a, const double *b, size_t count);

/* Into ascending order. No value may be NaN. */
void lt_sort(double *values, size_t count);

/* y += alpha x */
void lt_add_scaled(double *y, double alpha, const double *x, size_t count);

void lt_identity(double *A, size_t n);
void lt_transpose(const double *A, size_t rows, size_t cols, double *transposed);

/* A = (A + Aᵀ) / 2 */
void lt_symmetrize(double *A, size_t n);

/* C (m × n) = alpha op(A) op(B) + beta C, where op(A) is m × k. With beta 0, C is not read. */
void lt_multiply(lt_transposition form, size_t m, size_t n, size_t k, double alpha, const double *A,
                 const double *B, double beta, double *C);

/* As lt_multiply, over blocks of C's rows in parallel. */
void lt_multiply_parallel(lt_pool *pool, lt_transposition form, size_t m, size_t n, size_t k,
                          double alpha, const double *A, const double *B, double beta, double *C);

/* Replaces symmetric A by lower-triangular L with L Lᵀ = A, zeros above the diagonal.
 * LT_NUMERIC unless A is positive definite. Allocates nothing. */
lt_status lt_cholesky(double *A, size_t n);

/* Replace B (n × cols) by L⁻¹ B, and by (L Lᵀ)⁻¹ B. */
void lt_solve_lower(const double *L, size_t n, double *B, size_t cols);
void lt_solve_cholesky(const double *L, size_t n, double *B, size_t cols);

/* log det(L Lᵀ) */
double lt_cholesky_log_det(const double *L, size_t n);

/* S (n × n) with S Sᵀ = A, for a symmetric A that may be singular.
 * LT_INVALID when A has a negative eigenvalue beyond rounding. */
lt_status lt_psd_root(const double *A, size_t n, double *S);

/* The Moore-Penrose inverse (n × n) of a symmetric positive semidefinite A. */
lt_status lt_psd_inverse(const double *A, size_t n, double *inverse);

/* Replaces B (n × cols) by A⁻¹ B, and destroys A. LT_NUMERIC when A is singular. */
lt_status lt_solve(double *A, size_t n, double *B, size_t cols);

/* X (n × cols) of least norm that minimises |A X - B|, for A (m × n) and B (m × cols). */
lt_status lt_least_squares(const double *A, size_t m, size_t n, const double *B, size_t cols,
                           double *X);

/* The k largest eigenvalues of symmetric A, descending, and their unit vectors as the rows of
 * `vectors` (k × n; may be NULL). */
lt_status lt_eigen_symmetric(const double *A, size_t n, size_t k, double *values, double *vectors);

/* The thin decomposition A (m × n) = U diag(s) Vt with r = min(m, n): U is m × r, s descends and
 * Vt is r × n. U and Vt may be NULL. Destroys A. */
lt_status lt_svd(double *A, size_t m, size_t n, double *U, double *s, double *Vt);

/* Replaces the k rows of A (k × n, k <= n) by an orthonormal basis of their span. */
lt_status lt_orthonormalize_rows(double *A, size_t k, size_t n);

#endif
