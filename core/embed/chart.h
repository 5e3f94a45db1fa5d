/* A chart is what t-SNE and UMAP make: distinct points, and a place in a few dimensions for each.
 *
 * Rows that are equal in float32 count as one point, and so share a place. A chart is all that is
 * needed to place new rows. It borrows its arrays, which a fit leaves in the caller's arena.
 */
#ifndef LATENT_EMBED_CHART_H
#define LATENT_EMBED_CHART_H

#include "core/embed/points.h"

typedef struct {
    lt_points points;        /* for LT_PRECOMPUTED the values are not needed, and may be NULL */
    size_t rows;             /* of the data */
    const uint32_t *sources; /* points.rows: the first row of the data that each point stands for */
    size_t dims;
    const float *places; /* points.rows × dims */
} lt_chart;

typedef enum {
    LT_START_SPECTRAL, /* Laplacian eigenmaps of the neighbour graph */
    LT_START_PCA,
    LT_START_RANDOM,
} lt_chart_start;

/* What the fits of both methods take. */
typedef struct {
    size_t dims;
    lt_metric metric;
    lt_chart_start start;
    uint64_t seed;
} lt_chart_options;

/* What they both give. */
typedef struct {
    lt_chart chart;
    lt_matrix embedding; /* a place for every row of the data */
    size_t iterations;

    /* The share of a point's 10 nearest neighbours that are among its 10 nearest on the chart, by
     * exact search, averaged over up to 1,000 points. */
    double neighbor_recall;
} lt_chart_fit;

/* About the most memory that placing so many new rows takes, in bytes. */
double lt_chart_placing_memory(const lt_chart *chart, size_t rows);

#endif
