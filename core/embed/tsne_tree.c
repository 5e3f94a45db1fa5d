/* t-SNE's repulsion by Barnes-Hut (van der Maaten, 2014), a leaf of points at a time.
 *
 * The tree is a k-d tree split at medians, so its depth is capped at log₂ n however close the
 * points are, and every leaf but the last fills the lanes of one vector. A leaf walks the tree once
 * for all its points. Boxes and centres are refitted at each update, which keeps the sums right;
 * the splits, which only keep them quick, are redone now and then.
 */
#include <math.h>

#include "core/embed/split_internal.h"
#include "core/embed/tsne_internal.h"
#include "core/numeric/parallel.h"
#include "core/numeric/simd.h"

enum {
    LEAF = 16,
    AXES = LT_TSNE_MOST_DIMS,
    LEAF_GRAIN = 16,
    UPDATES_PER_SPLIT = 8,
};

/* The kernel is flat near 0, so a small enough cell acts as one point even from close by. */
static const float SOFTENING = 0.25F;

typedef struct {
    float low[AXES];
    float high[AXES];
} box;

/* Cells are in preorder: one of m leaves is followed by its 2m - 2 descendants. */
typedef struct {
    float center[AXES];
    float mass;
    float reach; /* the squared distance beyond which it acts as one point */
    uint32_t first_leaf;
    uint32_t leaves;
} cell;

typedef struct {
    float axes[AXES][LEAF];
} leaf;

struct lt_tsne_tree {
    size_t n;
    size_t width;
    size_t axes;
    float opening; /* 1 / angle² */
    size_t updates;
    uint64_t *keys; /* the points in the order of the leaves */
    cell *cells;
    size_t leaf_count;
    leaf *leaves;
    box *boxes;   /* of the leaves */
    double *sums; /* Σ w of each leaf */
};

/* What each lane has felt. */
typedef struct {
    float push[AXES][LEAF];
    float sum[LEAF];
} field;

lt_tsne_tree *lt_tsne_tree_create(lt_arena *arena, size_t n, size_t width, double angle)
{
    size_t leaves = lt_chunk_count(n, LEAF);
    lt_tsne_tree tree = {
        .n = n,
        .width = width,
        .axes = lt_min(width, AXES),
        .opening = angle > 0 ? (float)(1 / (angle * angle)) : INFINITY,
        .keys = LT_ARRAY(arena, uint64_t, n),
        .cells = LT_ARRAY(arena, cell, 2 * leaves),
        .leaf_count = leaves,
        .leaves = LT_ARRAY(arena, leaf, leaves),
        .boxes = LT_ARRAY(arena, box, leaves),
        .sums = LT_ARRAY(arena, double, leaves),
    };
    if (arena->failed) {
        return NULL;
    }
    for (size_t i = 0; i < n; i++) {
        tree.keys[i] = i;
    }
    return lt_arena_copy(arena, &tree, 1, sizeof tree);
}

static size_t points_in(const lt_tsne_tree *tree, size_t first_leaf, size_t leaves)
{
    return lt_min(leaves * LEAF, tree->n - first_leaf * LEAF);
}

static void box_include(box *bounds, const float *low, const float *high, size_t axes)
{
    for (size_t d = 0; d < AXES && d < axes; d++) {
        bounds->low[d] = low[d] < bounds->low[d] ? low[d] : bounds->low[d];
        bounds->high[d] = high[d] > bounds->high[d] ? high[d] : bounds->high[d];
    }
}

static box box_around(const lt_tsne_tree *tree, const float *places, const uint64_t *keys,
                      size_t count)
{
    box bounds = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}};
    for (size_t i = 0; i < count; i++) {
        const float *place = places + (uint32_t)keys[i] * tree->width;
        box_include(&bounds, place, place, tree->axes);
    }
    return bounds;
}

static size_t box_longest(const box *bounds, size_t axes)
{
    size_t longest = 0;
    for (size_t d = 1; d < axes; d++) {
        if (bounds->high[d] - bounds->low[d] > bounds->high[longest] - bounds->low[longest]) {
            longest = d;
        }
    }
    return longest;
}

static void leaves_split(lt_tsne_tree *tree, const float *places, size_t first, size_t leaves,
                         lt_random *random)
{
    if (leaves < 2) {
        return;
    }
    uint64_t *keys = tree->keys + first * LEAF;
    size_t count = points_in(tree, first, leaves);
    box bounds = box_around(tree, places, keys, count);
    size_t axis = box_longest(&bounds, tree->axes);
    for (size_t i = 0; i < count; i++) {
        uint32_t point = (uint32_t)keys[i];
        keys[i] = lt_split_key(places[point * tree->width + axis], point);
    }
    lt_split(keys, count, leaves / 2 * LEAF, random);
    leaves_split(tree, places, first, leaves / 2, random);
    leaves_split(tree, places, first + leaves / 2, leaves - leaves / 2, random);
}

static box leaf_fit(lt_tsne_tree *tree, const float *places, cell *own)
{
    const uint64_t *keys = tree->keys + (size_t)own->first_leaf * LEAF;
    size_t count = (size_t)own->mass;
    for (size_t d = 0; d < tree->axes; d++) {
        float sum = 0;
        for (size_t q = 0; q < count; q++) {
            float coordinate = places[(uint32_t)keys[q] * tree->width + d];
            tree->leaves[own->first_leaf].axes[d][q] = coordinate;
            sum += coordinate;
        }
        own->center[d] = sum / own->mass;
    }
    tree->boxes[own->first_leaf] = box_around(tree, places, keys, count);
    return tree->boxes[own->first_leaf];
}

static box cell_fit(lt_tsne_tree *tree, const float *places, cell *own, size_t first, size_t leaves)
{
    *own = (cell){
        .mass = (float)points_in(tree, first, leaves),
        .first_leaf = (uint32_t)first,
        .leaves = (uint32_t)leaves,
    };
    box bounds;
    if (leaves == 1) {
        bounds = leaf_fit(tree, places, own);
    } else {
        size_t half = leaves / 2;
        cell *left = own + 1;
        cell *right = own + 2 * half;
        bounds = cell_fit(tree, places, left, first, half);
        box other = cell_fit(tree, places, right, first + half, leaves - half);
        box_include(&bounds, other.low, other.high, tree->axes);
        for (size_t d = 0; d < tree->axes; d++) {
            own->center[d] =
                (left->mass * left->center[d] + right->mass * right->center[d]) / own->mass;
        }
    }
    size_t axis = box_longest(&bounds, tree->axes);
    float side = bounds.high[axis] - bounds.low[axis];
    own->reach = side > 0 ? side * side * tree->opening - SOFTENING : -SOFTENING;
    return bounds;
}

void lt_tsne_tree_update(lt_tsne_tree *tree, const float *places)
{
    if (tree->updates++ % UPDATES_PER_SPLIT == 0 && isfinite(tree->opening)) {
        lt_random random = lt_random_stream(0, 0); /* for pivots */
        leaves_split(tree, places, 0, tree->leaf_count, &random);
    }
    cell_fit(tree, places, tree->cells, 0, tree->leaf_count);
}

LT_INLINE void field_add(field *felt, const leaf *targets, size_t axes, float x, float y, float z,
                         float mass)
{
#pragma omp simd
    for (size_t q = 0; q < LEAF; q++) {
        float dx = targets->axes[0][q] - x;
        float dy = targets->axes[1][q] - y;
        float dz = targets->axes[2][q] - z;
        float flat = 1 + dx * dx + dy * dy;
        float w = 1 / (axes > 2 ? flat + dz * dz : flat);
        felt->sum[q] += mass * w;
        felt->push[0][q] += mass * w * w * dx;
        felt->push[1][q] += mass * w * w * dy;
        if (axes > 2) {
            felt->push[2][q] += mass * w * w * dz;
        }
    }
}

LT_INLINE float box_squared_distance(const box *bounds, const float *point, size_t axes)
{
    float squared = 0;
    for (size_t d = 0; d < axes; d++) {
        float raised = point[d] > bounds->low[d] ? point[d] : bounds->low[d];
        float gap = point[d] - (raised < bounds->high[d] ? raised : bounds->high[d]);
        squared += gap * gap;
    }
    return squared;
}

LT_INLINE field tree_walk(const lt_tsne_tree *tree, size_t axes, const leaf *targets,
                          const box *bounds)
{
    field felt = {0};
    const cell *end = tree->cells + 2 * tree->leaf_count - 1;
    for (const cell *at = tree->cells; at < end; at++) {
        if (box_squared_distance(bounds, at->center, axes) > at->reach) {
            field_add(&felt, targets, axes, at->center[0], at->center[1], at->center[2], at->mass);
            at += 2 * (size_t)at->leaves - 2;
        } else if (at->leaves == 1) {
            const leaf *near = &tree->leaves[at->first_leaf];
            for (size_t j = 0; j < (size_t)at->mass; j++) {
                field_add(&felt, targets, axes, near->axes[0][j], near->axes[1][j],
                          near->axes[2][j], 1);
            }
        }
    }
    return felt;
}

/* The field at `targets`, which lie within `bounds`. */
LT_VECTORIZED static field tree_field(const lt_tsne_tree *tree, const leaf *targets,
                                      const box *bounds)
{
    return tree->axes == 2 ? tree_walk(tree, 2, targets, bounds)
                           : tree_walk(tree, AXES, targets, bounds);
}

typedef struct {
    lt_tsne_tree *tree;
    const lt_task *task;
    float *push;
} pushing;

static void leaves_push(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const pushing *job = user;
    lt_tsne_tree *tree = job->tree;
    for (size_t i = begin; i < end && !lt_cancelled(job->task); i++) {
        field felt = tree_field(tree, &tree->leaves[i], &tree->boxes[i]);
        tree->sums[i] = 0;
        for (size_t q = 0; q < points_in(tree, i, 1); q++) {
            float *push = job->push + (uint32_t)tree->keys[i * LEAF + q] * tree->width;
            for (size_t d = 0; d < tree->axes; d++) {
                push[d] = felt.push[d][q];
            }
            tree->sums[i] += felt.sum[q] - 1.0; /* less the point's own w */
        }
    }
}

double lt_tsne_tree_push(lt_tsne_tree *tree, const lt_task *task, float *push)
{
    lt_parallel_for(task->pool, tree->leaf_count, LEAF_GRAIN, leaves_push,
                    &(pushing){tree, task, push});
    double Z = 0;
    for (size_t i = 0; i < tree->leaf_count; i++) {
        Z += tree->sums[i];
    }
    return Z;
}

float lt_tsne_tree_probe(const lt_tsne_tree *tree, const float *place, float *push)
{
    leaf target = {0};
    box bounds = {0};
    for (size_t d = 0; d < tree->axes; d++) {
        target.axes[d][0] = bounds.low[d] = bounds.high[d] = place[d];
    }
    field felt = tree_field(tree, &target, &bounds);
    for (size_t d = 0; d < tree->axes; d++) {
        push[d] = felt.push[d][0];
    }
    return felt.sum[0];
}
