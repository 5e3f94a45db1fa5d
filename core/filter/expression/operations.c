/* Each operation is a vectorised loop and a line in the table that gives its derivatives. */
#include <math.h>
#include <string.h>

#include "core/filter/expression/operations_internal.h"
#include "core/numeric/arena.h"
#include "core/numeric/simd.h"
#include "core/numeric/special.h"
#include "core/numeric/vector_math_internal.h"

#define UNUSED __attribute__((unused))

#define KERNEL(name, formula)                                                                     \
    LT_VECTORIZED static void name##_kernel(double *y, const double *as, const double *bs UNUSED, \
                                            const double *cs UNUSED, size_t count)                \
    {                                                                                             \
        _Pragma("omp simd") for (size_t k = 0; k < count; k++)                                    \
        {                                                                                         \
            y[k] = (formula);                                                                     \
        }                                                                                         \
    }

#define A as[k]
#define B bs[k]
#define C cs[k]

KERNEL(add, A + B)
KERNEL(subtract, A - B)
KERNEL(multiply, (A)*B)
KERNEL(divide, A / B)
KERNEL(negate, -A)
KERNEL(chain, A == 0 || B == 0 ? 0 : A * B)
KERNEL(present, isnan(A) ? 0 : B)
KERNEL(less, A < B ? 1.0 : 0.0)
KERNEL(at_most, A <= B ? 1.0 : 0.0)
KERNEL(greater, A > B ? 1.0 : 0.0)
KERNEL(at_least, A >= B ? 1.0 : 0.0)
KERNEL(equal, A == B ? 1.0 : 0.0)
KERNEL(unequal, A != B ? 1.0 : 0.0)
KERNEL(where, A != 0 ? B : C)
KERNEL(min, A < B || isnan(A) ? A : B)
KERNEL(max, A > B || isnan(A) ? A : B)
KERNEL(clip, A < B ? B : (A > C ? C : A))
KERNEL(sign, A > 0 ? 1 : (A < 0 ? -1 : A))
KERNEL(mod, A - floor(A / B) * B)
KERNEL(wrap, A - rint(A / (2 * LT_PI)) * (2 * LT_PI))
KERNEL(sigmoid, 1 / (1 + exp(-A)))
KERNEL(lgamma, lt_log_gamma(A))
KERNEL(abs, fabs(A))
KERNEL(floor, floor(A))
KERNEL(ceil, ceil(A))
KERNEL(round, rint(A))
KERNEL(pow, pow(A, B))
KERNEL(sqrt, sqrt(A))
KERNEL(cbrt, cbrt(A))
KERNEL(hypot, hypot(A, B))
KERNEL(exp, exp(A))
KERNEL(expm1, expm1(A))
KERNEL(log, log(A))
KERNEL(log1p, log1p(A))
KERNEL(log2, log2(A))
KERNEL(log10, log10(A))
KERNEL(sin, sin(A))
KERNEL(cos, cos(A))
KERNEL(tan, tan(A))
KERNEL(asin, asin(A))
KERNEL(acos, acos(A))
KERNEL(atan, atan(A))
KERNEL(atan2, atan2(A, B))
KERNEL(sinh, sinh(A))
KERNEL(cosh, cosh(A))
KERNEL(tanh, tanh(A))
KERNEL(asinh, asinh(A))
KERNEL(acosh, acosh(A))
KERNEL(atanh, atanh(A))
KERNEL(erf, erf(A))
KERNEL(erfc, erfc(A))

/* Names that are not words cannot be called by a user. "chain *" is the chain rule's product, in
 * which zero beats infinity and NaN, so that a branch not taken leaves no trace in a derivative. */
static const lt_operation OPERATIONS[] = {
    {"+", 2, add_kernel, {"1", "1"}},
    {"-", 2, subtract_kernel, {"1", "-1"}},
    {"*", 2, multiply_kernel, {"b", "a"}},
    {"/", 2, divide_kernel, {"1 / b", "-y / b"}},
    {"unary -", 1, negate_kernel, {"-1"}},
    {"chain *", 2, chain_kernel},
    {"if present", 2, present_kernel, {NULL, "a == a"}},
    {"<", 2, less_kernel},
    {"<=", 2, at_most_kernel},
    {">", 2, greater_kernel},
    {">=", 2, at_least_kernel},
    {"==", 2, equal_kernel},
    {"!=", 2, unequal_kernel},
    {"pow", 2, pow_kernel, {"b * a^(b - 1)", "where(y == 0, 0, y * log(a))"}},
    {"where", 3, where_kernel, {NULL, "a != 0", "a == 0"}},
    {"min", 2, min_kernel, {"a <= b", "a > b"}},
    {"max", 2, max_kernel, {"a >= b", "a < b"}},
    {"clip", 3, clip_kernel, {"y == a", "a < b", "(a >= b) * (a > c)"}},
    {"abs", 1, abs_kernel, {"sign(a)"}},
    {"sign", 1, sign_kernel},
    {"floor", 1, floor_kernel},
    {"ceil", 1, ceil_kernel},
    {"round", 1, round_kernel},
    {"mod", 2, mod_kernel, {"1", "-floor(a / b)"}},
    {"wrap", 1, wrap_kernel, {"1"}},
    {"sqrt", 1, sqrt_kernel, {"0.5 / y"}},
    {"cbrt", 1, cbrt_kernel, {"1 / (3 * y^2)"}},
    {"hypot", 2, hypot_kernel, {"a / y", "b / y"}},
    {"exp", 1, exp_kernel, {"y"}},
    {"expm1", 1, expm1_kernel, {"exp(a)"}},
    {"log", 1, log_kernel, {"1 / a"}},
    {"log1p", 1, log1p_kernel, {"1 / (1 + a)"}},
    {"log2", 1, log2_kernel, {"1 / (a * log(2))"}},
    {"log10", 1, log10_kernel, {"1 / (a * log(10))"}},
    {"sigmoid", 1, sigmoid_kernel, {"y * (1 - y)"}},
    {"sin", 1, sin_kernel, {"cos(a)"}},
    {"cos", 1, cos_kernel, {"-sin(a)"}},
    {"tan", 1, tan_kernel, {"1 + y^2"}},
    {"asin", 1, asin_kernel, {"1 / sqrt(1 - a^2)"}},
    {"acos", 1, acos_kernel, {"-1 / sqrt(1 - a^2)"}},
    {"atan", 1, atan_kernel, {"1 / (1 + a^2)"}},
    {"atan2", 2, atan2_kernel, {"b / (a^2 + b^2)", "-a / (a^2 + b^2)"}},
    {"sinh", 1, sinh_kernel, {"cosh(a)"}},
    {"cosh", 1, cosh_kernel, {"sinh(a)"}},
    {"tanh", 1, tanh_kernel, {"1 - y^2"}},
    {"asinh", 1, asinh_kernel, {"1 / sqrt(a^2 + 1)"}},
    {"acosh", 1, acosh_kernel, {"1 / sqrt(a^2 - 1)"}},
    {"atanh", 1, atanh_kernel, {"1 / (1 - a^2)"}},
    {"erf", 1, erf_kernel, {"2 / sqrt(pi) * exp(-a^2)"}},
    {"erfc", 1, erfc_kernel, {"-2 / sqrt(pi) * exp(-a^2)"}},
    /* The digamma function, as a central difference: good to about 1e-9. */
    {"lgamma", 1, lgamma_kernel, {"(lgamma(a * 1.00001) - lgamma(a * 0.99999)) / (a * 0.00002)"}},
};

/* Other spellings, most of them NumPy's and C's. */
static const struct {
    const char *alias;
    const char *name;
} ALIASES[] = {
    {"if", "where"},      {"ln", "log"},        {"arcsin", "asin"},   {"arccos", "acos"},
    {"arctan", "atan"},   {"arctan2", "atan2"}, {"arcsinh", "asinh"}, {"arccosh", "acosh"},
    {"arctanh", "atanh"}, {"minimum", "min"},   {"maximum", "max"},   {"power", "pow"},
    {"fabs", "abs"},
};

static bool spells(const char *known, const char *name, size_t length)
{
    return known[0] == name[0] && strncmp(known, name, length) == 0 && known[length] == '\0';
}

const lt_operation *lt_operation_find(const char *name, size_t length)
{
    for (size_t i = 0; i < LT_COUNT(ALIASES); i++) {
        if (spells(ALIASES[i].alias, name, length)) {
            name = ALIASES[i].name;
            length = strlen(name);
            break;
        }
    }
    for (size_t i = 0; i < LT_COUNT(OPERATIONS); i++) {
        if (spells(OPERATIONS[i].name, name, length)) {
            return &OPERATIONS[i];
        }
    }
    return NULL;
}
