/* Roots and inverses of covariance matrices, which may be singular.
 *
 * A matrix that is safely definite goes through its Cholesky factor and allocates nothing. Any
 * other goes through its eigenvectors.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"

/* A Cholesky pivot under this share of its diagonal entry may be rounding error alone. */
static const double SAFE_PIVOT = 1e-10;

/* A negative eigenvalue under this share of the largest is put down to rounding. */
static const double NEGATIVE_TOLERANCE = 1e-10;

static bool factor_if_definite(const double *A, size_t n, double *L)
{
    memcpy(L, A, n * n * sizeof *A);
    if (lt_cholesky(L, n) != LT_OK) {
        return false;
    }
    for (size_t i = 0; i < n * n; i += n + 1) {
        if (L[i] * L[i] < SAFE_PIVOT * A[i]) {
            return false;
        }
    }
    return true;
}

/* S = D V Λ^½, where V Λ Vᵀ = D⁻¹ A D⁻¹. With `balance`, D holds the standard deviations, so a
 * variance of 1e-12 keeps its digits beside one of 1e12; without, D is the identity. */
static lt_status root_by_eigenvectors(lt_arena *work, const double *A, size_t n, bool balance,
                                      double *S)
{
    double *d = LT_ARRAY(work, double, n);
    double *values = LT_ARRAY(work, double, n);
    double *vectors = LT_MATRIX(work, double, n, n);
    if (!d || !values || !vectors) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < n; i++) {
        d[i] = balance && A[i * n + i] > 0 ? sqrt(A[i * n + i]) : 1;
    }
    for (size_t i = 0; i < n * n; i++) {
        S[i] = A[i] / d[i / n] / d[i % n];
    }
    LT_TRY(lt_eigen_symmetric(S, n, n, values, vectors));
    if (values[n - 1] < -NEGATIVE_TOLERANCE * values[0]) {
        return LT_INVALID;
    }
    for (size_t j = 0; j < n; j++) {
        double root = values[j] > n * DBL_EPSILON * values[0] ? sqrt(values[j]) : 0;
        for (size_t i = 0; i < n; i++) {
            S[i * n + j] = A[i * n + i] > 0 ? d[i] * vectors[j * n + i] * root : 0;
        }
    }
    return LT_OK;
}

lt_status lt_psd_root(const double *A, size_t n, double *S)
{
    if (!lt_all_finite(A, n * n)) {
        return LT_NUMERIC;
    }
    if (factor_if_definite(A, n, S)) {
        return LT_OK;
    }
    lt_arena work = {0};
    lt_status status = root_by_eigenvectors(&work, A, n, true, S);
    if (status == LT_INVALID || status == LT_NUMERIC) {
        /* Balancing magnifies the rounding error in a variance that should have been zero. */
        status = root_by_eigenvectors(&work, A, n, false, S);
    }
    lt_arena_release(&work);
    return status;
}

/* Replaces L by (L Lᵀ)⁻¹ = L⁻ᵀ L⁻¹. Each entry is overwritten after its last use. */
static void invert_factor(double *L, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        double *row = L + i * n;
        for (size_t l = 0; l < i; l++) {
            double factor = -row[l] / row[i];
            row[l] = 0;
            lt_add_scaled(row, factor, L + l * n, l + 1);
        }
        row[i] = 1 / row[i];
    }
    for (size_t i = 0; i < n; i++) {
        double *row = L + i * n;
        for (size_t j = 0; j <= i; j++) {
            row[j] *= row[i];
        }
        for (size_t l = i + 1; l < n; l++) {
            lt_add_scaled(row, L[l * n + i], L + l * n, i + 1);
        }
        for (size_t j = 0; j < i; j++) {
            L[j * n + i] = row[j];
        }
    }
}

static lt_status invert_by_eigenvectors(lt_arena *work, const double *A, size_t n, double *inverse)
{
    double *values = LT_ARRAY(work, double, n);
    double *vectors = LT_MATRIX(work, double, n, n);
    if (!values || !vectors) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_eigen_symmetric(A, n, n, values, vectors));
    size_t rank = 0;
    for (; rank < n && values[rank] > 4 * DBL_EPSILON * n * values[0]; rank++) {
        double root = sqrt(values[rank]);
        for (size_t j = 0; j < n; j++) {
            vectors[rank * n + j] /= root;
        }
    }
    lt_multiply(LT_TN, n, n, rank, 1, vectors, vectors, 0, inverse);
    return LT_OK;
}

lt_status lt_psd_inverse(const double *A, size_t n, double *inverse)
{
    lt_arena work = {0};
    lt_status status = LT_OK;
    if (factor_if_definite(A, n, inverse)) {
        invert_factor(inverse, n);
    } else {
        status = invert_by_eigenvectors(&work, A, n, inverse);
    }
    lt_arena_release(&work);
    return status == LT_OK && !lt_all_finite(inverse, n * n) ? LT_NUMERIC : status;
}
