/* The two ends of a fit: from rows to distinct points, and from their places back to rows. */
#include <math.h>
#include <string.h>

#include "core/embed/chart_internal.h"
#include "core/embed/neighbors_internal.h"

enum {
    RECALL_NEIGHBORS = 10,
    RECALL_SAMPLE = 1000,
};

static uint64_t point_hash(const lt_points *points, size_t row)
{
    const uint64_t odd = 0x9e3779b97f4a7c15U;
    uint64_t hash = 0;
    for (size_t j = 0; j < points->cols; j++) {
        uint32_t bits = 0;
        memcpy(&bits, lt_point(points, row) + j, sizeof bits);
        hash = (hash ^ hash >> 32 ^ bits) * odd;
    }
    return lt_random_mix(hash, 0);
}

/* Sets `first` (rows) to the first row that equals each. */
static lt_status originals_find(lt_arena *work, const lt_points *points, uint32_t *first)
{
    size_t capacity = 2 * points->rows;
    uint32_t *slots = LT_ARRAY(work, uint32_t, capacity); /* a row plus 1, or 0 */
    if (!slots) {
        return LT_NO_MEMORY;
    }
    size_t bytes = points->cols * sizeof(float);
    for (size_t i = 0; i < points->rows; i++) {
        size_t at = point_hash(points, i) % capacity;
        while (slots[at] &&
               memcmp(lt_point(points, slots[at] - 1), lt_point(points, i), bytes) != 0) {
            at = (at + 1) % capacity;
        }
        slots[at] = slots[at] ? slots[at] : (uint32_t)i + 1;
        first[i] = slots[at] - 1;
    }
    return LT_OK;
}

/* Of precomputed distances, the chosen columns are kept as well as the chosen rows. */
static lt_status points_keep(lt_arena *arena, const lt_points *all, const uint32_t *rows,
                             size_t count, lt_points *kept)
{
    if (all->metric != LT_PRECOMPUTED) {
        return lt_points_select(arena, all, rows, count, kept);
    }
    float *values = LT_MATRIX(arena, float, count, count);
    if (!values) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < count; j++) {
            values[i * count + j] = lt_point(all, rows[i])[rows[j]];
        }
    }
    *kept = (lt_points){LT_PRECOMPUTED, count, count, values, all->center, all->unit};
    return LT_OK;
}

/* A matrix of similarities gives itself away by a diagonal that is large. */
static void warn_of_similarities(lt_task *task, lt_matrix distances)
{
    for (size_t i = 0; i < distances.rows; i++) {
        const double *row = distances.values + i * distances.cols;
        double mean = 0;
        for (size_t j = 0; j < distances.cols; j++) {
            mean += row[j] / distances.cols;
        }
        if (row[i] > mean) {
            lt_warn(task,
                    "row %zu is farther from itself than from the average row; precomputed takes "
                    "distances, not similarities",
                    i + 1);
            return;
        }
    }
}

static lt_status draft_gather(lt_draft *draft, lt_arena *arena, lt_arena *work, lt_matrix data)
{
    lt_points all;
    LT_TRY(lt_points_prepare(draft->task, work, data, draft->options->metric, &all));
    if (all.metric == LT_PRECOMPUTED) {
        warn_of_similarities(draft->task, data);
    }
    uint32_t *first = LT_ARRAY(work, uint32_t, data.rows);
    uint32_t *order = LT_ARRAY(work, uint32_t, data.rows);
    uint32_t *sources = LT_ARRAY(arena, uint32_t, data.rows);
    draft->point_of = LT_ARRAY(arena, uint32_t, data.rows);
    all.center = lt_arena_copy(arena, all.center, all.cols, sizeof(double));
    if (work->failed || arena->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(originals_find(work, &all, first));
    uint64_t seed = lt_random_mix(draft->options->seed, LT_STREAM_ORDER);
    LT_TRY(lt_projection_order(draft->task, &all, seed, order));
    size_t count = 0;
    for (size_t i = 0; i < data.rows; i++) {
        if (first[order[i]] == order[i]) {
            draft->point_of[order[i]] = (uint32_t)count;
            sources[count++] = order[i];
        }
    }
    for (size_t i = 0; i < data.rows; i++) {
        draft->point_of[i] = draft->point_of[first[i]];
    }
    draft->chart.sources = sources;
    return points_keep(arena, &all, sources, count, &draft->chart.points);
}

lt_status lt_draft_open(lt_task *task, lt_arena *arena, lt_matrix data,
                        const lt_chart_options *options, lt_draft *draft)
{
    *draft = (lt_draft){task, options, .chart = {.rows = data.rows, .dims = options->dims}};
    LT_TRY(lt_progress(task, "preparing", 0));
    lt_arena work = {0};
    lt_status status = draft_gather(draft, arena, &work, data);
    lt_arena_release(&work);
    LT_TRY(status);
    if (draft->chart.points.rows == 1) {
        lt_warn(task, "the data is constant: no two rows differ, so all are placed at the origin");
    }
    draft->places = LT_MATRIX(arena, float, draft->chart.points.rows, options->dims);
    draft->chart.places = draft->places;
    return draft->places ? LT_OK : LT_NO_MEMORY;
}

static double lists_overlap(const lt_neighbors *a, const lt_neighbors *b)
{
    size_t shared = 0;
    for (size_t i = 0; i < a->rows * a->k; i++) {
        const uint32_t *others = b->indices + i / a->k * a->k;
        for (size_t rank = 0; rank < a->k; rank++) {
            shared += a->indices[i] == others[rank];
        }
    }
    return (double)shared / (double)(a->rows * a->k);
}

static lt_status recall_measure(const lt_draft *draft, lt_arena *work, double *recall)
{
    const lt_chart *chart = &draft->chart;
    size_t n = chart->points.rows;
    size_t count = lt_min(n, RECALL_SAMPLE);
    size_t k = lt_min(n - 1, RECALL_NEIGHBORS);
    uint32_t sample[RECALL_SAMPLE];
    lt_random random = lt_random_stream(draft->options->seed, LT_STREAM_RECALL);
    for (size_t i = 0; i < count; i++) {
        size_t begin = i * n / count;
        sample[i] = (uint32_t)(begin + lt_random_below(&random, (i + 1) * n / count - begin));
    }
    lt_points drawn = {LT_EUCLIDEAN, n, chart->dims, chart->places, .unit = 1};
    lt_neighbors before;
    lt_neighbors after;
    LT_TRY(lt_neighbors_of(draft->task, work, &chart->points, sample, count, k, &before));
    LT_TRY(lt_neighbors_of(draft->task, work, &drawn, sample, count, k, &after));
    *recall = lists_overlap(&before, &after);
    return LT_OK;
}

lt_status lt_draft_close(const lt_draft *draft, lt_arena *arena, lt_chart_fit *fit)
{
    const lt_chart *chart = &draft->chart;
    double *embedding = LT_MATRIX(arena, double, chart->rows, chart->dims);
    if (!embedding) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < chart->rows; i++) {
        for (size_t d = 0; d < chart->dims; d++) {
            embedding[i * chart->dims + d] = chart->places[draft->point_of[i] * chart->dims + d];
        }
    }
    if (!lt_all_finite(embedding, chart->rows * chart->dims)) {
        return lt_fail(draft->task, LT_NUMERIC, "learning_rate",
                       "the layout diverged; lower learning_rate");
    }
    fit->chart = *chart;
    fit->embedding = (lt_matrix){embedding, chart->rows, chart->dims};
    fit->neighbor_recall = 1;
    if (chart->points.rows == 1) {
        return LT_OK;
    }
    LT_TRY(lt_progress(draft->task, "scoring", 0));
    lt_arena work = {0};
    lt_status status = recall_measure(draft, &work, &fit->neighbor_recall);
    lt_arena_release(&work);
    return status;
}

double lt_draft_memory(size_t rows, size_t cols, size_t dims, size_t k)
{
    const double per_column = 2 * sizeof(float); /* the points, before and after ordering */
    const double per_neighbor = 48;              /* the lists, the graph and its transpose */
    const double per_dimension = 96;             /* the eigensolver's blocks */
    const double per_row = 512;
    return (double)rows * (per_column * cols + per_neighbor * k + per_dimension * dims + per_row);
}
