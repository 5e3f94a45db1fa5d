#include <stdio.h>
#include <string.h>

#include "core/filter/expression.h"
#include "core/numeric/special.h"
#include "tests/unit/unit.h"

static const double GAINS[] = {10, 20, 30};
static const lt_parameter PARAMETERS[] = {{"k", GAINS, 1}, {"gain", GAINS, 3}};
static const char *const NAMES[] = {"a", "b", "θ"};
static const lt_expression_inputs INPUTS = {.t = 5, .dt = 0.5, .u = GAINS, .z = GAINS};

static lt_expression_source source_of(const char *const *text)
{
    return (lt_expression_source){
        .field = "f",
        .texts = text,
        .outputs = 1,
        .states = 3,
        .state_names = NAMES,
        .parameters = PARAMETERS,
        .parameter_count = LT_COUNT(PARAMETERS),
        .differentiate = true,
    };
}

static const lt_expressions *compile(lt_arena *arena, const lt_expression_source *source)
{
    lt_task task = {0};
    const lt_expressions *expression = NULL;
    lt_status status = lt_expressions_compile(&task, arena, source, &expression);
    ck_assert_msg(status == LT_OK, "%s: %s", source->texts[0], task.message);
    return expression;
}

/* Compares the symbolic Jacobian at x with central differences. */
static void check_jacobian(lt_arena *arena, const lt_expressions *expression, double *x)
{
    const double STEP = 1e-6;
    const lt_expression_shape *shape = lt_expressions_shape_of(expression);
    size_t m = shape->outputs;
    double *values = LT_ARRAY(arena, double, m + shape->partials);
    double *J = LT_MATRIX(arena, double, shape->states, m);
    double *ends = LT_MATRIX(arena, double, 2, m);
    lt_expressions_linearize(expression, &INPUTS, x, values);
    lt_expressions_evaluate(expression, &INPUTS, x, 1, ends);
    assert_all_near(values, ends, m, 0);
    for (size_t k = 0; k < shape->partials; k++) {
        lt_partial place = lt_expressions_pattern(expression)[k];
        J[place.state * m + place.output] += values[m + k];
    }
    for (size_t j = 0; j < shape->states; j++) {
        x[j] += STEP;
        lt_expressions_evaluate(expression, &INPUTS, x, 1, ends);
        x[j] -= 2 * STEP;
        lt_expressions_evaluate(expression, &INPUTS, x, 1, ends + m);
        x[j] += STEP;
        for (size_t i = 0; i < m; i++) {
            assert_near(J[j * m + i], (ends[i] - ends[m + i]) / (2 * STEP), 1e-7);
        }
    }
}

START_TEST(values_match_c_and_derivatives_match_differences)
{
    const double a = 0.3;
    const double b = 1.7;
    const struct {
        const char *text;
        double value;
    } cases[] = {
        {"-a^2 + 2^3^2 / k", -a * a + 51.2},
        {"a - b - θ / 2 / 4", a - b + 0.25},
        {"2^-a * b**3 + θ^5 + b^a + θ^-2", pow(2, -a) * pow(b, 3) - 32 + pow(b, a) + 0.25},
        {" t*dt*x[1] + u[2] + gain[1] + pi + .5e1 ", 2.5 * b + 55 + LT_PI},
        {"(a < b) + (a <= a)*2 + (a > b) + (a >= b) + (a == b) + (a != b)*b", 3 + b},
        {"where(θ > 0, sqrt(θ), a) + if(a, b, 0)", a + b},
        {"min(a, b) + 2*max(a, b) + clip(θ, a, b) + clip(b, θ, a)", 3 * a + 2 * b},
        {"abs(θ) + sign(θ) + floor(b) + ceil(b) + round(b)", 6},
        {"mod(θ, b) + wrap(3*b)", -2 + 5 * b - 2 * LT_PI},
        {"sqrt(b) + cbrt(θ) + hypot(a, b)", sqrt(b) + cbrt(-2) + hypot(a, b)},
        {"exp(a) + expm1(b) + sigmoid(a)", exp(a) + expm1(b) + 1 / (1 + exp(-a))},
        {"log(a) + ln(b) + log1p(a) + log2(b) + log10(a)",
         log(a * b) + log1p(a) + log2(b) + log10(a)},
        {"sin(a) + cos(b) + tan(θ)", sin(a) + cos(b) + tan(-2)},
        {"asin(a) + 2*acos(a) + atan(b) + atan2(a, θ)",
         asin(a) + 2 * acos(a) + atan(b) + atan2(a, -2)},
        {"sinh(a) + cosh(b) + tanh(θ)", sinh(a) + cosh(b) + tanh(-2)},
        {"asinh(θ) + acosh(b) + atanh(a)", asinh(-2) + acosh(b) + atanh(a)},
        {"erf(a) + erfc(b) + lgamma(b)", erf(a) + erfc(b) + lt_log_gamma(b)},
        {"1 * a * 1", a},
        {"7", 7},
    };
    for (size_t i = 0; i < LT_COUNT(cases); i++) {
        lt_arena arena = {0};
        lt_expression_source source = source_of(&cases[i].text);
        const lt_expressions *expression = compile(&arena, &source);
        double x[] = {a, b, -2};
        double value;
        lt_expressions_evaluate(expression, &INPUTS, x, 1, &value);
        assert_near(value, cases[i].value, 1e-14);
        check_jacobian(&arena, expression, x);
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(an_indexed_expression_is_cyclic_at_any_shape)
{
    const char *text = "(x[i+1] - x[i-2]) * x[i-1] - sin(x[2*i]) + x[0] * gain[i] + i * t";
    const size_t shapes[][2] = {{1, 1}, {3, 1}, {40, 7}, {5, 300}, {301, 2}};
    lt_random random = lt_random_stream(1, 0);
    for (size_t s = 0; s < LT_COUNT(shapes); s++) {
        size_t n = shapes[s][0];
        size_t count = shapes[s][1];
        lt_arena arena = {0};
        lt_expression_source source = source_of(&text);
        source.indexed = true;
        source.states = source.outputs = n;
        source.state_names = NULL;
        const lt_expressions *expression = compile(&arena, &source);
        double *X = LT_MATRIX(&arena, double, n, count);
        double *Y = LT_MATRIX(&arena, double, n, count);
        double *want = LT_MATRIX(&arena, double, n, count);
        lt_random_normals(&random, X, n * count);
        lt_expressions_evaluate(expression, &INPUTS, X, count, Y);
        for (size_t lane = 0; lane < n * count; lane++) {
            size_t i = lane / count;
            const double *x = X + lane % count;
            want[lane] = (x[(i + 1) % n * count] - x[(i + 2 * n - 2) % n * count]) *
                             x[(i + n - 1) % n * count] -
                         sin(x[2 * i % n * count]) + x[0] * GAINS[i % 3] + i * INPUTS.t;
        }
        assert_all_near(Y, want, n * count, 1e-13);
        ck_assert_uint_eq(lt_expressions_shape_of(expression)->partials, 5 * n);
        if (n <= 40) {
            check_jacobian(&arena, expression, X);
        }
        lt_arena_release(&arena);
    }
}
END_TEST

static void check_refusal(const char *text, const char *message)
{
    lt_task task = {0};
    lt_arena arena = {0};
    const lt_expressions *expression;
    lt_expression_source source = source_of(&text);
    ck_assert_int_eq(lt_expressions_compile(&task, &arena, &source, &expression), LT_INVALID);
    ck_assert_msg(strstr(task.message, message), "\"%s\" lacks \"%s\"", task.message, message);
    lt_arena_release(&arena);
}

START_TEST(errors_give_the_name_and_position)
{
    check_refusal("x[0] + speeed", "position 8: unknown name \"speeed\"");
    check_refusal("sine(a)", "unknown function \"sine\"");
    check_refusal("atan2(a)", "takes 2 arguments, not 1");
    check_refusal("x[3]", "x[3] does not exist");
    check_refusal("x[0.5]", "whole number");
    check_refusal("x[a]", "only numbers, params and i");
    check_refusal("x[i]", "unknown name \"i\"");
    check_refusal("z[0]", "cannot be indexed");
    check_refusal("gain", "write gain[0]");
    check_refusal("(a + ", "position 6: expected a number");
    check_refusal("2 a", "expected an operator, but found \"a\"");
    check_refusal("a < b < 1", "do not chain");
    check_refusal("randn()", "only for the f");
    check_refusal("1e999", "too large");
    check_refusal("", "the expression ends");

    char text[LT_EXPRESSION_MAX_LENGTH + 2] = {0};
    memset(text, '(', 1000);
    check_refusal(text, "nested more than");
    memset(text, '1', sizeof(text) - 1);
    check_refusal(text, "at most 8192 characters");
}
END_TEST

START_TEST(random_texts_compile_or_are_refused)
{
    const char *const tokens[] = {"a", "x[", "]", "i", "1",    "(", ")",  "+", "-",
                                  "*", "^",  "<", ",", "min(", "t", "u[", "b", "2"};
    lt_random random = lt_random_stream(2, 0);
    size_t accepted = 0;
    for (int trial = 0; trial < 20000; trial++) {
        char buffer[64] = "";
        for (size_t k = lt_random_below(&random, 8), used = 0; k < 8; k++) {
            used += (size_t)snprintf(buffer + used, sizeof(buffer) - used, "%s",
                                     tokens[lt_random_below(&random, LT_COUNT(tokens))]);
        }
        const char *text = buffer;
        lt_task task = {0};
        lt_arena arena = {0};
        lt_expression_source source = source_of(&text);
        source.indexed = trial % 2;
        const lt_expressions *expression;
        if (lt_expressions_compile(&task, &arena, &source, &expression) == LT_OK) {
            double values[16];
            lt_expressions_linearize(expression, &(lt_expression_inputs){0}, GAINS, values);
            accepted++;
        } else if (!strstr(task.message, "position")) {
            ck_abort_msg("%s: %s", text, task.message);
        }
        lt_arena_release(&arena);
    }
    ck_assert_uint_gt(accepted, 500);
}
END_TEST

START_TEST(any_allocation_may_fail)
{
    const char *text = "sin(x[i-1]) * gain[i]^2 + u[i]";
    lt_expression_source source = source_of(&text);
    source.indexed = true;
    source.outputs = 3;
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        lt_task task = {0};
        lt_arena arena = {0};
        const lt_expressions *expression;
        unit_fail_allocation(nth);
        lt_status status = lt_expressions_compile(&task, &arena, &source, &expression);
        failed = unit_allocation_failed();
        ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
        lt_arena_release(&arena);
    }
}
END_TEST

UNIT_TESTS(values_match_c_and_derivatives_match_differences,
           an_indexed_expression_is_cyclic_at_any_shape, errors_give_the_name_and_position,
           random_texts_compile_or_are_refused, any_allocation_may_fail)
