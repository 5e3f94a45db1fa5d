#include <string.h>

#include "core/mixture/binomial.h"
#include "core/mixture/experts.h"
#include "core/mixture/gmm.h"
#include "core/mixture/inverse.h"
#include "core/mixture/kmeans.h"
#include "core/mixture/mixture_internal.h"
#include "core/numeric/parallel.h"
#include "tests/unit/unit.h"

enum {
    COLS = 3,
    CLUSTERS = 5,
};

/* Overlapping clouds, so that rows keep moving between clusters for many rounds. */
static lt_matrix clouds(lt_arena *arena, size_t rows)
{
    lt_random random = lt_random_stream(7, rows);
    double *values = LT_MATRIX(arena, double, rows, COLS);
    lt_random_normals(&random, values, rows * COLS);
    for (size_t i = 0; i < rows; i++) {
        values[i * COLS + i % COLS] += 2.5;
    }
    return (lt_matrix){values, rows, COLS};
}

START_TEST(the_softmax_is_exact_to_rounding)
{
    double logs[2 * LT_SLAB_ROWS];
    double sums[LT_SLAB_ROWS];
    for (size_t i = 0; i < LT_SLAB_ROWS; i++) {
        logs[i] = 0;
        logs[LT_SLAB_ROWS + i] = i == 0 ? -INFINITY : -2.31 * i;
    }
    lt_columns_softmax(logs, 2, LT_SLAB_ROWS, sums);
    ck_assert(logs[0] == 1 && logs[LT_SLAB_ROWS] == 0);
    for (size_t i = 1; i < LT_SLAB_ROWS; i++) {
        double small = exp(-2.31 * i);
        assert_near(logs[LT_SLAB_ROWS + i] / (small / (1 + small)), 1, 1e-15);
        assert_near(sums[i], log1p(small), 1e-15);
    }
}
END_TEST

START_TEST(rows_are_sorted_in_place)
{
    lt_random random = lt_random_stream(1, 0);
    for (size_t trial = 0; trial < 50; trial++) {
        size_t order[9];
        double keys[9];
        lt_random_permutation(&random, order, 9);
        for (size_t i = 0; i < 9; i++) {
            keys[i] = order[i];
        }
        lt_rows_order(keys, 9, 1, order);
        lt_rows_permute(keys, 9, 1, order);
        assert_all_near(keys, ((double[]){0, 1, 2, 3, 4, 5, 6, 7, 8}), 9, 0);
    }
}
END_TEST

static void plain_lloyd_round(lt_matrix data, double *centers)
{
    double sums[CLUSTERS * COLS] = {0};
    double sizes[CLUSTERS] = {0};
    for (const double *x = data.values; x < data.values + data.rows * COLS; x += COLS) {
        size_t best = 0;
        for (size_t c = 1; c < CLUSTERS; c++) {
            bool nearer = lt_squared_distance(x, centers + c * COLS, COLS) <
                          lt_squared_distance(x, centers + best * COLS, COLS);
            best = nearer ? c : best;
        }
        lt_add_scaled(sums + best * COLS, 1, x, COLS);
        sizes[best]++;
    }
    for (size_t i = 0; i < LT_COUNT(sums); i++) {
        centers[i] = sums[i] / sizes[i / COLS];
    }
}

START_TEST(bounds_change_no_round_of_lloyd)
{
    lt_arena arena = {0};
    lt_matrix data = clouds(&arena, 1501);
    double centers[CLUSTERS * COLS];
    memcpy(centers, data.values, sizeof centers);
    for (size_t rounds = 1; rounds <= 25; rounds++) {
        lt_kmeans result;
        lt_kmeans_options options = {CLUSTERS, data.values, {1, rounds}};
        assert_ok(lt_kmeans_fit(&(lt_task){0}, &arena, data, &options, &result));
        plain_lloyd_round(data, centers);
        assert_all_near(result.centers, centers, LT_COUNT(centers), 1e-12);
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(an_empty_cluster_takes_the_farthest_row)
{
    lt_arena arena = {0};
    lt_kmeans result;
    lt_kmeans_options options = {3, (double[]){0, 10, 1000}, {1, 20}};
    lt_matrix data = {(double[]){0, 1, 10, 11, 30}, 5, 1};
    assert_ok(lt_kmeans_fit(&(lt_task){0}, &arena, data, &options, &result));
    assert_all_near(result.centers, ((double[]){0.5, 10.5, 30}), 3, 1e-14);
    lt_arena_release(&arena);
}
END_TEST

/* Each of these fits a model, and gives its objective. */
typedef lt_status fitter(lt_task *task, lt_arena *arena, lt_matrix data, lt_em_options em,
                         double *objective);

static lt_status fit_kmeans(lt_task *task, lt_arena *arena, lt_matrix data, lt_em_options em,
                            double *objective)
{
    lt_kmeans result = {0};
    lt_status status = lt_kmeans_fit(task, arena, data, &(lt_kmeans_options){4, NULL, em}, &result);
    *objective = -result.inertia;
    return status;
}

static lt_status fit_gmm(lt_task *task, lt_arena *arena, lt_matrix data, lt_em_options em,
                         double *objective)
{
    *objective = 0;
    for (lt_covariance_type type = 0; type <= LT_COVARIANCE_SPHERICAL; type++) {
        lt_gmm model;
        lt_mixture_summary summary;
        LT_TRY(lt_gmm_fit(task, arena, data, &(lt_gmm_options){3, type, 0, em}, &model, &summary));
        *objective += summary.log_likelihood;
    }
    return LT_OK;
}

static lt_status fit_binomials(lt_task *task, lt_arena *arena, lt_matrix data, lt_em_options em,
                               double *objective)
{
    double *successes = LT_ARRAY(arena, double, data.rows);
    for (size_t i = 0; successes && i < data.rows; i++) {
        successes[i] = floor(fmin(3 * fabs(data.values[i * COLS]), 20));
    }
    lt_binomials model;
    lt_mixture_summary summary;
    lt_tosses tosses = {successes, &(double){20}, 0, data.rows};
    lt_binomials_options options = {3, .em = em};
    LT_TRY(successes ? lt_binomials_fit(task, arena, tosses, &options, &model, &summary)
                     : LT_NO_MEMORY);
    *objective = summary.log_likelihood;
    return LT_OK;
}

static lt_status fit_experts(lt_task *task, lt_arena *arena, lt_matrix data, lt_em_options em,
                             double *objective)
{
    double *y = LT_ARRAY(arena, double, data.rows);
    for (size_t i = 0; y && i < data.rows; i++) {
        y[i] = fabs(data.values[i * COLS] - 1) + 0.3 * sin(i);
    }
    lt_experts model;
    lt_mixture_summary summary;
    LT_TRY(y ? lt_experts_fit(task, arena, data, y, 3, &em, &model, &summary) : LT_NO_MEMORY);
    *objective = summary.log_likelihood;
    return LT_OK;
}

static fitter *const fitters[] = {fit_kmeans, fit_gmm, fit_binomials, fit_experts};

START_TEST(the_objective_never_falls)
{
    lt_arena arena = {0};
    lt_matrix data = clouds(&arena, 300);
    for (size_t i = 0; i < LT_COUNT(fitters); i++) {
        double last = -INFINITY;
        for (size_t rounds = 1; rounds < 20; rounds++) {
            double objective = 0;
            assert_ok(
                fitters[i](&(lt_task){0}, &arena, data, (lt_em_options){1, rounds}, &objective));
            ck_assert_double_ge(objective, last - 1e-9);
            last = objective;
        }
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(threaded_equals_serial)
{
    lt_arena arena = {0};
    lt_pool *pool = lt_pool_create(3, 0);
    lt_matrix data = clouds(&arena, 5000);
    for (size_t i = 0; i < LT_COUNT(fitters); i++) {
        double serial = 0;
        double threaded = 1;
        assert_ok(fitters[i](&(lt_task){0}, &arena, data, (lt_em_options){2, 4}, &serial));
        assert_ok(fitters[i](&(lt_task){pool}, &arena, data, (lt_em_options){2, 4}, &threaded));
        ck_assert(serial == threaded);
    }
    lt_pool_destroy(pool);
    lt_arena_release(&arena);
}
END_TEST

static lt_status fit_inverse(lt_task *task, lt_arena *arena, lt_matrix data, lt_em_options em,
                             double *objective)
{
    (void)em;
    static const double R[] = {1, 1, 1, 1};
    const double *v = data.values;
    lt_inverse_problem problem = {{v, 2, COLS}, v, v + 1, {LT_DENSE, R, 2, 2}, v, .smoothness = 1};
    lt_posterior posterior;
    LT_TRY(lt_inverse_solve(task, arena, &problem, &posterior));
    *objective = posterior.log_evidence;
    return LT_OK;
}

START_TEST(failures_of_memory_and_cancels_are_reported)
{
    fitter *const all[] = {fit_kmeans, fit_gmm, fit_binomials, fit_experts, fit_inverse};
    lt_arena kept = {0};
    lt_matrix data = clouds(&kept, 40);
    atomic_bool cancel = true;
    double objective = 0;
    for (size_t i = 0; i < LT_COUNT(all); i++) {
        bool failed = true;
        for (long nth = 1; failed; nth++) {
            lt_arena arena = {0};
            unit_fail_allocation(nth);
            lt_status status =
                all[i](&(lt_task){0}, &arena, data, (lt_em_options){1, 1}, &objective);
            failed = unit_allocation_failed();
            ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
            lt_arena_release(&arena);
        }
        lt_task cancelled = {.cancel = &cancel};
        ck_assert_int_eq(all[i](&cancelled, &kept, data, (lt_em_options){1, 1}, &objective),
                         LT_CANCELLED);
    }
    lt_arena_release(&kept);
}
END_TEST

START_TEST(binomial_draws_have_the_right_moments)
{
    enum {
        DRAWS = 4000
    };
    static size_t clusters[DRAWS];
    static double draws[DRAWS];
    lt_binomials coin = {1, &(double){1}, &(double){0.3}};
    for (size_t power = 0; power < 4; power++) {
        double trials = 10 * pow(30, power);
        double deviation = sqrt(trials * 0.3 * 0.7);
        double sum = 0;
        double squares = 0;
        lt_binomials_sample(&coin, (lt_tosses){NULL, &trials, 0, DRAWS}, 5, clusters, draws);
        for (size_t i = 0; i < DRAWS; i++) {
            double z = (draws[i] - 0.3 * trials) / deviation;
            sum += z;
            squares += z * z;
        }
        assert_near(sum / DRAWS, 0, 0.06);
        assert_near(squares / DRAWS, 1, 0.04);
    }
}
END_TEST

UNIT_TESTS(the_softmax_is_exact_to_rounding, rows_are_sorted_in_place,
           bounds_change_no_round_of_lloyd, an_empty_cluster_takes_the_farthest_row,
           the_objective_never_falls, threaded_equals_serial,
           failures_of_memory_and_cancels_are_reported, binomial_draws_have_the_right_moments)
