/* t-SNE's gradient, in its parts. With w = 1 / (1 + |yᵢ - yⱼ|²) and Z the sum of w over all pairs,
 *
 *     ∂KL/∂yᵢ = 4 (Σⱼ pᵢⱼ w (yᵢ - yⱼ)  -  Σⱼ w² (yᵢ - yⱼ) / Z)  =  4 (pull - push / Z).
 *
 * Places and forces are n × width, where the width is 2, or 4 for three dimensions, so that a place
 * is one load. The spare coordinate of a place is zero.
 */
#ifndef LATENT_EMBED_TSNE_INTERNAL_H
#define LATENT_EMBED_TSNE_INTERNAL_H

#include "core/embed/chart_internal.h"
#include "core/embed/tsne.h"

enum {
    LT_TSNE_MOST_WIDTH = 4
};

static inline size_t lt_tsne_width(size_t dims)
{
    return dims <= 2 ? 2 : LT_TSNE_MOST_WIDTH;
}

/* A copy in `arena` of the chart's places at that width, or NULL. */
float *lt_tsne_widen(lt_arena *arena, const lt_chart *chart);

/* The pull: tsne_attraction.c */

typedef struct {
    size_t rows;
    size_t *starts; /* each row is padded to whole vectors, with weights of 0 */
    uint32_t *targets;
    float *weights; /* pᵢⱼ */
} lt_springs;

/* Most edges carry little of the weight, so they are kept apart and visited less often. */
typedef struct {
    lt_springs stiff;
    lt_springs slack;
} lt_tsne_edges;

/* From a symmetric graph of any total weight; that of the edges is 1. */
lt_status lt_tsne_edges_create(const lt_task *task, lt_arena *arena, const lt_sparse *graph,
                               double perplexity, lt_tsne_edges *edges);

/* Fills the rows [begin, end) of `pull`. */
void lt_springs_pull(const lt_springs *springs, const float *places, size_t width, size_t begin,
                     size_t end, float *pull);

/* Σ p log(p / w) over those rows. KL is the sum over all rows, plus log Z. */
double lt_springs_energy(const lt_springs *springs, const float *places, size_t width, size_t begin,
                         size_t end);

/* The push by Barnes-Hut: tsne_tree.c */

typedef struct lt_tsne_tree lt_tsne_tree;

/* In `arena`, or NULL. With an angle of 0 the sums are exact. */
lt_tsne_tree *lt_tsne_tree_create(lt_arena *arena, size_t n, size_t width, double angle);

/* Makes the tree describe `places`. */
void lt_tsne_tree_update(lt_tsne_tree *tree, const float *places);

/* Fills `push` for the tree's own places, and gives Z. */
double lt_tsne_tree_push(lt_tsne_tree *tree, const lt_task *task, float *push);

/* Fills `push` (width) for one other place, and gives its Σ w. Only reads the tree. */
float lt_tsne_tree_probe(const lt_tsne_tree *tree, const float *place, float *push);

/* The push by interpolation on a grid, at width 2: tsne_grid.c */

typedef struct lt_tsne_grid lt_tsne_grid;

lt_tsne_grid *lt_tsne_grid_create(size_t n);
void lt_tsne_grid_destroy(lt_tsne_grid *grid);

/* Lays the grid over `places`, and gives its number of nodes: SIZE_MAX when too many. */
size_t lt_tsne_grid_cover(lt_tsne_grid *grid, const float *places);

/* Fills `push` and Z for the places just covered. Fails only with LT_NO_MEMORY. */
lt_status lt_tsne_grid_push(lt_tsne_grid *grid, lt_pool *pool, const float *places, float *push,
                            double *Z);

/* The descent: tsne_layout.c */

/* Moves the draft's places. */
lt_status lt_tsne_layout(const lt_draft *draft, const lt_tsne_edges *edges,
                         const lt_tsne_options *options, size_t *iterations, double *divergence);

#endif
