/* Both forms of the Kalman filter, against closed forms, each other, and batch conditioning. */
#include <string.h>

#include "core/filter/gaussian.h"
#include "core/filter/kalman.h"
#include "core/numeric/linalg.h"
#include "core/numeric/random.h"
#include "tests/unit/unit.h"

static const lt_filter_method *const FORMS[] = {&lt_kalman, &lt_kalman_square_root};
static const double ZEROS[64];
static const double ONE = 1;

typedef struct {
    lt_arena arena;
    lt_task task;
    lt_filter filter;
    lt_runner runner;
    double *state;
    double *x;
    double *std;
    double *P;
} rig;

static lt_operator scalar(const double *value, size_t size)
{
    return (lt_operator){LT_SCALAR, value, size, size};
}

static lt_operator dense(const double *values, size_t rows, size_t cols)
{
    return (lt_operator){LT_DENSE, values, rows, cols};
}

/* Everything is the identity, and x0 is zero. */
static lt_system plain_system(size_t n)
{
    lt_operator identity = scalar(&ONE, n);
    return (lt_system){n,
                       n,
                       .x0 = ZEROS,
                       .P0 = identity,
                       .F = identity,
                       .Q = identity,
                       .dt = 1,
                       .H = identity,
                       .R = identity,
                       .max_rejections = 5};
}

static void rig_open(rig *rig, const lt_filter_method *method, lt_system system)
{
    size_t n = system.states;
    memset(rig, 0, sizeof *rig);
    rig->filter = (lt_filter){.method = method, .system = system};
    assert_ok(lt_filter_prepare(&rig->filter, &rig->arena, &rig->task));
    assert_ok(lt_runner_open(&rig->runner, &rig->filter, &rig->arena, &rig->task));
    rig->state = LT_ARRAY(&rig->arena, double, lt_state_size(&rig->filter));
    rig->x = LT_ARRAY(&rig->arena, double, n);
    rig->std = LT_ARRAY(&rig->arena, double, n);
    rig->P = LT_MATRIX(&rig->arena, double, n, n);
    assert_ok(lt_filter_start(&rig->runner, rig->state));
}

static void rig_step(rig *rig, const double *z, double dt, double *link)
{
    lt_observation observation = {.z = z, .t = NAN, .dt = dt};
    assert_ok(lt_filter_step(&rig->runner, &observation, rig->state, link));
    lt_filter_estimate(&rig->runner, rig->state, rig->x, rig->std, rig->P);
}

static double *normals(lt_arena *arena, lt_random *random, size_t count, double scale)
{
    double *values = LT_ARRAY(arena, double, count);
    for (size_t i = 0; i < count; i++) {
        values[i] = scale * lt_random_normal(random);
    }
    return values;
}

static lt_operator random_covariance(lt_arena *arena, lt_random *random, size_t n, size_t rank)
{
    double *root = normals(arena, random, n * rank, 1 / sqrt(rank));
    double *covariance = LT_MATRIX(arena, double, n, n);
    lt_multiply(LT_NT, n, n, rank, 1, root, root, 0, covariance);
    lt_symmetrize(covariance, n);
    return dense(covariance, n, n);
}

enum {
    STEPS = 5
};

/* The joint Gaussian of the states at all steps, one after another, from x0 = 0. */
static double *joint_covariance(lt_arena *arena, const lt_system *system)
{
    size_t n = system->states;
    size_t size = STEPS * n;
    double *joint = LT_MATRIX(arena, double, size, size);
    double *P = lt_arena_copy(arena, system->P0.values, n * n, sizeof *P);
    double *block = LT_MATRIX(arena, double, n, n);
    double *next = LT_MATRIX(arena, double, n, n);
    for (size_t s = 0; s < STEPS; s++) {
        lt_multiply(LT_NN, n, n, n, 1, system->F.values, P, 0, next);
        lt_multiply(LT_NT, n, n, n, 1, next, system->F.values, 0, P);
        lt_operator_add(&system->Q, 1, P);
        memcpy(block, P, n * n * sizeof *P);
        for (size_t later = s; later < STEPS; later++) {
            for (size_t i = 0; i < n * n; i++) {
                joint[(later * n + i / n) * size + s * n + i % n] = block[i];
                joint[(s * n + i % n) * size + later * n + i / n] = block[i];
            }
            lt_multiply(LT_NN, n, n, n, 1, system->F.values, block, 0, next);
            memcpy(block, next, n * n * sizeof *next);
        }
    }
    return joint;
}

/* Conditions the joint Gaussian on each reading that is there, one number at a time. R must be the
 * identity. Gives the log-likelihood. */
static double joint_condition(const lt_system *system, const double *z, double *mean, double *joint,
                              double *cross)
{
    size_t n = system->states;
    size_t m = system->measurements;
    size_t size = STEPS * n;
    double log_likelihood = 0;
    for (size_t k = 0; k < STEPS * m; k++) {
        if (isnan(z[k])) {
            continue;
        }
        const double *h = system->H.values + k % m * n;
        size_t at = k / m * n;
        for (size_t i = 0; i < size; i++) {
            cross[i] = lt_dot(joint + i * size + at, h, n);
        }
        double variance = lt_dot(cross + at, h, n) + 1;
        double error = z[k] - lt_dot(mean + at, h, n);
        log_likelihood -= 0.5 * (LT_LOG_2PI + log(variance) + error * error / variance);
        lt_add_scaled(mean, error / variance, cross, size);
        lt_multiply(LT_NN, size, size, 1, -1 / variance, cross, cross, 1, joint);
    }
    return log_likelihood;
}

static void smoothing_compare(const lt_filter_method *method, const lt_system *system,
                              const double *z, const double *mean, const double *joint,
                              double log_likelihood)
{
    rig rig;
    rig_open(&rig, method, *system);
    size_t n = system->states;
    size_t size = lt_state_size(&rig.filter);
    double *states = LT_MATRIX(&rig.arena, double, STEPS, size);
    double *links = LT_MATRIX(&rig.arena, double, STEPS, rig.filter.link_size);
    for (size_t s = 0; s < STEPS; s++) {
        rig_step(&rig, z + s * system->measurements, NAN, links + s * rig.filter.link_size);
        memcpy(states + s * size, rig.state, size * sizeof *states);
    }
    assert_near(rig.state[LT_STATE_LOG_LIKELIHOOD], log_likelihood, 1e-10);
    for (size_t s = STEPS; s-- > 0;) {
        double *state = states + s * size;
        if (s + 1 < STEPS) {
            assert_ok(lt_filter_smooth(&rig.runner, links + (s + 1) * rig.filter.link_size,
                                       state + size, state));
        }
        lt_filter_estimate(&rig.runner, state, rig.x, rig.std, rig.P);
        assert_all_near(rig.x, mean + s * n, n, 1e-7);
        for (size_t i = 0; i < n; i++) {
            assert_all_near(rig.P + i * n, joint + (s * n + i) * STEPS * n + s * n, n, 1e-7);
        }
    }
    lt_arena_release(&rig.arena);
}

/* Every size that is compiled on its own, and others up to those that go through BLAS; with
 * covariances of full rank and of rank one, and some components missing. */
START_TEST(filtering_and_smoothing_equal_batch_conditioning)
{
    const size_t sizes[][2] = {{1, 1}, {2, 1}, {3, 1}, {4, 2}, {6, 2},
                               {6, 3}, {4, 4}, {2, 5}, {9, 3}, {30, 28}};
    for (size_t trial = 0; trial < 2 * LT_COUNT(sizes); trial++) {
        size_t n = sizes[trial / 2][0];
        size_t m = sizes[trial / 2][1];
        size_t rank = trial % 2 ? 1 : 2 * n;
        lt_arena arena = {0};
        lt_random random = lt_random_stream(1, trial);
        lt_system system = {n, m, .x0 = ZEROS, .dt = 1, .R = scalar(&ONE, m)};
        system.P0 = random_covariance(&arena, &random, n, rank);
        system.Q = random_covariance(&arena, &random, n, rank);
        system.F = dense(normals(&arena, &random, n * n, 1 / sqrt(n)), n, n);
        system.H = dense(normals(&arena, &random, m * n, 1), m, n);
        double *z = normals(&arena, &random, STEPS * m, 2);
        z[2 * m] = NAN;
        double *joint = joint_covariance(&arena, &system);
        double *mean = LT_MATRIX(&arena, double, 2, STEPS *n);
        double log_likelihood = joint_condition(&system, z, mean, joint, mean + STEPS * n);
        for (size_t form = 0; form < LT_COUNT(FORMS); form++) {
            smoothing_compare(FORMS[form], &system, z, mean, joint, log_likelihood);
        }
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(two_exact_sensors_of_one_state_count_as_one)
{
    for (size_t form = 0; form < LT_COUNT(FORMS); form++) {
        lt_system system = plain_system(2);
        system.H = dense((double[]){1, 0, 1, 0}, 2, 2);
        system.Q = system.R = scalar(ZEROS, 2);
        rig rig;
        rig_open(&rig, FORMS[form], system);
        for (int repeat = 0; repeat < 2; repeat++) {
            rig_step(&rig, (double[]){3, 3}, NAN, NULL);
            assert_all_near(rig.x, ((double[]){3, 0}), 2, 1e-15);
            assert_all_near(rig.P, ((double[]){0, 0, 0, 1}), 4, 1e-15);
            assert_near(rig.state[LT_STATE_LOG_LIKELIHOOD], -0.5 * (LT_LOG_2PI + 9), 1e-15);
        }
        lt_arena_release(&rig.arena);
    }
}
END_TEST

START_TEST(a_vague_start_takes_the_reading_and_its_variance)
{
    lt_system system = plain_system(1);
    system.P0 = scalar(&(double){1e20}, 1);
    rig rig;
    rig_open(&rig, &lt_kalman, system);
    rig_step(&rig, &(double){7}, NAN, NULL);
    assert_near(rig.x[0], 7, 1e-12);
    assert_near(rig.P[0], 1, 1e-9);
    lt_arena_release(&rig.arena);
}
END_TEST

/* Two sensors that differ by d, each with noise d²: in the limit P is this matrix. The problem is
 * from Grewal and Andrews, Kalman Filtering: Theory and Practice. */
START_TEST(the_square_root_form_resolves_nearly_equal_sensors)
{
    const double d = 1e-9;
    lt_system system = plain_system(3);
    system.measurements = 2;
    system.Q = scalar(ZEROS, 3);
    system.H = dense((double[]){1, 1, 1, 1, 1, 1 + d}, 2, 3);
    system.R = scalar(&(double){d * d}, 2);
    rig rig;
    rig_open(&rig, &lt_kalman_square_root, system);
    rig_step(&rig, ZEROS, NAN, NULL);
    const double P[] = {0.625, -0.375, -0.25, -0.375, 0.625, -0.25, -0.25, -0.25, 0.5};
    assert_all_near(rig.P, P, 9, 1e-6);
    lt_arena_release(&rig.arena);
}
END_TEST

START_TEST(a_rotation_is_discretised_exactly)
{
    const double gaps[] = {0, 1e-3, 0.7, 0.7, 1, 500};
    for (size_t i = 0; i < LT_COUNT(gaps); i++) {
        double t = gaps[i];
        lt_system system = {2, 2, 1, (double[]){1, 0}, .dt = 1};
        system.A = dense((double[]){0, 1, -1, 0}, 2, 2);
        system.B = dense((double[]){0, 1}, 2, 1);
        system.Qc = (lt_operator){LT_DIAGONAL, (double[]){0, 1}, 2, 2};
        system.H = scalar(&ONE, 2);
        rig rig;
        rig_open(&rig, &lt_kalman, system);
        lt_observation pushed = {.u = &(double){3}, .t = NAN, .dt = t};
        assert_ok(lt_filter_step(&rig.runner, &pushed, rig.state, NULL));
        lt_filter_estimate(&rig.runner, rig.state, rig.x, rig.std, rig.P);
        const double x[] = {cos(t) + 3 * (1 - cos(t)), 2 * sin(t)};
        const double cross = sin(t) * sin(t) / 2;
        const double P[] = {t / 2 - sin(2 * t) / 4, cross, cross, t / 2 + sin(2 * t) / 4};
        assert_all_near(rig.x, x, 2, 1e-11);
        assert_all_near(rig.P, P, 4, 1e-11);
        lt_arena_release(&rig.arena);
    }
}
END_TEST

START_TEST(a_stable_system_forgets_over_a_long_gap)
{
    const lt_operator forms[] = {scalar(&(double){-50}, 2),
                                 dense((double[]){-50, 0, 0, -50}, 2, 2)};
    for (size_t i = 0; i < LT_COUNT(forms); i++) {
        lt_system system = {2,
                            2,
                            0,
                            (double[]){5, 5},
                            scalar(&ONE, 2),
                            .A = forms[i],
                            .Qc = scalar(&ONE, 2),
                            .dt = 1,
                            .H = scalar(&ONE, 2)};
        rig rig;
        rig_open(&rig, &lt_kalman, system);
        rig_step(&rig, NULL, 1e9, NULL);
        assert_all_near(rig.x, ZEROS, 2, 1e-15);
        assert_all_near(rig.P, ((double[]){0.01, 0, 0, 0.01}), 4, 1e-14);
        lt_arena_release(&rig.arena);
    }
}
END_TEST

START_TEST(the_gate_rejects_outliers_and_yields_to_a_lasting_jump)
{
    for (size_t form = 0; form < LT_COUNT(FORMS); form++) {
        lt_system system = plain_system(1);
        system.Q = scalar(&(double){1e-9}, 1);
        system.gate = 0.999;
        rig rig;
        rig_open(&rig, FORMS[form], system);
        for (size_t step = 0; step < 1000; step++) {
            rig_step(&rig, ZEROS, NAN, NULL);
        }
        double before = rig.state[LT_STATE_LOG_LIKELIHOOD];
        for (size_t step = 0; step < system.max_rejections; step++) {
            rig_step(&rig, &(double){100}, NAN, NULL);
            ck_assert(rig.state[LT_STATE_REJECTED] == 1 && rig.x[0] == 0);
        }
        ck_assert(rig.state[LT_STATE_LOG_LIKELIHOOD] == before);
        for (size_t step = 0; step < 5; step++) {
            rig_step(&rig, &(double){100}, NAN, NULL);
        }
        assert_near(rig.x[0], 100, 1e-3);
        rig_step(&rig, ZEROS, NAN, NULL);
        ck_assert(rig.state[LT_STATE_REJECTED] == 1);
        lt_arena_release(&rig.arena);
    }
}
END_TEST

START_TEST(rewinding_undoes_a_forecast_of_the_mean)
{
    lt_system system = plain_system(2);
    system.x0 = (double[]){1, 2};
    system.F = dense((double[]){1, 0.5, -0.2, 0.9}, 2, 2);
    system.B = dense((double[]){0, 1}, 2, 1);
    system.controls = 1;
    rig rig;
    rig_open(&rig, &lt_kalman, system);
    double mean[3][2];
    double std[3][2];
    lt_filter_outlook outlook = {3, false, true, &ONE, mean[0], std[0]};
    assert_ok(lt_filter_forecast(&rig.runner, rig.state, &outlook));
    assert_all_near(mean[0], ((double[]){2, 2.6}), 2, 1e-15);
    outlook.backward = true;
    assert_ok(lt_filter_forecast(&rig.runner, rig.state, &outlook));
    assert_all_near(mean[2], system.x0, 2, 1e-14);
    lt_arena_release(&rig.arena);

    system.F = dense((double[]){1, 1, 1, 1}, 2, 2);
    rig_open(&rig, &lt_kalman, system);
    ck_assert_int_eq(lt_filter_forecast(&rig.runner, rig.state, &outlook), LT_INVALID);
    lt_arena_release(&rig.arena);
}
END_TEST

START_TEST(an_overflow_is_a_failure)
{
    for (size_t form = 0; form < LT_COUNT(FORMS); form++) {
        lt_system system = plain_system(1);
        system.F = scalar(&(double){1e200}, 1);
        rig rig;
        rig_open(&rig, FORMS[form], system);
        lt_observation nothing = {.t = NAN, .dt = NAN};
        ck_assert_int_eq(lt_filter_step(&rig.runner, &nothing, rig.state, NULL), LT_NUMERIC);
        lt_arena_release(&rig.arena);
    }
}
END_TEST

START_TEST(a_covariance_is_judged_in_any_units)
{
    lt_task task = {0};
    const lt_operator singular = dense((double[]){1e-20, 1e-4, 1e-4, 1e12}, 2, 2);
    const lt_operator indefinite = dense((double[]){1e-20, 2e-4, 2e-4, 1e12}, 2, 2);
    const lt_operator lopsided = dense((double[]){1, 0.1, 0.2, 1}, 2, 2);
    const lt_operator hollow = dense((double[]){0, 1, 1, 1}, 2, 2);
    assert_ok(lt_covariance_check(&singular, "Q", &task));
    ck_assert_int_eq(lt_covariance_check(&indefinite, "Q", &task), LT_INVALID);
    ck_assert_int_eq(lt_covariance_check(&lopsided, "Q", &task), LT_INVALID);
    ck_assert_int_eq(lt_covariance_check(&hollow, "Q", &task), LT_INVALID);
}
END_TEST

/* Rounding at the size of P0 outweighs all that is left of P after a few such readings. */
START_TEST(p_stays_semidefinite_when_precise_readings_collapse_a_vague_start)
{
    for (size_t trial = 0; trial < 60; trial++) {
        size_t n = 2 + trial % 10;
        lt_arena arena = {0};
        lt_random random = lt_random_stream(2, trial);
        double *rotation = normals(&arena, &random, n * n, 1);
        assert_ok(lt_orthonormalize_rows(rotation, n, n));
        lt_system system = {n, 1, .x0 = ZEROS, .F = dense(rotation, n, n), .dt = 1};
        system.P0 = scalar(&(double){1e12}, n);
        system.H = dense(normals(&arena, &random, n, 1), 1, n);
        system.R = scalar(trial % 3 ? &(double){1e-12} : ZEROS, 1);
        double *eigenvalues = LT_ARRAY(&arena, double, n);
        rig rig;
        rig_open(&rig, &lt_kalman, system);
        for (size_t step = 0; step < 3 * n; step++) {
            rig_step(&rig, ZEROS, NAN, NULL);
            assert_ok(lt_eigen_symmetric(rig.P, n, n, eigenvalues, NULL));
            ck_assert_double_ge(eigenvalues[n - 1], -1e-13 * eigenvalues[0]);
        }
        lt_arena_release(&rig.arena);
        lt_arena_release(&arena);
    }
}
END_TEST

/* Sanitizers slow a step a hundredfold, and change none of its arithmetic. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define LONG_RUN 20000
#else
#define LONG_RUN 10000000
#endif

/* A double integrator with no process noise to speak of, seen through a precise sensor that mixes
 * its states, from a vague start: P's variances fall by over twenty orders of magnitude, and end
 * over ten apart. */
START_TEST(p_stays_symmetric_and_semidefinite_over_a_long_ill_conditioned_run)
{
    lt_system system = {2, 1, .x0 = ZEROS, .dt = 1};
    system.P0 = scalar(&(double){1e8}, 2);
    system.F = dense((double[]){1, 1, 0, 1}, 2, 2);
    system.Q = dense((double[]){2.5e-35, 5e-35, 5e-35, 1e-34}, 2, 2);
    system.H = dense((double[]){1, 1e-3}, 1, 2);
    system.R = scalar(&(double){1e-8}, 1);
    for (size_t form = 0; form < LT_COUNT(FORMS); form++) {
        rig rig;
        rig_open(&rig, FORMS[form], system);
        lt_observation observation = {.z = ZEROS, .t = NAN, .dt = NAN};
        const double *P = rig.P;
        size_t steps = FORMS[form] == &lt_kalman ? LONG_RUN : LONG_RUN / 10;
        size_t sound = 0;
        while (sound < steps &&
               lt_filter_step(&rig.runner, &observation, rig.state, NULL) == LT_OK) {
            lt_filter_estimate(&rig.runner, rig.state, rig.x, rig.std, rig.P);
            if (!(P[1] == P[2] && P[0] > 0 && P[1] * P[1] <= P[0] * P[3] * (1 + 1e-14))) {
                break;
            }
            sound++;
        }
        ck_assert_uint_eq(sound, steps);
        lt_arena_release(&rig.arena);
    }
}
END_TEST

UNIT_TESTS(filtering_and_smoothing_equal_batch_conditioning,
           two_exact_sensors_of_one_state_count_as_one,
           a_vague_start_takes_the_reading_and_its_variance,
           the_square_root_form_resolves_nearly_equal_sensors, a_rotation_is_discretised_exactly,
           a_stable_system_forgets_over_a_long_gap,
           the_gate_rejects_outliers_and_yields_to_a_lasting_jump,
           rewinding_undoes_a_forecast_of_the_mean, an_overflow_is_a_failure,
           a_covariance_is_judged_in_any_units,
           p_stays_semidefinite_when_precise_readings_collapse_a_vague_start,
           p_stays_symmetric_and_semidefinite_over_a_long_ill_conditioned_run)
