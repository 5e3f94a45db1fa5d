/* k-means: greedy k-means++ starts, then Lloyd's rounds. A round costs O(n k d) at most. */
#ifndef LATENT_MIXTURE_KMEANS_H
#define LATENT_MIXTURE_KMEANS_H

#include "core/mixture/mixture.h"

typedef struct {
    size_t n_clusters;
    const double *init; /* n_clusters × cols first centres, whose order is kept; or NULL */

    /* A run stops when no row moves, or when the centres' squared movements sum to at most `tol`
     * times the columns' mean variance. */
    lt_em_options em;
} lt_kmeans_options;

typedef struct {
    size_t count;
    double *centers; /* count × cols; without `init`, ascending by first coordinate */
    size_t *sizes;
    double inertia; /* the sum of squared distances to the nearest centre */

    /* Of the rows with their labels, under spherical normals that share this variance. */
    double variance;
    lt_mixture_summary summary;
} lt_kmeans;

/* The data is finite. The result lives in `arena`. LT_INVALID for too few distinct rows. */
lt_status lt_kmeans_fit(lt_task *task, lt_arena *arena, lt_matrix data,
                        const lt_kmeans_options *options, lt_kmeans *result);

/* Each row's nearest centre, and its squared distance from it. */
lt_status lt_kmeans_assign(lt_task *task, lt_matrix centers, lt_matrix data, size_t *clusters,
                           double *squared_distances);

/* About the most bytes that a fit takes for its rows, also as the start of another model. */
double lt_kmeans_memory(size_t rows, size_t cols);

#endif
