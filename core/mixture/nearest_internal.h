/* Distances from rows to centres, for k-means. They are sums of squared differences: the expansion
 * |x|² - 2 x·c + |c|² has half the operations, but loses the near clusters beside a far outlier. */
#ifndef LATENT_MIXTURE_NEAREST_INTERNAL_H
#define LATENT_MIXTURE_NEAREST_INTERNAL_H

#include "core/mixture/mixture_internal.h"

/* Squared distances of a slab's rows. */
typedef struct {
    size_t nearest[LT_SLAB_ROWS];
    double first[LT_SLAB_ROWS];
    double second[LT_SLAB_ROWS]; /* infinite when there is one centre */
} lt_nearest;

/* The scratch that a sweep needs for lt_nearest_find. */
size_t lt_nearest_scratch_rows(size_t cols);

/* Finds the two nearest centres of the `count` (at most LT_SLAB_ROWS) rows that `rows` lists. */
void lt_nearest_find(lt_matrix centers, lt_matrix data, const size_t *rows, size_t count,
                     double *scratch, lt_nearest *found);

/* Chooses k rows as first centres (k × cols). */
lt_status lt_kmeans_seed(lt_task *task, lt_matrix data, size_t k, lt_random *random,
                         double *centers);

#endif
