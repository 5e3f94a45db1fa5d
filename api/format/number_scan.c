/* A decimal as the nearest double, by the cheapest of three methods that is sure to be right:
 * one exact operation (Clinger, 1990); one product with a 128-bit power of ten (Lemire, "Number
 * parsing at a gigabyte per second", 2021); or, for ties and subnormals, the C library.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "api/format/number.h"
#include "api/format/power_internal.h"
#include "api/format/text.h"

enum {
    WORD_DIGITS = 19,      /* always fit a uint64_t */
    DECIDING_DIGITS = 768, /* no tie between two doubles has more */
};

#define EXPONENT_CAP INT64_C(1000000000000)

static const double exact_powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                      1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                      1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

/* digits × 10^exponent, unless the product is too near a tie or outside the normal doubles. */
static bool round_product(uint64_t digits, int64_t exponent, double *value)
{
    if (exponent < POWER_MIN || exponent > POWER_MAX) {
        return false;
    }
    int zeros = __builtin_clzll(digits);
    uint128 product = power_multiply(power_of_ten((int)exponent), digits << zeros);
    uint64_t high = (uint64_t)(product >> 64);
    uint64_t low = (uint64_t)product;
    int top_bit = (int)(high >> 63);
    int dropped = 62 + top_bit - DOUBLE_FRACTION_BITS;
    uint64_t half = UINT64_C(1) << (dropped - 1);
    uint64_t rest = high & (2 * half - 1);

    /* The true product is less than 2 above this one. */
    if ((rest == half && low == 0) || (rest == half - 1 && low >= UINT64_MAX - 1)) {
        return false;
    }
    int biased = power_log2((int)exponent) + 63 + top_bit - zeros + DOUBLE_BIAS;
    if (biased < 1 || biased > DOUBLE_LAST_EXPONENT) {
        return false;
    }
    /* The hidden bit, and a carry out of the rounding, each add one to the exponent. */
    uint64_t bits =
        ((uint64_t)(biased - 1) << DOUBLE_FRACTION_BITS) + (high >> dropped) + (rest >= half);
    memcpy(value, &bits, sizeof bits);
    return true;
}

static inline bool round_short(uint64_t digits, int64_t exponent, double *value)
{
    if (digits == 0) {
        *value = 0;
        return true;
    }
    if (digits <= UINT64_C(1) << 53 && llabs(exponent) < (int64_t)LT_COUNT(exact_powers)) {
        double whole = (double)(int64_t)digits;
        *value = exponent < 0 ? whole / exact_powers[-exponent] : whole * exact_powers[exponent];
        return true;
    }
    return round_product(digits, exponent, value);
}

/* The digits in [at, end), any point passed over, times 10^exponent. */
static double round_long(const char *at, const char *end, int64_t exponent)
{
    char text[DECIDING_DIGITS + NUMBER_TEXT_SIZE];
    size_t count = 0;
    uint64_t leading = 0;
    for (; at < end; at++) {
        if (*at == '.' || (count == 0 && *at == '0')) {
            continue;
        }
        if (count < WORD_DIGITS) {
            leading = 10 * leading + (uint64_t)(*at - '0');
        }
        if (count <= DECIDING_DIGITS) {
            text[count++] = *at;
        } else {
            exponent++;
            text[DECIDING_DIGITS] = *at == '0' ? text[DECIDING_DIGITS] : '1';
        }
    }
    size_t cut = count - lt_min(count, WORD_DIGITS);
    double below = 0;
    double above = 0;
    if (round_short(leading, exponent + (int64_t)cut, &below) &&
        round_short(leading + (cut > 0), exponent + (int64_t)cut, &above) && below == above) {
        return below;
    }
    /* With no decimal point in the text, the locale has no say. */
    snprintf(text + count, sizeof text - count, "e%lld", (long long)exponent);
    return strtod(text, NULL);
}

/* The value of the first `count` digits of a word, 1 to 8, by joining neighbours in parallel. */
static inline uint32_t join_digits(uint64_t word, int count)
{
    word = (word << (64 - 8 * count)) & TEXT_EACH_BYTE(0x0f);
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ff;
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffff;
    return (uint32_t)(word * 10000 + (word >> 32));
}

/* Appends a run of digits to `*digits`, which may wrap. Returns the run's end. */
static inline const char *take_digits(const char *at, const char *end, uint64_t *digits)
{
    static const uint32_t scales[] = {1,      10,      100,      1000,     10000,
                                      100000, 1000000, 10000000, 100000000};
    while (end - at >= 8) {
        int count = text_leading_digits(text_word(at));
        *digits = *digits * scales[count] + (count > 0 ? join_digits(text_word(at), count) : 0);
        at += count;
        if (count < 8) {
            return at;
        }
    }
    for (; at < end && text_is_digit(*at); at++) {
        *digits = 10 * *digits + (uint64_t)(*at - '0');
    }
    return at;
}

/* Adds the exponent at `start`, if there is one, and returns its end. */
static const char *take_exponent(const char *start, const char *end, int64_t *exponent)
{
    if (end - start < 2 || text_lower(*start) != 'e') {
        return start;
    }
    bool negative = start[1] == '-';
    const char *at = start + 1 + (negative || start[1] == '+');
    if (at == end || !text_is_digit(*at)) {
        return start;
    }
    int64_t written = 0;
    for (; at < end && text_is_digit(*at); at++) {
        written = written < EXPONENT_CAP ? 10 * written + (*at - '0') : written;
    }
    *exponent += negative ? -written : written;
    return at;
}

size_t number_scan(span text, double *value)
{
    if (text.size == 0) {
        return 0;
    }
    const char *end = text.data + text.size;
    bool negative = text.data[0] == '-';
    const char *first = text.data + (negative | (text.data[0] == '+'));

    uint64_t digits = 0;
    int64_t exponent = 0;
    const char *last = take_digits(first, end, &digits);
    int64_t count = last - first;
    if (last < end && *last == '.') {
        const char *fraction = last + 1;
        last = take_digits(fraction, end, &digits);
        exponent = fraction - last;
        count -= exponent;
    }
    if (count == 0) {
        return 0;
    }
    const char *stop = take_exponent(last, end, &exponent);
    double magnitude;
    if (count > WORD_DIGITS || !round_short(digits, exponent, &magnitude)) {
        magnitude = round_long(first, last, exponent);
    }
    *value = copysign(magnitude, -(int)negative); /* no branch, for signs are a coin toss */
    return (size_t)(stop - text.data);
}

bool number_parse(span text, double *value)
{
    return text.size > 0 && number_scan(text, value) == text.size && isfinite(*value);
}
