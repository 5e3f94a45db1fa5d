/* Between steps and times, under each rule. */
#include "api/model/series/calendar.h"

#include <math.h>

#include "api/format/date.h"
#include "core/numeric/linalg.h"

enum {
    MONTHS_PER_YEAR = 12,
    LAST_YEAR = 9999,
};

static const double WHOLE = 1e-9; /* how near a ratio of times comes to the whole number it means */

/* Steps such as 0.1 and 1/12 are divided rather than multiplied, which gives the decimals that a
 * person would write. */
static double even_time(const calendar *calendar, double slot)
{
    double per_unit = round(1 / calendar->step);
    if (per_unit > 1 && calendar->step == 1 / per_unit) {
        return (calendar->origin * per_unit + slot) / per_unit;
    }
    return calendar->origin + slot * calendar->step;
}

static double even_slot(const calendar *calendar, double time)
{
    return (time - calendar->origin) / calendar->step;
}

static double weekday_time(const calendar *calendar, double slot)
{
    int per_week = __builtin_popcount(calendar->days);
    double week = floor(slot / per_week);
    unsigned later = calendar->days;
    for (int skipped = 0; skipped + 1 < per_week && skipped < slot - week * per_week; skipped++) {
        later &= later - 1;
    }
    return calendar->origin + (week * DAYS_PER_WEEK + __builtin_ctz(later)) * SECONDS_PER_DAY;
}

static double weekday_slot(const calendar *calendar, double time)
{
    double days = (time - calendar->origin) / SECONDS_PER_DAY;
    double day = calendar->placing == PLACE_BUCKET ? floor(days) : round(days);
    double week = floor(day / DAYS_PER_WEEK);
    unsigned bit = 1U << (unsigned)(day - week * DAYS_PER_WEEK);
    if (!(calendar->days & bit)) {
        return NAN;
    }
    return week * __builtin_popcount(calendar->days) +
           __builtin_popcount(calendar->days & (bit - 1)) + (days - day);
}

static double month_slot_time(const calendar *calendar, double month)
{
    if (!(month >= 0 && month < (LAST_YEAR + 1) * MONTHS_PER_YEAR)) {
        return NAN;
    }
    civil_time civil = {(int)month / MONTHS_PER_YEAR, (int)month % MONTHS_PER_YEAR + 1,
                        .second = calendar->second};
    civil.day = (int)fmin(calendar->days, date_days_in_month(civil.year, civil.month));
    return date_from_civil(civil);
}

static double month_time(const calendar *calendar, double slot)
{
    return month_slot_time(calendar, calendar->origin + slot * calendar->step);
}

/* The fraction is of the longest month, so that it stays below 1 to a month's last second. */
static double month_slot(const calendar *calendar, double time)
{
    if (!date_in_range(time)) {
        return NAN;
    }
    civil_time civil = date_to_civil(time);
    double month = civil.year * MONTHS_PER_YEAR + civil.month - 1;
    double fraction = (time - month_slot_time(calendar, month)) / (31 * SECONDS_PER_DAY);
    return (month + fraction - calendar->origin) / calendar->step;
}

static double nowhere(const calendar *calendar, double value)
{
    (void)calendar;
    (void)value;
    return NAN;
}

static const struct {
    double (*time)(const calendar *calendar, double slot);
    double (*slot)(const calendar *calendar, double time);
} rules[] = {
    [CALENDAR_ROWS] = {nowhere, nowhere},
    [CALENDAR_EVEN] = {even_time, even_slot},
    [CALENDAR_WEEKDAYS] = {weekday_time, weekday_slot},
    [CALENDAR_MONTHS] = {month_time, month_slot},
};

double calendar_time(const calendar *calendar, double step)
{
    double time = rules[calendar->rule].time(calendar, calendar->first + step) - calendar->zone;
    return calendar->dated && !date_in_range(time) ? NAN : time;
}

double calendar_position(const calendar *calendar, const stamp *stamp)
{
    double time = stamp->time + (calendar->local ? stamp->zone : 0);
    return rules[calendar->rule].slot(calendar, time) - calendar->first;
}

double calendar_place(calendar *calendar, const stamp *stamp)
{
    double position = calendar_position(calendar, stamp);
    double step = calendar->placing == PLACE_BUCKET ? floor(position + WHOLE) : round(position);
    if (calendar->placing == PLACE_DRIFTING) {
        calendar->origin += (position - step) * calendar->step;
    }
    calendar->zone = calendar->local ? stamp->zone : 0;
    return step;
}

static size_t period_add(double *periods, size_t count, double period, double shortest)
{
    if (count == LT_MAX_SEASONS || !(period >= shortest)) {
        return count;
    }
    periods[count] = fabs(period - round(period)) < WHOLE * period ? round(period) : period;
    return count + 1;
}

size_t calendar_periods(const calendar *calendar, double periods[LT_MAX_SEASONS])
{
    /* A minute and an hour count only for readings that are dense in them. */
    static const struct {
        double seconds;
        double fewest_steps;
    } cycles[] = {{60, 60},
                  {3600, 60},
                  {SECONDS_PER_DAY, 2},
                  {DAYS_PER_WEEK * SECONDS_PER_DAY, 2},
                  {MONTHS_PER_YEAR * SECONDS_PER_MONTH, 2}};
    if (calendar->rule == CALENDAR_MONTHS) {
        return period_add(periods, 0, MONTHS_PER_YEAR / calendar->step, 2);
    }
    if (calendar->rule == CALENDAR_WEEKDAYS) {
        double week = __builtin_popcount(calendar->days);
        return period_add(periods, period_add(periods, 0, week, 2), week * 365.25 / DAYS_PER_WEEK,
                          2);
    }
    size_t count = 0;
    for (size_t i = 0; calendar->dated && i < LT_COUNT(cycles); i++) {
        count =
            period_add(periods, count, cycles[i].seconds / calendar->step, cycles[i].fewest_steps);
    }
    bool fractional_years = !calendar->dated && calendar->origin > 1500 &&
                            calendar->origin < 2500 &&
                            (calendar->step == 1.0 / 4 || calendar->step == 1.0 / 12);
    return fractional_years ? period_add(periods, 0, 1 / calendar->step, 2) : count;
}

void calendar_pack(const calendar *calendar, double numbers[CALENDAR_NUMBERS])
{
    const double packed[CALENDAR_NUMBERS] = {
        calendar->rule,   calendar->placing, calendar->dated, calendar->local,  calendar->zone,
        calendar->origin, calendar->step,    calendar->days,  calendar->second, calendar->first,
    };
    for (size_t i = 0; i < CALENDAR_NUMBERS; i++) {
        numbers[i] = packed[i];
    }
}

static bool is_within(double value, double least, double most)
{
    return value >= least && value <= most;
}

bool calendar_unpack(const double numbers[CALENDAR_NUMBERS], calendar *calendar)
{
    if (!lt_all_finite(numbers, CALENDAR_NUMBERS) || !is_within(numbers[0], 0, CALENDAR_MONTHS) ||
        !is_within(numbers[1], 0, PLACE_DRIFTING) || !is_within(numbers[7], 0, EVERY_DAY)) {
        return false;
    }
    calendar->rule = (calendar_rule)numbers[0];
    calendar->placing = (calendar_placing)numbers[1];
    calendar->dated = numbers[2] != 0;
    calendar->local = numbers[3] != 0;
    calendar->zone = numbers[4];
    calendar->origin = numbers[5];
    calendar->step = numbers[6];
    calendar->days = (unsigned)numbers[7];
    calendar->second = numbers[8];
    calendar->first = numbers[9];
    bool by_days = calendar->rule == CALENDAR_WEEKDAYS || calendar->rule == CALENDAR_MONTHS;
    return calendar->rule == CALENDAR_ROWS ||
           (calendar->step > 0 &&
            (!by_days || (calendar->days > 0 && calendar->dated && fabs(calendar->origin) < 1e12)));
}
