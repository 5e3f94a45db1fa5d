/* A fitted vector autoregression at work. */
#include <math.h>
#include <string.h>

#include "core/numeric/random.h"
#include "core/series/var.h"

/* Room for a step's values, followed by those of the p steps before it. */
static double *window_create(lt_arena *arena, const lt_var *model, const double *recent)
{
    size_t k = model->series_count;
    double *window = LT_MATRIX(arena, double, model->order + 1, k);
    for (size_t i = 0; window && i < model->order * k; i++) {
        window[k + i] = recent ? recent[i] : NAN;
    }
    return window;
}

/* `constant` is 1, or 0 for the response to noise alone. */
static void window_predict(const lt_var *model, double constant, double *window)
{
    size_t k = model->series_count;
    size_t lags = model->order * k;
    for (size_t i = 0; i < k; i++) {
        const double *equation = model->coefficients + i * (1 + lags);
        window[i] = constant * equation[0] + lt_dot(equation + 1, window + k, lags);
    }
}

static void window_shift(const lt_var *model, double *window)
{
    memmove(window + model->series_count, window,
            model->order * model->series_count * sizeof(double));
}

lt_status lt_var_follow(const lt_task *task, const lt_var *model, const double *recent,
                        const lt_matrix *data, double *next, const lt_predictions *fits)
{
    size_t k = model->series_count;
    lt_arena arena = {0};
    double *window = window_create(&arena, model, recent);
    if (!window) {
        return LT_NO_MEMORY;
    }
    for (size_t t = 0; t < data->rows && !lt_cancelled(task); t++) {
        window_predict(model, 1, window);
        for (size_t i = 0; i < k; i++) {
            if (fits) {
                fits->mean[t * k + i] = window[i];
                fits->std[t * k + i] = isnan(window[i]) ? NAN : sqrt(model->covariance[i * k + i]);
            }
            double value = data->values[t * k + i];
            window[i] = isnan(value) ? window[i] : value;
        }
        window_shift(model, window);
    }
    if (next) {
        memcpy(next, window + k, model->order * k * sizeof(double));
    }
    lt_arena_release(&arena);
    return lt_cancelled(task) ? LT_CANCELLED : LT_OK;
}

/* The variance h steps ahead is the diagonal of Σ Ψⱼ C Ψⱼᵀ over j < h, where Ψ₀ = I and
 * Ψⱼ = Σ Aᵢ Ψⱼ₋ᵢ. With C = S Sᵀ that is the squared response to each column of S, summed.
 * This adds each j's own part to its row of `variances`. */
static lt_status variances_add(const lt_task *task, const lt_var *model, const double *root,
                               size_t horizon, double *window, double *variances)
{
    size_t k = model->series_count;
    for (size_t shock = 0; shock < k; shock++) {
        memset(window, 0, (model->order + 1) * k * sizeof(double));
        for (size_t i = 0; i < k; i++) {
            window[i] = root[i * k + shock];
        }
        for (size_t h = 0; h < horizon; h++) {
            if (lt_cancelled(task)) {
                return LT_CANCELLED;
            }
            for (size_t i = 0; i < k; i++) {
                variances[h * k + i] += window[i] * window[i];
            }
            window_shift(model, window);
            window_predict(model, 0, window);
        }
    }
    return LT_OK;
}

/* Through the correlations, so that a series in small units keeps its digits. */
static lt_status covariance_root(lt_arena *arena, const lt_var *model, double **root)
{
    size_t k = model->series_count;
    const double *C = model->covariance;
    double *correlations = LT_MATRIX(arena, double, k, k);
    *root = LT_MATRIX(arena, double, k, k);
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < k; i++) {
        for (size_t j = 0; j < k; j++) {
            double unit = sqrt(C[i * k + i]) * sqrt(C[j * k + j]);
            correlations[i * k + j] = unit > 0 ? C[i * k + j] / unit : i == j;
        }
    }
    LT_TRY(lt_psd_root(correlations, k, *root));
    for (size_t i = 0; i < k; i++) {
        for (size_t j = 0; j < k; j++) {
            (*root)[i * k + j] *= sqrt(C[i * k + i]);
        }
    }
    return LT_OK;
}

lt_status lt_var_forecast(const lt_task *task, const lt_var *model, const double *recent,
                          size_t horizon, const lt_predictions *forecast)
{
    size_t k = model->series_count;
    lt_arena arena = {0};
    double *window = window_create(&arena, model, recent);
    double *root = NULL;
    lt_status status = window ? covariance_root(&arena, model, &root) : LT_NO_MEMORY;
    if (status == LT_OK) {
        for (size_t h = 0; h < horizon; h++) {
            window_predict(model, 1, window);
            memcpy(forecast->mean + h * k, window, k * sizeof(double));
            window_shift(model, window);
        }
        memset(forecast->std, 0, horizon * k * sizeof(double));
        status = variances_add(task, model, root, horizon, window, forecast->std);
        for (size_t i = k; i < horizon * k; i++) {
            forecast->std[i] += forecast->std[i - k];
        }
        for (size_t i = 0; i < horizon * k; i++) {
            forecast->std[i] = sqrt(forecast->std[i]);
        }
    }
    lt_arena_release(&arena);
    return status;
}

lt_status lt_var_simulate(const lt_task *task, const lt_var *model, const double *recent,
                          size_t horizon, const lt_paths *paths)
{
    size_t k = model->series_count;
    lt_arena arena = {0};
    double *window = window_create(&arena, model, recent);
    double *draws = LT_ARRAY(&arena, double, k);
    double *root = NULL;
    lt_status status = window && draws ? covariance_root(&arena, model, &root) : LT_NO_MEMORY;
    for (size_t path = 0; status == LT_OK && path < paths->count; path++) {
        lt_random random = lt_random_stream(paths->seed, path);
        memcpy(window + k, recent, model->order * k * sizeof(double));
        for (size_t h = 0; h < horizon; h++) {
            lt_random_normals(&random, draws, k);
            window_predict(model, 1, window);
            for (size_t i = 0; i < k; i++) {
                window[i] += lt_dot(root + i * k, draws, k);
                paths->values[path * paths->stride + i * horizon + h] = window[i];
            }
            window_shift(model, window);
        }
        status = lt_cancelled(task) ? LT_CANCELLED : LT_OK;
    }
    lt_arena_release(&arena);
    return status;
}
