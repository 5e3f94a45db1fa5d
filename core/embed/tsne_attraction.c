/* The pull of each point's neighbours: one pass over the edges, bound by fetching their places. */
#include <math.h>

#include "core/embed/fast_math_internal.h"
#include "core/embed/tsne_internal.h"
#include "core/numeric/parallel.h"

enum {
    LANES = 4 /* wider vectors gain nothing, and gather instructions are slower than loads */
};

/* An edge is stiff above this share of what each would weigh if a point had `perplexity` equal
 * neighbours. That leaves about two edges in three, with a tenth of the weight, slack. */
static const double STIFF_SHARE = 0.1;

/* The graph's entries from `least` up to but not including `most`, times `scale`. */
static lt_status springs_select(lt_arena *arena, const lt_sparse *graph, double least, double most,
                                double scale, lt_springs *springs)
{
    size_t n = graph->rows;
    size_t *starts = LT_ARRAY(arena, size_t, n + 1);
    if (!starts) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < n; i++) {
        size_t count = 0;
        for (size_t e = graph->starts[i]; e < graph->starts[i + 1]; e++) {
            count += (graph->values[e] >= least) & (graph->values[e] < most);
        }
        starts[i + 1] = starts[i] + lt_chunk_count(count, LANES) * LANES;
    }
    uint32_t *targets = LT_ARRAY(arena, uint32_t, starts[n] + 1);
    float *weights = LT_ARRAY(arena, float, starts[n] + 1);
    if (!targets || !weights) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < n; i++) {
        size_t at = starts[i];
        for (size_t e = graph->starts[i]; e < graph->starts[i + 1]; e++) {
            targets[at] = graph->columns[e];
            weights[at] = (float)(graph->values[e] * scale);
            at += (graph->values[e] >= least) & (graph->values[e] < most);
        }
        weights[at] = 0;
    }
    *springs = (lt_springs){n, starts, targets, weights};
    return LT_OK;
}

lt_status lt_tsne_edges_create(lt_arena *arena, const lt_sparse *graph, double perplexity,
                               lt_tsne_edges *edges)
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t e = 0; e < lt_sparse_count(graph); e++) {
        total += graph->values[e];
    }
    double stiff = STIFF_SHARE * total / graph->rows / perplexity;
    LT_TRY(springs_select(arena, graph, stiff, INFINITY, 1 / total, &edges->stiff));
    return springs_select(arena, graph, 0, stiff, 1 / total, &edges->slack);
}

/* The places of LANES points, an axis to a vector. */
LT_INLINE void places_fetch(const float *places, size_t width, const uint32_t *points,
                            lt_quad *axes)
{
    if (width == 2) {
        typedef double place __attribute__((aligned(4), may_alias)); /* two floats in one load */
        typedef double two_places __attribute__((vector_size(16)));
        const place *all = (const place *)places;
        lt_quad first = (lt_quad)(two_places){all[points[0]], all[points[1]]};
        lt_quad second = (lt_quad)(two_places){all[points[2]], all[points[3]]};
        axes[0] = __builtin_shufflevector(first, second, 0, 2, 4, 6);
        axes[1] = __builtin_shufflevector(first, second, 1, 3, 5, 7);
    } else {
        const lt_quad *all = (const lt_quad *)places;
        lt_quad rows[] = {all[points[0]], all[points[1]], all[points[2]], all[points[3]]};
        lt_quads_transpose(rows, 1, axes);
    }
}

LT_INLINE void row_pull(const lt_springs *springs, const float *places, size_t width, size_t i,
                        float *pull)
{
    size_t dims = lt_min(width, LT_TSNE_MOST_DIMS);
    lt_quad sums[LT_TSNE_MOST_DIMS] = {0};
    for (size_t e = springs->starts[i]; e < springs->starts[i + 1]; e += LANES) {
        lt_quad gaps[LT_TSNE_MOST_WIDTH];
        places_fetch(places, width, springs->targets + e, gaps);
        lt_quad inverse = {1, 1, 1, 1};
        for (size_t d = 0; d < dims; d++) {
            gaps[d] = places[i * width + d] - gaps[d];
            inverse += gaps[d] * gaps[d];
        }
        lt_quad strength = *(const lt_quad *)(springs->weights + e) / inverse;
        for (size_t d = 0; d < dims; d++) {
            sums[d] += strength * gaps[d];
        }
    }
    for (size_t d = 0; d < dims; d++) {
        pull[i * width + d] = lt_quad_sum(sums[d]);
    }
}

LT_VECTORIZED static void rows_pull(const lt_springs *springs, const float *places, size_t width,
                                    size_t begin, size_t end, float *pull)
{
    for (size_t i = begin; i < end; i++) {
        if (width == 2) {
            row_pull(springs, places, 2, i, pull);
        } else {
            row_pull(springs, places, LT_TSNE_MOST_WIDTH, i, pull);
        }
    }
}

void lt_springs_pull(const lt_springs *springs, const float *places, size_t width, size_t begin,
                     size_t end, float *pull)
{
    rows_pull(springs, places, width, begin, end, pull);
}

double lt_springs_energy(const lt_springs *springs, const float *places, size_t width, size_t begin,
                         size_t end)
{
    double energy = 0;
    for (size_t i = begin; i < end; i++) {
        for (size_t e = springs->starts[i]; e < springs->starts[i + 1]; e++) {
            const float *other = places + springs->targets[e] * width;
            float inverse = 1;
            for (size_t d = 0; d < width; d++) {
                inverse += (places[i * width + d] - other[d]) * (places[i * width + d] - other[d]);
            }
            energy += springs->weights[e] * lt_fast_log2(springs->weights[e] * inverse);
        }
    }
    return energy * M_LN2;
}
