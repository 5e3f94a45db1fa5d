/* Each routine is checked by the identity that defines it, on both sides of its switch to BLAS. */
#include "core/numeric/linalg.h"

#include <string.h>

#include "core/numeric/blocks.h"
#include "core/numeric/parallel.h"
#include "core/numeric/random.h"
#include "tests/unit/unit.h"

enum {
    MOST = 40
};

static const size_t SIZES[] = {1, 2, 5, 17, MOST};

static double A[MOST * MOST], B[MOST * MOST], C[MOST * MOST], D[MOST * MOST], E[MOST * MOST];

static void fill(double *values, size_t count, uint64_t seed)
{
    lt_random random = lt_random_stream(seed, count);
    lt_random_normals(&random, values, count);
}

static void fill_covariance(double *covariance, size_t n, size_t rank)
{
    static double factor[MOST * MOST * 2];
    fill(factor, n * rank, 7);
    lt_multiply(LT_NT, n, n, rank, 1, factor, factor, 0, covariance);
}

static void check_products(size_t m, size_t n, size_t k)
{
    fill(A, m * k, 1);
    fill(B, k * n, 2);
    double want[MOST * MOST] = {0};
    for (size_t i = 0; i < m * n; i++) {
        for (size_t l = 0; l < k; l++) {
            want[i] += 2 * A[i / n * k + l] * B[l * n + i % n];
        }
    }
    lt_transpose(A, m, k, D);
    lt_transpose(B, k, n, E);
    for (lt_transposition form = LT_NN; form <= LT_TT; form++) {
        const double *left = form == LT_TN || form == LT_TT ? D : A;
        const double *right = form == LT_NT || form == LT_TT ? E : B;
        C[0] = NAN;
        lt_multiply(form, m, n, k, 1, left, right, 0, C);
        lt_multiply(form, m, n, k, -1, left, right, 3, C);
        assert_all_near(C, want, m * n, 1e-12);
    }
}

START_TEST(products_agree_with_the_definition)
{
    for (size_t i = 0; i < LT_COUNT(SIZES); i++) {
        for (size_t j = 0; j < LT_COUNT(SIZES); j++) {
            check_products(SIZES[i], SIZES[j], 0);
            check_products(SIZES[i], SIZES[j], 3);
            check_products(SIZES[i], SIZES[j], MOST);
        }
    }
}
END_TEST

START_TEST(a_parallel_product_equals_a_serial_one)
{
    enum {
        M = 385,
        N = 200
    };
    static double left[M * N], right[N * N], serial[M * N], parallel[M * N];
    fill(left, LT_COUNT(left), 1);
    fill(right, LT_COUNT(right), 2);
    lt_pool *pool = lt_pool_create(3, 0);
    for (lt_transposition form = LT_NN; form <= LT_TT; form++) {
        lt_multiply(form, M, N, N, 1, left, right, 0, serial);
        lt_multiply_parallel(pool, form, M, N, N, 1, left, right, 0, parallel);
        assert_all_near(parallel, serial, LT_COUNT(serial), 1e-12);
    }
    for (size_t width = 3; width <= N; width *= 4) {
        lt_multiply(LT_NN, M, width, N, 1, left, right, 0, serial);
        assert_ok(lt_blocks_multiply(&(lt_task){pool}, M, left, N, right, width, parallel));
        assert_all_near(parallel, serial, M * width, 1e-12);
        lt_multiply(LT_TN, N, width, M, 1, left, left, 0, serial);
        assert_ok(lt_blocks_cross(&(lt_task){pool}, M, left, N, left, width, parallel));
        assert_all_near(parallel, serial, N * width, 1e-11);
    }
    lt_pool_destroy(pool);
}
END_TEST

START_TEST(solvers_undo_a_product)
{
    for (size_t i = 0; i < LT_COUNT(SIZES); i++) {
        size_t n = SIZES[i];
        fill(B, n * 3, 1);
        fill_covariance(A, n, 2 * n);
        lt_multiply(LT_NN, n, 3, n, 1, A, B, 0, C);
        assert_ok(lt_cholesky(A, n));
        lt_solve_cholesky(A, n, C, 3);
        assert_all_near(C, B, n * 3, 1e-9);
        lt_multiply(LT_NN, n, 3, n, 1, A, B, 0, C);
        lt_solve_lower(A, n, C, 3);
        assert_all_near(C, B, n * 3, 1e-9);

        fill(A, n * n, 2);
        lt_multiply(LT_NN, n, 3, n, 1, A, B, 0, C);
        assert_ok(lt_least_squares(A, n, n, C, 3, D));
        assert_all_near(D, B, n * 3, 1e-9);
        assert_ok(lt_solve(A, n, C, 3));
        assert_all_near(C, B, n * 3, 1e-9);
    }
}
END_TEST

START_TEST(least_squares_has_least_norm)
{
    double x[2];
    assert_ok(lt_least_squares((double[]){1, 1}, 1, 2, (double[]){4}, 1, x));
    assert_all_near(x, ((double[]){2, 2}), 2, 1e-14);
    assert_ok(lt_least_squares((double[]){1, 1, 1, 1, 1, 1}, 3, 2, (double[]){1, 2, 3}, 1, x));
    assert_all_near(x, ((double[]){1, 1}), 2, 1e-14);
}
END_TEST

START_TEST(bad_matrices_are_refused)
{
    const double bad[] = {NAN, INFINITY, -1e9};
    for (size_t i = 0; i < LT_COUNT(SIZES) * LT_COUNT(bad); i++) {
        size_t n = SIZES[i / LT_COUNT(bad)];
        lt_identity(A, n);
        A[n * n - 1] = bad[i % LT_COUNT(bad)];
        ck_assert_int_eq(lt_psd_root(A, n, B), isfinite(A[n * n - 1]) ? LT_INVALID : LT_NUMERIC);
        ck_assert_int_eq(lt_cholesky(A, n), LT_NUMERIC);
        memset(A, 0, sizeof A);
        ck_assert_int_eq(lt_solve(A, n, B, 1), LT_NUMERIC);
    }
}
END_TEST

START_TEST(covariances_of_any_rank_have_roots_and_inverses)
{
    for (size_t i = 0; i < LT_COUNT(SIZES) * 2; i++) {
        size_t n = SIZES[i / 2];
        fill_covariance(A, n, i % 2 ? 2 * n : n / 2);
        assert_ok(lt_psd_root(A, n, B));
        lt_multiply(LT_NT, n, n, n, 1, B, B, 0, C);
        assert_all_near(C, A, n * n, 1e-11);
        assert_ok(lt_psd_inverse(A, n, B));
        lt_multiply(LT_NN, n, n, n, 1, A, B, 0, C);
        lt_multiply(LT_NN, n, n, n, 1, C, A, 0, D);
        assert_all_near(D, A, n * n, 1e-9);
        lt_multiply(LT_NN, n, n, n, 1, B, C, 0, D);
        assert_all_near(D, B, n * n, 1e-9);
    }
}
END_TEST

START_TEST(a_root_keeps_small_variances_beside_large_ones)
{
    assert_ok(lt_psd_root((double[]){1e12, 0.5, 0, 0.5, 1e-12, 0, 0, 0, 0}, 3, B));
    lt_multiply(LT_NT, 3, 3, 3, 1, B, B, 0, C);
    assert_near(C[4] * 1e12, 1, 1e-12);
    ck_assert(C[8] == 0);
}
END_TEST

START_TEST(eigenvectors_singular_vectors_and_the_determinant_agree)
{
    const size_t m = 30;
    double s[MOST];
    double values[MOST];
    fill(A, m * MOST, 3);
    memcpy(E, A, sizeof A);
    assert_ok(lt_svd(E, m, MOST, B, s, C));
    for (size_t i = 0; i < m * m; i++) {
        B[i] *= s[i % m];
    }
    lt_multiply(LT_NN, m, MOST, m, 1, B, C, 0, D);
    assert_all_near(D, A, m * MOST, 1e-12);

    lt_multiply(LT_TN, MOST, MOST, m, 1, A, A, 0, D);
    for (size_t k = 2; k <= m; k += m - 2) {
        assert_ok(lt_eigen_symmetric(D, MOST, k, values, E));
        for (size_t i = 0; i < k; i++) {
            assert_near(values[i], s[i] * s[i], 1e-11);
            assert_near(fabs(lt_dot(E + i * MOST, C + i * MOST, MOST)), 1, 1e-10);
        }
    }
    double log_det = 0;
    for (size_t i = 0; i < m; i++) {
        log_det += 2 * log(s[i]);
    }
    lt_multiply(LT_NT, m, m, MOST, 1, A, A, 0, D);
    assert_ok(lt_cholesky(D, m));
    assert_near(lt_cholesky_log_det(D, m), log_det, 1e-11);
}
END_TEST

START_TEST(dependent_rows_still_become_orthonormal)
{
    fill(A, 40, 4);
    memcpy(A + 10, A, 10 * sizeof *A);
    assert_ok(lt_orthonormalize_rows(A, 4, 10));
    lt_multiply(LT_NT, 4, 4, 10, 1, A, A, 0, B);
    lt_identity(C, 4);
    assert_all_near(B, C, 16, 1e-14);
}
END_TEST

UNIT_TESTS(products_agree_with_the_definition, a_parallel_product_equals_a_serial_one,
           solvers_undo_a_product, least_squares_has_least_norm, bad_matrices_are_refused,
           covariances_of_any_rank_have_roots_and_inverses,
           a_root_keeps_small_variances_beside_large_ones,
           eigenvectors_singular_vectors_and_the_determinant_agree,
           dependent_rows_still_become_orthonormal)
