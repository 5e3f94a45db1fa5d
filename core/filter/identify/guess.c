/* A first state-space model from the data alone, by canonical variates (Larimore, 1990).
 *
 * The state is taken to be those combinations of the recent past that correlate most with the near
 * future. Regressing the next state and the reading on it then gives F, Q, H and R. A missing value
 * repeats the one before it, and sequences are run together: it is only a start.
 */
#include "core/filter/identify/identify_internal.h"

#include <string.h>

enum {
    MOST_LAGS = 15,
    MOST_WINDOW = 120,    /* numbers in the past, unless the states need more */
    STEPS_PER_NUMBER = 8, /* of the past */
};

/* Of the mean squares: keeps collinear or noiseless data from making a matrix singular. */
#define RIDGE 1e-12

/* Of each residual variance: added so that EM starts with noise in every direction. */
#define EXTRA_NOISE 0.05

typedef struct {
    lt_task *task;
    lt_arena *work;
    size_t steps;
    size_t m;
    size_t n;
    size_t lags;
    double *scales; /* each component's root mean square */
    double *z;      /* steps × m, filled in and scaled */
    double *x;      /* the state that each window of `lags` steps leaves */
} subspace;

static void subspace_load(const subspace *job, const lt_observation *observations)
{
    for (size_t j = 0; j < job->m; j++) {
        size_t first = 0;
        while (first + 1 < job->steps && isnan(observations[first].z[j])) {
            first++;
        }
        double last = isnan(observations[first].z[j]) ? 0 : observations[first].z[j];
        double squares = 0;
        for (size_t t = 0; t < job->steps; t++) {
            last = isnan(observations[t].z[j]) ? last : observations[t].z[j];
            job->z[t * job->m + j] = last;
            squares += last * last;
        }
        job->scales[j] = squares > 0 ? sqrt(squares / job->steps) : 1;
        for (size_t t = 0; t < job->steps; t++) {
            job->z[t * job->m + j] /= job->scales[j];
        }
    }
}

/* With L Lᵀ the past's second moments and K Kᵀ the future's, the right singular vectors V of
 * K⁻¹ E[future pastᵀ] L⁻ᵀ give the states Vᵀ L⁻¹ past. */
static lt_status subspace_find_states(const subspace *job)
{
    size_t size = job->lags * job->m;
    size_t windows = job->steps - 2 * job->lags + 1;
    double *past = LT_MATRIX(job->work, double, 5 * size + 1, size);
    if (!past) {
        return LT_NO_MEMORY;
    }
    double *future = past + size * size;
    double *cross = future + size * size;
    double *whitener = cross + size * size;
    double *spare = whitener + size * size;
    lt_identity(whitener, size);
    lt_add_scaled(past, RIDGE, whitener, size * size);
    lt_add_scaled(future, RIDGE, whitener, size * size);
    for (size_t t = 0; t < windows; t++) {
        const double *before = job->z + t * job->m;
        const double *after = before + size;
        lt_multiply(LT_NN, size, size, 1, 1.0 / windows, before, before, 1, past);
        lt_multiply(LT_NN, size, size, 1, 1.0 / windows, after, after, 1, future);
        lt_multiply(LT_NN, size, size, 1, 1.0 / windows, after, before, 1, cross);
        LT_TRY(lt_cancelled(job->task) ? LT_CANCELLED : LT_OK);
    }
    LT_TRY(lt_cholesky(past, size));
    LT_TRY(lt_cholesky(future, size));
    lt_solve_lower(past, size, whitener, size);
    lt_solve_lower(future, size, cross, size);
    lt_multiply(LT_NT, size, size, size, 1, cross, whitener, 0, spare);
    LT_TRY(lt_svd(spare, size, size, NULL, spare + size * size, cross));
    lt_multiply(LT_NN, job->n, size, size, 1, cross, whitener, 0, spare);
    for (size_t t = 0; t + job->lags <= job->steps; t++) {
        lt_multiply(LT_NT, 1, job->n, size, 1, job->z + t * job->m, spare, 0, job->x + t * job->n);
    }
    return LT_OK;
}

/* Regresses `y` (a row of `cols` for each window but the last) on the states. */
static lt_status subspace_regress(const subspace *job, const double *y, size_t cols,
                                  double *coefficients, double *noise)
{
    size_t rows = job->steps - job->lags;
    double *solution = LT_MATRIX(job->work, double, job->n, cols);
    double *residuals = lt_arena_copy(job->work, y, rows * cols, sizeof *y);
    if (job->work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_least_squares(job->x, rows, job->n, y, cols, solution));
    lt_transpose(solution, job->n, cols, coefficients);
    lt_multiply(LT_NN, rows, cols, job->n, -1, job->x, solution, 1, residuals);
    lt_multiply(LT_TN, cols, cols, rows, 1.0 / rows, residuals, residuals, 0, noise);
    lt_symmetrize(noise, cols);
    for (size_t i = 0; i < cols; i++) {
        noise[i * cols + i] += EXTRA_NOISE * noise[i * cols + i] + RIDGE * RIDGE;
    }
    return LT_OK;
}

/* Shrinks F as little as makes it stable. The states' second moment is I, so the misfit that this
 * adds to Q is the change times its transpose. */
static void subspace_stabilize(const subspace *job, double *F, double *Q, double *spare)
{
    size_t n = job->n;
    double shrinkage = 0.01 / job->steps;
    while (!lt_dynamics_are_stable(F, n, spare)) {
        lt_multiply(LT_NT, n, n, n, shrinkage * shrinkage, F, F, 1, Q);
        for (size_t i = 0; i < n * n; i++) {
            F[i] -= shrinkage * F[i];
        }
        shrinkage = fmin(2 * shrinkage, 0.5);
    }
    lt_symmetrize(Q, n);
}

static lt_status subspace_solve(const subspace *job, lt_arena *arena, lt_system *system)
{
    size_t n = job->n;
    size_t m = job->m;
    double *F = LT_MATRIX(arena, double, n, n);
    double *Q = LT_MATRIX(arena, double, n, n);
    double *H = LT_MATRIX(arena, double, m, n);
    double *R = LT_MATRIX(arena, double, m, m);
    double *zeros = LT_ARRAY(arena, double, n);
    double *spare = LT_MATRIX(job->work, double, 3 * n, n);
    if (arena->failed || !spare) {
        return LT_NO_MEMORY;
    }
    LT_TRY(subspace_find_states(job));
    LT_TRY(subspace_regress(job, job->x + n, n, F, Q));
    LT_TRY(subspace_regress(job, job->z + job->lags * m, m, H, R));
    LT_TRY(lt_all_finite(F, n * n) ? LT_OK : LT_NUMERIC);
    subspace_stabilize(job, F, Q, spare);
    for (size_t i = 0; i < m; i++) {
        for (size_t j = 0; j < n; j++) {
            H[i * n + j] *= job->scales[i];
        }
        for (size_t j = 0; j < m; j++) {
            R[i * m + j] *= job->scales[i] * job->scales[j];
        }
    }
    *system = (lt_system){.states = n, .measurements = m, .x0 = zeros, .dt = 1};
    static const double one = 1;
    system->P0 = (lt_operator){LT_SCALAR, &one, n, n};
    system->F = (lt_operator){LT_DENSE, F, n, n};
    system->Q = (lt_operator){LT_DENSE, Q, n, n};
    system->H = (lt_operator){LT_DENSE, H, m, n};
    system->R = (lt_operator){LT_DENSE, R, m, m};
    return LT_OK;
}

lt_status lt_identify_guess(lt_task *task, lt_arena *arena, lt_recordings data, size_t measurements,
                            size_t states, lt_system *system)
{
    lt_arena work = {0};
    subspace job = {task, &work, 0, measurements, states};
    for (size_t i = 0; i < data.count; i++) {
        job.steps += data.lengths[i];
    }
    size_t affordable = lt_min(MOST_WINDOW, job.steps / STEPS_PER_NUMBER) / measurements;
    job.lags = lt_max((states + measurements - 1) / measurements, lt_min(MOST_LAGS, affordable));
    if (job.steps <= 2 * job.lags + states) {
        return lt_fail(task, LT_INVALID, "n_states",
                       "%zu steps are too few for n_states = %zu; send more, or ask for fewer",
                       job.steps, states);
    }
    job.scales = LT_ARRAY(&work, double, measurements);
    job.z = LT_MATRIX(&work, double, job.steps, measurements);
    job.x = LT_MATRIX(&work, double, job.steps, states);
    lt_status status = LT_NO_MEMORY;
    if (!work.failed) {
        subspace_load(&job, data.observations);
        status = subspace_solve(&job, arena, system);
    }
    lt_arena_release(&work);
    return status;
}
