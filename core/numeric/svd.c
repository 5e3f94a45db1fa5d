/* The singular vectors on the shorter side are the eigenvectors of AᵀA or A Aᵀ. */
#include "core/numeric/svd.h"

#include <math.h>

#include "core/numeric/blocks.h"

/* Squaring the matrix leaves nothing of an eigenvalue under this share of the largest. */
static const double NOISE = 1e-14;

typedef struct {
    const lt_operand *A;
    bool wide;
    double *image; /* the longer side × the block's width */
} normal_matrix;

lt_status lt_operand_multiply(const lt_task *task, const lt_operand *A, bool transpose,
                              const double *X, size_t width, double *Y)
{
    if (!A->dense) {
        return lt_sparse_multiply(task, transpose ? &A->transposed : &A->sparse, X, width, Y);
    }
    if (transpose) {
        return lt_blocks_cross(task, A->rows, A->dense, A->cols, X, width, Y);
    }
    return lt_blocks_multiply(task, A->rows, A->dense, A->cols, X, width, Y);
}

static lt_status apply_normal(const void *user, const lt_task *task, const double *X, size_t width,
                              double *Y)
{
    const normal_matrix *normal = user;
    LT_TRY(lt_operand_multiply(task, normal->A, normal->wide, X, width, normal->image));
    return lt_operand_multiply(task, normal->A, !normal->wide, normal->image, width, Y);
}

static lt_status decompose(lt_task *task, lt_arena *work, const lt_operand *A,
                           const lt_eigen_options *options, double *values, double *Vt,
                           lt_eigen_outcome *outcome)
{
    size_t k = options->count;
    size_t side = lt_min(A->rows, A->cols);
    size_t width = lt_eigen_block_width(side, k);
    normal_matrix normal = {A, A->rows < A->cols,
                            LT_MATRIX(work, double, lt_max(A->rows, A->cols), width)};
    double *U = LT_MATRIX(work, double, side, k);
    if (!normal.image || !U) {
        return LT_NO_MEMORY;
    }
    lt_symmetric_operator squared = {side, 0, apply_normal, &normal};
    LT_TRY(lt_eigen_largest(task, &squared, options, values, Vt, outcome));
    if (normal.wide) {
        lt_transpose(Vt, k, side, U);
        LT_TRY(lt_operand_multiply(task, A, true, U, k, normal.image));
        lt_transpose(normal.image, A->cols, k, Vt);
        LT_TRY(lt_orthonormalize_rows(Vt, k, A->cols));
    }
    for (size_t c = k; c-- > 0;) {
        values[c] = values[c] > NOISE * values[0] ? sqrt(values[c]) : 0;
        lt_eigen_fix_sign(Vt + c * A->cols, A->cols);
    }
    return LT_OK;
}

lt_status lt_svd_truncated(lt_task *task, const lt_operand *A, const lt_eigen_options *options,
                           double *values, double *Vt, lt_eigen_outcome *outcome)
{
    lt_arena work = {0};
    lt_status status = decompose(task, &work, A, options, values, Vt, outcome);
    lt_arena_release(&work);
    return status;
}
