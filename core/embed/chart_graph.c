/* From points to a weighted, symmetric graph of neighbours. */
#include <math.h>

#include "core/embed/chart_internal.h"
#include "core/embed/fast_math_internal.h"
#include "core/numeric/parallel.h"

enum {
    ROW_GRAIN = 256,
    BANDWIDTH_STEPS = 48,
    CROWD_RANK = 10,
};

/* How much farther than is usual a point's nearest neighbour is when the point is isolated. */
static const double ISOLATION = 10;

/* log₂ of the measure of the weights 2^(-β gap), and its derivative with respect to log₂ β. */
typedef struct {
    float value;
    float slope;
} reading;

LT_INLINE reading bandwidth_read(const float *gaps, size_t k, float beta, lt_bandwidth_rule rule)
{
    const float ln2 = (float)M_LN2;
    const float negligible = 60;
    float sum = 0;
    float first = 0;
    float second = 0;
#pragma omp simd reduction(+ : sum, first, second)
    for (size_t j = 0; j < k; j++) {
        float x = lt_clamp(beta * gaps[j], negligible);
        float weight = lt_fast_exp2(-x);
        sum += weight;
        first += weight * x;
        second += weight * x * x;
    }
    float mean = first / sum;
    if (rule == LT_BY_SUM) {
        return (reading){lt_fast_log2(sum), -ln2 * mean};
    }
    return (reading){lt_fast_log2(sum) + mean, -ln2 * ln2 * (second / sum - mean * mean)};
}

/* Newton's method on log₂ β, kept inside a bracket. The measure falls as β grows; where ties keep
 * it above the target, β ends at its bound and the tied neighbours share all the weight. */
LT_VECTORIZED static void bandwidth_apply(float *gaps, size_t k, lt_bandwidth_rule rule,
                                          float log_target)
{
    const float tolerance = 5e-5F;
    float unit = gaps[k / 2] > 0 ? gaps[k / 2] : gaps[k - 1];
    for (size_t j = 0; unit > 0 && j < k; j++) {
        gaps[j] /= unit;
    }
    float log_beta = 2;
    float low = -50;
    float high = 50;
    for (int step = 0; step < BANDWIDTH_STEPS; step++) {
        reading now = bandwidth_read(gaps, k, lt_fast_exp2(log_beta), rule);
        float excess = now.value - log_target;
        if (fabsf(excess) < tolerance) {
            break;
        }
        low = excess > 0 ? log_beta : low;
        high = excess > 0 ? high : log_beta;
        float next = log_beta - excess / now.slope;
        log_beta = next > low && next < high ? next : (low + high) / 2;
    }
    float beta = lt_fast_exp2(log_beta);
#pragma omp simd
    for (size_t j = 0; j < k; j++) {
        gaps[j] = lt_fast_exp2(-beta * gaps[j]);
    }
}

void lt_bandwidth_apply(float *gaps, size_t k, lt_bandwidth_rule measure, double target)
{
    bandwidth_apply(gaps, k, measure, (float)log2(target));
}

/* A point is isolated when its nearest neighbour is far by two standards: that neighbour's own
 * surroundings, and the geometric mean of everyone's. */
static void isolation_warn(const lt_draft *draft, const lt_neighbors *near)
{
    size_t rank = lt_min(near->k / 2, CROWD_RANK);
    double logs = 0;
    for (size_t i = 0; i < near->rows; i++) {
        logs += lt_fast_log2(near->distances[i * near->k + rank]);
    }
    double usual = exp2(logs / near->rows);
    size_t count = 0;
    size_t first = SIZE_MAX;
    for (size_t i = 0; i < near->rows; i++) {
        double surroundings = near->distances[near->indices[i * near->k] * near->k + rank];
        if (near->distances[i * near->k] > ISOLATION * fmax(usual, surroundings)) {
            count++;
            first = lt_min(first, draft->chart.sources[i]);
        }
    }
    if (count > 0) {
        lt_warn(draft->task,
                "isolated rows: %zu, the first being row %zu; they are far from all others, but "
                "are drawn beside the nearest",
                count, first + 1);
    }
}

typedef struct {
    const lt_affinity *affinity;
    lt_neighbors near;
    lt_sparse directed;
} weighing;

static void rows_weigh(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const weighing *job = user;
    size_t k = job->near.k;
    for (size_t i = begin; i < end; i++) {
        float *weights = job->near.distances + i * k;
        job->affinity->weigh(weights, k, job->affinity->size);
        for (size_t j = 0; j < k; j++) {
            job->directed.values[i * k + j] = weights[j];
        }
        job->directed.starts[i + 1] = (i + 1) * k;
    }
}

static lt_status graph_build(const lt_draft *draft, lt_arena *arena, lt_arena *work,
                             const lt_affinity *affinity, lt_sparse *graph)
{
    const lt_points *points = &draft->chart.points;
    size_t n = points->rows;
    weighing job = {.affinity = affinity};
    LT_TRY(lt_neighbors_find(draft->task, work, points, affinity->k, LT_SEARCH_AUTO,
                             draft->options->seed, &job.near));
    isolation_warn(draft, &job.near);
    LT_TRY(lt_progress(draft->task, "affinities", 0));
    job.directed = (lt_sparse){
        .rows = n,
        .cols = n,
        .starts = LT_ARRAY(work, size_t, n + 1),
        .columns = job.near.indices,
        .values = LT_MATRIX(work, double, n, affinity->k),
    };
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    lt_parallel_for(draft->task->pool, n, ROW_GRAIN, rows_weigh, &job);
    LT_TRY(lt_progress(draft->task, "affinities", 0.5));
    return lt_sparse_symmetrize(draft->task, arena, &job.directed, affinity->combine, graph);
}

lt_status lt_draft_graph(const lt_draft *draft, lt_arena *arena, const lt_affinity *affinity,
                         lt_sparse *graph)
{
    lt_arena work = {0};
    lt_status status = graph_build(draft, arena, &work, affinity, graph);
    lt_arena_release(&work);
    return status;
}
