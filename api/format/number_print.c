/* A double as the shortest decimal that reads back to it, in three multiplications and no loop.
 *
 * The method is Giulietti's, "The Schubfach way to render doubles" (2020). Scale the interval of
 * reals that round to the double by 10⁻ᵏ, with k chosen to make it between 1 and 10 wide. It then
 * holds at most one multiple of ten, which is the answer if there is one, and at least one integer.
 */
#include <math.h>

#include "api/format/number.h"
#include "api/format/power_internal.h"

enum {
    MAX_DIGITS = 24,      /* a uint64_t, in groups of eight */
    MAX_PLAIN_WHOLE = 16, /* digits before the point; more might not fit a reader's integer */
    MAX_PLAIN_ZEROS = 3,  /* between the point and the first digit */
    GROUP = 100000000,
};

/* digits × 10^exponent */
typedef struct {
    uint64_t digits;
    int exponent;
} decimal;

/* The product's integer part, made odd when a fraction was lost, so that comparisons stay exact. */
static uint64_t scale_to_odd(uint128 power, uint64_t factor)
{
    uint128 product = power_multiply(power, factor);
    return (uint64_t)(product >> 64) | ((uint64_t)product > 1);
}

/* The shortest decimal that rounds to c × 2^q. The ends of the interval are counted in quarters. */
static decimal shortest_decimal(uint64_t c, int q, bool narrow_below)
{
    /* k = ⌊log₁₀ 2^q⌋, or ⌊log₁₀ (3/4) 2^q⌋ where the gap below is half the gap above. */
    int k = (q * 1262611 - (narrow_below ? 524031 : 0)) >> 22;
    int shift = q + power_log2(-k) + 1;
    uint128 power = power_of_ten(-k) + (k > 0 || -k > POWER_LAST_EXACT);

    uint64_t open_ends = c & 1; /* a tie rounds to the even neighbour */
    uint64_t low = scale_to_odd(power, (4 * c - 2 + narrow_below) << shift) + open_ends;
    uint64_t middle = scale_to_odd(power, 4 * c << shift);
    uint64_t high = scale_to_odd(power, (4 * c + 2) << shift) - open_ends;

    uint64_t units = middle / 4;
    uint64_t tens = units / 10;
    bool ten_below = low <= 40 * tens;
    bool ten_above = 40 * tens + 40 <= high;
    if (tens > 0 && ten_below != ten_above) {
        return (decimal){tens + ten_above, k + 1};
    }
    bool unit_below = low <= 4 * units;
    bool unit_above = 4 * units + 4 <= high;
    bool nearer_above = middle + (units & 1) > 4 * units + 2;
    return (decimal){units + (unit_below != unit_above ? unit_above : nearer_above), k};
}

static decimal decimal_of(double magnitude)
{
    uint64_t bits;
    memcpy(&bits, &magnitude, sizeof bits);
    const uint64_t hidden_bit = UINT64_C(1) << DOUBLE_FRACTION_BITS;
    uint64_t fraction = bits & (hidden_bit - 1);
    int biased = (int)(bits >> DOUBLE_FRACTION_BITS);
    int q = (biased > 0 ? biased : 1) - DOUBLE_BIAS - DOUBLE_FRACTION_BITS;
    return shortest_decimal(biased > 0 ? fraction | hidden_bit : fraction, q,
                            fraction == 0 && biased > 1);
}

/* The eight digits of `value`, one a byte and first in memory first, by halving in parallel. */
static uint64_t spread_digits(uint64_t value)
{
    uint64_t fours = value / 10000 | (value % 10000) << 32;
    uint64_t hundreds = (fours * 10486 >> 20) & 0x0000007f0000007f;
    uint64_t pairs = hundreds | (fours - 100 * hundreds) << 16;
    uint64_t tens = (pairs * 103 >> 10) & 0x000f000f000f000f;
    return tens | (pairs - 10 * tens) << 8;
}

/* A number's digits, of which [first, last) is left when zeros are cut from both ends.
 * Zeros follow them, so that fixed-size copies may run past the end. */
typedef struct {
    char text[2 * MAX_DIGITS];
    int first;
    int last;
} digit_run;

/* `value` is not 0. */
static void spell_digits(uint64_t value, digit_run *run)
{
    uint64_t high = value / GROUP;
    const uint64_t groups[] = {high < GROUP ? 0 : spread_digits(high / GROUP),
                               spread_digits(high % GROUP), spread_digits(value % GROUP)};
    memset(run->text + MAX_DIGITS, '0', MAX_DIGITS);
    for (size_t i = 0; i < LT_COUNT(groups); i++) {
        uint64_t characters = groups[i] | 0x3030303030303030;
        memcpy(run->text + 8 * i, &characters, sizeof characters);
    }
    int first = groups[0] ? 0 : groups[1] ? 1 : 2;
    int last = groups[2] ? 2 : groups[1] ? 1 : 0;
    run->first = 8 * first + __builtin_ctzll(groups[first]) / 8;
    run->last = 8 * last + 8 - __builtin_clzll(groups[last]) / 8;
}

size_t number_print_count(uint64_t value, char text[NUMBER_TEXT_SIZE])
{
    if (value < 10) {
        text[0] = (char)('0' + value);
        text[1] = '\0';
        return 1;
    }
    digit_run run;
    spell_digits(value, &run);
    size_t length = (size_t)(MAX_DIGITS - run.first);
    memcpy(text, run.text + run.first, MAX_DIGITS);
    text[length] = '\0';
    return length;
}

static char *write_exponent(char *at, int exponent)
{
    *at++ = 'e';
    if (exponent < 0) {
        *at++ = '-';
        exponent = -exponent;
    }
    if (exponent >= 100) {
        *at++ = (char)('0' + exponent / 100);
    }
    if (exponent >= 10) {
        *at++ = (char)('0' + exponent / 10 % 10);
    }
    *at++ = (char)('0' + exponent % 10);
    return at;
}

/* Lays out `count` digits, `point` of which come before the decimal point. Returns the end.
 * Needs room for 2 × MAX_DIGITS bytes. */
static char *write_decimal(char *at, const char *digits, int count, int point)
{
    if (point <= 0 && -point <= MAX_PLAIN_ZEROS) {
        memset(at, '0', 2 + MAX_PLAIN_ZEROS);
        at[1] = '.';
        memcpy(at + 2 - point, digits, MAX_DIGITS);
        return at + 2 - point + count;
    }
    memcpy(at, digits, MAX_DIGITS);
    bool plain = point > 0 && (point <= MAX_PLAIN_WHOLE || point == count);
    if (plain && point >= count) {
        return at + point;
    }
    int whole = plain ? point : 1;
    at[whole] = '.';
    memcpy(at + whole + 1, digits + whole, MAX_DIGITS);
    at += count + (count > whole);
    return plain ? at : write_exponent(at, point - 1);
}

size_t number_print(double value, char text[NUMBER_TEXT_SIZE])
{
    char wide[1 + 2 * MAX_DIGITS] = "-";
    char *at = wide + (signbit(value) != 0);
    double magnitude = fabs(value);
    if (magnitude < 0x1p53 && magnitude == (double)(int64_t)magnitude) {
        at += number_print_count((uint64_t)(int64_t)magnitude, at);
    } else {
        decimal shortest = decimal_of(magnitude);
        digit_run run;
        spell_digits(shortest.digits, &run);
        at = write_decimal(at, run.text + run.first, run.last - run.first,
                           MAX_DIGITS - run.first + shortest.exponent);
    }
    memcpy(text, wide, NUMBER_TEXT_SIZE);
    text[at - wide] = '\0';
    return (size_t)(at - wide);
}
