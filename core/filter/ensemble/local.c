/* The LETKF's update (Hunt, Kostelich and Szunyogh, 2007): an ETKF for each state on its own, from
 * the readings near it, their precision tapered by distance. States are updated in parallel.
 *
 * One state needs T = (I + Yᵀ Y)^-½ only on two vectors, its anomalies a and b = Yᵀ d: the new
 * anomalies are T a, and the mean gains (T a) · (T b) / √(N-1). A short polynomial in Yᵀ Y gives
 * both for much less than an eigendecomposition, which is left for sharp sensors and large
 * ensembles.
 */
#include <string.h>

#include "core/filter/ensemble/analysis_internal.h"
#include "core/numeric/linalg.h"
#include "core/numeric/parallel.h"
#include "core/numeric/simd.h"

enum {
    STATES_PER_CHUNK = 64,
    LANES = 8, /* the series' vectors are padded with zeros to a multiple of this */
    MOST_SERIES_MEMBERS = 128,
    SERIES_TERMS_PER_MEMBER = 16, /* beyond which the eigendecomposition is cheaper */
};

/* The logarithm of the series' error, about 1e-13. */
static const double LOG_TOLERANCE = -30;

typedef struct {
    const lt_cloud *A;
    const lt_evidence *evidence;
    const lt_step *step;
    const lt_site_index *index;
    const size_t *rows; /* m: each observed measurement's row in the evidence */
    size_t stride;      /* N, padded */
    bool use_series;
    _Atomic lt_status status;
} job;

/* A chunk's workspace. */
typedef struct {
    size_t count;         /* of the readings near the state */
    size_t *measurements; /* those */
    double *weights;
    double *G;       /* stride × stride */
    double *vectors; /* 4 pairs of `stride` */
} patch;

static void patch_fill(const job *job, size_t state, patch *near)
{
    size_t found = lt_site_index_near(job->index, state, near->measurements, near->weights);
    near->count = 0;
    for (size_t k = 0; k < found; k++) {
        near->measurements[near->count] = near->measurements[k];
        near->weights[near->count] = near->weights[k];
        near->count += !isnan(job->step->z[near->measurements[k]]);
    }
}

/* G = Σ w y yᵀ and b = Σ w d y over the readings nearby. `y` has room for `stride`. */
LT_INLINE void sum_readings(const job *job, const patch *near, double *b, double *y)
{
    size_t N = job->A->count;
    size_t stride = job->stride;
    memset(near->G, 0, N * stride * sizeof *near->G);
    for (size_t k = 0; k < near->count; k++) {
        size_t row = job->rows[near->measurements[k]];
        double weight = near->weights[k];
        double pull = weight * job->evidence->innovation[row];
        memcpy(y, lt_cloud_row(&job->evidence->anomalies, row), N * sizeof *y);
        for (size_t at = 0; at < stride; at += LANES) {
            for (size_t i = 0; i < N; i++) {
                double *sums = near->G + i * stride + at;
                double factor = weight * y[i];
#pragma omp simd
                for (size_t j = 0; j < LANES; j++) {
                    sums[j] += factor * y[at + j];
                }
            }
#pragma omp simd
            for (size_t j = 0; j < LANES; j++) {
                b[at + j] += pull * y[at + j];
            }
        }
    }
}

/* older = ahead (now - scale G now) - behind older, for a pair of vectors. */
LT_INLINE void legendre_advance(const double *G, size_t N, size_t stride, double scale,
                                double ahead, double behind, const double *now, double *older)
{
    for (size_t at = 0; at < stride; at += LANES) {
        double first[LANES] = {0};
        double second[LANES] = {0};
        for (size_t i = 0; i < N; i++) {
#pragma omp simd
            for (size_t j = 0; j < LANES; j++) {
                first[j] += now[i] * G[i * stride + at + j];
                second[j] += now[stride + i] * G[i * stride + at + j];
            }
        }
#pragma omp simd
        for (size_t j = 0; j < LANES; j++) {
            size_t k = at + j;
            older[k] = ahead * (now[k] - scale * first[j]) - behind * older[k];
            older[stride + k] =
                ahead * (now[stride + k] - scale * second[j]) - behind * older[stride + k];
        }
    }
}

/* Legendre's generating function is (1 - 2 s x + s²)^-½ = Σ Pₖ(x) sᵏ. For G with eigenvalues in
 * [0, g], put x = I - 2 G / g and s = (√(1 + g) - 1) / (√(1 + g) + 1). Then
 *
 *     (I + G)^-½ = (1 - s) Σ sᵏ Pₖ(x),    (k + 1) Pₖ₊₁ = (2k + 1) x Pₖ - k Pₖ₋₁.
 *
 * Returns false, with the state untouched, when the series would be too long. */
LT_VECTORIZED static bool update_by_series(const job *job, const patch *near, double *a)
{
    size_t N = job->A->count;
    size_t stride = job->stride;
    double *now = memset(near->vectors, 0, 8 * stride * sizeof *now);
    double *older = now + 2 * stride;
    double *sum = now + 4 * stride;
    memcpy(now, a, N * sizeof *a);
    sum_readings(job, near, now + stride, now + 6 * stride);

    double bound = sqrt(lt_dot(near->G, near->G, N * stride));
    double s = bound / ((sqrt(1 + bound) + 1) * (sqrt(1 + bound) + 1));
    double terms = LOG_TOLERANCE / log(s);
    if (!(s > 0 && s < 1 && terms <= SERIES_TERMS_PER_MEMBER * N)) {
        return false;
    }
    double coefficient = 1 - s;
    for (size_t k = 0; k <= (size_t)terms; k++) {
#pragma omp simd
        for (size_t j = 0; j < 2 * stride; j++) {
            sum[j] += coefficient * now[j];
        }
        double behind = k / (k + 1.0);
        legendre_advance(near->G, N, stride, 2 / bound, 1 + behind, behind, now, older);
        double *newer = older;
        older = now;
        now = newer;
        coefficient *= s;
    }
    double shift = lt_dot(sum, sum + stride, N) / sqrt(N - 1.0);
    for (size_t j = 0; j < N; j++) {
        a[j] = sum[j] + shift;
    }
    return true;
}

/* The ETKF of the tapered readings nearby. Correlated noise is whitened here, among those only. */
static lt_status update_by_transform(const job *job, const patch *near, double *a, lt_arena *arena)
{
    const lt_evidence *all = job->evidence;
    size_t N = job->A->count;
    size_t p = near->count;
    lt_evidence local = {near->measurements,
                         {LT_MATRIX(arena, double, p, N), p, N},
                         LT_ARRAY(arena, double, p),
                         LT_ARRAY(arena, double, p)};
    if (!local.anomalies.values || !local.innovation || !local.floors) {
        return LT_NO_MEMORY;
    }
    for (size_t k = 0; k < p; k++) {
        size_t row = job->rows[near->measurements[k]];
        double root = sqrt(near->weights[k]);
        lt_add_scaled(lt_cloud_row(&local.anomalies, k), root, lt_cloud_row(&all->anomalies, row),
                      N);
        local.innovation[k] = root * all->innovation[row];
        local.floors[k] = all->floors[row];
    }
    if (job->step->R.structure == LT_DENSE) {
        lt_whitener whitener;
        LT_TRY(lt_whitener_find(&job->step->R, &local, arena, &whitener));
        lt_evidence_whiten(&local, &whitener);
    }
    return lt_analysis_transform(&(lt_cloud){a, 1, N}, &local, arena);
}

static lt_status update_state(const job *job, size_t state, patch *near)
{
    if (lt_cancelled(job->step->task)) {
        return LT_CANCELLED;
    }
    double *a = lt_cloud_row(job->A, state);
    patch_fill(job, state, near);
    if (near->count == 0 || (job->use_series && update_by_series(job, near, a))) {
        return LT_OK;
    }
    lt_arena arena = {0};
    lt_status status = update_by_transform(job, near, a, &arena);
    lt_arena_release(&arena);
    return status;
}

static void update_chunk(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    job *job = user;
    size_t stride = job->use_series ? job->stride : 0;
    lt_arena arena = {0};
    patch near = {
        .measurements = LT_ARRAY(&arena, size_t, job->index->most),
        .weights = LT_ARRAY(&arena, double, job->index->most),
        .G = LT_MATRIX(&arena, double, stride + 8, stride),
    };
    lt_status status = arena.failed ? LT_NO_MEMORY : LT_OK;
    for (size_t state = begin; state < end && status == LT_OK; state++) {
        near.vectors = near.G + stride * stride;
        status = update_state(job, state, &near);
    }
    if (status != LT_OK) {
        job->status = status;
    }
    lt_arena_release(&arena);
}

lt_status lt_analysis_local(const lt_cloud *A, const lt_evidence *evidence, const lt_step *step,
                            const lt_site_index *index, lt_arena *arena)
{
    size_t *rows = LT_ARRAY(arena, size_t, index->count);
    if (!rows) {
        return LT_NO_MEMORY;
    }
    for (size_t row = 0; row < evidence->anomalies.rows; row++) {
        rows[evidence->components[row]] = row;
    }
    job job = {A,
               evidence,
               step,
               index,
               rows,
               lt_chunk_count(A->count, LANES) * LANES,
               step->R.structure != LT_DENSE && A->count <= MOST_SERIES_MEMBERS,
               LT_OK};
    lt_parallel_for(step->task->pool, A->rows, STATES_PER_CHUNK, update_chunk, &job);
    return job.status;
}
