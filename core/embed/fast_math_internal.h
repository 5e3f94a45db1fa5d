/* Float32 arithmetic for the layouts' inner loops: powers and logarithms that vectorise, good to
 * about five digits, and vectors of four. */
#ifndef LATENT_EMBED_FAST_MATH_INTERNAL_H
#define LATENT_EMBED_FAST_MATH_INTERNAL_H

#include <stddef.h>
#include <stdint.h>

#include "core/numeric/simd.h"

enum {
    LT_MANTISSA_BITS = 23
};

typedef union {
    float number;
    int32_t bits;
} lt_float_bits;

/* Every processor has these, and they may lie anywhere in an array of floats. */
typedef float lt_quad __attribute__((vector_size(16), aligned(4), may_alias));

LT_INLINE float lt_quad_sum(lt_quad terms)
{
    lt_quad pairs = terms + __builtin_shufflevector(terms, terms, 2, 3, 0, 1);
    return pairs[0] + pairs[1];
}

/* Transposes a 4 × 4 matrix whose rows are `stride` quads apart, on both sides. */
LT_INLINE void lt_quads_transpose(const lt_quad *in, size_t stride, lt_quad *out)
{
    lt_quad a = __builtin_shufflevector(in[0], in[stride], 0, 4, 1, 5);
    lt_quad b = __builtin_shufflevector(in[0], in[stride], 2, 6, 3, 7);
    lt_quad c = __builtin_shufflevector(in[2 * stride], in[3 * stride], 0, 4, 1, 5);
    lt_quad d = __builtin_shufflevector(in[2 * stride], in[3 * stride], 2, 6, 3, 7);
    out[0] = __builtin_shufflevector(a, c, 0, 1, 4, 5);
    out[stride] = __builtin_shufflevector(a, c, 2, 3, 6, 7);
    out[2 * stride] = __builtin_shufflevector(b, d, 0, 1, 4, 5);
    out[3 * stride] = __builtin_shufflevector(b, d, 2, 3, 6, 7);
}

/* Cuts x to ±limit, even a NaN. Magnitudes order as their bits do, and the integer minimum is one
 * vector instruction where the floating one, for NaN's sake, is not. */
LT_INLINE float lt_clamp(float x, float limit)
{
    int32_t bits = (lt_float_bits){.number = x}.bits;
    int32_t most = (lt_float_bits){.number = limit}.bits;
    int32_t magnitude = bits & INT32_MAX;
    return (lt_float_bits){.bits = (magnitude < most ? magnitude : most) | (bits & INT32_MIN)}
        .number;
}

/* For x >= 0; log₂ 0 is -127. With x = 2ᵉ (1 + m) and 1 + m within a factor √2 of 1, the
 * polynomial is a Chebyshev fit to log₂(1 + m) / m. */
LT_INLINE float lt_fast_log2(float x)
{
    const int32_t root_of_half = 0x3f3504f3;
    int32_t bits = (lt_float_bits){.number = x}.bits;
    int32_t exponent = (bits - root_of_half) >> LT_MANTISSA_BITS;
    float m = (lt_float_bits){.bits = bits - exponent * (1 << LT_MANTISSA_BITS)}.number - 1;
    float quotient =
        1.4427004F +
        m * (-0.7211958F +
             m * (0.4799256F + m * (-0.3669258F + m * (0.3168982F + m * -0.2022893F))));
    return (float)exponent + m * quotient;
}

/* x is cut to ±60, so that two results multiply without overflow or a denormal. With x = e + f and
 * e the nearest integer, the polynomial is a fit to 2ᶠ. */
LT_INLINE float lt_fast_exp2(float x)
{
    const float rounder = 0x1.8p23F; /* adding it leaves e in the lowest bits */
    float bounded = lt_clamp(x, 60);
    lt_float_bits rounded = {.number = bounded + rounder};
    float f = bounded - (rounded.number - rounder);
    float fraction =
        1.0000000F + f * (0.6931210F + f * (0.2402235F + f * (0.0559220F + f * 0.0096664F)));
    int32_t exponent = (int32_t)((uint32_t)rounded.bits << LT_MANTISSA_BITS);
    return (lt_float_bits){.bits = (lt_float_bits){.number = fraction}.bits + exponent}.number;
}

#endif
