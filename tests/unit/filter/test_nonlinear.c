/* The nonlinear methods through the driver. On linear systems the Kalman filter is the reference.
 */
#include <string.h>

#include "core/filter/kalman.h"
#include "core/filter/nonlinear.h"
#include "core/numeric/parallel.h"
#include "tests/unit/unit.h"

enum {
    STATES = 3,
    READINGS = 2,
    STEPS = 6,
    GRID = 150,
};

static const double X0[] = {1, -2, 0.5};
static const double P0[] = {2, 0.5, 0, 0.5, 1, 0, 0, 0, 0};
static const double F[] = {0.9, 0.2, 0, -0.1, 0.8, 0.3, 0, 0, 1};
static const double H[] = {1, 0.5, 0, 0, 1, -1};
static const double Q[] = {0.2, 0.2, 0, 0.2, 0.2, 0, 0, 0, 0.1};
static const double R[] = {1, 0.3, 0.3, 0.5};
static const double Z[STEPS][READINGS] = {{0.3, -2},   {NAN, -1.5}, {NAN, NAN},
                                          {-0.7, NAN}, {-1, -1},    {0, -0.4}};
static const char *const F_TEXTS[] = {"0.9*x[0] + 0.2*x[1]", "-0.1*x[0] + 0.8*x[1] + 0.3*x[2]",
                                      "x[2]"};
static const char *const H_TEXTS[] = {"x[0] + x[1]/2", "x[1] - x[2]"};

typedef struct {
    lt_arena arena;
    lt_task task;
    lt_filter filter;
    double *state;
    double x[GRID];
    double std[GRID];
} trial;

static const lt_expressions *compile(trial *t, const char *const *texts, size_t outputs,
                                     bool indexed)
{
    lt_expression_source source = {
        "f", texts, outputs, indexed, t->filter.system.states, .differentiate = true};
    const lt_expressions *compiled;
    assert_ok(lt_expressions_compile(&t->task, &t->arena, &source, &compiled));
    return compiled;
}

static void describe_linear(trial *t, bool as_expressions, bool noisy)
{
    lt_system *system = &t->filter.system;
    *system = (lt_system){.states = STATES, .measurements = READINGS, .x0 = X0, .dt = 1};
    system->P0 = (lt_operator){LT_DENSE, P0, STATES, STATES};
    system->Q = (lt_operator){noisy ? LT_DENSE : LT_ABSENT, Q, STATES, STATES};
    system->R = (lt_operator){LT_DENSE, R, READINGS, READINGS};
    if (as_expressions) {
        system->f = compile(t, F_TEXTS, STATES, false);
        system->h = compile(t, H_TEXTS, READINGS, false);
    } else {
        system->F = (lt_operator){LT_DENSE, F, STATES, STATES};
        system->H = (lt_operator){LT_DENSE, H, READINGS, STATES};
    }
}

/* Prepares the trial's filter and feeds it `steps` rows of z. */
static lt_status run(trial *t, const double *z, size_t steps)
{
    lt_runner runner;
    LT_TRY(lt_filter_prepare(&t->filter, &t->arena, &t->task));
    LT_TRY(lt_runner_open(&runner, &t->filter, &t->arena, &t->task));
    t->state = LT_ARRAY(&t->arena, double, lt_state_size(&t->filter));
    if (!t->state) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_filter_start(&runner, t->state));
    for (size_t k = 0; k < steps; k++) {
        lt_observation observation = {
            .z = z + k * t->filter.system.measurements, .t = NAN, .dt = NAN};
        LT_TRY(lt_filter_step(&runner, &observation, t->state, NULL));
    }
    lt_filter_estimate(&runner, t->state, t->x, t->std, NULL);
    return LT_OK;
}

static void check_against_kalman(const lt_filter_method *method, const void *settings, bool noisy,
                                 double tolerance)
{
    trial want = {.filter.method = &lt_kalman};
    describe_linear(&want, false, noisy);
    assert_ok(run(&want, Z[0], STEPS));
    for (int as_expressions = 0; as_expressions < 2; as_expressions++) {
        trial got = {.filter = {method, settings}};
        describe_linear(&got, as_expressions, noisy);
        assert_ok(run(&got, Z[0], STEPS));
        assert_all_near(got.x, want.x, STATES, tolerance);
        assert_all_near(got.std, want.std, STATES, tolerance);
        assert_near(got.state[LT_STATE_NIS], want.state[LT_STATE_NIS], tolerance);
        assert_near(got.state[LT_STATE_LOG_LIKELIHOOD], want.state[LT_STATE_LOG_LIKELIHOOD],
                    tolerance);
        ck_assert(lt_filter_accepts(&got.filter, got.state));
        lt_arena_release(&got.arena);
    }
    lt_arena_release(&want.arena);
}

START_TEST(gaussian_methods_are_exact_on_a_linear_system)
{
    check_against_kalman(&lt_extended, &(lt_extended_settings){1}, true, 1e-12);
    check_against_kalman(&lt_unscented, &(lt_unscented_settings){1, 1, 2, 0}, true, 1e-12);
    check_against_kalman(&lt_unscented, &(lt_unscented_settings){1, 1e-3, 2, -1}, true, 1e-8);
}
END_TEST

START_TEST(the_etkf_is_exact_without_process_noise)
{
    for (size_t members = STATES + 1; members <= 1000; members *= 6) {
        check_against_kalman(&lt_etkf, &(lt_ensemble_settings){members, 1}, false, 1e-10);
        check_against_kalman(&lt_etkf, &(lt_ensemble_settings){members, 1, .rotate = true}, false,
                             1e-10);
    }
}
END_TEST

START_TEST(large_samples_approach_the_kalman_filter)
{
    check_against_kalman(&lt_enkf, &(lt_ensemble_settings){20000, 1, .perturb = true}, true, 0.02);
    check_against_kalman(&lt_etkf, &(lt_ensemble_settings){20000, 1}, true, 0.02);
    for (lt_resampler resampler = LT_SYSTEMATIC; resampler <= LT_MULTINOMIAL; resampler++) {
        lt_particle_settings settings = {30000, resampler, 0.8, .optimal = resampler % 2};
        check_against_kalman(&lt_particle, &settings, true, 0.02);
    }
}
END_TEST

/* Lorenz-96 on a ring, with every state observed and a few readings missing. */
typedef struct {
    double positions[GRID];
    double period;
    double x0[GRID];
    double z[2 * GRID];
    double noise;
    double dense_noise[GRID * GRID];
} ring;

static void ring_fill(ring *r, double noise)
{
    lt_random random = lt_random_stream(3, 0);
    *r = (ring){.period = GRID, .noise = noise};
    lt_random_normals(&random, r->x0, GRID);
    lt_random_normals(&random, r->z, LT_COUNT(r->z));
    for (size_t i = 0; i < GRID; i++) {
        r->positions[i] = (double)i;
        r->dense_noise[i * GRID + i] = noise;
        r->z[i] = i % 7 == 3 ? NAN : r->z[i];
    }
}

static void describe_ring(trial *t, const ring *r)
{
    static const double ONE = 1;
    static const char *const LORENZ = "(x[i+1] - x[i-2]) * x[i-1] - x[i] + 8";
    lt_system *system = &t->filter.system;
    lt_operator identity = {LT_SCALAR, &ONE, GRID, GRID};
    *system = (lt_system){GRID,          GRID,          .x0 = r->x0, .P0 = identity,
                          .Q = identity, .H = identity, .dt = 0.05,  .substeps = 1};
    system->R = (lt_operator){LT_SCALAR, &r->noise, GRID, GRID};
    system->ode = compile(t, &LORENZ, GRID, true);
}

static lt_ensemble_settings ring_settings(const ring *r, size_t members, double radius)
{
    return (lt_ensemble_settings){
        members, 1.1, .rotate = true, .perturb = true,
        .localization = {radius, 1, r->positions, r->positions, &r->period}};
}

static void check_same(trial *a, trial *b, const ring *r, double tolerance)
{
    assert_ok(run(a, r->z, 2));
    assert_ok(run(b, r->z, 2));
    size_t offset = lt_belief_offset(&a->filter);
    assert_all_near(a->state + offset, b->state + offset, a->filter.belief_size, tolerance);
    lt_arena_release(&a->arena);
    lt_arena_release(&b->arena);
}

START_TEST(a_boundless_letkf_is_the_etkf)
{
    static ring r;
    ring_fill(&r, 4);
    lt_ensemble_settings settings = ring_settings(&r, 11, 1e9);
    trial local = {.filter = {&lt_letkf, &settings}};
    trial global = {.filter = {&lt_etkf, &settings}};
    describe_ring(&local, &r);
    describe_ring(&global, &r);
    check_same(&local, &global, &r, 1e-10);
}
END_TEST

/* A dense R takes the eigendecomposition, and a scalar one the series unless it is sharp. */
START_TEST(the_letkf_series_equals_its_eigendecomposition)
{
    static ring r;
    const double noises[] = {1e4, 1, 0.05, 1e-4};
    for (size_t k = 0; k < LT_COUNT(noises); k++) {
        ring_fill(&r, noises[k]);
        lt_ensemble_settings settings = ring_settings(&r, 7 + k, 2.5);
        trial series = {.filter = {&lt_letkf, &settings}};
        trial eigen = series;
        describe_ring(&series, &r);
        describe_ring(&eigen, &r);
        eigen.filter.system.R = (lt_operator){LT_DENSE, r.dense_noise, GRID, GRID};
        check_same(&series, &eigen, &r, 1e-9);
    }
}
END_TEST

START_TEST(threads_change_nothing)
{
    static ring r;
    ring_fill(&r, 1);
    lt_ensemble_settings ensemble = ring_settings(&r, 120, 2);
    lt_particle_settings particles = {300, LT_STRATIFIED, 0.5, 1};
    const lt_filter filters[] = {
        {&lt_letkf, &ensemble}, {&lt_enkf, &ensemble}, {&lt_particle, &particles}};
    lt_pool *pool = lt_pool_create(3, 0);
    for (size_t k = 0; k < LT_COUNT(filters); k++) {
        trial serial = {.filter = filters[k]};
        trial threaded = {.filter = filters[k], .task.pool = pool};
        describe_ring(&serial, &r);
        describe_ring(&threaded, &r);
        check_same(&serial, &threaded, &r, 0);
    }
    lt_pool_destroy(pool);
}
END_TEST

START_TEST(any_allocation_may_fail)
{
    static const double POSITIONS[] = {0, 1, 2};
    lt_ensemble_settings ensemble = {5, 1, true, true, {1, 1, POSITIONS, POSITIONS, POSITIONS}};
    lt_particle_settings particles = {20, LT_SYSTEMATIC, 1, 1, .optimal = true};
    const lt_filter filters[] = {
        {&lt_letkf, &ensemble}, {&lt_enkf, &ensemble}, {&lt_particle, &particles}};
    for (size_t k = 0; k < LT_COUNT(filters); k++) {
        bool failed = true;
        for (long nth = 1; failed; nth++) {
            trial t = {.filter = filters[k]};
            describe_linear(&t, true, true);
            unit_fail_allocation(nth);
            lt_status status = run(&t, Z[0], 2);
            failed = unit_allocation_failed();
            ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
            lt_arena_release(&t.arena);
        }
    }
}
END_TEST

UNIT_TESTS(gaussian_methods_are_exact_on_a_linear_system, the_etkf_is_exact_without_process_noise,
           large_samples_approach_the_kalman_filter, a_boundless_letkf_is_the_etkf,
           the_letkf_series_equals_its_eigendecomposition, threads_change_nothing,
           any_allocation_may_fail)
