/* A matrix that remembers when it is a multiple of the identity or a diagonal, so that a filter of
 * many states need never hold a square of them. It is a view: someone else owns the values.
 */
#ifndef LATENT_FILTER_OPERATOR_H
#define LATENT_FILTER_OPERATOR_H

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

typedef enum {
    LT_ABSENT,   /* no values; it acts as zero */
    LT_SCALAR,   /* one value, times the identity */
    LT_DIAGONAL, /* `rows` values */
    LT_DENSE,    /* rows × cols values, row-major; the only form that need not be square */
} lt_structure;

typedef struct {
    lt_structure structure;
    const double *values;
    size_t rows;
    size_t cols;
} lt_operator;

static inline double lt_operator_at(const lt_operator *A, size_t row, size_t col)
{
    if (A->structure == LT_DENSE) {
        return A->values[row * A->cols + col];
    }
    if (A->structure == LT_ABSENT || row != col) {
        return 0;
    }
    return A->values[A->structure == LT_DIAGONAL ? row : 0];
}

/* How many values it holds. */
size_t lt_operator_size(const lt_operator *A);

/* dense (rows × cols) = A, and dense += scale A. */
void lt_operator_expand(const lt_operator *A, double *dense);
void lt_operator_add(const lt_operator *A, double scale, double *dense);

/* Y (rows × count) = A X, for X (cols × count): one vector, or a vector in each column. */
void lt_operator_apply(const lt_operator *A, const double *X, size_t count, double *Y);

/* S with S Sᵀ = A, of A's structure and in `arena`. LT_INVALID unless A is positive semidefinite.
 */
lt_status lt_operator_root(const lt_operator *A, lt_arena *arena, lt_operator *S);

/* LT_INVALID on `field`, a string literal, unless A is symmetric and positive semidefinite. */
lt_status lt_covariance_check(const lt_operator *A, const char *field, lt_task *task);

#endif
