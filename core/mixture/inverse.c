/* The posterior of a linear Gaussian model, in square-root form.
 *
 * Write x = x0 + S w with S Sᵀ = P0 and w standard normal, and whiten the noise with W. Then
 * r = W (y - noise_mean - A x0) is G w plus unit noise, for G = W A S. The thin decomposition
 * G = U diag(σ) Vᵀ has min(m, n) terms, and along each of them the problem is a scalar one:
 *
 *     mean = x0 + S V diag(σ / (σ² + 1)) Uᵀ r,    root = S (I - V diag(1 - 1 / √(σ² + 1)) Vᵀ)
 *
 * No covariance is inverted or subtracted, so a vague or a very smooth prior costs few digits.
 * Singular noise cannot be whitened. It joins the unknowns, as G = W [A S, √R] with W scaling each
 * row to unit length, and the same formulas hold with 0 for the noise's variance.
 */
#include "core/mixture/inverse.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/numeric/special.h"

#define STAGE "the posterior"

/* A reading whose variance, given the others, is under this share of its own has no noise. */
#define LEAST_NOISE_SHARE 1e-12
#define CONTRADICTION 1e-6

typedef struct {
    lt_task *task;
    lt_arena *work;
    const lt_inverse_problem *problem;
    size_t m;
    size_t n;
    size_t cols;  /* of G */
    size_t rank;  /* terms of the decomposition */
    double noise; /* the whitened noise's variance: 1, or 0 */
    double *S;    /* n × n */
    double *G;
    double *scales; /* m: W, where that is diagonal */
    double *W;      /* m × m, where it is not */
    double log_det; /* of W */
    double *U;
    double *sigma;
    double *Vt;
} inversion;

static lt_status inversion_root_prior(inversion *job)
{
    size_t n = job->n;
    if (job->problem->P0.structure != LT_ABSENT) {
        lt_operator root;
        LT_TRY(lt_operator_root(&job->problem->P0, job->work, &root));
        lt_operator_expand(&root, job->S);
        return LT_OK;
    }
    /* s L⁻¹: the Green's function of the second difference, with zeros beyond both ends. */
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            double green = (lt_min(i, j) + 1.0) * (n - lt_max(i, j)) / (n + 1);
            job->S[i * n + j] = job->problem->smoothness * green;
        }
    }
    return LT_OK;
}

/* Finds W, or sets the noise to 0 when R is singular. */
static lt_status inversion_whiten_noise(inversion *job)
{
    const lt_operator *R = &job->problem->R;
    size_t m = job->m;
    job->noise = 1;
    if (R->structure != LT_DENSE) {
        for (size_t i = 0; i < m; i++) {
            job->scales[i] = 1 / sqrt(lt_operator_at(R, i, i));
            job->noise = isfinite(job->scales[i]) ? job->noise : 0;
        }
        return LT_OK;
    }
    double *L = lt_arena_copy(job->work, R->values, m * m, sizeof(double));
    double *W = LT_MATRIX(job->work, double, m, m);
    if (job->work->failed) {
        return LT_NO_MEMORY;
    }
    job->noise = lt_cholesky(L, m) == LT_OK;
    for (size_t i = 0; i < m * m && job->noise > 0; i += m + 1) {
        job->noise = L[i] * L[i] > LEAST_NOISE_SHARE * R->values[i];
    }
    if (job->noise > 0) {
        lt_identity(W, m);
        lt_solve_lower(L, m, W, m);
        job->W = W;
        job->log_det = -0.5 * lt_cholesky_log_det(L, m);
    }
    return LT_OK;
}

/* G = [A S, √R], with the scales that give its rows unit length. */
static lt_status inversion_join_noise(inversion *job, const double *AS)
{
    lt_operator root;
    LT_TRY(lt_operator_root(&job->problem->R, job->work, &root));
    for (size_t i = 0; i < job->m; i++) {
        double *row = job->G + i * job->cols;
        memcpy(row, AS + i * job->n, job->n * sizeof(double));
        for (size_t j = 0; j < job->m; j++) {
            row[job->n + j] = lt_operator_at(&root, i, j);
        }
        double length = sqrt(lt_dot(row, row, job->cols));
        job->scales[i] = length > 0 ? 1 / length : 1;
    }
    return LT_OK;
}

/* to (m × cols) = W from, or Wᵀ from. */
static void inversion_whiten(const inversion *job, lt_transposition form, const double *from,
                             size_t cols, double *to)
{
    if (job->W) {
        lt_multiply_parallel(job->task->pool, form, job->m, cols, job->m, 1, job->W, from, 0, to);
        return;
    }
    for (size_t i = 0; i < job->m; i++) {
        for (size_t j = 0; j < cols; j++) {
            to[i * cols + j] = job->scales[i] * from[i * cols + j];
        }
    }
}

static lt_status inversion_decompose(inversion *job)
{
    size_t m = job->m;
    size_t n = job->n;
    job->cols = job->noise > 0 ? n : n + m;
    job->rank = lt_min(m, job->cols);
    double *AS = LT_MATRIX(job->work, double, m, n);
    job->G = LT_MATRIX(job->work, double, m, job->cols);
    job->U = LT_MATRIX(job->work, double, m, job->rank);
    job->sigma = LT_ARRAY(job->work, double, job->rank);
    job->Vt = LT_MATRIX(job->work, double, job->rank, job->cols);
    if (job->work->failed) {
        return LT_NO_MEMORY;
    }
    lt_multiply_parallel(job->task->pool, LT_NN, m, n, n, 1, job->problem->A.values, job->S, 0, AS);
    if (job->noise == 0) {
        LT_TRY(inversion_join_noise(job, AS));
    }
    inversion_whiten(job, LT_NN, job->noise > 0 ? AS : job->G, job->cols, job->G);
    for (size_t i = 0; i < m && !job->W; i++) {
        job->log_det += log(job->scales[i]);
    }
    LT_TRY(lt_progress(job->task, STAGE, 0.2));
    LT_TRY(lt_svd(job->G, m, job->cols, job->U, job->sigma, job->Vt));

    /* With no noise to damp them, directions that are only rounding must go. */
    double least = job->cols * DBL_EPSILON * job->sigma[0];
    for (size_t i = 0; i < job->rank && job->noise == 0; i++) {
        job->sigma[i] = job->sigma[i] > least ? job->sigma[i] : 0;
    }
    return lt_progress(job->task, STAGE, 0.8);
}

/* The standard deviation of the whitened readings along term i. */
static double inversion_spread(const inversion *job, size_t i)
{
    return hypot(job->sigma[i], job->noise);
}

/* The log density of `misfit`, which is y less its prior mean. */
static lt_status inversion_weigh(const inversion *job, const double *misfit, double *log_evidence)
{
    size_t m = job->m;
    double *r = LT_ARRAY(job->work, double, m);
    double *along = LT_ARRAY(job->work, double, job->rank);
    if (job->work->failed) {
        return LT_NO_MEMORY;
    }
    inversion_whiten(job, LT_NN, misfit, 1, r);
    double length = sqrt(lt_dot(r, r, m));
    lt_multiply(LT_NN, 1, job->rank, m, 1, r, job->U, 0, along);
    double sum = 0;
    for (size_t i = 0; i < job->rank; i++) {
        double spread = inversion_spread(job, i);
        if (spread > 0) {
            sum += LT_LOG_2PI + 2 * log(spread) + (along[i] / spread) * (along[i] / spread);
        } else {
            along[i] = 0;
        }
    }
    lt_multiply(LT_NT, 1, m, job->rank, -1, along, job->U, 1, r);
    double unexplained = lt_dot(r, r, m);
    if (job->noise == 0 && sqrt(unexplained) > CONTRADICTION * (1 + length)) {
        return lt_fail(job->task, LT_INVALID, "R",
                       "readings to which R gives no noise contradict each other or the prior; "
                       "give them some variance");
    }
    sum += job->rank < m ? (m - job->rank) * LT_LOG_2PI + unexplained : 0;
    *log_evidence = job->log_det - 0.5 * sum;
    return LT_OK;
}

static lt_status inversion_combine(const inversion *job, lt_posterior *posterior)
{
    lt_pool *pool = job->task->pool;
    size_t n = job->n;
    size_t rank = job->rank;
    double *SV = LT_MATRIX(job->work, double, n, rank);
    double *scaled = LT_MATRIX(job->work, double, n, rank);
    if (job->work->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < n; i++) {
        memcpy(posterior->root + i * job->cols, job->S + i * n, n * sizeof(double));
    }
    lt_multiply_parallel(pool, LT_NT, n, rank, job->cols, 1, posterior->root, job->Vt, 0, SV);
    for (size_t j = 0; j < rank; j++) {
        double spread = inversion_spread(job, j);
        double gain = spread > 0 ? job->sigma[j] / spread / spread : 0;
        double shrinkage = spread > 0 ? 1 - job->noise / spread : 0;
        for (size_t i = 0; i < n; i++) {
            scaled[i * rank + j] = gain * SV[i * rank + j];
            SV[i * rank + j] *= shrinkage;
        }
    }
    LT_TRY(lt_progress(job->task, STAGE, 0.9));
    lt_multiply_parallel(pool, LT_NN, n, job->cols, rank, -1, SV, job->Vt, 1, posterior->root);
    lt_multiply_parallel(pool, LT_NT, n, n, job->cols, 1, posterior->root, posterior->root, 0,
                         posterior->covariance);
    lt_symmetrize(posterior->covariance, n);

    /* G has been destroyed, and has room for Wᵀ U. */
    inversion_whiten(job, LT_TN, job->U, rank, job->G);
    lt_multiply_parallel(pool, LT_NT, n, job->m, rank, 1, scaled, job->G, 0, posterior->gain);
    return LT_OK;
}

static lt_status inversion_run(inversion *job, lt_arena *arena, lt_posterior *posterior)
{
    const lt_inverse_problem *problem = job->problem;
    size_t m = job->m;
    size_t n = job->n;
    double *misfit = lt_arena_copy(job->work, problem->y, m, sizeof(double));
    job->S = LT_MATRIX(job->work, double, n, n);
    job->scales = LT_ARRAY(job->work, double, m);
    if (job->work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(inversion_root_prior(job));
    LT_TRY(inversion_whiten_noise(job));
    LT_TRY(lt_progress(job->task, STAGE, 0.1));
    LT_TRY(inversion_decompose(job));
    *posterior = (lt_posterior){
        .mean = lt_arena_copy(arena, problem->x0, n, sizeof(double)),
        .covariance = LT_MATRIX(arena, double, n, n),
        .root = LT_MATRIX(arena, double, n, job->cols),
        .root_cols = job->cols,
        .gain = LT_MATRIX(arena, double, n, m),
    };
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    lt_add_scaled(misfit, -1, problem->noise_mean, m);
    lt_multiply(LT_NT, 1, m, n, -1, problem->x0, problem->A.values, 1, misfit);
    LT_TRY(inversion_weigh(job, misfit, &posterior->log_evidence));
    LT_TRY(inversion_combine(job, posterior));
    lt_multiply(LT_NT, 1, n, m, 1, misfit, posterior->gain, 1, posterior->mean);
    bool finite = isfinite(posterior->log_evidence) && lt_all_finite(posterior->mean, n) &&
                  lt_all_finite(posterior->covariance, n * n);
    return finite ? LT_OK : LT_NUMERIC;
}

lt_status lt_inverse_solve(lt_task *task, lt_arena *arena, const lt_inverse_problem *problem,
                           lt_posterior *posterior)
{
    lt_arena work = {0};
    inversion job = {task, &work, problem, problem->A.rows, problem->A.cols};
    lt_status status = inversion_run(&job, arena, posterior);
    lt_arena_release(&work);
    if (status == LT_NUMERIC) {
        return lt_fail(task, status, NULL,
                       "the arithmetic overflowed; rescale A, y, R or the prior");
    }
    return status;
}
