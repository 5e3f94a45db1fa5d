/* The global ensemble updates. With r the evidence's rank, each costs O((n + p) N r + r³). */
#include <string.h>

#include "core/filter/ensemble/analysis_internal.h"
#include "core/filter/gaussian.h"
#include "core/numeric/linalg.h"

/* Burgers, van Leeuwen and Evensen (1998). Member k's innovation is d + Dₖ - √(N-1) Yₖ, and the
 * gain is A Yᵀ (I + Y Yᵀ)⁻¹ / √(N-1), in which Yᵀ (I + Y Yᵀ)⁻¹ is also (I + Yᵀ Y)⁻¹ Yᵀ. */
lt_status lt_analysis_gain(const lt_cloud *A, const lt_evidence *evidence, const double *factor,
                           double *D, lt_arena *arena)
{
    const double *Y = evidence->anomalies.values;
    size_t n = A->rows;
    size_t N = A->count;
    size_t p = evidence->anomalies.rows;
    size_t rank = lt_evidence_rank(evidence);
    double scale = sqrt(N - 1.0);
    double *left = LT_MATRIX(arena, double, n, rank);
    double *right = p <= N ? D : LT_MATRIX(arena, double, N, N);
    if (!left || !right) {
        return LT_NO_MEMORY;
    }
    lt_cloud_shift(&(lt_cloud){D, p, N}, 1, evidence->innovation);
    lt_add_scaled(D, -scale, Y, p * N);
    if (p <= N) {
        lt_multiply(LT_NT, n, p, N, 1, A->values, Y, 0, left);
    } else {
        memcpy(left, A->values, n * N * sizeof *left);
        lt_multiply(LT_TN, N, N, p, 1, Y, D, 0, right);
    }
    lt_solve_cholesky(factor, rank, right, N);
    lt_multiply(LT_NN, n, N, rank, 1 / scale, left, right, 1, A->values);
    return LT_OK;
}

/* The ETKF (Hunt, Kostelich and Szunyogh, 2007) multiplies the anomalies by the symmetric root
 * T = (I + Yᵀ Y)^-½, and adds A w to the mean, where w = T² Yᵀ d / √(N-1). Here
 *
 *     T = I + Zᵀ diag(shrink) Z,    w = Zᵀ pull / √(N-1).
 *
 * From Yᵀ Y = V Λ Vᵀ,  Z = Vᵀ    and shrink = (1 + λ)^-½ - 1.
 * From Y Yᵀ = U Λ Uᵀ,  Z = Uᵀ Y  and shrink is that divided by λ.
 */
typedef struct {
    double *Z; /* rank × N */
    double *shrink;
    double *pull;
} transform;

static lt_status transform_find(const lt_evidence *evidence, lt_arena *arena, transform *T)
{
    const double *Y = evidence->anomalies.values;
    size_t p = evidence->anomalies.rows;
    size_t N = evidence->anomalies.count;
    size_t rank = lt_evidence_rank(evidence);
    double *G = LT_MATRIX(arena, double, rank, rank);
    double *vectors = LT_MATRIX(arena, double, rank, rank);
    double *values = LT_MATRIX(arena, double, 2, rank);
    double *Z = p <= N ? LT_MATRIX(arena, double, p, N) : vectors;
    if (!G || !vectors || !values || !Z) {
        return LT_NO_MEMORY;
    }
    *T = (transform){Z, values, values + rank};
    lt_evidence_gram(evidence, G);
    LT_TRY(lt_eigen_symmetric(G, rank, rank, values, vectors));
    if (p <= N) {
        lt_multiply(LT_NN, p, N, p, 1, vectors, Y, 0, Z);
        lt_multiply(LT_NN, p, 1, p, 1, vectors, evidence->innovation, 0, T->pull);
    } else {
        lt_multiply(LT_TN, N, 1, p, 1, Y, evidence->innovation, 0, G);
        lt_multiply(LT_NN, N, 1, N, 1, vectors, G, 0, T->pull);
    }
    for (size_t k = 0; k < rank; k++) {
        double lambda = fmax(values[k], 0);
        double root = sqrt(1 + lambda);
        T->shrink[k] = -(p <= N ? 1 : lambda) / (root * (1 + root));
        T->pull[k] /= 1 + lambda;
    }
    return LT_OK;
}

lt_status lt_analysis_transform(const lt_cloud *A, const lt_evidence *evidence, lt_arena *arena)
{
    size_t n = A->rows;
    size_t N = A->count;
    size_t rank = lt_evidence_rank(evidence);
    transform T;
    LT_TRY(transform_find(evidence, arena, &T));
    double *shares = LT_MATRIX(arena, double, n, rank);
    double *shift = LT_ARRAY(arena, double, n);
    if (!shares || !shift) {
        return LT_NO_MEMORY;
    }
    lt_multiply(LT_NT, n, rank, N, 1, A->values, T.Z, 0, shares);
    lt_multiply(LT_NN, n, 1, rank, 1 / sqrt(N - 1.0), shares, T.pull, 0, shift);
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < rank; k++) {
            shares[i * rank + k] *= T.shrink[k];
        }
    }
    lt_multiply(LT_NN, n, N, rank, 1, shares, T.Z, 1, A->values);
    lt_cloud_shift(A, 1, shift);
    return LT_OK;
}

/* Orthonormal rows that each add up to zero, uniformly distributed. The random signs undo the sign
 * convention of the QR factorisation (Mezzadri, 2007). */
static lt_status frame_draw(const lt_cloud *frame, uint64_t seed)
{
    lt_random random = lt_random_stream(seed, 0);
    lt_random_normals(&random, frame->values, frame->rows * frame->count);
    lt_cloud_center(frame, NULL);
    LT_TRY(lt_orthonormalize_rows(frame->values, frame->rows, frame->count));
    for (size_t i = 0; i < frame->rows; i++) {
        double sign = lt_random_below(&random, 2) ? 1 : -1;
        lt_cloud_shift(&(lt_cloud){lt_cloud_row(frame, i), 1, frame->count}, sign, NULL);
    }
    return LT_OK;
}

/* Any C with C Cᵀ = A Aᵀ, times a random frame, is distributed as a random rotation of A. With few
 * states C is a Cholesky factor. With many it is A after the Householder reflection that turns the
 * vector of ones to the last axis, which leaves the last column zero. */
lt_status lt_analysis_rotate(const lt_cloud *A, uint64_t seed, double *work, lt_arena *arena)
{
    size_t n = A->rows;
    size_t N = A->count;
    size_t rank = lt_min(n, N - 1);
    lt_cloud frame = {LT_MATRIX(arena, double, rank, N), rank, N};
    if (!frame.values) {
        return LT_NO_MEMORY;
    }
    LT_TRY(frame_draw(&frame, seed));
    double *C = work;
    if (n < N - 1) {
        lt_multiply(LT_NT, n, n, N, 1, A->values, A->values, 0, C);
        lt_semidefinite_cholesky(C, n);
    } else {
        double share = 1 / (sqrt(N) + 1);
        for (size_t i = 0; i < n; i++) {
            const double *row = lt_cloud_row(A, i);
            for (size_t k = 0; k < rank; k++) {
                C[i * rank + k] = row[k] - share * row[N - 1];
            }
        }
    }
    lt_multiply(LT_NN, n, N, rank, 1, C, frame.values, 0, A->values);
    return LT_OK;
}
