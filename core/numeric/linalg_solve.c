/* Cholesky factors, linear systems and least squares. Each costs O(n³). */
#include <cblas.h>
#include <float.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg_internal.h"

enum {
    SMALL_ORDER = 16 /* up to here, loops beat a call to LAPACK */
};

static lt_status cholesky_by_loops(double *A, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        double *row = A + i * n;
        for (size_t j = 0; j <= i; j++) {
            double rest = row[j];
            for (size_t l = 0; l < j; l++) {
                rest -= row[l] * A[j * n + l];
            }
            if (j == i && !(rest > 0)) {
                return LT_NUMERIC;
            }
            row[j] = j == i ? sqrt(rest) : rest / A[j * n + j];
        }
    }
    return LT_OK;
}

lt_status lt_cholesky(double *A, size_t n)
{
    if (!lt_fits_lapack(n, n)) {
        return LT_NO_MEMORY;
    }
    if (n <= SMALL_ORDER) {
        LT_TRY(cholesky_by_loops(A, n));
    } else {
        LT_TRY(lt_lapack_status(LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)n, A, (int)n)));
    }
    for (size_t i = 0; i < n; i++) {
        /* An infinity or NaN anywhere in a row reaches its diagonal, and dpotrf lets it pass. */
        if (!isfinite(A[i * n + i])) {
            return LT_NUMERIC;
        }
        for (size_t j = i + 1; j < n; j++) {
            A[i * n + j] = 0;
        }
    }
    return LT_OK;
}

/* B = op(L)⁻¹ B, by forward substitution for L and backward for Lᵀ. */
static void solve_triangular(const double *L, size_t n, bool transpose, double *B, size_t cols)
{
    if (n * cols > (size_t)SMALL_ORDER * 4 && lt_fits_blas(n) && lt_fits_blas(cols)) {
        cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, transpose ? CblasTrans : CblasNoTrans,
                    CblasNonUnit, (int)n, (int)cols, 1, L, (int)n, B, (int)cols);
        return;
    }
    for (size_t step = 0; step < n; step++) {
        size_t i = transpose ? n - 1 - step : step;
        size_t first = transpose ? i + 1 : 0;
        for (size_t j = 0; j < cols; j++) {
            double rest = B[i * cols + j];
            for (size_t l = first; l < first + step; l++) {
                rest -= (transpose ? L[l * n + i] : L[i * n + l]) * B[l * cols + j];
            }
            B[i * cols + j] = rest / L[i * n + i];
        }
    }
}

void lt_solve_lower(const double *L, size_t n, double *B, size_t cols)
{
    solve_triangular(L, n, false, B, cols);
}

void lt_solve_cholesky(const double *L, size_t n, double *B, size_t cols)
{
    solve_triangular(L, n, false, B, cols);
    solve_triangular(L, n, true, B, cols);
}

double lt_cholesky_log_det(const double *L, size_t n)
{
    double sum = 0;
    for (size_t i = 0; i < n; i++) {
        sum += log(L[i * n + i]);
    }
    return 2 * sum;
}

static void swap_rows(double *A, size_t cols, size_t first, size_t second)
{
    for (size_t j = 0; j < cols; j++) {
        double held = A[first * cols + j];
        A[first * cols + j] = A[second * cols + j];
        A[second * cols + j] = held;
    }
}

/* Gaussian elimination with partial pivoting. */
static lt_status solve_by_loops(double *A, size_t n, double *B, size_t cols)
{
    for (size_t j = 0; j < n; j++) {
        size_t pivot = j;
        for (size_t i = j + 1; i < n; i++) {
            pivot = fabs(A[i * n + j]) > fabs(A[pivot * n + j]) ? i : pivot;
        }
        if (A[pivot * n + j] == 0) {
            return LT_NUMERIC;
        }
        swap_rows(A, n, j, pivot);
        swap_rows(B, cols, j, pivot);
        for (size_t i = j + 1; i < n; i++) {
            double factor = -A[i * n + j] / A[j * n + j];
            lt_add_scaled(A + i * n + j, factor, A + j * n + j, n - j);
            lt_add_scaled(B + i * cols, factor, B + j * cols, cols);
        }
    }
    for (size_t i = n; i-- > 0;) {
        for (size_t l = i + 1; l < n; l++) {
            lt_add_scaled(B + i * cols, -A[i * n + l], B + l * cols, cols);
        }
        for (size_t j = 0; j < cols; j++) {
            B[i * cols + j] /= A[i * n + i];
        }
    }
    return LT_OK;
}

static lt_status solve_by_lapack(lt_arena *work, double *A, int n, double *B, int cols)
{
    int *pivots = LT_ARRAY(work, int, n);
    double *columns = LT_MATRIX(work, double, cols, n);
    if (!pivots || !columns) {
        return LT_NO_MEMORY;
    }
    lt_transpose(B, n, cols, columns);
    LT_TRY(lt_lapack_status(LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, n, n, A, n, pivots)));
    LT_TRY(lt_lapack_status(
        LAPACKE_dgetrs_work(LAPACK_COL_MAJOR, 'T', n, cols, A, n, pivots, columns, n)));
    lt_transpose(columns, cols, n, B);
    return LT_OK;
}

lt_status lt_solve(double *A, size_t n, double *B, size_t cols)
{
    if (!lt_fits_lapack(n, lt_max(n, cols))) {
        return LT_NO_MEMORY;
    }
    if (!lt_all_finite(A, n * n)) {
        return LT_NUMERIC;
    }
    lt_arena work = {0};
    lt_status status = n <= SMALL_ORDER ? solve_by_loops(A, n, B, cols)
                                        : solve_by_lapack(&work, A, (int)n, B, (int)cols);
    lt_arena_release(&work);
    return status == LT_OK && !lt_all_finite(B, n * cols) ? LT_NUMERIC : status;
}

/* Through the SVD, with singular values below ε max(m, n) times the largest taken as zero. */
static lt_status least_squares(lt_arena *work, const double *A, int m, int n, const double *B,
                               int cols, double *X)
{
    int height = m > n ? m : n;
    double *a = LT_MATRIX(work, double, n, m);
    double *b = LT_MATRIX(work, double, cols, height);
    double *s = LT_ARRAY(work, double, lt_min(m, n));
    if (!a || !b || !s) {
        return LT_NO_MEMORY;
    }
    lt_transpose(A, m, n, a);
    for (int i = 0; i < m * cols; i++) {
        b[i % cols * height + i / cols] = B[i];
    }
    double cutoff = DBL_EPSILON * height;
    double reals = 0;
    int integers = 0;
    int rank = 0;
    LT_TRY(lt_lapack_status(LAPACKE_dgelsd_work(LAPACK_COL_MAJOR, m, n, cols, a, m, b, height, s,
                                                cutoff, &rank, &reals, -1, &integers)));
    double *real_work = LT_ARRAY(work, double, (size_t)reals);
    int *integer_work = LT_ARRAY(work, int, integers);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(
        lt_lapack_status(LAPACKE_dgelsd_work(LAPACK_COL_MAJOR, m, n, cols, a, m, b, height, s,
                                             cutoff, &rank, real_work, (int)reals, integer_work)));
    for (int i = 0; i < n * cols; i++) {
        X[i] = b[i % cols * height + i / cols];
    }
    return lt_all_finite(X, (size_t)n * cols) ? LT_OK : LT_NUMERIC;
}

lt_status lt_least_squares(const double *A, size_t m, size_t n, const double *B, size_t cols,
                           double *X)
{
    if (!lt_fits_lapack(m, n) || !lt_fits_lapack(lt_max(m, n), cols)) {
        return LT_NO_MEMORY;
    }
    if (!lt_all_finite(A, m * n) || !lt_all_finite(B, m * cols)) {
        return LT_NUMERIC;
    }
    if (m == 0 || n == 0 || cols == 0) {
        memset(X, 0, n * cols * sizeof *X);
        return LT_OK;
    }
    lt_arena work = {0};
    lt_status status = least_squares(&work, A, (int)m, (int)n, B, (int)cols, X);
    lt_arena_release(&work);
    return status;
}
