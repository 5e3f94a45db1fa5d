/* Random projections, which keep distances nearly as they were without looking at the data. */
#ifndef LATENT_EMBED_RANDOM_PROJECTION_H
#define LATENT_EMBED_RANDOM_PROJECTION_H

#include <stdint.h>

#include "core/numeric/linalg.h"

typedef enum {
    LT_PROJECTION_GAUSSIAN,
    LT_PROJECTION_SPARSE, /* ±√3 with probability 1/6 each, else 0 (Achlioptas, 2003) */
} lt_projection_distribution;

/* ⌈12 (2 ln n - ln δ) / (3ε² - 2ε³)⌉: with this many dimensions, every squared distance among n
 * rows stays within 1 ± ε of itself with probability at least 1 - δ. Both are between 0 and 1. */
double lt_projection_dimension(size_t rows, double eps, double delta);

/* Fills R (cols × count) with entries of variance 1 / count. The projection of X is X R. */
lt_status lt_projection_draw(const lt_task *task, lt_projection_distribution distribution,
                             uint64_t seed, size_t cols, size_t count, double *R);

/* The rows (rows × R->rows) of least norm whose projections are nearest to `coordinates`. */
lt_status lt_projection_invert(const lt_task *task, const lt_matrix *R, const double *coordinates,
                               size_t rows, double *data);

#endif
