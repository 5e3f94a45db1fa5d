/* The truncated eigensolver and the sparse matrices under it, on spectra known in closed form. */
#include "core/numeric/eigen.h"

#include "core/numeric/parallel.h"
#include "core/numeric/special.h"
#include "tests/unit/unit.h"

enum {
    N = 1200,
    K = 5
};

static const lt_eigen_options TIGHT = {.count = K, .tolerance = 1e-11, .max_iter = 5000};

static double values[K], vectors[K * N];

/* The random walk on rings of `length` nodes, whose eigenvalues are cos(2π j / length). */
static lt_sparse rings(lt_arena *arena, size_t length)
{
    lt_sparse forward;
    lt_sparse walk;
    assert_ok(lt_sparse_allocate(arena, N, N, N, &forward));
    for (size_t i = 0; i < N; i++) {
        forward.starts[i + 1] = i + 1;
        forward.columns[i] = (uint32_t)(i - i % length + (i + 1) % length);
        forward.values[i] = 0.5;
    }
    assert_ok(lt_sparse_symmetrize(&(lt_task){0}, arena, &forward, fmax, &walk));
    return walk;
}

static void check_eigenpairs(const lt_sparse *A, double lower_bound, const double *want)
{
    lt_task task = {0};
    lt_eigen_outcome outcome;
    lt_symmetric_operator sparse = lt_eigen_sparse_operator(A, lower_bound);
    assert_ok(lt_eigen_largest(&task, &sparse, &TIGHT, values, vectors, &outcome));
    ck_assert(outcome.converged);
    assert_all_near(values, want, K, 1e-10);
    for (size_t i = 0; i < K; i++) {
        double image[N];
        assert_ok(lt_sparse_multiply(&task, A, vectors + i * N, 1, image));
        lt_add_scaled(image, -values[i], vectors + i * N, N);
        assert_near(sqrt(lt_dot(image, image, N)), 0, 1e-10);
        for (size_t j = 0; j <= i; j++) {
            assert_near(lt_dot(vectors + i * N, vectors + j * N, N), i == j, 1e-12);
        }
    }
}

START_TEST(close_pairs_of_eigenvalues_are_both_found)
{
    lt_arena arena = {0};
    lt_sparse walk = rings(&arena, N);
    double first = cos(2 * LT_PI / N);
    double second = cos(4 * LT_PI / N);
    check_eigenpairs(&walk, -1, (double[]){1, first, first, second, second});
    lt_arena_release(&arena);
}
END_TEST

START_TEST(an_eigenvalue_repeated_beyond_the_block_converges)
{
    lt_arena arena = {0};
    lt_sparse walk = rings(&arena, 40);
    check_eigenpairs(&walk, -1, (double[]){1, 1, 1, 1, 1});
    uint32_t piece[N];
    ck_assert_uint_eq(lt_sparse_pieces(&walk, piece), N / 40);
    for (size_t i = 0; i < N; i++) {
        ck_assert_uint_eq(piece[i], i / 40);
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(graded_deficient_and_negative_spectra_converge)
{
    const struct {
        double top[K];
        double rest;
    } spectra[] = {
        {{1, 1e-3, 1e-6, 9e-7, 8e-7}, 7e-7},
        {{1, 0.5, 0, 0, 0}, 0},
        {{0, 0, 0, 0, 0}, 0},
        {{1, 0.1, 0, -0.1, -0.2}, -300},
    };
    lt_arena arena = {0};
    lt_sparse A;
    assert_ok(lt_sparse_allocate(&arena, N, N, N, &A));
    for (size_t s = 0; s < LT_COUNT(spectra); s++) {
        for (size_t i = 0; i < N; i++) {
            A.starts[i + 1] = i + 1;
            A.columns[i] = (uint32_t)i;
            A.values[i] = i < K ? spectra[s].top[i] : spectra[s].rest * i / N;
        }
        check_eigenpairs(&A, fmin(spectra[s].rest, 0), spectra[s].top);
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(the_limit_is_an_outcome_and_threads_change_nothing)
{
    static double threaded[K * N];
    lt_arena arena = {0};
    lt_sparse walk = rings(&arena, N);
    lt_symmetric_operator sparse = lt_eigen_sparse_operator(&walk, -1);
    lt_eigen_options brief = {.count = K, .tolerance = 1e-11, .max_iter = 20};
    lt_eigen_outcome outcome;
    lt_task task = {0};
    assert_ok(lt_eigen_largest(&task, &sparse, &brief, values, vectors, &outcome));
    ck_assert(!outcome.converged);
    ck_assert_uint_eq(outcome.iterations, 20);

    task.pool = lt_pool_create(3, 0);
    assert_ok(lt_eigen_largest(&task, &sparse, &brief, values, threaded, &outcome));
    assert_all_near(threaded, vectors, LT_COUNT(vectors), 0);

    atomic_bool cancel = true;
    task.cancel = &cancel;
    ck_assert_int_eq(lt_eigen_largest(&task, &sparse, &brief, values, vectors, &outcome),
                     LT_CANCELLED);
    lt_pool_destroy(task.pool);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(the_first_of_tied_entries_decides_the_sign)
{
    double rows[] = {0.1, -0.9, 0.3, -0.5, 0.5 + 1e-15, 0};
    assert_near(lt_eigen_fix_sign(rows, 3), -1, 0);
    assert_near(lt_eigen_fix_sign(rows + 3, 3), -1, 0);
    assert_all_near(rows, ((double[]){-0.1, 0.9, -0.3, 0.5, -0.5, 0}), 6, 1e-14);
    ck_assert(rows[3] >= -rows[4]);
}
END_TEST

UNIT_TESTS(close_pairs_of_eigenvalues_are_both_found,
           an_eigenvalue_repeated_beyond_the_block_converges,
           graded_deficient_and_negative_spectra_converge,
           the_limit_is_an_outcome_and_threads_change_nothing,
           the_first_of_tied_entries_decides_the_sign)
