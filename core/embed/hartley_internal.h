/* The discrete Hartley transform of many real sequences at once:
 *
 *     H[k] = Σₜ x[t] (cos + sin)(2π k t / n).
 *
 * Applied twice it multiplies by n, and it turns convolution with an even kernel into a product.
 */
#ifndef LATENT_EMBED_HARTLEY_INTERNAL_H
#define LATENT_EMBED_HARTLEY_INTERNAL_H

#include <stdint.h>

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

enum {
    LT_HARTLEY_LANES = 32
};

/* One term of each sequence. */
typedef struct {
    float lanes[LT_HARTLEY_LANES];
} lt_hartley_row;

typedef struct {
    size_t length;
    float *cosines;
    float *sines;
    uint32_t *places; /* where the FFT leaves each frequency */
} lt_hartley;

/* Whether the length has no prime factor but 2 and 3. */
bool lt_hartley_takes(size_t length);

/* A plan in `arena`, for a length that it takes. */
lt_status lt_hartley_plan(lt_arena *arena, size_t length, lt_hartley *plan);

/* Destroys `rows` (length), and writes the first `count` terms of their transform to `out`. */
void lt_hartley_transform(const lt_hartley *plan, lt_hartley_row *rows, lt_hartley_row *out,
                          size_t count);

#endif
