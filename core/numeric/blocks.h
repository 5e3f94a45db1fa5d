/* Parallel passes over long data, a block at a time.
 *
 * These add to lt_parallel_for what such passes keep needing: scratch space, a look at the cancel
 * flag before each block, and sums whose order of addition does not depend on the thread count.
 * They fail only with LT_NO_MEMORY or LT_CANCELLED.
 */
#ifndef LATENT_NUMERIC_BLOCKS_H
#define LATENT_NUMERIC_BLOCKS_H

#include <stddef.h>

#include "core/numeric/task.h"

typedef struct {
    size_t begin;
    size_t end;
    size_t size;     /* end - begin */
    double *scratch; /* the body's own during the call; holds leftovers */
    double *sum;     /* in lt_blocks_sum, what the body adds to */
} lt_span;

typedef struct {
    size_t count;
    size_t grain;   /* items in a block; at least 1 */
    size_t scratch; /* doubles that a call of the body needs */
    void (*body)(const void *user, const lt_span *block);
    const void *user;
} lt_blocks;

/* A grain for items of `width` doubles: enough for BLAS to reach its speed, yet within the cache.
 */
size_t lt_blocks_grain(size_t width);

lt_status lt_blocks_run(const lt_task *task, const lt_blocks *pass);

/* Sets `total` (`size` doubles) to the sum of what the blocks add. Takes up to 64 MiB for partial
 * sums, or one more `total` if that is larger. */
lt_status lt_blocks_sum(const lt_task *task, const lt_blocks *pass, size_t size, double *total);

/* C (m × n) = Aᵀ B, for tall A (rows × m) and B (rows × n). */
lt_status lt_blocks_cross(const lt_task *task, size_t rows, const double *A, size_t m,
                          const double *B, size_t n, double *C);

/* C (rows × n) = A B, for tall A (rows × m) and B (m × n). */
lt_status lt_blocks_multiply(const lt_task *task, size_t rows, const double *A, size_t m,
                             const double *B, size_t n, double *C);

#endif
