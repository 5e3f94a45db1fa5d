/* Expressions, one a line: compiled, evaluated and differentiated. The first byte picks the mode.
 */
#include "api/format/text.h"
#include "core/filter/expression.h"
#include "tests/fuzz/fuzz.h"

enum {
    STATES = 3,
    POINTS = 2,
    INDEXED = 1, /* bits of the first byte */
    RANDOM = 2,
};

static void run(lt_arena *arena, const lt_expressions *compiled, bool differentiated)
{
    static const double X[STATES * POINTS] = {0.5, -1, 2, 0, 1e300, -3};
    static const double z[] = {1, NAN};
    const lt_expression_shape *shape = lt_expressions_shape_of(compiled);
    lt_random random = lt_random_stream(1, 0);
    lt_expression_inputs inputs = {1, 0.1, LT_ARRAY(arena, double, shape->controls), z, &random};
    double *Y = LT_MATRIX(arena, double, shape->outputs, POINTS);
    double *values = LT_ARRAY(arena, double, shape->outputs + shape->partials);
    require(!arena->failed && shape->measurements <= LT_COUNT(z));
    lt_expressions_evaluate(compiled, &inputs, X, POINTS, Y);
    if (differentiated) {
        lt_expressions_linearize(compiled, &inputs, X, values);
        const lt_partial *pattern = lt_expressions_pattern(compiled);
        for (size_t i = 0; i < shape->partials; i++) {
            require(pattern[i].output < shape->outputs && pattern[i].state < STATES);
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2) {
        return 0;
    }
    scope *scope = fuzz_scope();
    const char *texts[STATES];
    size_t count = 0;
    for (span rest = {(const char *)data + 1, size - 1}; rest.size > 0 && count < STATES;) {
        span line = text_take_line(&rest);
        texts[count++] = lt_arena_text(&scope->arena, line.data, line.size);
    }
    const lt_parameter parameters[] = {{"k", (double[]){2}, 1}, {"w", (double[]){1, 2, 3}, 3}};
    lt_expression_source source = {.field = "f",
                                   .texts = texts,
                                   .outputs = data[0] & INDEXED ? STATES : count,
                                   .indexed = data[0] & INDEXED,
                                   .states = STATES,
                                   .state_names = (const char *[]){"a", "b", "c"},
                                   .measurements = 2,
                                   .parameters = parameters,
                                   .parameter_count = LT_COUNT(parameters),
                                   .allow_random = data[0] & RANDOM,
                                   .differentiate = !(data[0] & RANDOM)};
    const lt_expressions *compiled;
    if (scope_check(scope,
                    lt_expressions_compile(&scope->task, &scope->arena, &source, &compiled))) {
        run(&scope->arena, compiled, source.differentiate);
    } else {
        fuzz_check_refusal(scope);
    }
    return 0;
}
