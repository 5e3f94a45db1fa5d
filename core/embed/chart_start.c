/* Where the points are before the first iteration. An informed start is what gives t-SNE and UMAP
 * the arrangement of their clusters (Kobak and Linderman, 2021). */
#include <math.h>

#include "core/embed/chart_internal.h"
#include "core/embed/pca.h"
#include "core/numeric/parallel.h"

enum {
    PCA_SAMPLE = 2000, /* rows: plenty for a few leading components */
    ROW_GRAIN = 2048,
};

/* As a share of the spread. Points that start together would feel one force and never part. */
static const double JITTER = 1e-4;

typedef struct {
    const lt_draft *draft;
    lt_pca pca;
} projection;

static void rows_project(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const projection *job = user;
    const lt_chart *chart = &job->draft->chart;
    size_t cols = chart->points.cols;
    for (size_t i = begin; i < end; i++) {
        const float *point = lt_point(&chart->points, i);
        for (size_t d = 0; d < job->pca.count; d++) {
            double along = 0;
#pragma omp simd reduction(+ : along)
            for (size_t j = 0; j < cols; j++) {
                along += (point[j] - job->pca.mean[j]) * job->pca.components[d * cols + j];
            }
            job->draft->places[i * chart->dims + d] = (float)along;
        }
    }
}

static lt_status start_by_pca(const lt_draft *draft, lt_arena *work)
{
    const lt_points *points = &draft->chart.points;
    size_t count = lt_min(points->rows, PCA_SAMPLE);
    double *sample = LT_MATRIX(work, double, count, points->cols);
    if (!sample) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        const float *point = lt_point(points, i * points->rows / count);
        for (size_t j = 0; j < points->cols; j++) {
            sample[i * points->cols + j] = point[j];
        }
    }
    lt_pca_options options = {
        .components = lt_min(draft->chart.dims, lt_min(count, points->cols)),
        .tolerance = 1e-3,
        .seed = draft->options->seed,
    };
    lt_task quiet = {.pool = draft->task->pool, .cancel = draft->task->cancel};
    projection job = {.draft = draft};
    LT_TRY(lt_pca_fit(&quiet, work, &(lt_matrix){sample, count, points->cols}, &options, &job.pca));
    lt_parallel_for(quiet.pool, points->rows, ROW_GRAIN, rows_project, &job);
    return LT_OK;
}

/* Centres the places, and scales them to this standard deviation along the first axis. */
static void places_standardize(const lt_draft *draft, double spread)
{
    size_t n = draft->chart.points.rows;
    size_t dims = draft->chart.dims;
    double scale = 0;
    for (size_t d = 0; d < dims; d++) {
        float *axis = draft->places + d;
        double mean = 0;
        double variance = 0;
        for (size_t i = 0; i < n; i++) {
            mean += axis[i * dims] / (double)n;
        }
        for (size_t i = 0; i < n; i++) {
            variance += (axis[i * dims] - mean) * (axis[i * dims] - mean) / n;
        }
        scale = d == 0 && variance > 0 ? spread / sqrt(variance) : scale;
        for (size_t i = 0; i < n; i++) {
            axis[i * dims] = (float)((axis[i * dims] - mean) * scale);
        }
    }
}

static void places_shake(const lt_draft *draft, lt_random *random, double deviation)
{
    for (size_t i = 0; i < draft->chart.points.rows * draft->chart.dims; i++) {
        draft->places[i] += (float)(deviation * lt_random_normal(random));
    }
}

lt_status lt_draft_start(const lt_draft *draft, const lt_sparse *graph, double spread)
{
    const lt_chart_options *options = draft->options;
    LT_TRY(lt_progress(draft->task, "starting", 0));
    lt_random random = lt_random_stream(options->seed, LT_STREAM_START);
    if (options->start == LT_START_RANDOM) {
        places_shake(draft, &random, spread);
        return LT_OK;
    }
    lt_arena work = {0};
    lt_status status = start_by_pca(draft, &work);
    lt_arena_release(&work);
    LT_TRY(status);
    if (options->start == LT_START_SPECTRAL) {
        places_standardize(draft, 1);
        places_shake(draft, &random, JITTER);
        LT_TRY(lt_spectral_layout(draft->task, graph, options->dims, options->seed, draft->places));
    }
    places_standardize(draft, spread);
    places_shake(draft, &random, JITTER * spread);
    return LT_OK;
}
