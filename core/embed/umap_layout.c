/* UMAP's stochastic descent, without races.
 *
 * As in the paper, an edge of weight w is sampled in a share w of the epochs, pulls on both its
 * ends, and brings each end some negative samples. But each point sums its samples where everyone
 * stood when the epoch began, and then takes one step of Adam (Kingma and Ba, 2015), as in uwot's
 * batch mode. (A step for each sample would not do here: points would jump to where their
 * neighbours have just been, and drift apart in clumps.) So points are independent, and a block of
 * them moves in vector lanes. Two arrangements keep the lanes full and mostly free of gathers:
 *
 * - A block's edges lie end to end on a line, each as long as its weight, and an epoch samples
 *   those under a comb of unit pitch. A point's number of samples is thus the sum of its weights,
 *   give or take one, and points with like sums share a block.
 * - Negative samples are runs of a shuffled copy of the places, from random offsets.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/embed/umap_internal.h"
#include "core/numeric/parallel.h"

enum {
    LANES = 64,
    SORT_WINDOW = 4096, /* points are sorted only this far, to stay near their neighbours */
    BLOCK_GRAIN = 8,

    /* Weights add up in fixed point, and a block's total must fit 32 bits. */
    WEIGHT_ONE = 4096,
    LONGEST_SHARE = UINT32_MAX / LANES - WEIGHT_ONE,
    GOLDEN_SHIFT = 2531, /* of the comb each epoch: WEIGHT_ONE / φ, which spaces samples evenly */
};

/* How much of Adam's running means each epoch keeps. */
static const float FORCE_MEMORY = 0.5F;
static const float SQUARE_MEMORY = 0.9F;

typedef struct {
    uint32_t target;
    uint32_t offset; /* where the edge begins on its block's line */
} edge;

typedef struct {
    const lt_draft *draft;
    size_t n;
    size_t dims;
    size_t stride; /* of an axis: n, and a margin of LANES for whole runs */
    lt_umap_curve curve;
    size_t negatives;

    /* Points are renumbered into slots. */
    uint32_t *point_of;
    size_t *starts; /* of each block's edges */
    edge *edges;
    uint32_t *ends; /* of each slot's share of its line */
    size_t most_samples;
    size_t *shuffle;

    float *before; /* dims × stride, as are the next four */
    float *after;
    float *strangers;
    float *mean_force;
    float *mean_square;
    double *moves;     /* the squared moves of each block */
    uint32_t *samples; /* for each thread, most_samples */
    float *partners;   /* for each thread, 2 × dims × LANES */
    size_t epoch;
    float rate;
} layout;

/* Adds one sample, times `counts`, to each lane's `force` (dims × LANES). An axis of `own` is
 * l->stride long, and one of `other` is `stride` long. */
LT_INLINE void force_add(const layout *l, size_t dims, bool towards, const float *counts,
                         const float *own, const float *other, size_t stride, float *force)
{
    lt_umap_curve curve = l->curve;
    float c[LANES] = {0};
    for (size_t d = 0; d < dims; d++) {
#pragma omp simd
        for (size_t q = 0; q < LANES; q++) {
            float gap = own[d * l->stride + q] - other[d * stride + q];
            c[q] += gap * gap;
        }
    }
#pragma omp simd
    for (size_t q = 0; q < LANES; q++) {
        c[q] = towards ? lt_umap_attraction(curve, c[q]) : lt_umap_repulsion(curve, c[q]);
    }
    for (size_t d = 0; d < dims; d++) {
#pragma omp simd
        for (size_t q = 0; q < LANES; q++) {
            float gap = own[d * l->stride + q] - other[d * stride + q];
            force[d * LANES + q] += counts[q] * lt_clamp(c[q] * gap, LT_UMAP_CLIP);
        }
    }
}

/* Lists the edges under the comb in `samples`; lane q's are from bounds[q] up to bounds[q + 1]. */
LT_INLINE void block_sample(const layout *l, size_t block, uint32_t *samples, uint32_t *bounds)
{
    uint32_t comb = (uint32_t)(l->epoch * GOLDEN_SHIFT % WEIGHT_ONE);
    const edge *end = l->edges + l->starts[block + 1];

    /* Of the edges that begin between two teeth, the last reaches the second. */
#pragma GCC unroll 8
    for (const edge *e = l->edges + l->starts[block]; e < end; e++) {
        samples[(e->offset + comb) / WEIGHT_ONE] = e->target;
    }
    bounds[0] = 0;
    for (size_t q = 0; q < LANES; q++) {
        bounds[q + 1] = (l->ends[block * LANES + q] + comb) / WEIGHT_ONE;
    }
}

LT_INLINE void block_force(const layout *l, size_t dims, size_t block, size_t lane, float *force)
{
    const float *own = l->before + block * LANES;
    uint32_t *samples = l->samples + lane * l->most_samples;
    float *partners = l->partners + 2 * lane * dims * LANES;
    uint32_t bounds[LANES + 1];
    block_sample(l, block, samples, bounds);
    uint32_t most = 0;
    for (size_t q = 0; q < LANES; q++) {
        most = bounds[q + 1] - bounds[q] > most ? bounds[q + 1] - bounds[q] : most;
    }
    lt_random random = lt_random_stream(l->draft->options->seed, lt_random_mix(l->epoch, block));
    for (uint32_t step = 0; step < most; step++) {
        float once[LANES];
        float twice[LANES]; /* an edge also pulls when it is sampled from its other end */
#pragma omp simd
        for (size_t q = 0; q < LANES; q++) {
            once[q] = (float)(bounds[q] + step < bounds[q + 1]);
            twice[q] = 2 * once[q];
        }
        for (size_t q = 0; q < LANES; q++) {
            const float *partner = l->before + samples[bounds[q] + step];
            for (size_t d = 0; d < dims; d++) {
                partners[d * LANES + q] = partner[d * l->stride];
            }
        }
        for (size_t s = 0; s < l->negatives; s++) {
            const float *run = l->strangers + lt_random_below(&random, l->n);
            force_add(l, dims, false, once, own, run, l->stride, force);
        }
        force_add(l, dims, true, twice, own, partners, LANES, force);
    }
}

/* Adam's step for a block. Gives the sum of the squared moves. */
LT_INLINE float block_move(const layout *l, size_t block, const float *force)
{
    float rate = l->rate;
    float moves = 0;
    for (size_t d = 0; d < l->dims; d++) {
        size_t at = d * l->stride + block * LANES;
        float *mean = l->mean_force + at;
        float *square = l->mean_square + at;
        const float *before = l->before + at;
        float *after = l->after + at;
#pragma omp simd reduction(+ : moves)
        for (size_t q = 0; q < LANES; q++) {
            float now = force[d * LANES + q];
            mean[q] = FORCE_MEMORY * mean[q] + (1 - FORCE_MEMORY) * now;
            square[q] = SQUARE_MEMORY * square[q] + (1 - SQUARE_MEMORY) * now * now;
            float move = rate * mean[q] / (sqrtf(square[q]) + 1e-7F);
            after[q] = before[q] + move;
            moves += move * move;
        }
    }
    return moves;
}

LT_VECTORIZED static void blocks_move(void *user, size_t begin, size_t end, size_t lane)
{
    const layout *l = user;
    float *force = l->partners + (2 * lane + 1) * l->dims * LANES;
    for (size_t block = begin; block < end && !lt_cancelled(l->draft->task); block++) {
        memset(force, 0, l->dims * LANES * sizeof *force);
        if (l->dims == 2) { /* a constant, for the compiler to unroll */
            block_force(l, 2, block, lane, force);
        } else {
            block_force(l, l->dims, block, lane, force);
        }
        l->moves[block] = block_move(l, block, force);
    }
}

static void strangers_copy(void *user, size_t axis, size_t end, size_t lane)
{
    (void)end;
    (void)lane;
    const layout *l = user;
    const float *places = l->before + axis * l->stride;
    float *strangers = l->strangers + axis * l->stride;
    for (size_t i = 0; i < l->n; i++) {
        strangers[i] = places[l->shuffle[i]];
    }
    for (size_t i = l->n; i < l->stride; i++) {
        strangers[i] = strangers[i - l->n];
    }
}

/* Runs an epoch, and gives the root-mean-square move. */
static double epoch_run(layout *l)
{
    lt_pool *pool = l->draft->task->pool;
    size_t blocks = lt_chunk_count(l->n, LANES);
    lt_parallel_for(blocks > BLOCK_GRAIN ? pool : NULL, l->dims, 1, strangers_copy, l);
    lt_parallel_for(pool, blocks, BLOCK_GRAIN, blocks_move, l);
    float *spare = l->before;
    l->before = l->after;
    l->after = spare;
    double moves = 0;
    for (size_t block = 0; block < blocks; block++) {
        moves += l->moves[block];
    }
    return sqrt(moves / l->n);
}

static int compare_keys(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

/* Lays a point's edges on a line from `offset`, and gives where they end. `edges` may be NULL. A
 * hub that is the neighbour of tens of thousands has its weights scaled down to fit. */
static uint32_t edges_lay(const lt_sparse *graph, size_t point, const uint32_t *slot_of,
                          uint32_t offset, edge *edges)
{
    size_t first = graph->starts[point];
    size_t count = graph->starts[point + 1] - first;
    double scale = fmin(WEIGHT_ONE, floor((double)LONGEST_SHARE / count));
    for (size_t e = 0; e < count; e++) {
        if (edges) {
            edges[e] = (edge){slot_of[graph->columns[first + e]], offset};
        }
        double weight = graph->values[first + e];
        offset += (uint32_t)(scale * (weight < 1 ? weight : 1) + 0.5);
    }
    return offset;
}

static void lines_lay(layout *l, const lt_sparse *graph, const uint32_t *slot_of)
{
    for (size_t block = 0; block < lt_chunk_count(l->n, LANES); block++) {
        size_t count = l->starts[block];
        uint32_t offset = 0;
        for (size_t slot = block * LANES; slot < (block + 1) * LANES; slot++) {
            if (slot < l->n) {
                size_t point = l->point_of[slot];
                offset = edges_lay(graph, point, slot_of, offset, l->edges + count);
                count += graph->starts[point + 1] - graph->starts[point];
            }
            l->ends[slot] = offset;
        }
        l->starts[block + 1] = count;

        /* An idle lane reads on past its samples, as far again as the busiest has. */
        l->most_samples = lt_max(l->most_samples, 2 * ((size_t)offset / WEIGHT_ONE + 2));
    }
}

static lt_status slots_assign(layout *l, lt_arena *work, const lt_sparse *graph)
{
    uint64_t *keys = LT_ARRAY(work, uint64_t, l->n);
    uint32_t *slot_of = LT_ARRAY(work, uint32_t, l->n);
    l->point_of = LT_ARRAY(work, uint32_t, l->n);
    l->starts = LT_ARRAY(work, size_t, lt_chunk_count(l->n, LANES) + 1);
    l->edges = LT_ARRAY(work, edge, lt_sparse_count(graph));
    l->ends = LT_ARRAY(work, uint32_t, l->stride);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < l->n; i++) {
        keys[i] = (uint64_t)edges_lay(graph, i, NULL, 0, NULL) << 32 | i;
    }
    for (size_t first = 0; first < l->n; first += SORT_WINDOW) {
        qsort(keys + first, lt_min(SORT_WINDOW, l->n - first), sizeof *keys, compare_keys);
    }
    for (size_t slot = 0; slot < l->n; slot++) {
        l->point_of[slot] = (uint32_t)keys[slot];
        slot_of[l->point_of[slot]] = (uint32_t)slot;
    }
    lines_lay(l, graph, slot_of);
    return LT_OK;
}

static lt_status layout_open(layout *l, lt_arena *work, const lt_sparse *graph)
{
    LT_TRY(slots_assign(l, work, graph));
    size_t width = lt_pool_width(l->draft->task->pool);
    l->shuffle = LT_ARRAY(work, size_t, l->n);
    l->before = LT_MATRIX(work, float, l->dims, l->stride);
    l->after = LT_MATRIX(work, float, l->dims, l->stride);
    l->strangers = LT_MATRIX(work, float, l->dims, l->stride);
    l->mean_force = LT_MATRIX(work, float, l->dims, l->stride);
    l->mean_square = LT_MATRIX(work, float, l->dims, l->stride);
    l->moves = LT_ARRAY(work, double, lt_chunk_count(l->n, LANES));
    l->samples = LT_MATRIX(work, uint32_t, width, l->most_samples);
    l->partners = LT_MATRIX(work, float, 2 * width * l->dims, LANES);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    lt_random random = lt_random_stream(l->draft->options->seed, LT_STREAM_LAYOUT);
    lt_random_permutation(&random, l->shuffle, l->n);
    for (size_t slot = 0; slot < l->n; slot++) {
        for (size_t d = 0; d < l->dims; d++) {
            l->before[d * l->stride + slot] = l->draft->places[l->point_of[slot] * l->dims + d];
        }
    }
    return LT_OK;
}

static lt_status layout_run(layout *l, const lt_umap_options *options)
{
    double move = INFINITY;
    for (; l->epoch < options->epochs && move >= options->tol; l->epoch++) {
        double done = (double)l->epoch / options->epochs;
        LT_TRY(lt_progress(l->draft->task, "layout", done));

        /* The noise of the last steps is what blurs neighbourhoods, so they are the shortest. */
        l->rate = (float)(options->learning_rate * (1 - done) * (1 - done));
        move = epoch_run(l);
    }
    for (size_t slot = 0; slot < l->n; slot++) {
        for (size_t d = 0; d < l->dims; d++) {
            l->draft->places[l->point_of[slot] * l->dims + d] = l->before[d * l->stride + slot];
        }
    }
    return lt_progress(l->draft->task, "layout", 1);
}

lt_status lt_umap_layout(const lt_draft *draft, const lt_sparse *graph, const lt_umap *umap,
                         const lt_umap_options *options, size_t *epochs)
{
    layout l = {
        .draft = draft,
        .n = graph->rows,
        .dims = draft->chart.dims,
        .stride = (lt_chunk_count(graph->rows, LANES) + 1) * LANES,
        .curve = lt_umap_curve_of(umap),
        .negatives = umap->negative_sample_rate,
    };
    lt_arena work = {0};
    lt_status status = layout_open(&l, &work, graph);
    if (status == LT_OK) {
        status = layout_run(&l, options);
    }
    *epochs = l.epoch;
    lt_arena_release(&work);
    return status;
}
