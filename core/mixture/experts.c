/* Predictions and draws from a mixture of experts. */
#include "core/mixture/experts_internal.h"

#include <string.h>

#include "core/numeric/special.h"

void lt_experts_load(lt_matrix rows, const lt_span *slab, double *columns)
{
    for (size_t i = 0; i < slab->size; i++) {
        columns[i] = 1;
    }
    lt_transpose(rows.values + slab->begin * rows.cols, slab->size, rows.cols,
                 columns + slab->size);
}

void lt_experts_add_densities(const lt_experts *model, const double *y, const double *means,
                              size_t count, double *logs)
{
    for (size_t c = 0; c < model->count; c++) {
        double log_peak = -0.5 * LT_LOG_2PI - log(model->sigmas[c]);
        double scale = 1 / model->sigmas[c];
#pragma omp simd
        for (size_t i = 0; i < count; i++) {
            double z = scale * (y[i] - means[c * count + i]);
            logs[c * count + i] += log_peak - 0.5 * z * z;
        }
    }
}

typedef struct {
    const lt_experts *model;
    lt_matrix x;
    const double *y;
    double *values;
    double *std;
    const lt_membership *membership;
} prediction;

static void prediction_moments(const prediction *job, const lt_span *slab, const double *gates,
                               const double *means)
{
    size_t count = slab->size;
    for (size_t i = 0; i < count; i++) {
        double mean = 0;
        double variance = 0;
        for (size_t c = 0; c < job->model->count; c++) {
            mean += gates[c * count + i] * means[c * count + i];
        }
        for (size_t c = 0; c < job->model->count; c++) {
            double gap = means[c * count + i] - mean;
            double sigma = job->model->sigmas[c];
            variance += gates[c * count + i] * (sigma * sigma + gap * gap);
        }
        job->values[slab->begin + i] = mean;
        job->std[slab->begin + i] = sqrt(variance);
    }
}

static void prediction_slab(const void *user, const lt_span *slab)
{
    const prediction *job = user;
    size_t k = job->model->count;
    size_t terms = 1 + job->x.cols;
    size_t count = slab->size;
    double log_sums[LT_SLAB_ROWS];
    double *logs = slab->scratch;
    double *gates = logs + k * count;
    double *means = gates + k * count;
    double *columns = means + k * count;
    lt_experts_load(job->x, slab, columns);
    lt_multiply(LT_NN, k, count, terms, 1, job->model->gate, columns, 0, logs);
    lt_multiply(LT_NN, k, count, terms, 1, job->model->coefficients, columns, 0, means);
    memcpy(gates, logs, k * count * sizeof(double));
    lt_columns_softmax(gates, k, count, log_sums);
    prediction_moments(job, slab, gates, means);
    if (job->y) {
        lt_experts_add_densities(job->model, job->y + slab->begin, means, count, logs);
    }
    lt_membership_fill(job->membership, slab, logs, k);
    lt_add_scaled(job->membership->log_density + slab->begin, -1, log_sums, count);
}

lt_status lt_experts_predict(lt_task *task, const lt_experts *model, lt_matrix x, const double *y,
                             double *values, double *std, const lt_membership *membership)
{
    lt_arena work = {0};
    prediction job = {model, x, y, values, std, membership};
    lt_sweep sweep = lt_sweep_plan(task, &work, x.rows, 0, 3 * model->count + 1 + x.cols);
    lt_status status = work.failed ? LT_NO_MEMORY : lt_sweep_run(&sweep, prediction_slab, &job);
    lt_arena_release(&work);
    return status;
}

static double affine(const double *coefficients, const double *x, size_t inputs)
{
    return coefficients[0] + lt_dot(coefficients + 1, x, inputs);
}

double lt_experts_draw(const lt_experts *model, const double *x, lt_random *random, double *scratch,
                       size_t *expert)
{
    size_t terms = 1 + model->inputs;
    double shift;
    for (size_t c = 0; c < model->count; c++) {
        scratch[c] = affine(model->gate + c * terms, x, model->inputs);
    }
    lt_columns_exp(scratch, model->count, 1, &shift);
    *expert = lt_random_choice(random, scratch, model->count);
    return affine(model->coefficients + *expert * terms, x, model->inputs) +
           model->sigmas[*expert] * lt_random_normal(random);
}
