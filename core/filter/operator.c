/* Matrices that keep their structure. */
#include "core/filter/operator.h"

#include <math.h>
#include <string.h>

#include "core/numeric/linalg.h"

/* How far a correlation matrix may be from symmetric or semidefinite. It forgives the rounding of
 * a matrix that was computed elsewhere and printed to eight digits or so. */
static const double CORRELATION_SLACK = 1e-7;

size_t lt_operator_size(const lt_operator *A)
{
    const size_t sizes[] = {
        [LT_ABSENT] = 0,
        [LT_SCALAR] = 1,
        [LT_DIAGONAL] = A->rows,
        [LT_DENSE] = A->rows * A->cols,
    };
    return sizes[A->structure];
}

void lt_operator_expand(const lt_operator *A, double *dense)
{
    memset(dense, 0, A->rows * A->cols * sizeof *dense);
    lt_operator_add(A, 1, dense);
}

void lt_operator_add(const lt_operator *A, double scale, double *dense)
{
    if (A->structure == LT_DENSE) {
        lt_add_scaled(dense, scale, A->values, A->rows * A->cols);
        return;
    }
    for (size_t i = 0; A->structure != LT_ABSENT && i < A->rows; i++) {
        dense[i * A->cols + i] += scale * lt_operator_at(A, i, i);
    }
}

void lt_operator_apply(const lt_operator *A, const double *X, size_t count, double *Y)
{
    if (A->structure == LT_DENSE) {
        lt_multiply(LT_NN, A->rows, count, A->cols, 1, A->values, X, 0, Y);
        return;
    }
    for (size_t i = 0; i < A->rows; i++) {
        double factor = lt_operator_at(A, i, i);
#pragma omp simd
        for (size_t j = 0; j < count; j++) {
            Y[i * count + j] = factor * X[i * count + j];
        }
    }
}

lt_status lt_operator_root(const lt_operator *A, lt_arena *arena, lt_operator *S)
{
    size_t size = lt_operator_size(A);
    double *values = LT_ARRAY(arena, double, size);
    if (!values) {
        return LT_NO_MEMORY;
    }
    *S = (lt_operator){A->structure, values, A->rows, A->cols};
    if (A->structure == LT_DENSE) {
        return lt_psd_root(A->values, A->rows, values);
    }
    for (size_t i = 0; i < size; i++) {
        if (A->values[i] < 0) {
            return LT_INVALID;
        }
        values[i] = sqrt(A->values[i]);
    }
    return LT_OK;
}

/* Judging the correlations rather than the covariances makes the verdict the same in any units. */
static lt_status correlation_check(const double *A, size_t n, double *C, const char *field,
                                   lt_task *task)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < i; j++) {
            double scale = sqrt(A[i * n + i]) * sqrt(A[j * n + j]);
            double below = A[i * n + j];
            double above = A[j * n + i];
            if (fabs(below - above) > CORRELATION_SLACK * scale) {
                return lt_fail(task, LT_INVALID, field,
                               "%s must be symmetric and positive semidefinite, but [%zu][%zu] is "
                               "%g and [%zu][%zu] is %g",
                               field, j, i, above, i, j, below);
            }
            C[i * n + j] = below == 0 ? 0 : below / scale;
            C[j * n + i] = C[i * n + j];
        }
        C[i * n + i] = 1 + CORRELATION_SLACK;
    }
    if (lt_cholesky(C, n) != LT_OK) {
        return lt_fail(task, LT_INVALID, field,
                       "%s must be positive semidefinite, but it has a negative eigenvalue: its "
                       "off-diagonal entries are too large for its variances",
                       field);
    }
    return LT_OK;
}

lt_status lt_covariance_check(const lt_operator *A, const char *field, lt_task *task)
{
    for (size_t i = 0; A->structure != LT_ABSENT && i < A->rows; i++) {
        if (lt_operator_at(A, i, i) < 0) {
            return lt_fail(task, LT_INVALID, field,
                           "%s must be positive semidefinite, but it has the negative variance %g",
                           field, lt_operator_at(A, i, i));
        }
    }
    if (A->structure != LT_DENSE) {
        return LT_OK;
    }
    lt_arena arena = {0};
    double *C = LT_MATRIX(&arena, double, A->rows, A->rows);
    lt_status status = C ? correlation_check(A->values, A->rows, C, field, task) : LT_NO_MEMORY;
    lt_arena_release(&arena);
    return status;
}
