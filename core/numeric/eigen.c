/* Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, 2006).
 *
 * A round maps the unwanted part of the spectrum, [lower_bound, cut], onto [-1, 1] and multiplies
 * the block by the Chebyshev polynomial T_d of the mapped operator, which stays within ±1 there and
 * grows as cosh(d acosh x) above. A Rayleigh-Ritz step then gives new vectors and a better cut.
 * Unlike Lanczos it orthogonalises once a round and not once a product, and on a sparse graph a
 * product with eight vectors reads no more cache lines than a product with one.
 */
#include "core/numeric/eigen.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/numeric/blocks.h"
#include "core/numeric/random.h"
#include "core/numeric/simd.h"

enum {
    WIDTH_STEP = 8,
    MIN_SPARE_VECTORS = 4,
    WHOLE_SPACE = 64, /* up to this size the block spans everything, and one step is exact */
    FIRST_DEGREE = 4,
    MAX_DEGREE = 4096,
    RECURRENCE_GRAIN = 1 << 15,
    LAPACK_SIZE = 1000,
    LAPACK_ROWS_PER_VECTOR = 12,
};

/* A filter may favour the first vector over the last by this much before rounding drowns that. */
static const double MAX_GROWTH = 1e12;

/* A cut at this over d² of the interval below an eigenvalue makes T_d there about cosh 6, or 200.
 */
static const double CUT_MARGIN = 9;

/* A round that shrinks the residual by less than this needs a higher degree. */
static const double GOOD_GAIN = 50;

typedef struct {
    lt_task *task;
    const lt_symmetric_operator *A;
    const lt_eigen_options *options;
    size_t n;
    size_t width;
    double *X;         /* n × width: the block */
    double *AX;        /* n × width */
    double *spare;     /* n × width */
    double *projected; /* width × width */
    double *rotation;  /* width × width */
    double *ritz;      /* width */
    double *residuals; /* count */
    lt_eigen_outcome outcome;
} solver;

/* T_degree((A - center) / radius) */
typedef struct {
    double center;
    double radius;
    size_t degree;
} filter;

static void swap(double **a, double **b)
{
    double *held = *a;
    *a = *b;
    *b = held;
}

static lt_status apply(solver *s)
{
    s->outcome.iterations++;
    LT_TRY(s->A->apply(s->A->user, s->task, s->X, s->width, s->AX));
    return lt_cancelled(s->task) ? LT_CANCELLED : LT_OK;
}

/* Replaces `block` by block × rotation. */
static lt_status rotate(solver *s, double **block)
{
    swap(block, &s->spare);
    return lt_blocks_multiply(s->task, s->n, s->spare, s->width, s->rotation, s->width, *block);
}

/* X ← X L⁻ᵀ with L Lᵀ = XᵀX, which runs in parallel and can be cancelled. LT_NUMERIC when the
 * columns are too nearly dependent for it. */
static lt_status orthonormalize_by_cholesky(solver *s)
{
    const double min_sine = 1e-5;
    size_t width = s->width;
    double *L = s->rotation;
    LT_TRY(lt_blocks_cross(s->task, s->n, s->X, width, s->X, width, L));
    LT_TRY(lt_cholesky(L, width));
    for (size_t i = 0; i < width; i++) {
        const double *row = L + i * width;
        if (row[i] < min_sine * sqrt(lt_dot(row, row, width))) {
            return LT_NUMERIC;
        }
    }
    lt_identity(s->projected, width);
    lt_solve_lower(L, width, s->projected, width);
    lt_transpose(s->projected, width, width, s->rotation);
    return rotate(s, &s->X);
}

static lt_status orthonormalize(solver *s)
{
    lt_status status = orthonormalize_by_cholesky(s);
    if (status == LT_OK) {
        /* The first pass squares the condition number; a second removes what that left. */
        status = orthonormalize_by_cholesky(s);
    }
    if (status != LT_NUMERIC) {
        return status;
    }
    lt_transpose(s->X, s->n, s->width, s->spare);
    LT_TRY(lt_orthonormalize_rows(s->spare, s->width, s->n));
    lt_transpose(s->spare, s->width, s->n, s->X);
    return LT_OK;
}

static double spectral_scale(const solver *s)
{
    return fmax(fmax(fabs(s->ritz[0]), fabs(s->ritz[s->width - 1])), DBL_MIN);
}

static void measure_residual(solver *s)
{
    size_t count = s->options->count;
    double unit = 1 / spectral_scale(s);
    memset(s->residuals, 0, count * sizeof *s->residuals);
    for (size_t i = 0; i < s->n * s->width; i += s->width) {
        for (size_t j = 0; j < count; j++) {
            double difference = (s->AX[i + j] - s->ritz[j] * s->X[i + j]) * unit;
            s->residuals[j] += difference * difference;
        }
    }
    s->outcome.residual = 0;
    for (size_t j = 0; j < count; j++) {
        s->outcome.residual = fmax(s->outcome.residual, sqrt(s->residuals[j]));
    }
    s->outcome.converged = s->outcome.residual <= s->options->tolerance || s->width == s->n;
}

/* Leaves in X the best approximations to eigenvectors that its span holds, and A X in AX. */
static lt_status rayleigh_ritz(solver *s)
{
    size_t width = s->width;
    LT_TRY(orthonormalize(s));
    LT_TRY(apply(s));
    LT_TRY(lt_blocks_cross(s->task, s->n, s->X, width, s->AX, width, s->rotation));
    lt_symmetrize(s->rotation, width);
    LT_TRY(lt_eigen_symmetric(s->rotation, width, width, s->ritz, s->projected));
    lt_transpose(s->projected, width, width, s->rotation);
    LT_TRY(rotate(s, &s->X));
    LT_TRY(rotate(s, &s->AX));
    measure_residual(s);
    return LT_OK;
}

/* The logarithm of what each further degree multiplies an eigenvector by. */
static double growth_rate(const filter *f, double eigenvalue)
{
    return acosh(fmax((eigenvalue - f->center) / f->radius, 1 + DBL_EPSILON));
}

static filter design_filter(const solver *s, size_t max_degree)
{
    double scale = spectral_scale(s);
    double lower = fmin(s->A->lower_bound, s->ritz[s->width - 1]);
    double wanted = s->ritz[s->options->count - 1];

    /* When a cluster is wider than the block, the last Ritz value climbs into it, and a cut there
     * would favour nothing. So the cut keeps a distance that this degree can resolve. */
    double margin = (wanted - lower) * CUT_MARGIN / (CUT_MARGIN + max_degree * max_degree);
    double cut = fmin(s->ritz[s->width - 1], wanted - margin);
    filter f = {.radius = fmax((cut - lower) / 2, DBL_EPSILON * scale)};
    f.center = lower + f.radius;

    double safe = log(MAX_GROWTH) / growth_rate(&f, s->ritz[0] + s->outcome.residual * scale);
    double shortfall = s->outcome.residual / fmax(s->options->tolerance, DBL_EPSILON);
    double enough = ceil(log(4 * shortfall) / growth_rate(&f, wanted));
    f.degree = (size_t)fmax(1, fmin(fmin(safe, enough), (double)max_degree));
    return f;
}

/* older ← gain (AX - center X) - keep × older */
typedef struct {
    const double *X, *AX;
    double *older;
    double gain, center, keep;
} recurrence;

LT_VECTORIZED static void advance_block(const void *user, const lt_span *block)
{
    recurrence r = *(const recurrence *)user;
    size_t end = block->end;
#pragma omp simd
    for (size_t i = block->begin; i < end; i++) {
        r.older[i] = r.gain * (r.AX[i] - r.center * r.X[i]) - r.keep * r.older[i];
    }
}

/* T_1(x) = x and T_{d+1}(x) = 2 x T_d(x) - T_{d-1}(x). Expects A X in AX. */
static lt_status apply_filter(solver *s, const filter *f)
{
    for (size_t d = 0; d < f->degree; d++) {
        if (d > 0) {
            LT_TRY(apply(s));
        }
        recurrence r = {s->X, s->AX, s->spare, (d > 0 ? 2 : 1) / f->radius, f->center, d > 0};
        lt_blocks pass = {s->n * s->width, RECURRENCE_GRAIN, 0, advance_block, &r};
        LT_TRY(lt_blocks_run(s->task, &pass));
        swap(&s->X, &s->spare);
    }
    return LT_OK;
}

/* Progress is the share of the wanted digits that have been won. */
static lt_status report(const solver *s, double *best)
{
    double digits = log(s->outcome.residual) / log(fmax(s->options->tolerance, DBL_EPSILON));
    *best = fmin(fmax(*best, digits), 1);
    return s->options->stage ? lt_progress(s->task, s->options->stage, *best) : LT_OK;
}

static lt_status iterate(solver *s)
{
    lt_random random = lt_random_stream(s->options->seed, 0);
    for (size_t i = 0; i < s->n * s->width; i++) {
        s->X[i] = lt_random_uniform(&random) - 0.5;
    }
    LT_TRY(rayleigh_ritz(s));

    /* The first cuts are poor, so the degree starts low and at most doubles. */
    size_t max_degree = FIRST_DEGREE;
    double progress = 0;
    while (!s->outcome.converged && s->outcome.iterations < s->options->max_iter) {
        LT_TRY(report(s, &progress));
        size_t left = s->options->max_iter - s->outcome.iterations;
        filter f = design_filter(s, lt_min(max_degree, left));
        double before = s->outcome.residual;
        LT_TRY(apply_filter(s, &f));
        LT_TRY(rayleigh_ritz(s));
        bool slow = s->outcome.residual * GOOD_GAIN > before;
        max_degree = slow ? lt_min(2 * f.degree, MAX_DEGREE) : f.degree;
    }
    return LT_OK;
}

size_t lt_eigen_block_width(size_t size, size_t count)
{
    size_t width = count + lt_max(MIN_SPARE_VECTORS, count / 4);
    width = (width + WIDTH_STEP - 1) / WIDTH_STEP * WIDTH_STEP;
    return size <= lt_max(WHOLE_SPACE, 2 * width) ? size : width;
}

lt_status lt_eigen_largest(lt_task *task, const lt_symmetric_operator *A,
                           const lt_eigen_options *options, double *values, double *vectors,
                           lt_eigen_outcome *outcome)
{
    *outcome = (lt_eigen_outcome){.converged = true};
    if (options->count == 0 || options->count > A->size) {
        return options->count == 0 ? LT_OK : LT_INVALID;
    }
    lt_arena work = {0};
    solver s = {task, A, options, A->size, lt_eigen_block_width(A->size, options->count)};
    s.X = LT_MATRIX(&work, double, s.n, s.width);
    s.AX = LT_MATRIX(&work, double, s.n, s.width);
    s.spare = LT_MATRIX(&work, double, s.n, s.width);
    s.projected = LT_MATRIX(&work, double, s.width, s.width);
    s.rotation = LT_MATRIX(&work, double, s.width, s.width);
    s.ritz = LT_ARRAY(&work, double, s.width);
    s.residuals = LT_ARRAY(&work, double, options->count);
    lt_status status = work.failed ? LT_NO_MEMORY : iterate(&s);
    if (status == LT_OK) {
        lt_transpose(s.X, s.n, s.width, s.spare);
        memcpy(vectors, s.spare, options->count * s.n * sizeof *vectors);
        memcpy(values, s.ritz, options->count * sizeof *values);
        *outcome = s.outcome;
    }
    lt_arena_release(&work);
    return status;
}

static lt_status apply_sparse(const void *user, const lt_task *task, const double *X, size_t width,
                              double *Y)
{
    return lt_sparse_multiply(task, user, X, width, Y);
}

lt_symmetric_operator lt_eigen_sparse_operator(const lt_sparse *A, double lower_bound)
{
    return (lt_symmetric_operator){A->rows, lower_bound, apply_sparse, A};
}

static lt_status apply_dense(const void *user, const lt_task *task, const double *X, size_t width,
                             double *Y)
{
    const lt_matrix *A = user;
    return lt_blocks_multiply(task, A->rows, A->values, A->cols, X, width, Y);
}

lt_symmetric_operator lt_eigen_dense_operator(const lt_matrix *A, double lower_bound)
{
    return (lt_symmetric_operator){A->rows, lower_bound, apply_dense, A};
}

static bool suits_lapack(size_t size, size_t count)
{
    return size <= LAPACK_SIZE || size <= LAPACK_ROWS_PER_VECTOR * count;
}

double lt_eigen_dense_memory(size_t size, size_t count)
{
    double solver = suits_lapack(size, count) ? size : lt_eigen_block_width(size, count);
    return (double)sizeof(double) * size * (size + 3 * solver + count);
}

lt_status lt_eigen_dense(lt_task *task, const lt_matrix *A, double lower_bound,
                         const lt_eigen_options *options, double *values, double *vectors,
                         lt_eigen_outcome *outcome)
{
    if (suits_lapack(A->rows, options->count)) {
        *outcome = (lt_eigen_outcome){.converged = true};
        return lt_eigen_symmetric(A->values, A->rows, options->count, values, vectors);
    }
    lt_symmetric_operator dense = lt_eigen_dense_operator(A, lower_bound);
    return lt_eigen_largest(task, &dense, options, values, vectors, outcome);
}

void lt_eigen_warn(lt_task *task, const lt_eigen_outcome *outcome)
{
    if (!outcome->converged) {
        lt_warn(task,
                "the eigenvectors did not converge in %zu iterations (residual %.2g); raise "
                "max_iter or tol",
                outcome->iterations, outcome->residual);
    }
}

double lt_eigen_fix_sign(double *vector, size_t size)
{
    const double rounding = 1e-12;
    double largest = 0;
    for (size_t j = 0; j < size; j++) {
        largest = fmax(largest, fabs(vector[j]));
    }
    size_t first = 0;
    while (fabs(vector[first]) < (1 - rounding) * largest) {
        first++;
    }
    double sign = vector[first] < 0 ? -1 : 1;
    for (size_t j = 0; j < size; j++) {
        vector[j] = vector[j] == 0 ? 0 : sign * vector[j];
    }
    vector[first] = largest; /* so that a tie, too, obeys the rule to the last bit */
    return sign;
}
