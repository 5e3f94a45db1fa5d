/* Rows made ready for measuring distances: centred, scaled by a power of two, and in float32.
 *
 * Centring comes before rounding, so data far from the origin keeps its detail, and scaling keeps
 * squares in range whatever the unit. For the cosine metric rows are brought to unit length first,
 * with one more column that is 1 for a row of zeros, which is thus at right angles to all others.
 */
#ifndef LATENT_EMBED_POINTS_H
#define LATENT_EMBED_POINTS_H

#include <stdint.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"

/* The numbers are stored. */
typedef enum {
    LT_EUCLIDEAN,
    LT_COSINE, /* 1 - cos θ */
    LT_MANHATTAN,
    LT_PRECOMPUTED, /* row i holds its distances to the rows of the reference */
    LT_METRIC_COUNT,
} lt_metric;

/* values = (row - center) / unit, so a distance between points times `unit` is the data's own. */
typedef struct {
    lt_metric metric;
    size_t rows;
    size_t cols;
    const float *values;  /* rows × cols */
    const double *center; /* cols */
    double unit;
} lt_points;

/* LT_INVALID when `data` is empty or not finite, or is precomputed and has a negative entry. */
lt_status lt_points_check(lt_task *task, lt_matrix data, lt_metric metric);

/* The points of `data`, in `arena`. Fails likewise, and when precomputed data is not square. */
lt_status lt_points_prepare(lt_task *task, lt_arena *arena, lt_matrix data, lt_metric metric,
                            lt_points *points);

/* New rows in the frame of `reference`, whose `values` are not read. Fails likewise, and when the
 * number of columns is not that of the reference's data. */
lt_status lt_points_convert(lt_task *task, lt_arena *arena, const lt_points *reference,
                            lt_matrix data, lt_points *points);

/* A copy in `arena` of `count` chosen rows. */
lt_status lt_points_select(lt_arena *arena, const lt_points *points, const uint32_t *rows,
                           size_t count, lt_points *chosen);

static inline const float *lt_point(const lt_points *points, size_t row)
{
    return points->values + row * points->cols;
}

#endif
