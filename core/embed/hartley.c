/* The sequences are paired as the real and imaginary parts of complex ones, which go through an
 * in-place FFT by decimation in frequency. Each vector lane holds a different sequence, so no
 * butterfly needs a shuffle. Symmetry then parts the pairs, on the way into natural order.
 */
#include <math.h>

#include "core/embed/hartley_internal.h"
#include "core/numeric/simd.h"

enum {
    PAIRS = LT_HARTLEY_LANES / 2
};

typedef struct {
    float re;
    float im;
} number;

LT_INLINE number load(const lt_hartley_row *row, size_t q)
{
    return (number){row->lanes[q], row->lanes[PAIRS + q]};
}

/* Stores z × twiddle. */
LT_INLINE void store(lt_hartley_row *row, size_t q, number z, number twiddle)
{
    row->lanes[q] = z.re * twiddle.re - z.im * twiddle.im;
    row->lanes[PAIRS + q] = z.re * twiddle.im + z.im * twiddle.re;
}

LT_INLINE void store_plain(lt_hartley_row *row, size_t q, number z)
{
    row->lanes[q] = z.re;
    row->lanes[PAIRS + q] = z.im;
}

/* a + scale × b */
LT_INLINE number plus(number a, float scale, number b)
{
    return (number){a.re + scale * b.re, a.im + scale * b.im};
}

LT_INLINE number times_i(number z)
{
    return (number){-z.im, z.re};
}

LT_INLINE number twiddle_at(const lt_hartley *plan, size_t turn)
{
    return (number){plan->cosines[turn], -plan->sines[turn]};
}

LT_INLINE void butterfly_2(const lt_hartley *plan, lt_hartley_row *rows, size_t step, size_t turn)
{
    number w = twiddle_at(plan, turn);
#pragma omp simd
    for (size_t q = 0; q < PAIRS; q++) {
        number a = load(rows, q);
        number b = load(rows + step, q);
        store_plain(rows, q, plus(a, 1, b));
        store(rows + step, q, plus(a, -1, b), w);
    }
}

LT_INLINE void butterfly_3(const lt_hartley *plan, lt_hartley_row *rows, size_t step, size_t turn)
{
    const float sin_60 = 0.8660254038F;
    number w1 = twiddle_at(plan, turn);
    number w2 = twiddle_at(plan, 2 * turn);
#pragma omp simd
    for (size_t q = 0; q < PAIRS; q++) {
        number a = load(rows, q);
        number b = load(rows + step, q);
        number c = load(rows + 2 * step, q);
        number sum = plus(b, 1, c);
        number along = plus(a, -0.5F, sum);
        number across = times_i(plus(b, -1, c));
        store_plain(rows, q, plus(a, 1, sum));
        store(rows + step, q, plus(along, -sin_60, across), w1);
        store(rows + 2 * step, q, plus(along, sin_60, across), w2);
    }
}

LT_INLINE void butterfly_4(const lt_hartley *plan, lt_hartley_row *rows, size_t step, size_t turn)
{
    number w1 = twiddle_at(plan, turn);
    number w2 = twiddle_at(plan, 2 * turn);
    number w3 = twiddle_at(plan, 3 * turn);
#pragma omp simd
    for (size_t q = 0; q < PAIRS; q++) {
        number a = load(rows, q);
        number b = load(rows + step, q);
        number c = load(rows + 2 * step, q);
        number d = load(rows + 3 * step, q);
        number even = plus(a, 1, c);
        number odd = plus(b, 1, d);
        number along = plus(a, -1, c);
        number across = times_i(plus(b, -1, d));
        store_plain(rows, q, plus(even, 1, odd));
        store(rows + step, q, plus(along, -1, across), w1);
        store(rows + 2 * step, q, plus(even, -1, odd), w2);
        store(rows + 3 * step, q, plus(along, 1, across), w3);
    }
}

static size_t radix_for(size_t length)
{
    if (length % 4 == 0) {
        return 4;
    }
    return length % 3 == 0 ? 3 : 2;
}

/* One pass, which leaves `radix` independent transforms in each run of `length` among `count`. */
LT_VECTORIZED static void fft_pass(const lt_hartley *plan, lt_hartley_row *rows, size_t count,
                                   size_t length)
{
    size_t radix = radix_for(length);
    size_t step = length / radix;
    size_t turn = plan->length / length;
    for (lt_hartley_row *run = rows; run < rows + count; run += length) {
        for (size_t j = 0; j < step; j++) {
            if (radix == 4) {
                butterfly_4(plan, run + j, step, j * turn);
            } else if (radix == 3) {
                butterfly_3(plan, run + j, step, j * turn);
            } else {
                butterfly_2(plan, run + j, step, j * turn);
            }
        }
    }
}

/* Depth first, so that all but the first passes run in the nearest cache. */
static void fft_run(const lt_hartley *plan, lt_hartley_row *rows, size_t length)
{
    const size_t cached_rows = 192;
    if (length <= cached_rows) {
        for (size_t run = length; run > 1; run /= radix_for(run)) {
            fft_pass(plan, rows, length, run);
        }
        return;
    }
    fft_pass(plan, rows, length, length);
    size_t part = length / radix_for(length);
    for (size_t first = 0; first < length; first += part) {
        fft_run(plan, rows + first, part);
    }
}

/* For Z = F(a + i b): Fa[k] = (Z[k] + Z*[-k]) / 2, Fb[k] = (Z[k] - Z*[-k]) / 2i, and H = Re - Im.
 */
LT_VECTORIZED static void pairs_part(const lt_hartley *plan, const lt_hartley_row *rows,
                                     lt_hartley_row *out, size_t count)
{
    for (size_t k = 0; k < count; k++) {
        const lt_hartley_row *positive = rows + plan->places[k];
        const lt_hartley_row *negative = rows + plan->places[k > 0 ? plan->length - k : 0];
#pragma omp simd
        for (size_t q = 0; q < PAIRS; q++) {
            number sum = plus(load(positive, q), 1, load(negative, q));
            number gap = plus(load(positive, q), -1, load(negative, q));
            store_plain(out + k, q, (number){(sum.re - gap.im) / 2, (sum.im + gap.re) / 2});
        }
    }
}

void lt_hartley_transform(const lt_hartley *plan, lt_hartley_row *rows, lt_hartley_row *out,
                          size_t count)
{
    fft_run(plan, rows, plan->length);
    pairs_part(plan, rows, out, count);
}

bool lt_hartley_takes(size_t length)
{
    while (length > 1 && length % radix_for(length) == 0) {
        length /= radix_for(length);
    }
    return length == 1;
}

lt_status lt_hartley_plan(lt_arena *arena, size_t length, lt_hartley *plan)
{
    *plan = (lt_hartley){length, LT_ARRAY(arena, float, length), LT_ARRAY(arena, float, length),
                         LT_ARRAY(arena, uint32_t, length)};
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t k = 0; k < length; k++) {
        plan->cosines[k] = (float)cos(2 * M_PI * k / length);
        plan->sines[k] = (float)sin(2 * M_PI * k / length);
        size_t digits = k; /* which the passes reverse */
        for (size_t run = length; run > 1; run /= radix_for(run)) {
            plan->places[k] += (uint32_t)(digits % radix_for(run) * (run / radix_for(run)));
            digits /= radix_for(run);
        }
    }
    return LT_OK;
}
