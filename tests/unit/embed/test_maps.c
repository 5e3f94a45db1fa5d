/* What PCA, the spectral maps and the factorisations promise of threads, cancelling and memory.
 * Their numbers are compared with NumPy's in tests/http. */
#include <string.h>

#include "core/embed/diffusion.h"
#include "core/embed/mds.h"
#include "core/embed/msvd.h"
#include "core/embed/nmf.h"
#include "core/embed/pca.h"
#include "core/embed/tfidf.h"
#include "core/numeric/nnls.h"
#include "core/numeric/parallel.h"
#include "core/numeric/random.h"
#include "tests/unit/unit.h"

enum {
    MANY_ROWS = 1100, /* more than one block, and more than LAPACK is given */
    FEW_ROWS = 20,
    COLS = 6,
};

/* Fits `data`, and shows some of the answer. */
typedef lt_status method(lt_task *task, lt_arena *arena, lt_matrix data, int variant,
                         lt_matrix *answer);

static const lt_eigen_options EIGEN = {.count = 2, .tolerance = 1e-4, .max_iter = 12};

static lt_status pca(lt_task *task, lt_arena *arena, lt_matrix data, int variant, lt_matrix *answer)
{
    lt_matrix shaped = variant == LT_PCA_AUTO ? (lt_matrix){data.values, COLS, data.rows} : data;
    lt_pca_options options = {.components = 2, .scale = true, .solver = variant};
    lt_pca fit;
    LT_TRY(lt_pca_fit(task, arena, &shaped, &options, &fit));
    double *embedding = LT_MATRIX(arena, double, shaped.rows, 2);
    *answer = (lt_matrix){embedding, shaped.rows, 2};
    return embedding ? lt_pca_transform(task, &fit, shaped.values, shaped.rows, embedding)
                     : LT_NO_MEMORY;
}

static lt_status mds(lt_task *task, lt_arena *arena, lt_matrix data, int variant, lt_matrix *answer)
{
    lt_mds_result fit;
    LT_TRY(lt_mds_fit(task, arena, &data, &(lt_mds_options){variant, 10, EIGEN}, &fit));
    *answer = (lt_matrix){fit.embedding, data.rows, fit.map.count};
    return LT_OK;
}

static lt_status diffusion(lt_task *task, lt_arena *arena, lt_matrix data, int variant,
                           lt_matrix *answer)
{
    lt_diffusion_options options = {.alpha = 1, .time = 1, .neighbors = variant, .eigen = EIGEN};
    lt_diffusion map;
    LT_TRY(lt_diffusion_fit(task, arena, &data, &options, &map));
    double *placed = LT_MATRIX(arena, double, FEW_ROWS, 2);
    *answer = (lt_matrix){placed, FEW_ROWS, 2};
    data.rows = FEW_ROWS;
    return placed ? lt_diffusion_transform(task, &map, &data, placed) : LT_NO_MEMORY;
}

static lt_status msvd(lt_task *task, lt_arena *arena, lt_matrix data, int variant,
                      lt_matrix *answer)
{
    lt_msvd fit;
    LT_TRY(lt_msvd_fit(task, arena, &data, &(lt_msvd_options){(double[]){0.5, 1}, 2, 3, variant},
                       &fit));
    *answer = (lt_matrix){fit.singular_values, fit.scales, fit.directions};
    return LT_OK;
}

static lt_status nmf(lt_task *task, lt_arena *arena, lt_matrix data, int variant, lt_matrix *answer)
{
    lt_nmf_options options = {{variant, 0.1, 0.1, 2}, .max_iter = 3};
    lt_nmf fit;
    LT_TRY(lt_nmf_fit(task, arena, &(lt_operand){data.rows, COLS, data.values}, &options, &fit));
    *answer = (lt_matrix){fit.embedding, data.rows, 2};
    return LT_OK;
}

static lt_status nmf_rank(lt_task *task, lt_arena *arena, lt_matrix data, int variant,
                          lt_matrix *answer)
{
    lt_nmf_options options = {{variant}, .random_start = true, .max_iter = 1};
    double *error = LT_ARRAY(arena, double, 1);
    size_t best = 0;
    *answer = (lt_matrix){error, 1, 1};
    return error ? lt_nmf_choose_rank(task, &data, &options, (size_t[]){2}, 1, error, &best)
                 : LT_NO_MEMORY;
}

static const struct {
    method *fit;
    int variant;
} METHODS[] = {
    {pca, LT_PCA_AUTO},
    {pca, LT_PCA_FULL},
    {pca, LT_PCA_COVARIANCE},
    {pca, LT_PCA_RANDOMIZED},
    {mds, LT_EUCLIDEAN},
    {mds, LT_MANHATTAN},
    {diffusion, 0},
    {diffusion, 5},
    {msvd, COLS},
    {msvd, COLS - 1},
    {nmf, LT_NMF_FROBENIUS},
    {nmf, LT_NMF_KL},
    {nmf_rank, LT_NMF_FROBENIUS},
};

static lt_status run(size_t i, lt_task *task, lt_arena *arena, size_t rows, lt_matrix *answer)
{
    static double values[MANY_ROWS * COLS];
    lt_random random = lt_random_stream(1, 0);
    for (size_t at = 0; at < rows * COLS; at++) {
        values[at] = lt_random_uniform(&random);
    }
    return METHODS[i].fit(task, arena, (lt_matrix){values, rows, COLS}, METHODS[i].variant, answer);
}

START_TEST(threads_change_no_bit)
{
    lt_task serial = {0};
    lt_task threaded = {lt_pool_create(3, 0)};
    for (size_t i = 0; i < LT_COUNT(METHODS); i++) {
        lt_arena arena = {0};
        lt_matrix one = {0};
        lt_matrix other = {0};
        assert_ok(run(i, &serial, &arena, MANY_ROWS, &one));
        assert_ok(run(i, &threaded, &arena, MANY_ROWS, &other));
        assert_all_near(other.values, one.values, one.rows * one.cols, 0);
        lt_arena_release(&arena);
    }
    lt_pool_destroy(threaded.pool);
}
END_TEST

static void cancel_on_progress(void *user, const char *stage, double fraction)
{
    ck_assert(stage && fraction >= 0 && fraction <= 1);
    atomic_store((atomic_bool *)user, true);
}

START_TEST(a_cancel_during_the_work_stops_it)
{
    for (size_t i = 0; i < LT_COUNT(METHODS); i++) {
        /* On so few columns the randomized solver is done in one step, and reports nothing. */
        atomic_bool cancel = METHODS[i].fit == pca && METHODS[i].variant == LT_PCA_RANDOMIZED;
        lt_task task = {.cancel = &cancel, .on_progress = cancel_on_progress, .user = &cancel};
        lt_arena arena = {0};
        lt_matrix answer;
        ck_assert_int_eq(run(i, &task, &arena, FEW_ROWS, &answer), LT_CANCELLED);
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(every_failed_allocation_is_reported)
{
    for (size_t i = 0; i < LT_COUNT(METHODS); i++) {
        bool failed = true;
        for (long nth = 1; failed; nth++) {
            lt_arena arena = {0};
            lt_matrix answer;
            unit_fail_allocation(nth);
            lt_status status = run(i, &(lt_task){0}, &arena, FEW_ROWS, &answer);
            failed = unit_allocation_failed();
            ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
            lt_arena_release(&arena);
        }
    }
}
END_TEST

/* At the minimum the gradient is zero where x is positive, and not negative where it is zero. */
START_TEST(nnls_meets_the_conditions_for_a_minimum)
{
    enum {
        N = 9,
        MOST_ROWS = 2 * N
    };
    lt_random random = lt_random_stream(2, 0);
    for (size_t trial = 0; trial < 400; trial++) {
        size_t m = 1 + trial % MOST_ROWS;
        double A[(MOST_ROWS + 1) * N], G[N * N], b[N], x[N], scratch[N * (N + 4)];
        for (size_t at = 0; at < LT_COUNT(A); at++) {
            A[at] = lt_random_uniform(&random);
        }
        lt_multiply(LT_TN, N, N, m, 1, A, A, 0, G);
        lt_multiply(LT_TN, N, 1, m, 1, A, A + LT_COUNT(A) - MOST_ROWS, 0, b);
        for (size_t j = 0; j < N; j++) {
            b[j] -= trial % 5 * 0.02; /* an L1 penalty */
        }
        lt_nnls(G, b, N, x, scratch);
        for (size_t j = 0; j < N; j++) {
            double gradient = lt_dot(G + j * N, x, N) - b[j];
            ck_assert(x[j] >= 0);
            assert_near(x[j] > 0 ? gradient : fmin(gradient, 0), 0, 1e-9);
        }
    }
}
END_TEST

START_TEST(tfidf_reads_any_script_and_survives_bad_bytes)
{
    const char *const documents[] = {"Ÿes ÿES, a the", NULL, "ДОМ\377ÿes\342\202", "", "x"};
    const char *const stop_words[] = {"THE"};
    lt_tfidf_options options = {stop_words, 1, .max_documents = 5};
    lt_task task = {0};
    lt_arena arena = {0};
    lt_tfidf tfidf;
    lt_sparse matrix;
    assert_ok(lt_tfidf_fit(&task, &arena, documents, 5, &options, &tfidf));
    ck_assert_uint_eq(tfidf.count, 2);
    ck_assert_str_eq(tfidf.terms[0], "ÿes");
    ck_assert_str_eq(tfidf.terms[1], "дом");
    assert_all_near(tfidf.idf, ((double[]){1 + log(2), 1 + log(3)}), 2, 1e-15);
    assert_ok(lt_tfidf_transform(&task, &arena, &tfidf, documents, 5, &matrix));
    const size_t starts[] = {0, 1, 1, 3, 3, 3};
    ck_assert_mem_eq(matrix.starts, starts, sizeof starts);
    assert_near(matrix.values[1], tfidf.idf[1] / hypot(tfidf.idf[0], tfidf.idf[1]), 1e-15);
    lt_arena_release(&arena);
}
END_TEST

UNIT_TESTS(threads_change_no_bit, a_cancel_during_the_work_stops_it,
           every_failed_allocation_is_reported, nnls_meets_the_conditions_for_a_minimum,
           tfidf_reads_any_script_and_survives_bad_bytes)
