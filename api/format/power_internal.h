/* Powers of ten to 128 bits, which both printing and reading a double multiply by. */
#ifndef API_FORMAT_POWER_INTERNAL_H
#define API_FORMAT_POWER_INTERNAL_H

#include <stdint.h>

__extension__ typedef unsigned __int128 uint128;

enum {
    POWER_MIN = -342,
    POWER_MAX = 324,
    POWER_LAST_EXACT = 55, /* 5⁵⁵ is the last power of five below 2¹²⁸ */

    /* IEEE 754 binary64. */
    DOUBLE_FRACTION_BITS = 52,
    DOUBLE_BIAS = 1023,
    DOUBLE_LAST_EXPONENT = 2046,
};

/* Filled before main runs, and constant from then on. */
extern uint128 power_table[POWER_MAX - POWER_MIN + 1];

/* The leading 128 bits of 10ᵏ, rounded down. */
static inline uint128 power_of_ten(int k)
{
    return power_table[k - POWER_MIN];
}

/* ⌊log₂ 10ᵏ⌋, with log₂ 10 to 19 binary places. */
static inline int power_log2(int k)
{
    return (k * 1741647) >> 19;
}

/* The leading 128 bits of a 192-bit product. */
static inline uint128 power_multiply(uint128 power, uint64_t factor)
{
    return (power >> 64) * factor + (((uint128)(uint64_t)power * factor) >> 64);
}

#endif
