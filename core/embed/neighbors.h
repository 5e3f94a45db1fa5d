/* The k nearest neighbours of every point, for all the methods that start from them.
 *
 * Small inputs are searched exactly, tile by tile, in O(n² d). Large ones go to NN-descent, which
 * is close to linear in n, checks its own recall against an exact sample, and warns if that stays
 * below 0.95. One seed gives one answer at any thread count. Results are in the caller's arena.
 */
#ifndef LATENT_EMBED_NEIGHBORS_H
#define LATENT_EMBED_NEIGHBORS_H

#include "core/embed/points.h"

typedef enum {
    LT_SEARCH_AUTO, /* whichever is faster */
    LT_SEARCH_EXACT,
    LT_SEARCH_DESCENT, /* precomputed distances are always searched exactly */
} lt_search;

/* Row i lists its neighbours from the nearest outwards. */
typedef struct {
    size_t rows;
    size_t k;
    uint32_t *indices; /* rows × k */
    float *distances;  /* rows × k, in the points' unit; good to a thousandth of the row's last */
} lt_neighbors;

/* Each point's neighbours among the others. LT_INVALID unless 1 <= k < rows. Reports the stage
 * "neighbors". */
lt_status lt_neighbors_find(lt_task *task, lt_arena *arena, const lt_points *points, size_t k,
                            lt_search search, uint64_t seed, lt_neighbors *found);

/* Each query's exact neighbours in `reference`, the same to the last bit in any batch. Queries come
 * from lt_points_convert or lt_points_select. LT_INVALID unless 1 <= k <= the reference's rows. */
lt_status lt_neighbors_query(lt_task *task, lt_arena *arena, const lt_points *reference,
                             const lt_points *queries, size_t k, lt_neighbors *found);

/* The exact neighbours of `count` chosen points among all the others; row i is for rows[i]. */
lt_status lt_neighbors_of(lt_task *task, lt_arena *arena, const lt_points *points,
                          const uint32_t *rows, size_t count, size_t k, lt_neighbors *found);

#endif
