/* The normal and chi-square distributions, from erfc and the incomplete gamma function. */
#include "core/numeric/special.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>

enum {
    MOST_TERMS = 100000, /* both expansions need a few times √a terms */
    MOST_NEWTON_STEPS = 200,
    HALLEY_STEPS = 3,
};

double lt_normal_cdf(double x)
{
    return 0.5 * erfc(-x * M_SQRT1_2);
}

/* Starts within 3e-3 (Abramowitz and Stegun, 26.2.22); each Halley step triples the digits. */
static double lower_normal_quantile(double probability)
{
    double t = sqrt(-2 * log(probability));
    double x = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t;
    for (int i = 0; i < HALLEY_STEPS; i++) {
        double density = exp(-0.5 * (x * x + LT_LOG_2PI));
        double step = (lt_normal_cdf(x) - probability) / density;
        if (!isfinite(step)) {
            break;
        }
        x -= step / (1 + 0.5 * x * step);
    }
    return x;
}

double lt_normal_quantile(double probability)
{
    if (!(probability > 0 && probability < 1)) {
        return probability == 0 ? -INFINITY : (probability == 1 ? INFINITY : NAN);
    }
    if (probability == 0.5) {
        return 0;
    }
    return probability < 0.5 ? lower_normal_quantile(probability)
                             : -lower_normal_quantile(1 - probability);
}

double lt_log_gamma(double x)
{
    int sign;
    return x > 0 ? lgamma_r(x, &sign) : NAN;
}

/* xᵃ e⁻ˣ / Γ(a) */
static double gamma_kernel(double a, double x)
{
    return exp(a * log(x) - x - lt_log_gamma(a));
}

/* P(a, x) = kernel × Σ xᵏ / (a (a + 1) ... (a + k)), for x < a + 1. */
static double lower_gamma_series(double a, double x)
{
    double term = 1 / a;
    double sum = term;
    for (int k = 1; k < MOST_TERMS && term > sum * DBL_EPSILON; k++) {
        term *= x / (a + k);
        sum += term;
    }
    return sum * gamma_kernel(a, x);
}

/* Q(a, x) = kernel / (b₀ + a₁ / (b₁ + ...)) with aₖ = k (a - k) and bₖ = x - a + 2k + 1, by Lentz's
 * method, for x >= a + 1. */
static double upper_gamma_fraction(double a, double x)
{
    double fraction = x - a + 1;
    double numerators = fraction;
    double denominators = 0;
    for (int k = 1; k < MOST_TERMS; k++) {
        double b = x - a + 2 * k + 1;
        numerators = b + k * (a - k) / numerators;
        denominators = 1 / (b + k * (a - k) * denominators);
        fraction *= numerators * denominators;
        if (fabs(numerators * denominators - 1) <= 2 * DBL_EPSILON) {
            break;
        }
    }
    return gamma_kernel(a, x) / fraction;
}

/* Either side of the gamma distribution of shape a, without cancellation where it is small. */
static double gamma_tail(double a, double x, bool upper)
{
    if (x < a + 1) {
        double lower = lower_gamma_series(a, x);
        return upper ? 1 - lower : lower;
    }
    double tail = upper_gamma_fraction(a, x);
    return upper ? tail : 1 - tail;
}

double lt_chi_square_tail(double x, double degrees)
{
    if (isnan(x) || !(degrees > 0)) {
        return NAN;
    }
    if (x <= 0 || isinf(x)) {
        return x <= 0 ? 1 : 0;
    }
    return gamma_tail(degrees / 2, x / 2, true);
}

/* Newton's method for log(smaller tail) as a function of log x, where it is concave. */
double lt_chi_square_quantile(double probability, double degrees)
{
    if (!(probability >= 0 && probability <= 1 && degrees > 0)) {
        return NAN;
    }
    if (probability == 0 || probability == 1) {
        return probability == 0 ? 0 : INFINITY;
    }
    double a = degrees / 2;
    bool upper = probability > 0.5;
    double wanted = upper ? 1 - probability : probability;
    double x = upper ? a + sqrt(-2 * a * log(wanted)) - log(wanted) : a;
    for (int i = 0; i < MOST_NEWTON_STEPS && x > 0; i++) {
        double tail = gamma_tail(a, x, upper);
        double step = log(tail / wanted) * tail / gamma_kernel(a, x);
        if (!isfinite(step)) {
            break;
        }
        x *= exp(upper ? step : -step);
        if (fabs(step) < 1e-10) {
            break;
        }
    }
    return 2 * x;
}
