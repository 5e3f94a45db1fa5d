#include <time.h>

#include "api/format/date.h"
#include "tests/unit/unit.h"

static const char *reprint(const char *text)
{
    static char printed[DATE_TEXT_SIZE];
    double seconds;
    if (!date_parse(span_of(text), &seconds, NULL)) {
        return "no date";
    }
    date_print(seconds, printed);
    return printed;
}

START_TEST(the_calendar_agrees_with_the_c_library)
{
    for (time_t at = -62167219200; date_in_range((double)at); at += 13 * DATE_DAY + 3601) {
        struct tm want;
        gmtime_r(&at, &want);
        civil_time got = date_to_civil((double)at);
        if (got.year != want.tm_year + 1900 || got.month != want.tm_mon + 1 ||
            got.day != want.tm_mday || date_from_civil(got) != (double)at ||
            date_weekday((double)at) != (want.tm_wday + 6) % 7 ||
            got.day > date_days_in_month(got.year, got.month)) {
            ck_abort_msg("%lld is not %d-%d-%d", (long long)at, got.year, got.month, got.day);
        }
    }
    ck_assert_int_eq(date_days_in_month(1900, 2), 28);
    ck_assert_int_eq(date_days_in_month(2000, 2), 29);
    ck_assert_int_eq(date_days_in_month(2023, 9), 30);
}
END_TEST

START_TEST(ordinary_spellings_of_a_day)
{
    static const char *const texts[] = {"2024-01-31",
                                        "2024/1/31",
                                        "2024.01.31",
                                        "31/01/2024",
                                        "1/31/2024",
                                        "31.1.2024",
                                        "31-01-24",
                                        "1/31/24",
                                        "31 January 2024",
                                        "January 31st, 2024",
                                        "Jan. 31, 2024",
                                        "31-Jan-24",
                                        "31JAN2024",
                                        "2024-Jan-31",
                                        "Wednesday, 31 January 2024",
                                        "31. Januar 2024",
                                        "31 de enero de 2024",
                                        "2024-W05-3",
                                        "2024-01-31 00:00",
                                        "2024-01-30T24:00:00Z",
                                        "2024-01-31Z",
                                        "1/31/2024 12:00 AM",
                                        "20240131T000000Z"};
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        ck_assert_msg(strcmp(reprint(texts[i]), "2024-01-31T00:00:00Z") == 0, "%s", texts[i]);
    }
}
END_TEST

START_TEST(months_and_quarters_start_on_their_first_day)
{
    static const char *const texts[] = {"1949-04",  "1949/4",  "04/1949", "Apr 1949", "Apr-49",
                                        "1949 Apr", "1949M04", "1949Q2",  "1949-Q2",  "Q2 1949"};
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        ck_assert_msg(strcmp(reprint(texts[i]), "1949-04-01T00:00:00Z") == 0, "%s", texts[i]);
    }
}
END_TEST

START_TEST(times_and_zones_come_back_in_utc)
{
    static const char *const texts[] = {
        "2024-01-31T13:45:10Z",          "2024-01-31 15:45:10+02:00",
        "2024-01-31T15:45:10 02:00",     "2024-01-31t08:15:10-0530",
        "Wed, 31 Jan 2024 13:45:10 GMT", "Wed Jan 31 08:45:10 EST 2024",
        "31/Jan/2024:06:45:10 -0700",    "1/31/2024 1:45:10 p.m.",
        "2024-01-31 14:45:10 +0100 CET", "Wed Jan 31 2024 14:45:10 GMT+0100"};
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        ck_assert_msg(strcmp(reprint(texts[i]), "2024-01-31T13:45:10Z") == 0, "%s", texts[i]);
    }
    ck_assert_str_eq(reprint("2024-01-31T13:45:10.250Z"), "2024-01-31T13:45:10.25Z");
    ck_assert_str_eq(reprint("1969-12-31T23:59:59.000001Z"), "1969-12-31T23:59:59.000001Z");
    ck_assert_str_eq(reprint("1999-12-31T23:59:59.9999997Z"), "2000-01-01T00:00:00Z");
    double seconds;
    double offset;
    ck_assert(date_parse(span_of("1970-01-01T00:00-01:30"), &seconds, &offset));
    ck_assert(seconds == 5400 && offset == -5400);
}
END_TEST

START_TEST(what_is_doubtful_or_impossible_is_no_date)
{
    static const char *const texts[] = {"",
                                        "01/02/2024",
                                        "2023-02-29",
                                        "2024-13-01",
                                        "2024-01-31T25:00",
                                        "1949",
                                        "1949.01",
                                        "20240131",
                                        "1,2,2024",
                                        "10:30",
                                        "May",
                                        "5-Jan",
                                        "1-2",
                                        "1.2.3",
                                        "2024-01-31x",
                                        "-2024-01",
                                        "0000-01-01T00:00+01:00",
                                        "2024-01-31T10:00:00+02:0",
                                        "2024-01-31 10:00 11:00 12:00"};
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        ck_assert_msg(strcmp(reprint(texts[i]), "no date") == 0, "%s", texts[i]);
    }
}
END_TEST

UNIT_TESTS(the_calendar_agrees_with_the_c_library, ordinary_spellings_of_a_day,
           months_and_quarters_start_on_their_first_day, times_and_zones_come_back_in_utc,
           what_is_doubtful_or_impossible_is_no_date)
