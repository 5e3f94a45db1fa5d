/* New rows on a finished chart. The chart is only read and no row sees another, so a row's place
 * does not depend on its batch. Each row costs an exact search of the chart's points. */
#include <math.h>
#include <string.h>

#include "core/embed/chart_internal.h"
#include "core/numeric/parallel.h"

enum {
    BATCH_ROWS = 4096, /* bounds the workspace */
    ROW_GRAIN = 16,
    MOST_STARTS = 10,
};

typedef struct {
    lt_task *task;
    const lt_chart *chart;
    const lt_affinity *affinity;
    lt_settle *settle;
    const void *user;
    lt_neighbors near;
    float *places;
} placing;

static float separation(const lt_chart *chart, size_t a, size_t b)
{
    float squared = 0;
    for (size_t d = 0; d < chart->dims; d++) {
        float gap = chart->places[a * chart->dims + d] - chart->places[b * chart->dims + d];
        squared += gap * gap;
    }
    return sqrtf(squared);
}

/* The neighbour whose place is most central to the others'. Their mean could fall between two
 * clusters, and the nearest alone may be a stray. */
static size_t medoid_of(const lt_chart *chart, const uint32_t *neighbors, const float *weights,
                        size_t k)
{
    size_t best = neighbors[0];
    float least = INFINITY;
    for (size_t i = 0; i < lt_min(k, MOST_STARTS); i++) {
        float cost = 0;
        for (size_t j = 0; j < k; j++) {
            cost += weights[j] * separation(chart, neighbors[i], neighbors[j]);
        }
        best = cost < least ? neighbors[i] : best;
        least = fminf(cost, least);
    }
    return best;
}

static void rows_settle(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const placing *job = user;
    size_t dims = job->chart->dims;
    size_t k = job->near.k;
    for (size_t i = begin; i < end && !lt_cancelled(job->task); i++) {
        const uint32_t *neighbors = job->near.indices + i * k;
        float *distances = job->near.distances + i * k;
        float *place = job->places + i * dims;
        if (distances[0] == 0 || k == 1) {
            memcpy(place, job->chart->places + neighbors[0] * dims, dims * sizeof *place);
            continue;
        }
        job->affinity->weigh(distances, k, job->affinity->size);
        size_t start = medoid_of(job->chart, neighbors, distances, k);
        memcpy(place, job->chart->places + start * dims, dims * sizeof *place);
        job->settle(job->user, neighbors, distances, k, place);
    }
}

/* From distances to every row of the fit's data, to distances to its distinct points. */
static lt_status distances_narrow(lt_arena *work, const lt_chart *chart, lt_matrix *data)
{
    size_t count = chart->points.rows;
    double *kept = LT_MATRIX(work, double, data->rows, count);
    if (!kept) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < data->rows; i++) {
        for (size_t j = 0; j < count; j++) {
            kept[i * count + j] = data->values[i * data->cols + chart->sources[j]];
        }
    }
    *data = (lt_matrix){kept, data->rows, count};
    return LT_OK;
}

static lt_status batch_place(placing *job, lt_arena *work, lt_matrix data, double *embedding)
{
    const lt_chart *chart = job->chart;
    if (chart->points.metric == LT_PRECOMPUTED) {
        LT_TRY(distances_narrow(work, chart, &data));
    }
    lt_points queries;
    size_t k = lt_min(job->affinity->k, chart->points.rows);
    LT_TRY(lt_points_convert(job->task, work, &chart->points, data, &queries));
    LT_TRY(lt_neighbors_query(job->task, work, &chart->points, &queries, k, &job->near));
    job->places = LT_MATRIX(work, float, data.rows, chart->dims);
    if (!job->places) {
        return LT_NO_MEMORY;
    }
    lt_parallel_for(job->task->pool, data.rows, ROW_GRAIN, rows_settle, job);
    for (size_t i = 0; i < data.rows * chart->dims; i++) {
        embedding[i] = job->places[i];
    }
    return lt_all_finite(embedding, data.rows * chart->dims) ? LT_OK : LT_NUMERIC;
}

double lt_chart_placing_memory(const lt_chart *chart, size_t rows)
{
    const double per_point = 48; /* for t-SNE's tree */
    double per_row = (sizeof(float) + sizeof(double)) * (double)(chart->points.cols + chart->dims);
    return per_point * chart->points.rows + per_row * lt_min(rows, BATCH_ROWS);
}

lt_status lt_chart_place(lt_task *task, const lt_chart *chart, lt_matrix data,
                         const lt_affinity *affinity, lt_settle *settle, const void *user,
                         double *embedding)
{
    LT_TRY(lt_points_check(task, data, chart->points.metric));
    if (chart->points.metric == LT_PRECOMPUTED && data.cols != chart->rows) {
        return lt_fail(task, LT_INVALID, "data",
                       "a new row must hold its distances to the %zu fitted rows, not %zu",
                       chart->rows, data.cols);
    }
    placing job = {task, chart, affinity, settle, user};
    for (size_t done = 0; done < data.rows;) {
        lt_matrix batch = {data.values + done * data.cols, lt_min(BATCH_ROWS, data.rows - done),
                           data.cols};
        lt_arena work = {0};
        lt_status status = batch_place(&job, &work, batch, embedding + done * chart->dims);
        lt_arena_release(&work);
        LT_TRY(status);
        done += batch.rows;
        LT_TRY(lt_progress(task, "placing", (double)done / data.rows));
    }
    return LT_OK;
}
