/* Printing and reading doubles, against the C library. LATENTD_TEST_ROUNDS asks for a longer run.
 */
#include <float.h>
#include <stdio.h>
#include <stdlib.h>

#include "api/format/number.h"
#include "tests/unit/unit.h"

static size_t rounds(void)
{
    const char *asked = getenv("LATENTD_TEST_ROUNDS");
    return asked ? strtoul(asked, NULL, 10) : 30000;
}

static uint64_t random_bits(uint64_t round)
{
    return span_hash((span){(const char *)&round, sizeof round}, 1);
}

static uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static double random_double(uint64_t round)
{
    uint64_t bits = random_bits(round);
    double value;
    memcpy(&value, &bits, sizeof value);
    return isfinite(value) ? value : (double)bits;
}

static int significant_digits(const char *text)
{
    int count = 0;
    int zeros = 0;
    for (text += strspn(text, "-0."); *text && *text != 'e'; text++) {
        count += *text != '.';
        zeros = *text == '0' ? zeros + 1 : *text == '.' ? zeros : 0;
    }
    return count - zeros;
}

/* Check's assertions write to a pipe even when they hold, so loops test first. */
static void check_read(const char *text)
{
    double value = NAN;
    if (number_scan(span_of(text), &value) != strlen(text) ||
        bits_of(value) != bits_of(strtod(text, NULL))) {
        ck_abort_msg("%.80s was read as %a", text, value);
    }
}

static void check_print(double value)
{
    char text[NUMBER_TEXT_SIZE];
    char shorter[64];
    char nearest[64];
    size_t length = number_print(value, text);
    int digits = significant_digits(text);
    snprintf(shorter, sizeof shorter, "%.*e", digits > 1 ? digits - 2 : 0, value);
    snprintf(nearest, sizeof nearest, "%.*e", digits > 0 ? digits - 1 : 0, value);
    bool exact = length == strlen(text) && bits_of(strtod(text, NULL)) == bits_of(value);
    bool shortest = digits <= 1 || strtod(shorter, NULL) != value;
    bool closest = strtod(nearest, NULL) != value || strtold(nearest, NULL) == strtold(text, NULL);
    if (!exact || !shortest || !closest) {
        ck_abort_msg("%a was printed as %s", value, text);
    }
    check_read(text);
}

START_TEST(numbers_are_laid_out_as_people_expect)
{
    static const char *const texts[] = {"0",
                                        "-0",
                                        "3",
                                        "-12",
                                        "100000",
                                        "0.1",
                                        "123.456",
                                        "0.0001",
                                        "1.5e-5",
                                        "1e16",
                                        "1e21",
                                        "1.5e300",
                                        "5e-324",
                                        "1e23",
                                        "9007199254740994",
                                        "1.7976931348623157e308",
                                        "-2.2250738585072014e-308",
                                        "0.30000000000000004"};
    char text[NUMBER_TEXT_SIZE];
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        number_print(strtod(texts[i], NULL), text);
        ck_assert_str_eq(text, texts[i]);
    }
    number_print_count(UINT64_MAX, text);
    ck_assert_str_eq(text, "18446744073709551615");
}
END_TEST

START_TEST(every_power_of_two_and_its_neighbours_come_back)
{
    for (int exponent = DBL_MIN_EXP - DBL_MANT_DIG; exponent < DBL_MAX_EXP; exponent++) {
        double power = ldexp(1, exponent);
        check_print(power);
        check_print(nextafter(power, 0));
        check_print(nextafter(power, DBL_MAX));
    }
}
END_TEST

START_TEST(random_doubles_print_shortest_and_closest)
{
    for (size_t i = 0, count = rounds(); i < count; i++) {
        check_print(random_double(i));
        check_print((double)(random_bits(i) >> (i % 64)) / pow(10, (double)(i % 23)));
    }
}
END_TEST

START_TEST(random_decimals_are_rounded_correctly)
{
    char text[64];
    for (size_t i = 0, count = rounds(); i < count; i++) {
        snprintf(text, sizeof text, "%.*e", (int)(i % 26), random_double(i));
        check_read(text);
        snprintf(text, sizeof text, "%llue%d", (unsigned long long)(random_bits(i) >> (i % 61)),
                 (int)(i % 700) - 360);
        check_read(text);
    }
}
END_TEST

START_TEST(ties_go_to_even_unless_a_far_digit_breaks_them)
{
    char text[1024];
    for (size_t i = 0, count = rounds() / 50; i < count; i++) {
        double value = i % 2 ? random_double(i) : (double)(random_bits(i) >> 8);
        long double tie = ((long double)value + nextafter(value, 0)) / 2;
        snprintf(text, sizeof text, "%.900Le", tie);
        check_read(text);
        strchr(text, 'e')[-1] = '1';
        check_read(text);
    }
    check_read("9007199254740993");
    check_read("2.4703282292062327e-324");
    check_read("1e99999999999999999999999");
    check_read("0.000000000000000000000000e99999");
}
END_TEST

START_TEST(only_a_whole_finite_number_parses)
{
    static const char *const texts[] = {"",   "-",   ".",   "e5",    "1e",  "1e+",
                                        "1 ", "nan", "inf", "1e999", "0x10"};
    double value;
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        ck_assert_msg(!number_parse(span_of(texts[i]), &value), "%s", texts[i]);
    }
    ck_assert(number_parse(span_of("+.5E+1"), &value) && value == 5);
    ck_assert(number_parse((span){"1234", 2}, &value) && value == 12);
}
END_TEST

UNIT_TESTS(numbers_are_laid_out_as_people_expect, every_power_of_two_and_its_neighbours_come_back,
           random_doubles_print_shortest_and_closest, random_decimals_are_rounded_correctly,
           ties_go_to_even_unless_a_far_digit_breaks_them, only_a_whole_finite_number_parses)
