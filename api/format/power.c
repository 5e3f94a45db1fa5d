/* Works out the table of powers of ten at start-up, in exact arithmetic.
 *
 * 10ᵏ and 5ᵏ have the same leading bits, so one long integer is multiplied or divided by five for
 * each entry. Flooring at each division gives the same result as flooring once.
 */
#include "api/format/power_internal.h"

enum {
    LIMBS = 16 /* 5³⁴² takes 795 bits, and a quotient must keep 128 more */
};

typedef struct {
    uint64_t limbs[LIMBS]; /* least significant first */
} long_integer;

uint128 power_table[POWER_MAX - POWER_MIN + 1];

static void multiply_by_five(long_integer *number)
{
    uint128 carry = 0;
    for (int i = 0; i < LIMBS; i++) {
        carry += (uint128)number->limbs[i] * 5;
        number->limbs[i] = (uint64_t)carry;
        carry >>= 64;
    }
}

static void divide_by_five(long_integer *number)
{
    uint128 rest = 0;
    for (int i = LIMBS - 1; i >= 0; i--) {
        rest = rest << 64 | number->limbs[i];
        number->limbs[i] = (uint64_t)(rest / 5);
        rest %= 5;
    }
}

/* The number must be at least three limbs long. */
static uint128 leading_bits(const long_integer *number)
{
    int top = LIMBS - 1;
    while (top > 2 && number->limbs[top] == 0) {
        top--;
    }
    int shift = __builtin_clzll(number->limbs[top]);
    uint128 high = (uint128)number->limbs[top] << 64 | number->limbs[top - 1];
    return high << shift | ((uint128)number->limbs[top - 2] << shift) >> 64;
}

__attribute__((constructor)) static void fill_table(void)
{
    long_integer rising = {.limbs[2] = 1};
    for (int k = 0; k <= POWER_MAX; k++) {
        power_table[k - POWER_MIN] = leading_bits(&rising);
        multiply_by_five(&rising);
    }
    long_integer falling = {.limbs[LIMBS - 1] = UINT64_C(1) << 63};
    for (int k = -1; k >= POWER_MIN; k--) {
        divide_by_five(&falling);
        power_table[k - POWER_MIN] = leading_bits(&falling);
    }
}
