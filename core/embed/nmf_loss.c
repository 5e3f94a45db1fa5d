/* How far W H is from X, without ever holding the whole product. */
#include <math.h>

#include "core/embed/nmf_internal.h"
#include "core/numeric/blocks.h"

typedef struct {
    const lt_nmf_problem *problem;
    const double *W;
    const double *Ht;
} factors;

static void measure_dense_block(const void *user, const lt_span *block)
{
    const factors *fit = user;
    const lt_operand *X = &fit->problem->X;
    size_t k = fit->problem->objective.count;
    const double *x = X->dense + block->begin * X->cols;
    lt_multiply(LT_NT, block->size, X->cols, k, 1, fit->W + block->begin * k, fit->Ht, 0,
                block->scratch);
    *block->sum += lt_squared_distance(x, block->scratch, block->size * X->cols) / 2;
}

static double entry_loss(lt_nmf_loss loss, double x, double y)
{
    if (loss == LT_NMF_FROBENIUS) {
        return (x - y) * (x - y) / 2;
    }
    return x > 0 ? x * log(x / fmax(y, LT_NMF_FLOOR * x)) - x + y : y;
}

/* Where absent entries are zeros, this sums only what the present ones add to the loss at X = 0. */
static void measure_sparse_block(const void *user, const lt_span *block)
{
    const factors *fit = user;
    const lt_sparse *X = &fit->problem->X.sparse;
    lt_nmf_loss loss = fit->problem->objective.loss;
    size_t k = fit->problem->objective.count;
    double sum = 0;
    for (size_t i = block->begin; i < block->end; i++) {
        for (size_t at = X->starts[i]; at < X->starts[i + 1]; at++) {
            double y = lt_dot(fit->W + i * k, fit->Ht + X->columns[at] * k, k);
            sum += entry_loss(loss, X->values[at], y);
            sum -= fit->problem->partial ? 0 : entry_loss(loss, 0, y);
        }
    }
    *block->sum += sum;
}

/* Σ W H from the factors' column sums, or ½ |W H|² from their Gram matrices. */
static lt_status add_loss_at_zero(const lt_task *task, lt_arena *work, const factors *fit,
                                  double *loss)
{
    const lt_operand *X = &fit->problem->X;
    size_t k = fit->problem->objective.count;
    double *left = LT_MATRIX(work, double, k, k);
    double *right = LT_MATRIX(work, double, k, k);
    if (!left || !right) {
        return LT_NO_MEMORY;
    }
    if (fit->problem->objective.loss == LT_NMF_FROBENIUS) {
        LT_TRY(lt_blocks_cross(task, X->rows, fit->W, k, fit->W, k, left));
        LT_TRY(lt_blocks_cross(task, X->cols, fit->Ht, k, fit->Ht, k, right));
        *loss += lt_dot(left, right, k * k) / 2;
        return LT_OK;
    }
    for (size_t i = 0; i < X->rows; i++) {
        lt_add_scaled(left, 1, fit->W + i * k, k);
    }
    for (size_t j = 0; j < X->cols; j++) {
        lt_add_scaled(right, 1, fit->Ht + j * k, k);
    }
    *loss += lt_dot(left, right, k);
    return LT_OK;
}

lt_status lt_nmf_measure(const lt_task *task, const lt_nmf_problem *problem, const double *W,
                         const double *Ht, double *loss)
{
    const lt_operand *X = &problem->X;
    factors fit = {problem, W, Ht};
    size_t grain = lt_min(lt_blocks_grain(X->cols), X->rows);
    lt_blocks pass = {X->rows, grain, X->dense ? grain * X->cols : 0,
                      X->dense ? measure_dense_block : measure_sparse_block, &fit};
    lt_arena work = {0};
    lt_status status = lt_blocks_sum(task, &pass, 1, loss);
    if (status == LT_OK && !X->dense && !problem->partial) {
        status = add_loss_at_zero(task, &work, &fit, loss);
    }
    lt_arena_release(&work);
    return status;
}
