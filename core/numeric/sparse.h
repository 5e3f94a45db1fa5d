/* Sparse matrices in compressed rows.
 *
 * Results live in the caller's arena. A call fails only with LT_NO_MEMORY, which includes a size
 * that does not fit 32 bits, or LT_CANCELLED. Each costs time linear in the entries.
 */
#ifndef LATENT_NUMERIC_SPARSE_H
#define LATENT_NUMERIC_SPARSE_H

#include <stdint.h>

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

/* Row i has the entries starts[i] .. starts[i + 1] - 1, in any order, with no column twice. */
typedef struct {
    size_t rows;
    size_t cols;
    size_t *starts; /* rows + 1 */
    uint32_t *columns;
    double *values;
} lt_sparse;

static inline size_t lt_sparse_count(const lt_sparse *A)
{
    return A->starts[A->rows];
}

/* A matrix of zeros with room for `capacity` entries, for the caller to fill. */
lt_status lt_sparse_allocate(lt_arena *arena, size_t rows, size_t cols, size_t capacity,
                             lt_sparse *A);

/* The columns ascend in each row of the result. */
lt_status lt_sparse_transpose(const lt_task *task, lt_arena *arena, const lt_sparse *A,
                              lt_sparse *transposed);

/* S[i][j] = combine(A[i][j], A[j][i]) wherever square A has either entry; the other counts as 0.
 * `combine` is symmetric in its arguments, as fmax is. */
lt_status lt_sparse_symmetrize(const lt_task *task, lt_arena *arena, const lt_sparse *A,
                               double (*combine)(double, double), lt_sparse *S);

/* Y (A->rows × width) = A X, for X (A->cols × width). Fastest when 8 divides the width. */
lt_status lt_sparse_multiply(const lt_task *task, const lt_sparse *A, const double *X, size_t width,
                             double *Y);

/* Numbers the connected pieces of the graph whose edges are square A's non-zero entries, in order
 * of their first rows. Fills `piece` (A->rows) and returns how many there are. */
size_t lt_sparse_pieces(const lt_sparse *A, uint32_t *piece);

#endif
