/* Estimating a set of normal distributions from weighted rows.
 *
 * Moments are taken about the means of the round before. One pass over the data then serves both
 * steps, and a covariance S / N - δ δᵀ subtracts only the small movement δ of its mean.
 * The sums are k weights N, k × d first moments, and k second moments S.
 */
#include "core/mixture/gaussians_internal.h"

#include <string.h>

#include "core/mixture/kmeans.h"
#include "core/numeric/simd.h"

enum {
    START_ROUNDS = 100
};

/* Of a variance: keeps a floor from being lost in the rounding of data in large units. */
#define RELATIVE_FLOOR 1e-12

size_t lt_gaussians_sum_count(const lt_gaussians *gaussians)
{
    return gaussians->count * (1 + gaussians->dimension + lt_gaussians_factor_size(gaussians));
}

static double *sums_first(const lt_gaussians *gaussians, double *sums, size_t c)
{
    return sums + gaussians->count + c * gaussians->dimension;
}

static double *sums_second(const lt_gaussians *gaussians, double *sums, size_t c)
{
    return sums_first(gaussians, sums, gaussians->count) + c * lt_gaussians_factor_size(gaussians);
}

LT_VECTORIZED static void accumulate_diagonal(const double *mean, size_t d, const double *columns,
                                              const double *weights, size_t count, double *first,
                                              double *second)
{
    for (size_t j = 0; j < d; j++) {
        double sum = 0;
        double squares = 0;
#pragma omp simd reduction(+ : sum, squares)
        for (size_t i = 0; i < count; i++) {
            double gap = columns[j * count + i] - mean[j];
            sum += weights[i] * gap;
            squares += weights[i] * gap * gap;
        }
        first[j] += sum;
        second[j] += squares;
    }
}

LT_VECTORIZED static void accumulate_full(const double *mean, size_t d, const double *columns,
                                          const double *weights, size_t count, double *scratch,
                                          double *first, double *second)
{
    double *gaps = scratch;
    double *weighted = scratch + d * count;
    for (size_t j = 0; j < d; j++) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t i = 0; i < count; i++) {
            double gap = columns[j * count + i] - mean[j];
            gaps[j * count + i] = gap;
            weighted[j * count + i] = weights[i] * gap;
            sum += weights[i] * gap;
        }
        first[j] += sum;
    }
    lt_multiply(LT_NT, d, d, count, 1, weighted, gaps, 1, second);
}

void lt_gaussians_accumulate(const lt_gaussians *gaussians, const double *columns,
                             const double *weights, size_t count, double *scratch, double *sums)
{
    size_t d = gaussians->dimension;
    for (size_t c = 0; c < gaussians->count; c++) {
        const double *mean = gaussians->means + c * d;
        const double *own = weights + c * count;
        double *first = sums_first(gaussians, sums, c);
        double *second = sums_second(gaussians, sums, c);
        sums[c] += lt_mixture_sum(own, count);
        if (lt_gaussians_correlate(gaussians)) {
            accumulate_full(mean, d, columns, own, count, scratch, first, second);
        } else {
            accumulate_diagonal(mean, d, columns, own, count, first, second);
        }
    }
}

/* Moves component c's mean, and its second moments with it. */
static void gaussians_recenter(const lt_gaussians *gaussians, double *sums, size_t c)
{
    size_t d = gaussians->dimension;
    const double *first = sums_first(gaussians, sums, c);
    double *second = sums_second(gaussians, sums, c);
    lt_add_scaled(gaussians->means + c * d, 1 / sums[c], first, d);
    for (size_t j = 0; j < d; j++) {
        if (lt_gaussians_correlate(gaussians)) {
            lt_add_scaled(second + j * d, -first[j] / sums[c], first, d);
        } else {
            second[j] -= first[j] / sums[c] * first[j];
        }
    }
}

static double variance_floored(double variance, double floor)
{
    return fmax(variance, 0) + (floor > 0 ? fmax(floor, RELATIVE_FLOOR * variance) : 0);
}

/* Sets covariance number c from second moments of total weight `mass`. */
static void gaussians_set_covariance(const lt_gaussians *gaussians, size_t c, const double *second,
                                     double mass, double floor)
{
    size_t d = gaussians->dimension;
    if (gaussians->type == LT_COVARIANCE_SPHERICAL) {
        gaussians->covariances[c] = variance_floored(lt_mixture_sum(second, d) / d / mass, floor);
        return;
    }
    size_t size = lt_gaussians_factor_size(gaussians);
    size_t step = lt_gaussians_correlate(gaussians) ? d + 1 : 1;
    double *covariance = gaussians->covariances + c * size;
    for (size_t i = 0; i < size; i++) {
        covariance[i] = second[i] / mass;
    }
    for (size_t i = 0; i < size; i += step) {
        covariance[i] = variance_floored(covariance[i], floor);
    }
    if (lt_gaussians_correlate(gaussians)) {
        lt_symmetrize(covariance, d);
    }
}

void lt_gaussians_update(const lt_gaussians *gaussians, double *sums, double floor)
{
    size_t k = gaussians->count;
    bool tied = gaussians->type == LT_COVARIANCE_TIED;
    double *pooled = sums_second(gaussians, sums, 0);
    for (size_t c = 0; c < k; c++) {
        if (sums[c] < LT_EMPTY_MASS) {
            continue;
        }
        const double *second = sums_second(gaussians, sums, c);
        gaussians_recenter(gaussians, sums, c);
        if (!tied) {
            gaussians_set_covariance(gaussians, c, second, sums[c], floor);
        } else if (c > 0) {
            lt_add_scaled(pooled, 1, second, lt_gaussians_factor_size(gaussians));
        }
    }
    if (tied) {
        gaussians_set_covariance(gaussians, 0, pooled, lt_mixture_sum(sums, k), floor);
    }
}

bool lt_gaussians_any_starved(const lt_gaussians *gaussians, const double *sums)
{
    double rank = gaussians->type == LT_COVARIANCE_FULL ? gaussians->dimension : 1;
    for (size_t c = 0; c < gaussians->count && gaussians->type != LT_COVARIANCE_TIED; c++) {
        if (sums[c] < rank + 0.5) {
            return true;
        }
    }
    return false;
}

typedef struct {
    const lt_gaussians *gaussians;
    lt_matrix data;
    size_t *labels;
    double *distances;
    lt_sweep sweep;
} partition;

static void partition_slab(const void *user, const lt_span *slab)
{
    const partition *parts = user;
    size_t k = parts->gaussians->count;
    size_t d = parts->data.cols;
    double *columns = slab->scratch;
    double *weights = columns + d * LT_SLAB_ROWS;
    lt_transpose(parts->data.values + slab->begin * d, slab->size, d, columns);
    lt_labels_spread(parts->labels + slab->begin, k, slab->size, weights);
    lt_gaussians_accumulate(parts->gaussians, columns, weights, slab->size,
                            weights + k * LT_SLAB_ROWS, slab->sum);
}

/* A part with too few rows for a covariance of its own starts with that of all parts together. */
static void partition_lend(const partition *parts, double floor)
{
    const lt_gaussians *gaussians = parts->gaussians;
    size_t size = lt_gaussians_factor_size(gaussians);
    double *sums = parts->sweep.sums;
    double *pooled = sums_second(gaussians, sums, 0);
    for (size_t c = 1; c < gaussians->count; c++) {
        lt_add_scaled(pooled, 1, sums_second(gaussians, sums, c), size);
    }
    for (size_t c = 0; c < gaussians->count; c++) {
        if (sums[c] <= size / (double)gaussians->dimension) {
            gaussians_set_covariance(gaussians, c, pooled, parts->data.rows, floor);
        }
    }
}

static lt_status partition_run(lt_task *task, const partition *parts, const double *means,
                               double floor, lt_random *random)
{
    const lt_gaussians *gaussians = parts->gaussians;
    lt_matrix centers = {means, gaussians->count, gaussians->dimension};
    size_t bytes = centers.rows * centers.cols * sizeof(double);
    if (means) {
        memcpy(gaussians->means, means, bytes);
        LT_TRY(lt_kmeans_assign(task, centers, parts->data, parts->labels, parts->distances));
    } else {
        LT_TRY(lt_kmeans_partition(task, parts->data, centers.rows, START_ROUNDS, random,
                                   gaussians->means, parts->labels));
    }
    LT_TRY(lt_sweep_run(&parts->sweep, partition_slab, parts));
    lt_gaussians_update(gaussians, parts->sweep.sums, floor);
    if (gaussians->type != LT_COVARIANCE_TIED) {
        partition_lend(parts, floor);
    }
    if (means) {
        memcpy(gaussians->means, means, bytes);
    }
    return LT_OK;
}

lt_status lt_gaussians_start(lt_task *task, const lt_gaussians *gaussians, lt_matrix data,
                             const double *means, double floor, lt_random *random, double *shares)
{
    lt_arena arena = {0};
    size_t k = gaussians->count;
    partition parts = {
        .gaussians = gaussians,
        .data = data,
        .labels = LT_ARRAY(&arena, size_t, data.rows),
        .distances = LT_ARRAY(&arena, double, means ? data.rows : 0),
        .sweep = lt_sweep_plan(task, &arena, data.rows, lt_gaussians_sum_count(gaussians),
                               3 * data.cols + k),
    };
    lt_status status =
        arena.failed ? LT_NO_MEMORY : partition_run(task, &parts, means, floor, random);
    if (status == LT_OK) {
        /* An empty part gets the share of one row, so that it can still grow. */
        double total = 0;
        for (size_t c = 0; c < k; c++) {
            total += fmax(parts.sweep.sums[c], 1);
        }
        for (size_t c = 0; c < k; c++) {
            shares[c] = fmax(parts.sweep.sums[c], 1) / total;
        }
    }
    lt_arena_release(&arena);
    return status;
}

void lt_gaussians_sort(const lt_gaussians *gaussians, size_t *order)
{
    size_t k = gaussians->count;
    lt_rows_order(gaussians->means, k, gaussians->dimension, order);
    lt_rows_permute(gaussians->means, k, gaussians->dimension, order);
    if (gaussians->type != LT_COVARIANCE_TIED) {
        size_t size = lt_gaussians_covariance_size(gaussians) / k;
        lt_rows_permute(gaussians->covariances, k, size, order);
    }
}
