#include "core/numeric/optimize.h"
#include "tests/unit/unit.h"

/* Rosenbrock's valley, whose minimum is 0 at (1, 1). */
static double valley(void *user, const double *x)
{
    (void)user;
    return 100 * pow(x[1] - x[0] * x[0], 2) + pow(1 - x[0], 2);
}

static double valley_with_gradient(void *user, const double *x, double *gradient)
{
    gradient[0] = -400 * x[0] * (x[1] - x[0] * x[0]) - 2 * (1 - x[0]);
    gradient[1] = 200 * (x[1] - x[0] * x[0]);
    return valley(user, x);
}

/* Lowest at 0.01, and undefined from 0 down. */
static double barrier(void *user, const double *x)
{
    (void)user;
    return 100 * x[0] - log(x[0]);
}

static lt_status search(lt_task *task, lt_objective objective, size_t max_iter, double *x,
                        lt_minimum *minimum)
{
    lt_arena arena = {0};
    lt_minimize_options options = {.max_iter = max_iter, .tol = 1e-12};
    lt_status status =
        lt_minimize(task, lt_minimizer_create(&arena, 2), &objective, &options, x, minimum);
    lt_arena_release(&arena);
    return status;
}

START_TEST(finds_the_floor_of_a_curved_valley_with_either_gradient)
{
    lt_objective objectives[] = {{2, .value = valley},
                                 {2, .value_and_gradient = valley_with_gradient}};
    for (size_t i = 0; i < LT_COUNT(objectives); i++) {
        double x[] = {-1.2, 1};
        lt_minimum minimum;
        assert_ok(search(&(lt_task){0}, objectives[i], 100, x, &minimum));
        ck_assert(minimum.converged);
        assert_all_near(x, ((double[]){1, 1}), 2, 1e-6);
    }
}
END_TEST

START_TEST(the_iteration_limit_is_an_outcome)
{
    double x[] = {-1.2, 1};
    lt_minimum minimum;
    assert_ok(search(&(lt_task){0}, (lt_objective){2, .value = valley}, 3, x, &minimum));
    ck_assert(!minimum.converged);
    ck_assert_uint_eq(minimum.iterations, 3);
    ck_assert(minimum.value < 24.2 && minimum.value == valley(NULL, x));
}
END_TEST

START_TEST(stays_where_the_objective_is_defined)
{
    lt_objective objective = {1, .value = barrier};
    double x = 1;
    lt_minimum minimum;
    assert_ok(search(&(lt_task){0}, objective, 100, &x, &minimum));
    assert_near(x, 0.01, 1e-7);
    x = -1;
    ck_assert_int_eq(search(&(lt_task){0}, objective, 100, &x, &minimum), LT_NUMERIC);
}
END_TEST

START_TEST(a_cancel_stops_the_search)
{
    atomic_bool cancel = true;
    lt_objective objective = {2, .value_and_gradient = valley_with_gradient};
    double x[] = {-1.2, 1};
    lt_minimum minimum;
    ck_assert_int_eq(search(&(lt_task){.cancel = &cancel}, objective, 100, x, &minimum),
                     LT_CANCELLED);
}
END_TEST

START_TEST(the_hessian_equals_its_closed_form)
{
    lt_arena arena = {0};
    double hessian[4];
    assert_ok(lt_hessian(&(lt_task){0}, lt_minimizer_create(&arena, 2),
                         &(lt_objective){2, .value = valley}, (double[]){1, 1}, hessian));
    assert_all_near(hessian, ((double[]){802, -400, -400, 200}), 4, 1e-6);
    lt_arena_release(&arena);
}
END_TEST

UNIT_TESTS(finds_the_floor_of_a_curved_valley_with_either_gradient,
           the_iteration_limit_is_an_outcome, stays_where_the_objective_is_defined,
           a_cancel_stops_the_search, the_hessian_equals_its_closed_form)
