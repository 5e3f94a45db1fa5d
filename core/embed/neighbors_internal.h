/* The parts of the neighbour search. */
#ifndef LATENT_EMBED_NEIGHBORS_INTERNAL_H
#define LATENT_EMBED_NEIGHBORS_INTERNAL_H

#include "core/embed/neighbors.h"

enum {
    LT_SCAN_LANES = 32, /* queries that are measured against a candidate at once */
    LT_SCAN_PANEL = 32, /* candidates in a tile: one bit each in a word */
};

/* Asks for the start of a row that will be read soon; the processor follows a longer one itself. */
static inline void lt_point_prefetch(const lt_points *points, size_t row)
{
    const size_t line = 16;
    for (size_t j = 0; j < lt_min(points->cols, 4 * line); j += line) {
        __builtin_prefetch(lt_point(points, row) + j);
    }
}

/* One thread's search for the neighbours of a block of queries, which lie across vector lanes. */
typedef struct {
    const lt_points *reference;
    const float *norms; /* the reference's squared lengths; NULL to measure by differences only */
    size_t k;
    size_t stride;

    const lt_points *queries;
    size_t count;
    uint32_t members[LT_SCAN_LANES]; /* rows of `queries` */
    bool by_product;
    float own_norms[LT_SCAN_LANES];
    float limits[LT_SCAN_LANES]; /* what a candidate must beat */
    float *lanes;                /* cols × LT_SCAN_LANES */
    float *panel;                /* LT_SCAN_PANEL × cols */
    int64_t *keys;               /* LT_SCAN_LANES × stride: the best so far, farthest first */
} lt_scan;

/* Leaves `*norms` NULL where sgemm would be of no use. */
lt_status lt_scan_norms(lt_arena *arena, const lt_points *points, const float **norms);

/* A scan for each of `width` threads, or NULL. */
lt_scan *lt_scans_create(lt_arena *arena, size_t width, const lt_points *reference,
                         const float *norms, size_t k);

/* Starts on up to LT_SCAN_LANES rows. When `queries` is the reference, none finds itself. */
void lt_scan_begin(lt_scan *scan, const lt_points *queries, const uint32_t *members, size_t count);

/* Offers rows of the reference to every query. None may be offered twice. */
void lt_scan_offer(lt_scan *scan, const uint32_t *candidates, size_t count);

/* Whether rounding in the products may have misled the search. If so the scan has been emptied,
 * will measure by differences, and must be offered its candidates again. */
bool lt_scan_retry(lt_scan *scan);

/* The neighbour of this rank, 0 being the nearest, once at least k others have been offered. */
static inline uint32_t lt_scan_neighbor(const lt_scan *scan, size_t member, size_t rank)
{
    return (uint32_t)scan->keys[member * scan->stride + scan->k - 1 - rank];
}

/* Writes one query's neighbours as a row of `found`. */
void lt_scan_store(const lt_scan *scan, size_t member, lt_neighbors *found, size_t row);

lt_status lt_neighbors_allocate(lt_arena *arena, size_t rows, size_t k, lt_neighbors *found);

/* Orders the points as the leaves of a random-projection tree, so that each run of LT_SCAN_LANES
 * is a leaf and nearby places in `order` (rows) hold nearby points. */
lt_status lt_projection_order(lt_task *task, const lt_points *points, uint64_t seed,
                              uint32_t *order);

lt_status lt_neighbors_descend(lt_task *task, lt_arena *arena, const lt_points *points, size_t k,
                               uint64_t seed, lt_neighbors *found);

#endif
