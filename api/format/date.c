/* The proleptic Gregorian calendar, with no leap seconds.
 *
 * Years are counted from March here, which puts the leap day last and makes the months' lengths
 * repeat every five: month m (0 for March) starts on day ⌊(153 m + 2) / 5⌋.
 */
#include "api/format/date.h"

#include <math.h>

enum {
    DAYS_IN_400_YEARS = 146097,
    EPOCH_DAY = 719468 + DAYS_IN_400_YEARS, /* 1970-01-01, counted from March of the year -400 */
    EPOCH_WEEKDAY = 3,
    MICROSECONDS = 1000000,
};

#define FIRST_SECOND (-62167219200.0) /* 0000-01-01 */
#define END_SECOND 253402300800.0     /* 10000-01-01 */

static int64_t days_before_year(int64_t year)
{
    return 365 * year + year / 4 - year / 100 + year / 400;
}

civil_time date_to_civil(double seconds)
{
    double days = floor(seconds / DATE_DAY);
    int64_t day = (int64_t)days + EPOCH_DAY;
    int64_t year = 400 * day / DAYS_IN_400_YEARS + 1;
    while (days_before_year(year) > day) {
        year--;
    }
    int day_of_year = (int)(day - days_before_year(year));
    int month = (5 * day_of_year + 2) / 153;
    return (civil_time){.year = (int)year - 400 + (month >= 10),
                        .month = (month + 2) % 12 + 1,
                        .day = day_of_year - (153 * month + 2) / 5 + 1,
                        .second = seconds - days * DATE_DAY};
}

double date_from_civil(civil_time time)
{
    int64_t year = (int64_t)time.year + 400 - (time.month <= 2);
    int month = (time.month + 9) % 12;
    int64_t day = days_before_year(year) + (153 * month + 2) / 5 + time.day - 1 - EPOCH_DAY;
    return (double)day * DATE_DAY + time.second;
}

int date_days_in_month(int year, int month)
{
    if (month == 2) {
        return 28 + (year % 4 == 0 && (year % 100 != 0 || year % 400 == 0));
    }
    return 30 + (month + month / 8) % 2;
}

int date_weekday(double seconds)
{
    int64_t day = (int64_t)floor(seconds / DATE_DAY) + EPOCH_WEEKDAY;
    return (int)((day % 7 + 7) % 7);
}

bool date_in_range(double seconds)
{
    return seconds >= FIRST_SECOND && seconds < END_SECOND;
}

static char *write_field(char *at, int value, int width, char after)
{
    for (int i = width - 1; i >= 0; i--) {
        at[i] = (char)('0' + value % 10);
        value /= 10;
    }
    at[width] = after;
    return at + width + 1;
}

size_t date_print(double seconds, char text[DATE_TEXT_SIZE])
{
    double whole = floor(seconds);
    int micro = (int)((seconds - whole) * MICROSECONDS + 0.5);
    civil_time time = date_to_civil(whole + (micro == MICROSECONDS));
    int second = (int)time.second;

    char *at = write_field(text, time.year, 4, '-');
    at = write_field(at, time.month, 2, '-');
    at = write_field(at, time.day, 2, 'T');
    at = write_field(at, second / 3600, 2, ':');
    at = write_field(at, second / 60 % 60, 2, ':');
    if (micro % MICROSECONDS == 0) {
        at = write_field(at, second % 60, 2, 'Z');
    } else {
        int width = 6;
        for (; micro % 10 == 0; micro /= 10) {
            width--;
        }
        at = write_field(at, second % 60, 2, '.');
        at = write_field(at, micro, width, 'Z');
    }
    *at = '\0';
    return (size_t)(at - text);
}
