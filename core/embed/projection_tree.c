/* A balanced random-projection tree (Dasgupta and Freund, 2008), kept only as an order of the rows.
 *
 * Each node sorts its rows about their median along the line between two centres, which start as
 * two random rows and are drawn towards a sample by online 2-means. O(n d log n).
 */
#include <cblas.h>

#include "core/embed/neighbors_internal.h"
#include "core/embed/split_internal.h"
#include "core/numeric/parallel.h"
#include "core/numeric/random.h"
#include "core/numeric/simd.h"

enum {
    LEAF = LT_SCAN_LANES,
    MOST_MEANS_STEPS = 96,
    PREFETCH_AHEAD = 8,
    SHARED_DEPTH = 4, /* below it, one thread finishes a subtree while its rows are in cache */
};

typedef struct {
    const lt_task *task;
    const lt_points *points;
    uint64_t seed;
    size_t leaves;
    size_t depth;   /* of the nodes that the loop is splitting */
    uint64_t *keys; /* a row in the low half, its projection in the high */
    float *centers; /* lanes × 2 × cols */
} tree;

/* Where node number `node` of its depth begins. */
static size_t node_begin(const tree *t, size_t depth, size_t node)
{
    return lt_min((node * t->leaves >> depth) * LEAF, t->points->rows);
}

/* Leaves the direction to split along in the first `cols` of `centers`. */
LT_VECTORIZED static void direction_choose(const lt_points *points, const uint64_t *keys,
                                           size_t count, lt_random *random, float *centers)
{
    size_t cols = points->cols;
    float sizes[2] = {0, 0};
    for (size_t step = 0; step < lt_min(count / 2, MOST_MEANS_STEPS); step++) {
        const float *row = lt_point(points, (uint32_t)keys[lt_random_below(random, count)]);
        float first = 0;
        float second = 0;
#pragma omp simd reduction(+ : first, second)
        for (size_t j = 0; j < cols; j++) {
            first += (row[j] - centers[j]) * (row[j] - centers[j]);
            second += (row[j] - centers[cols + j]) * (row[j] - centers[cols + j]);
        }
        /* Weighing by size keeps an outlier from holding a centre to itself. */
        size_t side = step < 2 ? step : second * sizes[1] < first * sizes[0];
        float *center = centers + side * cols;
        float share = 1 / ++sizes[side];
#pragma omp simd
        for (size_t j = 0; j < cols; j++) {
            center[j] = (1 - share) * center[j] + share * row[j];
        }
    }
    for (size_t j = 0; j < cols; j++) {
        centers[j] -= centers[cols + j];
    }
}

static void node_split(const tree *t, size_t depth, size_t node, float *centers)
{
    size_t begin = node_begin(t, depth, node);
    size_t count = node_begin(t, depth, node + 1) - begin;
    if (count <= LEAF || lt_cancelled(t->task)) {
        return;
    }
    uint64_t *keys = t->keys + begin;
    lt_random random = lt_random_stream(t->seed, ((uint64_t)1 << depth) + node);
    direction_choose(t->points, keys, count, &random, centers);
    for (size_t i = 0; i < count; i++) {
        lt_point_prefetch(t->points, (uint32_t)keys[lt_min(i + PREFETCH_AHEAD, count - 1)]);
        uint32_t row = (uint32_t)keys[i];
        float along = cblas_sdot((int)t->points->cols, lt_point(t->points, row), 1, centers, 1);
        keys[i] = lt_split_key(along, row);
    }
    lt_split(keys, count, node_begin(t, depth + 1, 2 * node + 1) - begin, &random);
    if (depth >= SHARED_DEPTH) {
        node_split(t, depth + 1, 2 * node, centers);
        node_split(t, depth + 1, 2 * node + 1, centers);
    }
}

static void level_split(void *user, size_t node, size_t end, size_t lane)
{
    (void)end;
    const tree *t = user;
    node_split(t, t->depth, node, t->centers + lane * 2 * t->points->cols);
}

lt_status lt_projection_order(lt_task *task, const lt_points *points, uint64_t seed,
                              uint32_t *order)
{
    lt_arena work = {0};
    tree t = {
        .task = task,
        .points = points,
        .seed = seed,
        .leaves = lt_chunk_count(points->rows, LEAF),
        .keys = LT_ARRAY(&work, uint64_t, points->rows),
        .centers = LT_MATRIX(&work, float, 2 * lt_pool_width(task->pool), points->cols),
    };
    if (work.failed) {
        lt_arena_release(&work);
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < points->rows; i++) {
        t.keys[i] = i;
    }
    for (; t.depth <= SHARED_DEPTH; t.depth++) {
        lt_parallel_for(task->pool, (size_t)1 << t.depth, 1, level_split, &t);
    }
    for (size_t i = 0; i < points->rows; i++) {
        order[i] = (uint32_t)t.keys[i];
    }
    lt_arena_release(&work);
    return lt_cancelled(task) ? LT_CANCELLED : LT_OK;
}
