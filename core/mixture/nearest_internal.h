/* Distances from rows to centres, for k-means. They are sums of squared differences: the expansion
 * |x|² - 2 x·c + |c|² has half the operations, but loses the near clusters beside a far outlier, so
 * it serves only as a screen, whose word is taken where rounding cannot have changed it. */
#ifndef LATENT_MIXTURE_NEAREST_INTERNAL_H
#define LATENT_MIXTURE_NEAREST_INTERNAL_H

#include "core/mixture/mixture_internal.h"

/* Squared distances of a slab's rows. */
typedef struct {
    size_t nearest[LT_SLAB_ROWS];
    double first[LT_SLAB_ROWS];
    double second[LT_SLAB_ROWS]; /* infinite when there is one centre */
} lt_nearest;

/* Points less an origin, in single precision. */
typedef struct {
    float *values;
    double *squares; /* of their lengths before the rounding */
} lt_rounded;

/* The caller sets the first three members, which are borrowed. */
typedef struct {
    lt_matrix data;
    lt_matrix centers;
    const double *origin; /* a point among the rows */
    lt_rounded rounded_data;
    lt_rounded rounded_centers;
    double largest_square; /* of a centre */
} lt_screen;

/* For wide rows this takes half the data's size from `arena`. */
lt_status lt_screen_open(const lt_task *task, lt_arena *arena, lt_screen *screen);

/* To be called whenever the centres have moved. */
void lt_screen_refresh(lt_screen *screen);

/* The scratch that a sweep needs for lt_nearest_bound. */
size_t lt_nearest_scratch_rows(size_t cols);

/* Finds the nearest centres of the `count` (at most LT_SLAB_ROWS) rows that `rows` lists. `first`
 * may be a little too large, and `second` a little too small. */
void lt_nearest_bound(const lt_screen *screen, const size_t *rows, size_t count, double *scratch,
                      lt_nearest *found);

/* Chooses k rows as first centres (k × cols). */
lt_status lt_kmeans_seed(lt_task *task, lt_matrix data, size_t k, lt_random *random,
                         double *centers);

#endif
