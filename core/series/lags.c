/* Lag polynomials: their products, their roots, and the coordinates in which they are searched. */
#include <complex.h>
#include <math.h>
#include <string.h>

#include "core/series/arima_internal.h"

enum {
    FACTOR_SIZE = LT_ARIMA_MAX_ORDER + LT_ARIMA_MAX_DIFFERENCES + 1,
    MAX_ROOT_SWEEPS = 500,
};

static const double AR = -1; /* the sign that coefficients take in a factor 1 ± Σ c Bⁱ */
static const double MA = 1;
static const double LARGEST_PARTIAL = 1 - 1e-7; /* nearer 1, the variance swamps the likelihood */
static const double ROOT_PRECISION = 1e-13;

/* factor = (1 + sign Σ c Bⁱ)(1 - B)^differences, from its constant up. Returns its degree. */
static size_t factor_build(const double *c, size_t count, double sign, size_t differences,
                           double *factor)
{
    factor[0] = 1;
    for (size_t i = 0; i < count; i++) {
        factor[i + 1] = sign * c[i];
    }
    for (size_t degree = count + 1; degree <= count + differences; degree++) {
        factor[degree] = 0;
        for (size_t i = degree; i > 0; i--) {
            factor[i] -= factor[i - 1];
        }
    }
    return count + differences;
}

static void factors_multiply(const double *ordinary, size_t degree, const double *seasonal,
                             size_t seasonal_degree, size_t period, double sign, lt_lags *product)
{
    size_t count = 0;
    for (size_t k = 0; k <= seasonal_degree; k++) {
        for (size_t i = k == 0 ? 1 : 0; i <= degree; i++) {
            product->lags[count] = k * period + i;
            product->weights[count++] = sign * seasonal[k] * ordinary[i];
        }
    }
    product->count = count;
}

void lt_lags_ar(const lt_arima_order *order, const double *arma, lt_lags *ar)
{
    double ordinary[FACTOR_SIZE];
    double seasonal[FACTOR_SIZE];
    const double *sar = arma + order->p + order->q;
    size_t degree = factor_build(arma, order->p, AR, order->d, ordinary);
    size_t seasonal_degree = factor_build(sar, order->P, AR, order->D, seasonal);
    factors_multiply(ordinary, degree, seasonal, seasonal_degree, order->period, AR, ar);
}

void lt_lags_ma(const lt_arima_order *order, const double *arma, lt_lags *ma)
{
    double ordinary[FACTOR_SIZE];
    double seasonal[FACTOR_SIZE];
    const double *sma = arma + order->p + order->q + order->P;
    size_t degree = factor_build(arma + order->p, order->q, MA, 0, ordinary);
    size_t seasonal_degree = factor_build(sma, order->Q, MA, 0, seasonal);
    factors_multiply(ordinary, degree, seasonal, seasonal_degree, order->period, MA, ma);
}

void lt_lags_recur(const lt_lags *lags, double *x, size_t count, size_t stride)
{
    for (size_t t = 1; t < count; t++) {
        double sum = x[t * stride];
        for (size_t j = 0; j < lags->count; j++) {
            if (lags->lags[j] <= t) {
                sum += lags->weights[j] * x[(t - lags->lags[j]) * stride];
            }
        }
        x[t * stride] = sum;
    }
}

/* Levinson's recursion, from partial autocorrelations to coefficients, in place. */
static void step_up(double *c, size_t count)
{
    for (size_t k = 1; k < count; k++) {
        for (size_t j = 0; 2 * j < k; j++) {
            double low = c[j];
            double high = c[k - 1 - j];
            c[j] = low - c[k] * high;
            c[k - 1 - j] = high - c[k] * low;
        }
    }
}

/* The reverse. False, part way, when 1 - Σ c Bⁱ has a root on or inside the unit circle. */
static bool step_down(double *c, size_t count)
{
    for (size_t k = count; k-- > 0;) {
        double room = 1 - c[k] * c[k];
        if (!(room > 0)) {
            return false;
        }
        for (size_t j = 0; 2 * j < k; j++) {
            double low = c[j];
            double high = c[k - 1 - j];
            c[j] = (low + c[k] * high) / room;
            c[k - 1 - j] = (high + c[k] * low) / room;
        }
    }
    return true;
}

static void factor_from_angles(double *c, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        c[i] = LARGEST_PARTIAL * sin(c[i]);
    }
    step_up(c, count);
}

/* A factor that is not stationary becomes 1. */
static void factor_to_angles(double *c, size_t count)
{
    bool stationary = step_down(c, count);
    for (size_t i = 0; i < count; i++) {
        c[i] = stationary ? asin(fmax(-1, fmin(1, c[i] / LARGEST_PARTIAL))) : 0;
    }
}

void lt_arma_from_point(const lt_arima_order *order, const double *point, double *arma)
{
    memcpy(arma, point, lt_arima_arma_count(order) * sizeof(*arma));
    factor_from_angles(arma, order->p);
    factor_from_angles(arma + order->p + order->q, order->P);
}

void lt_arma_to_point(const lt_arima_order *order, const double *arma, double *point)
{
    memcpy(point, arma, lt_arima_arma_count(order) * sizeof(*point));
    factor_to_angles(point, order->p);
    factor_to_angles(point + order->p + order->q, order->P);
}

static bool factor_roots_exceed(const double *c, size_t count, double sign, double radius)
{
    double scaled[LT_ARIMA_MAX_ORDER];
    double power = -sign;
    for (size_t i = 0; i < count; i++) {
        power *= radius;
        scaled[i] = power * c[i];
    }
    return step_down(scaled, count);
}

bool lt_arma_roots_exceed(const lt_arima_order *order, const double *arma, double radius,
                          double seasonal_radius)
{
    const double *sar = arma + order->p + order->q;
    return factor_roots_exceed(arma, order->p, AR, radius) &&
           factor_roots_exceed(arma + order->p, order->q, MA, radius) &&
           factor_roots_exceed(sar, order->P, AR, seasonal_radius) &&
           factor_roots_exceed(sar + order->P, order->Q, MA, seasonal_radius);
}

/* The r with 1 + Σ c Bⁱ = Π (1 - r B), by the Durand-Kerner iteration. */
static void factor_split(const double *c, size_t count, double complex *r)
{
    for (size_t i = 0; i < count; i++) {
        r[i] = (i == 0 ? 1 : r[i - 1]) * (0.4 + 0.9 * I);
    }
    double largest_move = INFINITY;
    for (size_t sweep = 0; sweep < MAX_ROOT_SWEEPS && largest_move > ROOT_PRECISION; sweep++) {
        largest_move = 0;
        for (size_t i = 0; i < count; i++) {
            double complex value = 1;
            double complex spread = 1;
            for (size_t j = 0; j < count; j++) {
                value = value * r[i] + c[j];
                spread *= j == i ? 1 : r[i] - r[j];
            }
            double complex move = value / spread;
            r[i] -= move;
            largest_move = fmax(largest_move, cabs(move) / (1 + cabs(r[i])));
        }
    }
}

static bool factor_invert(double *c, size_t count)
{
    if (factor_roots_exceed(c, count, MA, 1)) {
        return false;
    }
    double complex r[LT_ARIMA_MAX_ORDER];
    double complex product[LT_ARIMA_MAX_ORDER + 1] = {1};
    factor_split(c, count, r);
    for (size_t i = 0; i < count; i++) {
        double complex inside = cabs(r[i]) > 1 ? 1 / conj(r[i]) : r[i];
        for (size_t j = i + 1; j > 0; j--) {
            product[j] -= inside * product[j - 1];
        }
    }
    for (size_t i = 0; i < count; i++) {
        c[i] = creal(product[i + 1]);
    }
    return true;
}

bool lt_arma_invert(const lt_arima_order *order, double *arma)
{
    bool ordinary = factor_invert(arma + order->p, order->q);
    bool seasonal = factor_invert(arma + order->p + order->q + order->P, order->Q);
    return ordinary || seasonal;
}
