/* Densities of, and draws from, a set of normal distributions. A row costs O(k d²) with full or
 * tied covariances, and O(k d) with the others. */
#include "core/mixture/gaussians_internal.h"

#include <string.h>

#include "core/numeric/simd.h"
#include "core/numeric/special.h"

#define SYMMETRY_TOLERANCE 1e-8

size_t lt_gaussians_covariance_size(const lt_gaussians *gaussians)
{
    size_t k = gaussians->count;
    size_t d = gaussians->dimension;
    const size_t sizes[] = {k * d * d, d * d, k * d, k};
    return sizes[gaussians->type];
}

size_t lt_gaussians_free_parameters(const lt_gaussians *gaussians)
{
    size_t d = gaussians->dimension;
    size_t size = lt_gaussians_covariance_size(gaussians);
    return gaussians->count * d +
           (lt_gaussians_correlate(gaussians) ? size / d * (d + 1) / 2 : size);
}

double lt_gaussians_covariance(const lt_gaussians *gaussians, size_t c, size_t i, size_t j)
{
    size_t d = gaussians->dimension;
    const size_t places[] = {(c * d + i) * d + j, i * d + j, c * d + i, c};
    bool stored = i == j || lt_gaussians_correlate(gaussians);
    return stored ? gaussians->covariances[places[gaussians->type]] : 0;
}

/* Component c's Cholesky factor (d × d), or where that is diagonal its d entries. */
static lt_status gaussians_root(const lt_gaussians *gaussians, size_t c, double *root)
{
    size_t d = gaussians->dimension;
    if (lt_gaussians_correlate(gaussians)) {
        size_t own = gaussians->type == LT_COVARIANCE_FULL ? c : 0;
        memcpy(root, gaussians->covariances + own * d * d, d * d * sizeof(double));
        return lt_cholesky(root, d);
    }
    for (size_t i = 0; i < d; i++) {
        root[i] = sqrt(lt_gaussians_covariance(gaussians, c, i, i));
        if (!(root[i] > 0 && isfinite(root[i]))) {
            return LT_NUMERIC;
        }
    }
    return LT_OK;
}

static bool gaussians_are_symmetric(const lt_gaussians *gaussians, size_t c)
{
    for (size_t i = 0; i < gaussians->dimension && lt_gaussians_correlate(gaussians); i++) {
        for (size_t j = 0; j < i; j++) {
            double gap = lt_gaussians_covariance(gaussians, c, i, j) -
                         lt_gaussians_covariance(gaussians, c, j, i);
            double scale = sqrt(lt_gaussians_covariance(gaussians, c, i, i)) *
                           sqrt(lt_gaussians_covariance(gaussians, c, j, j));
            if (fabs(gap) > SYMMETRY_TOLERANCE * scale) {
                return false;
            }
        }
    }
    return true;
}

lt_status lt_gaussians_check(lt_task *task, const lt_gaussians *gaussians, const char *field)
{
    lt_arena arena = {0};
    double *root = LT_ARRAY(&arena, double, lt_gaussians_factor_size(gaussians));
    lt_status status = root ? LT_OK : LT_NO_MEMORY;
    for (size_t c = 0; c < gaussians->count && status == LT_OK; c++) {
        if (gaussians_root(gaussians, c, root) != LT_OK || !gaussians_are_symmetric(gaussians, c)) {
            status = lt_fail(task, LT_INVALID, field,
                             "%s must be symmetric and positive definite, and number %zu is not",
                             field, c + 1);
        }
    }
    lt_arena_release(&arena);
    return status;
}

lt_densities lt_densities_plan(lt_arena *arena, const lt_gaussians *gaussians)
{
    size_t size = lt_gaussians_factor_size(gaussians);
    return (lt_densities){
        .of = gaussians,
        .whiteners = LT_MATRIX(arena, double, gaussians->count, size),
        .log_peaks = LT_ARRAY(arena, double, gaussians->count),
        .root = LT_ARRAY(arena, double, size),
    };
}

/* Entry i of the diagonal of component c's whitener. */
static double densities_pivot(const lt_densities *densities, size_t c, size_t i)
{
    size_t step = lt_gaussians_correlate(densities->of) ? densities->of->dimension + 1 : 1;
    return densities->whiteners[c * lt_gaussians_factor_size(densities->of) + i * step];
}

lt_status lt_densities_refresh(lt_task *task, const lt_densities *densities)
{
    const lt_gaussians *gaussians = densities->of;
    size_t d = gaussians->dimension;
    for (size_t c = 0; c < gaussians->count; c++) {
        double *whitener = densities->whiteners + c * lt_gaussians_factor_size(gaussians);
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        if (gaussians_root(gaussians, c, densities->root) != LT_OK) {
            return lt_fail(task, LT_NUMERIC, "reg_covar",
                           "a component collapsed, and its covariance is singular; raise "
                           "reg_covar, rescale the data, or fit fewer components");
        }
        if (lt_gaussians_correlate(gaussians)) {
            lt_identity(whitener, d);
            lt_solve_lower(densities->root, d, whitener, d);
        } else {
            for (size_t i = 0; i < d; i++) {
                whitener[i] = 1 / densities->root[i];
            }
        }
        densities->log_peaks[c] = -0.5 * d * LT_LOG_2PI;
        for (size_t i = 0; i < d; i++) {
            densities->log_peaks[c] += log(densities_pivot(densities, c, i));
        }
    }
    return LT_OK;
}

lt_status lt_densities_warn_of_collapse(lt_task *task, const lt_densities *densities, double floor,
                                        const char *noun)
{
    const double margin = 3;
    size_t k = densities->of->count;
    LT_TRY(lt_densities_refresh(task, densities));
    for (size_t c = 0; c < k; c++) {
        for (size_t i = 0; i < densities->of->dimension; i++) {
            /* One over the deviation of coordinate i, given those before it. */
            double pivot = densities_pivot(densities, c, i);
            if (margin * floor * pivot * pivot >= 1) {
                lt_warn(
                    task,
                    "with %zu in all, %s %zu collapsed: its variance in some direction is little "
                    "more than reg_covar; fit fewer, drop constant columns, or rescale the data",
                    k, noun, c);
                return LT_OK;
            }
        }
    }
    return LT_OK;
}

/* logs -= (scale (x - center))² / 2 */
LT_INLINE void subtract_half_squares(const double *x, double center, double scale, size_t count,
                                     double *logs)
{
#pragma omp simd
    for (size_t i = 0; i < count; i++) {
        double z = scale * (x[i] - center);
        logs[i] -= 0.5 * z * z;
    }
}

/* log N(x) = log peak - |L⁻¹ (x - mean)|² / 2 */
LT_VECTORIZED static void densities_evaluate_one(const lt_densities *densities, size_t c,
                                                 const double *columns, size_t count,
                                                 double *scratch, double *logs)
{
    const lt_gaussians *gaussians = densities->of;
    size_t d = gaussians->dimension;
    const double *mean = gaussians->means + c * d;
    const double *whitener = densities->whiteners + c * lt_gaussians_factor_size(gaussians);
    for (size_t i = 0; i < count; i++) {
        logs[i] = densities->log_peaks[c];
    }
    if (!lt_gaussians_correlate(gaussians)) {
        for (size_t j = 0; j < d; j++) {
            subtract_half_squares(columns + j * count, mean[j], whitener[j], count, logs);
        }
        return;
    }
    double *whitened = scratch + d * count;
    for (size_t j = 0; j < d; j++) {
#pragma omp simd
        for (size_t i = 0; i < count; i++) {
            scratch[j * count + i] = columns[j * count + i] - mean[j];
        }
    }
    lt_multiply(LT_NN, d, count, d, 1, whitener, scratch, 0, whitened);
    for (size_t j = 0; j < d; j++) {
        subtract_half_squares(whitened + j * count, 0, 1, count, logs);
    }
}

void lt_densities_evaluate(const lt_densities *densities, const double *columns, size_t count,
                           double *scratch, double *logs)
{
    for (size_t c = 0; c < densities->of->count; c++) {
        densities_evaluate_one(densities, c, columns, count, scratch, logs + c * count);
    }
}

static lt_marginal gaussians_marginal_diagonal(const lt_gaussians *gaussians, size_t c,
                                               const double *x)
{
    double log_volume = 0;
    double distance = 0;
    for (size_t i = 0; i < gaussians->dimension; i++) {
        if (!isnan(x[i])) {
            double variance = lt_gaussians_covariance(gaussians, c, i, i);
            double gap = x[i] - gaussians->means[c * gaussians->dimension + i];
            log_volume += LT_LOG_2PI + log(variance);
            distance += gap * gap / variance;
        }
    }
    return (lt_marginal){-0.5 * (log_volume + distance), distance};
}

size_t lt_gaussians_marginal_scratch(const lt_gaussians *gaussians)
{
    return gaussians->dimension + lt_gaussians_factor_size(gaussians);
}

lt_marginal lt_gaussians_marginal(const lt_gaussians *gaussians, size_t c, const double *x,
                                  double *scratch)
{
    if (!lt_gaussians_correlate(gaussians)) {
        return gaussians_marginal_diagonal(gaussians, c, x);
    }
    size_t d = gaussians->dimension;
    double *gaps = scratch;
    double *root = scratch + d;
    size_t present = 0;
    size_t filled = 0;
    for (size_t i = 0; i < d; i++) {
        if (isnan(x[i])) {
            continue;
        }
        gaps[present++] = x[i] - gaussians->means[c * d + i];
        for (size_t j = 0; j < d; j++) {
            if (!isnan(x[j])) {
                root[filled++] = lt_gaussians_covariance(gaussians, c, i, j);
            }
        }
    }
    if (present == 0) {
        return (lt_marginal){0};
    }
    if (lt_cholesky(root, present) != LT_OK) {
        return (lt_marginal){NAN, NAN};
    }
    lt_solve_lower(root, present, gaps, 1);
    double log_volume = present * LT_LOG_2PI + lt_cholesky_log_det(root, present);
    double distance = lt_dot(gaps, gaps, present);
    return (lt_marginal){-0.5 * (log_volume + distance), distance};
}

/* Replaces standard normals `x` by mean + L x; from the last entry, as L is lower triangular. */
static void gaussians_color(const lt_gaussians *gaussians, size_t c, const double *root, double *x)
{
    size_t d = gaussians->dimension;
    bool correlated = lt_gaussians_correlate(gaussians);
    for (size_t j = d; j-- > 0;) {
        double noise = correlated ? lt_dot(root + j * d, x, j + 1) : root[j] * x[j];
        x[j] = gaussians->means[c * d + j] + noise;
    }
}

lt_status lt_gaussians_sample(lt_task *task, const lt_gaussians *gaussians,
                              const size_t *components, size_t n, lt_random *random, double *rows)
{
    lt_arena arena = {0};
    size_t d = gaussians->dimension;
    size_t size = lt_gaussians_factor_size(gaussians);
    double *roots = LT_MATRIX(&arena, double, gaussians->count, size);
    lt_status status = roots ? LT_OK : LT_NO_MEMORY;
    for (size_t c = 0; c < gaussians->count && status == LT_OK; c++) {
        status = gaussians_root(gaussians, c, roots + c * size);
    }
    for (size_t i = 0; i < n && status == LT_OK; i++) {
        lt_random_normals(random, rows + i * d, d);
        gaussians_color(gaussians, components[i], roots + components[i] * size, rows + i * d);
        status = lt_cancelled(task) ? LT_CANCELLED : LT_OK;
    }
    lt_arena_release(&arena);
    return status;
}
