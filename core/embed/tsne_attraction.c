/* The pull of each point's neighbours: one pass over the edges, bound by fetching their places. */
#include <math.h>

#include "core/embed/fast_math_internal.h"
#include "core/embed/tsne_internal.h"
#include "core/numeric/parallel.h"

enum {
    ROW_GRAIN = 1024,
    LANES = 4, /* wider vectors gain nothing, and gather instructions are slower than loads */
};

/* An edge is stiff above this share of what each would weigh if a point had `perplexity` equal
 * neighbours. That leaves about two edges in three, with a tenth of the weight, slack. */
static const double STIFF_SHARE = 0.1;

typedef struct {
    const lt_task *task;
    const lt_sparse *graph;
    double least_stiff;
    double scale;
    lt_tsne_edges *edges;
} sorting;

static size_t padded(size_t count)
{
    return lt_chunk_count(count, LANES) * LANES;
}

/* Leaves each row's padded sizes where the next row's starts will be. */
static void rows_count(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const sorting *job = user;
    const size_t *starts = job->graph->starts;
    for (size_t i = begin; i < end; i++) {
        size_t stiff = 0;
        for (size_t e = starts[i]; e < starts[i + 1]; e++) {
            stiff += job->graph->values[e] >= job->least_stiff;
        }
        job->edges->stiff.starts[i + 1] = padded(stiff);
        job->edges->slack.starts[i + 1] = padded(starts[i + 1] - starts[i] - stiff);
    }
}

static void rows_sort(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const sorting *job = user;
    const lt_sparse *graph = job->graph;
    const lt_springs kinds[] = {job->edges->slack, job->edges->stiff};
    for (size_t i = begin; i < end && !lt_cancelled(job->task); i++) {
        size_t next[] = {kinds[0].starts[i], kinds[1].starts[i]};
        for (size_t e = graph->starts[i]; e < graph->starts[i + 1]; e++) {
            size_t kind = graph->values[e] >= job->least_stiff;
            size_t at = next[kind]++;
            kinds[kind].targets[at] = graph->columns[e];
            kinds[kind].weights[at] = (float)(graph->values[e] * job->scale);
        }
    }
}

static lt_status springs_allocate(lt_arena *arena, lt_springs *springs)
{
    for (size_t i = 0; i < springs->rows; i++) {
        springs->starts[i + 1] += springs->starts[i];
    }
    springs->targets = LT_ARRAY(arena, uint32_t, springs->starts[springs->rows]);
    springs->weights = LT_ARRAY(arena, float, springs->starts[springs->rows]);
    return arena->failed ? LT_NO_MEMORY : LT_OK;
}

lt_status lt_tsne_edges_create(const lt_task *task, lt_arena *arena, const lt_sparse *graph,
                               double perplexity, lt_tsne_edges *edges)
{
    size_t n = graph->rows;
    edges->stiff = (lt_springs){n, LT_ARRAY(arena, size_t, n + 1)};
    edges->slack = (lt_springs){n, LT_ARRAY(arena, size_t, n + 1)};
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t e = 0; e < lt_sparse_count(graph); e++) {
        total += graph->values[e];
    }
    sorting job = {task, graph, STIFF_SHARE * total / n / fmax(perplexity, 1), 1 / total, edges};
    lt_parallel_for(task->pool, n, ROW_GRAIN, rows_count, &job);
    LT_TRY(springs_allocate(arena, &edges->stiff));
    LT_TRY(springs_allocate(arena, &edges->slack));
    lt_parallel_for(task->pool, n, ROW_GRAIN, rows_sort, &job);
    return lt_cancelled(task) ? LT_CANCELLED : LT_OK;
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
