#include "core/series/transform.h"

#include <float.h>
#include <math.h>

/* The range of R's automatic lambda. A series with a zero needs a positive one. */
static const double LEAST_LAMBDA = -0.9;
static const double LEAST_LAMBDA_WITH_ZEROS = 0.1;
static const double MOST_LAMBDA = 2;
static const double LAMBDA_PRECISION = 1e-5;
static const double GOLDEN_SHARE = 0.6180339887498949;

double lt_transform_apply(const lt_transform *transform, double value)
{
    double lambda = transform->lambda;
    switch (transform->kind) {
    case LT_TRANSFORM_LOG:
        return log(value);
    case LT_TRANSFORM_SQRT:
        return sqrt(value);
    case LT_TRANSFORM_BOX_COX:
        return lambda == 0 ? log(value) : expm1(lambda * log(value)) / lambda;
    default:
        return value;
    }
}

static double box_cox_restore(double lambda, double value)
{
    if (lambda * value <= -1) {
        return lambda > 0 ? 0 : DBL_MAX;
    }
    return exp(lambda == 0 ? value : log1p(lambda * value) / lambda);
}

double lt_transform_restore(const lt_transform *transform, double value)
{
    switch (transform->kind) {
    case LT_TRANSFORM_LOG:
        return exp(value);
    case LT_TRANSFORM_SQRT:
        return value < 0 ? 0 : value * value;
    case LT_TRANSFORM_BOX_COX:
        return box_cox_restore(transform->lambda, value);
    default:
        return value;
    }
}

/* The latest whole periods of a series. */
typedef struct {
    const double *values;
    size_t count;
    size_t stride;
    size_t period;
    double unit;
} blocks;

/* std / mean^(1 - lambda) within one block; NaN when it has too few values, or only zeros. */
static double block_ratio(const blocks *blocks, size_t block, double lambda)
{
    double n = 0;
    double mean = 0;
    double squares = 0;
    for (size_t i = 0; i < blocks->period; i++) {
        double value = blocks->values[(block * blocks->period + i) * blocks->stride] / blocks->unit;
        if (!isnan(value)) {
            double before = value - mean;
            mean += before / ++n;
            squares += before * (value - mean);
        }
    }
    return n > 1 && mean > 0 ? sqrt(squares / (n - 1)) * pow(mean, lambda - 1) : NAN;
}

/* Rises with the ratios' coefficient of variation, which Guerrero (1993) minimises. */
static double ratios_unevenness(const blocks *blocks, double lambda)
{
    double n = 0;
    double sum = 0;
    double squares = 0;
    for (size_t block = 0; block < blocks->count; block++) {
        double ratio = block_ratio(blocks, block, lambda);
        if (!isnan(ratio)) {
            n++;
            sum += ratio;
            squares += ratio * ratio;
        }
    }
    return n > 1 ? squares / (sum * sum) : NAN;
}

double lt_box_cox_lambda(const double *values, size_t count, size_t stride, size_t period)
{
    period = period < 2 || count <= 2 * period ? 2 : period;
    blocks blocks = {values + count % period * stride, count / period, stride, period, DBL_MIN};
    double low = LEAST_LAMBDA;
    double high = MOST_LAMBDA;
    for (size_t t = 0; t < count; t++) {
        blocks.unit = fmax(blocks.unit, values[t * stride]);
        low = values[t * stride] == 0 ? LEAST_LAMBDA_WITH_ZEROS : low;
    }
    if (blocks.count <= 2 || !isfinite(ratios_unevenness(&blocks, 1))) {
        return 1;
    }
    while (high - low > LAMBDA_PRECISION) {
        double left = high - GOLDEN_SHARE * (high - low);
        double right = low + GOLDEN_SHARE * (high - low);
        if (ratios_unevenness(&blocks, left) < ratios_unevenness(&blocks, right)) {
            high = right;
        } else {
            low = left;
        }
    }
    return (low + high) / 2;
}
