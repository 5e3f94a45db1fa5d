/* Eigenvalues, singular values and orthonormal bases, through LAPACK. */
#include <lapacke.h>
#include <string.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg_internal.h"

/* Room for as many doubles as a LAPACK workspace query asked for. */
static double *queried_workspace(lt_arena *work, double size)
{
    return size >= 1 && size <= INT_MAX ? LT_ARRAY(work, double, (size_t)size) : NULL;
}

/* All eigenvalues, ascending, by divide and conquer. The vectors replace the rows of A. */
static lt_status eigen_all(lt_arena *work, char job, double *A, int n, double *values)
{
    double reals = 0;
    int integers = 0;
    LT_TRY(lt_lapack_status(LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, job, 'L', n, A, n, values, &reals,
                                                -1, &integers, -1)));
    double *real_work = queried_workspace(work, reals);
    int *integer_work = LT_ARRAY(work, int, integers);
    if (!real_work || !integer_work) {
        return LT_NO_MEMORY;
    }
    return lt_lapack_status(LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, job, 'L', n, A, n, values,
                                                real_work, (int)reals, integer_work, integers));
}

/* The k largest, ascending, by bisection and inverse iteration. Destroys A. */
static lt_status eigen_some(lt_arena *work, double *A, int n, int k, double *values,
                            double *vectors)
{
    enum {
        REALS_PER_ROW = 70, /* 6 and a block of 64 */
        INTEGERS_PER_ROW = 10,
    };
    double *real_work = LT_MATRIX(work, double, n, REALS_PER_ROW);
    int *integer_work = LT_MATRIX(work, int, n, INTEGERS_PER_ROW);
    int *support = LT_MATRIX(work, int, n, 2);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    int found = 0;
    int info = LAPACKE_dsyevr_work(LAPACK_COL_MAJOR, 'V', 'I', 'L', n, A, n, 0, 0, n - k + 1, n, 0,
                                   &found, values, vectors, n, support, real_work,
                                   n * REALS_PER_ROW, integer_work, n * INTEGERS_PER_ROW);
    return info == 0 && found == k ? LT_OK : LT_NUMERIC;
}

static lt_status eigen_symmetric(lt_arena *work, const double *A, size_t n, size_t k,
                                 double *values, double *vectors)
{
    enum {
        FEW = 8 /* under one vector in this many, it pays not to compute the rest */
    };
    bool few = vectors && k * FEW < n;
    double *copy = lt_arena_copy(work, A, n * n, sizeof *A);
    double *ascending = LT_ARRAY(work, double, n);
    double *rows = few ? LT_MATRIX(work, double, k, n) : copy;
    if (!copy || !ascending || !rows) {
        return LT_NO_MEMORY;
    }
    size_t last = k - 1;
    lt_status status = few ? eigen_some(work, copy, (int)n, (int)k, ascending, rows) : LT_NUMERIC;
    if (status == LT_NUMERIC) {
        /* Bisection can also lose count in a tight cluster, which divide and conquer does not. */
        rows = memcpy(copy, A, n * n * sizeof *A);
        last = n - 1;
        status = eigen_all(work, vectors ? 'V' : 'N', rows, (int)n, ascending);
    }
    LT_TRY(status);
    for (size_t i = 0; i < k; i++) {
        values[i] = ascending[last - i];
        if (vectors) {
            memcpy(vectors + i * n, rows + (last - i) * n, n * sizeof *vectors);
        }
    }
    return lt_all_finite(values, k) ? LT_OK : LT_NUMERIC;
}

lt_status lt_eigen_symmetric(const double *A, size_t n, size_t k, double *values, double *vectors)
{
    if (k > n) {
        return LT_INVALID;
    }
    if (!lt_fits_lapack(n, n)) {
        return LT_NO_MEMORY;
    }
    if (!lt_all_finite(A, n * n)) {
        return LT_NUMERIC;
    }
    lt_arena work = {0};
    lt_status status = k == 0 ? LT_OK : eigen_symmetric(&work, A, n, k, values, vectors);
    lt_arena_release(&work);
    return status;
}

/* LAPACK sees Aᵀ = V diag(s) Uᵀ, so its left vectors are our Vt and its right ones our U. */
static lt_status svd(lt_arena *work, double *A, int m, int n, double *U, double *s, double *Vt)
{
    int r = m < n ? m : n;
    char job = U || Vt ? 'S' : 'N';
    if (job == 'S') {
        U = U ? U : LT_MATRIX(work, double, m, r);
        Vt = Vt ? Vt : LT_MATRIX(work, double, r, n);
    }
    int *integer_work = LT_MATRIX(work, int, r, 8);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    double reals = 0;
    LT_TRY(lt_lapack_status(LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, job, n, m, A, n, s, Vt, n, U, r,
                                                &reals, -1, integer_work)));
    double *real_work = queried_workspace(work, reals);
    if (!real_work) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_lapack_status(LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, job, n, m, A, n, s, Vt, n, U, r,
                                                real_work, (int)reals, integer_work)));
    return lt_all_finite(s, r) ? LT_OK : LT_NUMERIC;
}

lt_status lt_svd(double *A, size_t m, size_t n, double *U, double *s, double *Vt)
{
    if (!lt_fits_lapack(m, n)) {
        return LT_NO_MEMORY;
    }
    if (!lt_all_finite(A, m * n)) {
        return LT_NUMERIC;
    }
    lt_arena work = {0};
    lt_status status = m == 0 || n == 0 ? LT_OK : svd(&work, A, (int)m, (int)n, U, s, Vt);
    lt_arena_release(&work);
    return status;
}

/* Householder QR of Aᵀ, which gives orthonormal rows even where A's are dependent. */
static lt_status orthonormalize_rows(lt_arena *work, double *A, int k, int n)
{
    enum {
        BLOCK = 64
    };
    double *reflectors = LT_ARRAY(work, double, k);
    double *real_work = LT_MATRIX(work, double, k, BLOCK);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_lapack_status(
        LAPACKE_dgeqrf_work(LAPACK_COL_MAJOR, n, k, A, n, reflectors, real_work, k * BLOCK)));
    return lt_lapack_status(
        LAPACKE_dorgqr_work(LAPACK_COL_MAJOR, n, k, k, A, n, reflectors, real_work, k * BLOCK));
}

lt_status lt_orthonormalize_rows(double *A, size_t k, size_t n)
{
    if (k > n) {
        return LT_INVALID;
    }
    if (!lt_fits_lapack(k, n)) {
        return LT_NO_MEMORY;
    }
    if (!lt_all_finite(A, k * n)) {
        return LT_NUMERIC;
    }
    lt_arena work = {0};
    lt_status status = k == 0 ? LT_OK : orthonormalize_rows(&work, A, (int)k, (int)n);
    lt_arena_release(&work);
    return status;
}
