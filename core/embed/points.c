#include "core/embed/points.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/numeric/parallel.h"

enum {
    CENTER_SAMPLE = 63,
    ROW_GRAIN = 512,

    /* The largest value lands near 2³², which leaves the squares room above for new rows far
     * outside the data, and below for detail 10²⁸ times finer than an outlier. */
    LARGEST_EXPONENT = 32,
};

/* Values of new rows are cut to this, so that no sum of squares overflows. */
static const double FARTHEST = 0x1p50;

typedef struct {
    lt_matrix data;
    const lt_points *frame;
    float *values;
} conversion;

static double largest_magnitude(const double *values, size_t count)
{
    double largest = 0;
#pragma omp simd reduction(max : largest)
    for (size_t i = 0; i < count; i++) {
        largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
    }
    return largest;
}

/* Adding zero turns -0 into 0, so that equal rows are equal bytes. */
static float rounded(double value)
{
    double capped = value < FARTHEST ? value : FARTHEST;
    return (float)(capped > -FARTHEST ? capped : -FARTHEST) + 0.0F;
}

static void convert_direction(const double *row, size_t cols, float *point)
{
    double largest = largest_magnitude(row, cols);
    double divisor = largest > 0 ? largest : 1;
    double squares = 0;
    for (size_t j = 0; j < cols; j++) {
        squares += (row[j] / divisor) * (row[j] / divisor);
    }
    double shrink = largest > 0 ? 1 / sqrt(squares) : 0;
    for (size_t j = 0; j < cols; j++) {
        point[j] = rounded(row[j] / divisor * shrink);
    }
    point[cols] = largest > 0 ? 0.0F : 1.0F;
}

static void convert_rows(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const conversion *job = user;
    size_t cols = job->data.cols;
    const double *center = job->frame->center;
    double scale = 1 / job->frame->unit;
    for (size_t i = begin; i < end; i++) {
        const double *row = job->data.values + i * cols;
        float *point = job->values + i * job->frame->cols;
        if (job->frame->metric == LT_COSINE) {
            convert_direction(row, cols, point);
            continue;
        }
        for (size_t j = 0; j < cols; j++) {
            point[j] = rounded((row[j] / 2 - center[j] / 2) * scale * 2);
        }
    }
}

lt_status lt_points_check(lt_task *task, lt_matrix data, lt_metric metric)
{
    if (data.rows == 0 || data.cols == 0 || data.rows > INT32_MAX) {
        return lt_fail(task, LT_INVALID, "data", "the data needs a column, and 1 to %d rows",
                       INT32_MAX);
    }
    if (!lt_all_finite(data.values, data.rows * data.cols)) {
        return lt_fail(task, LT_INVALID, "data", "the data holds a missing or infinite value");
    }
    for (size_t i = 0; metric == LT_PRECOMPUTED && i < data.rows * data.cols; i++) {
        if (data.values[i] < 0) {
            return lt_fail(task, LT_INVALID, "data",
                           "precomputed distances cannot be negative, but row %zu, column %zu "
                           "holds %g",
                           i / data.cols + 1, i % data.cols + 1, data.values[i]);
        }
    }
    return LT_OK;
}

static lt_status points_fill(lt_task *task, lt_arena *arena, lt_matrix data, lt_points *points)
{
    conversion job = {data, points, LT_MATRIX(arena, float, data.rows, points->cols)};
    if (!job.values) {
        return LT_NO_MEMORY;
    }
    lt_parallel_for(task->pool, data.rows, ROW_GRAIN, convert_rows, &job);
    points->rows = data.rows;
    points->values = job.values;
    return LT_OK;
}

/* The medians of a sample. An outlier would drag a mean away from all the other rows. */
static void center_on_medians(lt_matrix data, double *center)
{
    size_t count = lt_min(data.rows, CENTER_SAMPLE);
    double sample[CENTER_SAMPLE];
    for (size_t j = 0; j < data.cols; j++) {
        for (size_t i = 0; i < count; i++) {
            sample[i] = data.values[i * data.rows / count * data.cols + j];
        }
        lt_sort(sample, count);
        center[j] = sample[count / 2];
    }
}

static double unit_for(lt_matrix data, const double *center)
{
    double half_range = 0;
    for (size_t i = 0; i < data.rows; i++) {
        const double *row = data.values + i * data.cols;
#pragma omp simd reduction(max : half_range)
        for (size_t j = 0; j < data.cols; j++) {
            double half = fabs(row[j] / 2 - center[j] / 2);
            half_range = half > half_range ? half : half_range;
        }
    }
    int exponent = 0;
    frexp(half_range, &exponent);
    return fmax(ldexp(1, exponent - LARGEST_EXPONENT), DBL_MIN);
}

lt_status lt_points_prepare(lt_task *task, lt_arena *arena, lt_matrix data, lt_metric metric,
                            lt_points *points)
{
    LT_TRY(lt_points_check(task, data, metric));
    if (metric == LT_PRECOMPUTED && data.rows != data.cols) {
        return lt_fail(task, LT_INVALID, "metric",
                       "precomputed distances must be a square matrix, but the data has %zu rows "
                       "and %zu columns",
                       data.rows, data.cols);
    }
    size_t cols = data.cols + (metric == LT_COSINE);
    double *center = LT_ARRAY(arena, double, cols);
    if (!center) {
        return LT_NO_MEMORY;
    }
    if (metric == LT_EUCLIDEAN || metric == LT_MANHATTAN) {
        center_on_medians(data, center);
    }
    double unit = metric == LT_COSINE ? 1 : unit_for(data, center);
    *points = (lt_points){.metric = metric, .cols = cols, .center = center, .unit = unit};
    return points_fill(task, arena, data, points);
}

lt_status lt_points_convert(lt_task *task, lt_arena *arena, const lt_points *reference,
                            lt_matrix data, lt_points *points)
{
    LT_TRY(lt_points_check(task, data, reference->metric));
    size_t cols = reference->cols - (reference->metric == LT_COSINE);
    if (data.cols != cols) {
        return lt_fail(task, LT_INVALID, "data", "the rows must have %zu columns, not %zu", cols,
                       data.cols);
    }
    *points = *reference;
    return points_fill(task, arena, data, points);
}

lt_status lt_points_select(lt_arena *arena, const lt_points *points, const uint32_t *rows,
                           size_t count, lt_points *chosen)
{
    float *values = LT_MATRIX(arena, float, count, points->cols);
    if (!values) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        memcpy(values + i * points->cols, lt_point(points, rows[i]), points->cols * sizeof *values);
    }
    *chosen = *points;
    chosen->rows = count;
    chosen->values = values;
    return LT_OK;
}
