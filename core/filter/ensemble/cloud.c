/* Means, covariances and angles of a cloud. Each costs a pass or two over its values. */
#include <string.h>

#include "core/filter/ensemble/cloud_internal.h"
#include "core/numeric/linalg.h"
#include "core/numeric/simd.h"
#include "core/numeric/vector_math_internal.h"

/* Σ w (value - about), where no weights are ones. */
LT_VECTORIZED static double sum_deviations(const double *values, const double *weights,
                                           size_t count, double about)
{
    double sum = 0;
    if (weights) {
#pragma omp simd reduction(+ : sum)
        for (size_t k = 0; k < count; k++) {
            sum += weights[k] * (values[k] - about);
        }
        return sum;
    }
#pragma omp simd reduction(+ : sum)
    for (size_t k = 0; k < count; k++) {
        sum += values[k] - about;
    }
    return sum;
}

/* Σ w (value - about)² */
LT_VECTORIZED static double sum_squares(const double *values, const double *weights, size_t count,
                                        double about)
{
    double sum = 0;
    if (weights) {
#pragma omp simd reduction(+ : sum)
        for (size_t k = 0; k < count; k++) {
            sum += weights[k] * (values[k] - about) * (values[k] - about);
        }
        return sum;
    }
#pragma omp simd reduction(+ : sum)
    for (size_t k = 0; k < count; k++) {
        sum += (values[k] - about) * (values[k] - about);
    }
    return sum;
}

LT_VECTORIZED static void rescale(double *values, size_t count, double about, double factor,
                                  double offset)
{
#pragma omp simd
    for (size_t k = 0; k < count; k++) {
        values[k] = offset + factor * (values[k] - about);
    }
}

/* Summing about a point that counts makes the mean of equal values exact. */
double lt_cloud_mean(const lt_cloud *cloud, size_t row)
{
    const double *values = lt_cloud_row(cloud, row);
    size_t pivot = 0;
    while (cloud->weights && cloud->weights[pivot] == 0 && pivot + 1 < cloud->count) {
        pivot++;
    }
    double sum = sum_deviations(values, cloud->weights, cloud->count, values[pivot]);
    return values[pivot] + (cloud->weights ? sum : sum / cloud->count);
}

static double divisor_of(const lt_cloud *cloud)
{
    return cloud->weights || cloud->count == 1 ? 1 : cloud->count - 1;
}

double lt_cloud_variance(const lt_cloud *cloud, size_t row, double mean)
{
    return sum_squares(lt_cloud_row(cloud, row), cloud->weights, cloud->count, mean) /
           divisor_of(cloud);
}

void lt_cloud_center(const lt_cloud *cloud, double *means)
{
    for (size_t i = 0; i < cloud->rows; i++) {
        double mean = lt_cloud_mean(cloud, i);
        rescale(lt_cloud_row(cloud, i), cloud->count, mean, 1, 0);
        if (means) {
            means[i] = mean;
        }
    }
}

void lt_cloud_shift(const lt_cloud *cloud, double factor, const double *offsets)
{
    for (size_t i = 0; i < cloud->rows; i++) {
        rescale(lt_cloud_row(cloud, i), cloud->count, 0, factor, offsets ? offsets[i] : 0);
    }
}

void lt_cloud_inflate(const lt_cloud *cloud, double factor)
{
    for (size_t i = 0; factor != 1 && i < cloud->rows; i++) {
        double mean = lt_cloud_mean(cloud, i);
        rescale(lt_cloud_row(cloud, i), cloud->count, mean, sqrt(factor), mean);
    }
}

/* Σ w cos(angle - phase), where no weights are ones. */
LT_INLINE double sum_cosines(const double *angles, const double *weights, size_t count,
                             double phase)
{
    double sum = 0;
    if (weights) {
#pragma omp simd reduction(+ : sum)
        for (size_t k = 0; k < count; k++) {
            sum += weights[k] * cos(angles[k] - phase);
        }
        return sum;
    }
#pragma omp simd reduction(+ : sum)
    for (size_t k = 0; k < count; k++) {
        sum += cos(angles[k] - phase);
    }
    return sum;
}

LT_VECTORIZED static void align_row(double *angles, const double *weights, size_t count)
{
    double center = atan2(sum_cosines(angles, weights, count, LT_PI / 2),
                          sum_cosines(angles, weights, count, 0));
#pragma omp simd
    for (size_t k = 0; k < count; k++) {
        angles[k] -= 2 * LT_PI * rint((angles[k] - center) * (1 / (2 * LT_PI)));
    }
}

void lt_cloud_align(const lt_cloud *cloud, const bool *angles)
{
    for (size_t i = 0; angles && i < cloud->rows; i++) {
        if (angles[i]) {
            align_row(lt_cloud_row(cloud, i), cloud->weights, cloud->count);
        }
    }
}

LT_VECTORIZED static void scale_by_roots(double *values, const double *weights, size_t count)
{
#pragma omp simd
    for (size_t k = 0; k < count; k++) {
        values[k] *= sqrt(weights[k]);
    }
}

void lt_cloud_standardize(const lt_cloud *anomalies)
{
    if (!anomalies->weights) {
        lt_cloud_shift(anomalies, 1 / sqrt(divisor_of(anomalies)), NULL);
        return;
    }
    for (size_t i = 0; i < anomalies->rows; i++) {
        scale_by_roots(lt_cloud_row(anomalies, i), anomalies->weights, anomalies->count);
    }
}

void lt_cloud_covariance(const lt_cloud *cloud, double *P, double *work)
{
    lt_cloud copy = *cloud;
    copy.values = memcpy(work, cloud->values, cloud->rows * cloud->count * sizeof *work);
    lt_cloud_center(&copy, NULL);
    lt_cloud_standardize(&copy);
    lt_multiply(LT_NT, copy.rows, copy.rows, copy.count, 1, work, work, 0, P);
    lt_symmetrize(P, copy.rows);
}

void lt_cloud_moments(const lt_cloud *cloud, const bool *angles, double *mean, double *variances)
{
    for (size_t i = 0; i < cloud->rows; i++) {
        mean[i] = lt_cloud_mean(cloud, i);
        variances[i] = lt_cloud_variance(cloud, i, mean[i]);
    }
    lt_wrap_angles(angles, mean, cloud->rows);
}
