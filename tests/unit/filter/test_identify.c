/* The score is right when the search, which follows it, ends where no free entry can be nudged to
 * raise the likelihood that the plain filter reports. */
#include <string.h>

#include "core/filter/identify.h"
#include "core/filter/kalman.h"
#include "core/numeric/random.h"
#include "tests/unit/unit.h"

enum {
    STEPS = 240
};

static const bool whole[] = {true, true, true, true};
static const bool diagonal[] = {true, false, false, true};
static const bool one_entry[] = {false, true, false, false};
static const bool not_a_block[] = {true, true, true, false};
static const size_t lengths[] = {100, 90, 50};

static double readings[STEPS][2];
static double controls[STEPS];
static lt_observation observations[STEPS];

#define SQUARE(...)                                   \
    {                                                 \
        LT_DENSE, (const double[]){__VA_ARGS__}, 2, 2 \
    }

static const lt_system discrete = {
    .states = 2,
    .measurements = 2,
    .controls = 1,
    .x0 = (const double[]){0, 0},
    .P0 = SQUARE(1, 0, 0, 1),
    .F = SQUARE(0.6, 0.1, -0.1, 0.5),
    .B = {LT_DENSE, (const double[]){0.5, 0}, 2, 1},
    .Q = SQUARE(1, 0.1, 0.1, 1),
    .H = SQUARE(1, 0, 0.3, 1),
    .R = SQUARE(1, 0, 0, 1),
    .dt = 1,
};

/* Three sequences with controls, uneven times, gaps, and a step with an R of its own. */
static void data_simulate(void)
{
    lt_random random = lt_random_stream(11, 0);
    double x[2] = {0};
    double t = 0;
    for (size_t i = 0; i < STEPS; i++) {
        double noise[5];
        lt_random_normals(&random, noise, LT_COUNT(noise));
        controls[i] = noise[4];
        double first = 0.8 * x[0] + 0.3 * x[1] + controls[i] + noise[0];
        x[1] = -0.3 * x[0] + 0.7 * x[1] + 0.4 * noise[0] + 0.8 * noise[1];
        x[0] = first;
        readings[i][0] = i % 7 == 3 ? NAN : x[0] + 0.9 * noise[2];
        readings[i][1] = i % 5 == 3 ? NAN : 0.5 * x[0] + x[1] + 0.8 * noise[3];
        t += i % 4 == 0 ? 0.5 + lt_random_uniform(&random) : 1;
        observations[i] = (lt_observation){readings[i], &controls[i], t, NAN};
    }
    observations[20].z = NULL;
}

static double likelihood_by_filter(lt_system system, size_t most)
{
    lt_arena arena = {0};
    lt_task task = {0};
    lt_filter filter = {&lt_kalman, NULL, system};
    assert_ok(lt_filter_prepare(&filter, &arena, &task));
    double sum = 0;
    for (size_t i = 0, first = 0; i < LT_COUNT(lengths); first += lengths[i++]) {
        lt_consistency found;
        lt_recordings one = {observations + first, &(size_t){lt_min(most, lengths[i])}, 1};
        assert_ok(lt_filter_consistency(&task, &filter, one, NULL, &found));
        sum += found.log_likelihood;
    }
    lt_arena_release(&arena);
    return sum;
}

static lt_status identify(lt_arena *arena, lt_system system, lt_identification problem,
                          lt_identified *found)
{
    lt_filter start = {&lt_kalman, NULL, system};
    problem.start = &start;
    problem.data = (lt_recordings){observations, lengths, LT_COUNT(lengths)};
    return lt_identify(&(lt_task){0}, arena, &problem, found);
}

/* P0 = Σ Fʲ Q Fʲᵀ, term by term. */
static double likelihood_of(lt_system system, const lt_identification *problem)
{
    bool stationary = problem->stationary;
    double P[4] = {0};
    for (size_t term = 0; stationary && term < 400; term++) {
        double half[4];
        lt_multiply(LT_NN, 2, 2, 2, 1, system.F.values, P, 0, half);
        memcpy(P, system.Q.values, sizeof P);
        lt_multiply(LT_NT, 2, 2, 2, 1, half, system.F.values, 1, P);
    }
    system.P0.values = stationary ? P : system.P0.values;
    return likelihood_by_filter(system, STEPS) - likelihood_by_filter(system, problem->burn);
}

static void assert_at_a_peak(lt_system system, lt_identification problem)
{
    const double nudge = 1e-5;
    lt_arena arena = {0};
    lt_identified found;
    problem.polish = true;
    problem.max_iter = 500;
    problem.tol = 1e-13;
    assert_ok(identify(&arena, system, problem, &found));
    ck_assert(found.converged);
    assert_near(likelihood_of(found.system, &problem), found.log_likelihood, 1e-10);
    for (lt_part p = 0; p < LT_PART_COUNT; p++) {
        lt_operator part = lt_system_part(&found.system, p);
        double *values = (double *)part.values;
        for (size_t at = 0; problem.free[p] && at < part.rows * part.cols; at++) {
            size_t mirror = p >= LT_PART_Q ? at % 2 * 2 + at / 2 : at;
            double held = values[at];
            if (!problem.free[p][at]) {
                ck_assert(held == lt_system_part(&system, p).values[at]);
                continue;
            }
            values[at] = values[mirror] = held + nudge;
            double above = likelihood_of(found.system, &problem);
            values[at] = values[mirror] = held - nudge;
            double below = likelihood_of(found.system, &problem);
            values[at] = values[mirror] = held;
            assert_near((above - below) / (2 * nudge), 0, 2e-3);
        }
    }
    lt_arena_release(&arena);
}

START_TEST(whole_matrices_reach_a_peak)
{
    data_simulate();
    lt_identification problem = {0};
    problem.free[LT_PART_F] = problem.free[LT_PART_B] = problem.free[LT_PART_X0] = whole;
    problem.free[LT_PART_Q] = problem.free[LT_PART_R] = whole;
    assert_at_a_peak(discrete, problem);
}
END_TEST

START_TEST(single_entries_reach_a_peak_and_the_rest_stay)
{
    data_simulate();
    observations[30].R = (lt_operator){LT_SCALAR, &(double){9}, 2, 2};
    lt_identification problem = {0};
    problem.free[LT_PART_F] = one_entry;
    problem.free[LT_PART_H] = diagonal;
    problem.free[LT_PART_R] = (const bool[]){true, false, false, false};
    problem.free[LT_PART_Q] = not_a_block;
    assert_at_a_peak(discrete, problem);
}
END_TEST

START_TEST(a_stationary_start_reaches_a_peak)
{
    data_simulate();
    lt_identification problem = {.stationary = true};
    problem.free[LT_PART_F] = problem.free[LT_PART_Q] = whole;
    assert_at_a_peak(discrete, problem);
}
END_TEST

START_TEST(a_spectral_density_reaches_a_peak_at_uneven_times)
{
    data_simulate();
    lt_system continuous = discrete;
    continuous.F = continuous.Q = (lt_operator){LT_ABSENT};
    continuous.A = (lt_operator)SQUARE(-0.2, 0.4, -0.4, -0.3);
    continuous.Qc = (lt_operator)SQUARE(1e-4, 0, 0, 50);
    lt_identification problem = {0};
    problem.free[LT_PART_QC] = whole;
    problem.free[LT_PART_R] = diagonal;
    assert_at_a_peak(continuous, problem);
}
END_TEST

START_TEST(the_first_steps_can_be_conditioned_on)
{
    data_simulate();
    lt_identification problem = {.burn = 2};
    problem.free[LT_PART_F] = problem.free[LT_PART_Q] = whole;
    assert_at_a_peak(discrete, problem);
}
END_TEST

START_TEST(every_round_of_em_gains)
{
    data_simulate();
    lt_arena arena = {0};
    lt_identification problem = {0};
    problem.free[LT_PART_F] = not_a_block;
    problem.free[LT_PART_R] = diagonal;
    problem.free[LT_PART_H] = problem.free[LT_PART_Q] = whole;
    problem.free[LT_PART_X0] = problem.free[LT_PART_P0] = whole;
    double last = likelihood_by_filter(discrete, STEPS);
    for (problem.max_iter = 1; problem.max_iter < 12; problem.max_iter++) {
        lt_identified found;
        assert_ok(identify(&arena, discrete, problem, &found));
        ck_assert_double_gt(found.log_likelihood, last);
        last = found.log_likelihood;
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(every_failure_of_memory_is_reported)
{
    data_simulate();
    observations[20].z = readings[20];
    lt_identification problem = {.stationary = true, .polish = true, .max_iter = 1};
    problem.free[LT_PART_F] = diagonal;
    problem.free[LT_PART_R] = whole;
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        lt_arena arena = {0};
        lt_system guess;
        lt_identified found;
        lt_recordings data = {observations, lengths, 1};
        unit_fail_allocation(nth);
        lt_status status = lt_identify_guess(&(lt_task){0}, &arena, data, 2, 2, &guess);
        status = status == LT_OK ? identify(&arena, discrete, problem, &found) : status;
        failed = unit_allocation_failed();
        ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
        lt_arena_release(&arena);
    }
}
END_TEST

UNIT_TESTS(whole_matrices_reach_a_peak, single_entries_reach_a_peak_and_the_rest_stay,
           a_stationary_start_reaches_a_peak, a_spectral_density_reaches_a_peak_at_uneven_times,
           the_first_steps_can_be_conditioned_on, every_round_of_em_gains,
           every_failure_of_memory_is_reported)
