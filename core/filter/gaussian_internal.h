/* The arithmetic of a Gaussian prediction and update, written to be inlined.
 *
 * Where a caller passes constant sizes, the loops unroll into straight vector code; with other
 * sizes the same lines call lt_multiply, and so BLAS. Below, n counts the states and k the
 * components that were observed.
 *
 * Nothing here is `restrict`: GCC 12 miscompiles it once these are inlined into one another and
 * vectorised. A workspace on the caller's stack tells the compiler as much.
 */
#ifndef LATENT_FILTER_GAUSSIAN_INTERNAL_H
#define LATENT_FILTER_GAUSSIAN_INTERNAL_H

#include <float.h>
#include <string.h>

#include "core/filter/gaussian.h"
#include "core/numeric/linalg.h"
#include "core/numeric/simd.h"

enum {
    INLINE_FACTOR_SIZE = 8, /* rows, up to which a call to factor them costs more than it saves */
    SMALL_WORK_SIZE = 64,   /* doubles that serve up to 4 states and 2 measurements */
};

/* Hands out the next `count` doubles of a workspace. */
LT_INLINE double *work_take(double **work, size_t count)
{
    double *taken = *work;
    *work += count;
    return taken;
}

/* A row of four, which is one register. Whole rows are stored and loaded at once, since a vector
 * load must wait for the separate stores that it spans to reach the cache. */
typedef double quad __attribute__((vector_size(4 * sizeof(double)), aligned(8), may_alias));

#define QUAD_ROW(A, i) (((quad *)(A))[i])
#define QUAD_COLUMN(A, j, cols) \
    ((quad){(A)[j], (A)[(j) + (cols)], (A)[(j) + 2 * (cols)], (A)[(j) + 3 * (cols)]})

LT_INLINE void quad_product(lt_transposition form, size_t m, size_t k, double alpha,
                            const double *A, const double *B, double beta, double *C)
{
    for (size_t i = 0; i < m; i++) {
        quad sum = {0};
        for (size_t l = 0; l < k; l++) {
            double a = form == LT_TN ? A[l * m + i] : A[i * k + l];
            if (form == LT_NT) {
                sum += a * QUAD_COLUMN(B, l, k);
            } else {
                sum += a * QUAD_ROW(B, l);
            }
        }
        sum *= alpha;
        if (beta != 0) {
            sum += QUAD_ROW(C, i);
        }
        QUAD_ROW(C, i) = sum;
    }
}

/* As lt_multiply, for a beta of 0 or 1. */
LT_INLINE void product(lt_transposition form, size_t m, size_t n, size_t k, double alpha,
                       const double *A, const double *B, double beta, double *C)
{
    if (!__builtin_constant_p(m * n * k)) {
        lt_multiply(form, m, n, k, alpha, A, B, beta, C);
        return;
    }
    if (n == 4) {
        quad_product(form, m, k, alpha, A, B, beta, C);
        return;
    }
    for (size_t i = 0; i < m; i++) {
        for (size_t j = 0; j < n; j++) {
            double sum = 0;
            for (size_t l = 0; l < k; l++) {
                double a = form == LT_TN ? A[l * m + i] : A[i * k + l];
                double b = form == LT_NT ? B[j * k + l] : B[l * n + j];
                sum += a * b;
            }
            C[i * n + j] = beta == 0 ? alpha * sum : C[i * n + j] + alpha * sum;
        }
    }
}

/* P = (A + Aᵀ) / 2. A variance that rounding has taken below zero becomes zero. */
LT_INLINE void covariance_settle(const double *A, size_t n, double *P)
{
    for (size_t i = 0; i < n; i++) {
        if (n == 4) {
            QUAD_ROW(P, i) = 0.5 * (QUAD_ROW(A, i) + QUAD_COLUMN(A, i, n));
            continue;
        }
        for (size_t j = 0; j < n; j++) {
            P[i * n + j] = 0.5 * (A[i * n + j] + A[j * n + i]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        if (P[i * n + i] < 0) {
            P[i * n + i] = 0;
        }
    }
}

/* A pivot is what is left of a variance once the earlier components are known. It is judged against
 * that variance, so the units do not matter. An overflow is left to show. */
LT_INLINE double pivot_rounding(double variance, size_t n)
{
    return 4 * n * DBL_EPSILON * variance;
}

LT_INLINE bool pivot_is_empty(double pivot, double variance, size_t n)
{
    return pivot <= pivot_rounding(variance, n) && isfinite(pivot);
}

/* As lt_semidefinite_cholesky, by columns, which suits small constant sizes. */
LT_INLINE void semidefinite_factor(double *A, size_t n)
{
    for (size_t j = 0; j < n; j++) {
        double *row = A + j * n;
        double pivot = row[j];
        for (size_t l = 0; l < j; l++) {
            pivot -= row[l] * row[l];
        }
        bool empty = pivot_is_empty(pivot, row[j], n);
        row[j] = empty ? 0 : sqrt(pivot);
        double inverse = empty ? 0 : 1 / row[j];
        for (size_t i = j + 1; i < n; i++) {
            double sum = A[i * n + j];
            for (size_t l = 0; l < j; l++) {
                sum -= A[i * n + l] * row[l];
            }
            A[i * n + j] = sum * inverse;
            row[i] = 0;
        }
    }
}

/* B (n × cols) = L⁻¹ B, or L⁻ᵀ B. The rows of L's zero pivots become zero, which makes the two
 * together a generalised inverse of L Lᵀ. */
LT_INLINE void semidefinite_solve(const double *L, size_t n, bool transposed, double *B,
                                  size_t cols)
{
    for (size_t done = 0; done < n; done++) {
        size_t i = transposed ? n - 1 - done : done;
        double *row = B + i * cols;
        for (size_t l = transposed ? i + 1 : 0; l < (transposed ? n : i); l++) {
            double factor = transposed ? L[l * n + i] : L[i * n + l];
            for (size_t j = 0; j < cols; j++) {
                row[j] -= factor * B[l * cols + j];
            }
        }
        double inverse = L[i * n + i] == 0 ? 0 : 1 / L[i * n + i];
        for (size_t j = 0; j < cols; j++) {
            row[j] *= inverse;
        }
    }
}

/* Whether P is positive definite once each variance is raised by the fraction `slack`, and by the
 * least that lets a component with no variance pass. Uses n² of `work`. */
LT_INLINE bool covariance_is_definite(const double *P, size_t n, double slack, double *work)
{
    double *A = memcpy(work, P, n * n * sizeof *P);
    if (n > INLINE_FACTOR_SIZE) {
        for (size_t j = 0; j < n; j++) {
            A[j * n + j] += slack * P[j * n + j] + DBL_MIN;
        }
        return lt_cholesky(A, n) == LT_OK;
    }
    bool definite = true;
    for (size_t j = 0; j < n; j++) {
        double pivot = A[j * n + j] + (slack * P[j * n + j] + DBL_MIN);
        double inverse = 1 / pivot;
        definite &= pivot > 0;
        for (size_t i = j + 1; i < n; i++) {
            double factor = A[j * n + i] * inverse;
            for (size_t l = i; l < n; l++) {
                A[i * n + l] -= factor * A[j * n + l];
            }
        }
    }
    return definite;
}

/* Rounding leaves errors in P of the size that P once had. When P has since shrunk by many orders
 * of magnitude they can make it indefinite, and a filter then diverges. So P is factored after each
 * step, and its variances are raised if that fails. Uses n² of `work`. */
void lt_covariance_guard(double *P, size_t n, double *work);

/* dense (n × n) = A */
LT_INLINE void operator_write(const lt_operator *A, size_t n, double *dense)
{
    if (A->structure == LT_DENSE) {
        memcpy(dense, A->values, n * n * sizeof *dense);
        return;
    }
    for (size_t i = 0; i < n; i++) {
        double diagonal =
            A->structure == LT_ABSENT ? 0 : A->values[A->structure == LT_DIAGONAL ? i : 0];
        for (size_t j = 0; j < n; j++) {
            dense[i * n + j] = i == j ? diagonal : 0;
        }
    }
}

/* P = inflation F P Fᵀ + Q, using 2 n² of `work`. */
LT_INLINE void covariance_predict(size_t n, const lt_step *step, const double *F, double inflation,
                                  double *belief, double *work)
{
    double *P = belief + n;
    double *FP = work_take(&work, n * n);
    double *next = work_take(&work, n * n);
    operator_write(&step->Q, n, next);
    product(LT_NN, n, n, n, 1, F, P, 0, FP);
    product(LT_NT, n, n, n, inflation, FP, F, 1, next);
    covariance_settle(next, n, P);
    if (step->link) {
        memcpy(step->link, belief, (n + n * n) * sizeof *belief);
        memcpy(step->link + n + n * n, FP, n * n * sizeof *FP);
    }
}

/* The rows of A (m × cols) whose components of z are there. */
LT_INLINE void observed_rows(const double *z, size_t m, const double *A, size_t cols, double *kept)
{
    for (size_t i = 0; i < m; i++) {
        if (!isnan(z[i])) {
            memcpy(work_take(&kept, cols), A + i * cols, cols * sizeof *A);
        }
    }
}

/* Adds to `kept` the rows and columns of A whose components of z are there. */
LT_INLINE void observed_block_add(const double *z, size_t m, size_t k, const lt_operator *A,
                                  double *kept)
{
    for (size_t i = 0; i < m; i++) {
        for (size_t j = 0; j < m && (k == m || !isnan(z[i])); j++) {
            if (k == m || !isnan(z[j])) {
                *kept++ += lt_operator_at(A, i, j);
            }
        }
    }
}

/* Fills in the outcome's innovation, and copies its observed components to `residual`. */
LT_INLINE void innovation_form(const lt_system *system, size_t m, size_t k, const double *z,
                               const double *expected, lt_outcome *outcome, double *residual)
{
    for (size_t i = 0; i < m; i++) {
        outcome->innovation[i] = z[i] - expected[i];
    }
    lt_wrap_angles(system->measurement_angles, outcome->innovation, m);
    for (size_t i = 0; i < m; i++) {
        if (k == m || !isnan(z[i])) {
            *residual++ = outcome->innovation[i];
        }
    }
}

/* Scores a reading from its whitened residual and the pivots (`stride` apart) of the root of its
 * covariance, and says whether it passes the gate. A zero pivot is a component that was known
 * already, and counts for nothing. */
LT_INLINE bool reading_judge(size_t k, const double *whitened, const double *pivots, size_t stride,
                             double nis_limit, lt_outcome *outcome)
{
    const double safe_product = 1e100; /* the pivots are multiplied, to take one logarithm */
    double nis = 0;
    double rank = 0;
    double log_root = 0;
    double root = 1;
    for (size_t i = 0; i < k; i++) {
        double pivot = fabs(pivots[i * stride]);
        nis += whitened[i] * whitened[i];
        rank += pivot != 0;
        root *= pivot != 0 ? pivot : 1;
        if (root > safe_product || root < 1 / safe_product) {
            log_root += log(root);
            root = 1;
        }
    }
    outcome->nis = nis;
    outcome->log_likelihood = -0.5 * (rank * LT_LOG_2PI + nis) - (log_root + log(root));
    outcome->rejected = nis > nis_limit;
    return !outcome->rejected;
}

/* Factors S (k × k) and judges the residual. Unless the reading is rejected, writes the transposed
 * gain Kᵀ = S⁻¹ C (k × n) and adds K residual to x. `spare` has room for k. */
LT_INLINE bool mean_update(size_t n, size_t k, const lt_step *step, double *S, const double *C,
                           const double *residual, double *spare, double *gain, double *x,
                           lt_outcome *outcome)
{
    if (!__builtin_constant_p(k)) {
        lt_semidefinite_cholesky(S, k);
    } else {
        semidefinite_factor(S, k);
    }
    memcpy(spare, residual, k * sizeof *spare);
    semidefinite_solve(S, k, false, spare, 1);
    if (!reading_judge(k, spare, S, k + 1, step->nis_limit, outcome)) {
        return false;
    }
    memcpy(gain, C, k * n * sizeof *gain);
    if (!__builtin_constant_p(k)) {
        lt_semidefinite_solve(S, k, gain, n);
    } else {
        semidefinite_solve(S, k, false, gain, n);
        semidefinite_solve(S, k, true, gain, n);
    }
    product(LT_NN, 1, n, k, 1, residual, gain, 1, x);
    return true;
}

/* The update in Joseph's form, P = (I - K H) P (I - K H)ᵀ + K R Kᵀ, which stays right when a
 * reading is far more precise than the prediction. It is taken in the order that costs n² k
 * (Bierman, Factorization Methods for Discrete Sequential Estimation, 1977):
 *     P₁ = P - K H P,    P = P₁ - (P₁ Hᵀ - K R) Kᵀ. */
LT_INLINE void joseph_update(size_t n, size_t m, size_t k, const lt_system *system,
                             const lt_step *step, const double *H, const double *expected,
                             double *belief, lt_outcome *outcome, double *work)
{
    double *P = belief + n;
    double *residual = work_take(&work, k);
    double *spare = work_take(&work, k);
    double *R = work_take(&work, k * k);
    double *S = work_take(&work, k * k);
    double *C = work_take(&work, k * n);
    double *gain = work_take(&work, k * n);
    double *next = work_take(&work, n * n);
    if (k < m) {
        observed_rows(step->z, m, H, n, work);
        H = work;
    }
    innovation_form(system, m, k, step->z, expected, outcome, residual);
    if (k == m) {
        operator_write(&step->R, k, R);
    } else {
        memset(R, 0, k * k * sizeof *R);
        observed_block_add(step->z, m, k, &step->R, R);
    }
    memcpy(S, R, k * k * sizeof *S);
    product(LT_NN, k, n, n, 1, H, P, 0, C);
    product(LT_NT, k, k, n, 1, C, H, 1, S);
    if (!mean_update(n, k, step, S, C, residual, spare, gain, belief, outcome)) {
        return;
    }
    lt_wrap_angles(system->state_angles, belief, n);

    /* `next` holds the transposes, so that every product runs along rows. */
    memcpy(next, P, n * n * sizeof *next);
    product(LT_TN, n, n, k, -1, C, gain, 1, next);
    product(LT_NN, k, n, n, 1, H, next, 0, C);
    product(LT_NN, k, n, k, -1, R, gain, 1, C);
    product(LT_TN, n, n, k, -1, gain, C, 1, next);
    covariance_settle(next, n, P);
}

#endif
