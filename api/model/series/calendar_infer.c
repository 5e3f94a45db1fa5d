/* Finds the grid that a set of time stamps lies on. Grids are tried from the most exacting to the
 * most forgiving, and the first that fits is taken. */
#include <math.h>

#include "api/format/date.h"
#include "api/model/series/calendar.h"
#include "core/numeric/linalg.h"
#include "core/numeric/special.h"

/* How far stamps lie from their slots, as the root mean square in steps. */
static const double EXACT = 1e-3;
static const double JITTERED = 0.2; /* stamps at random times give 0.29 */
static const double NEAR_MONTHS = 0.1;

static const double LARGEST_DRIFT = 0.35; /* of a step, from one stamp to the next */
static const double NEAR_ROUND = 0.05;    /* of a step that is taken for a round one */
static const double UNLIKELY = 1e-3;      /* that a day of the week is always absent by chance */
static const double LEAST_ABSENCE = 0.05; /* the chance that any one day has no row */
static const double FIRST_MONDAY = 4 * SECONDS_PER_DAY;
static const double CLOCK_CHANGE = 1800; /* clocks move by multiples of this */

enum {
    LAST_DAY = 31,
};

typedef struct survey {
    const stamp *stamps;
    size_t count;
    double *gaps; /* between different times, ascending */
    size_t gap_count;
    double typical; /* the lower quartile, since absent steps only lengthen gaps */
    calendar grid;  /* the one being tried */
} survey;

static double wall_time(const survey *survey, size_t i)
{
    return survey->stamps[i].time + (survey->grid.local ? survey->stamps[i].zone : 0);
}

static double misfit(const survey *survey)
{
    double squares = 0;
    for (size_t i = 0; i < survey->count; i++) {
        double position = calendar_position(&survey->grid, &survey->stamps[i]);
        squares += isnan(position) ? 0 : pow(position - round(position), 2);
    }
    return sqrt(squares / survey->count);
}

static void grid_start(survey *survey, calendar_rule rule, double step)
{
    bool dated = survey->grid.dated;
    bool daily = rule == CALENDAR_MONTHS || step >= SECONDS_PER_DAY;
    survey->grid = (calendar){.rule = rule, .dated = dated, .local = dated && daily, .step = step};
}

/* An even grid through the latest stamp, when the others miss it by nothing or by a clock change.
 * Else it goes through their mean phase, rounded where the jitter leaves that in doubt. */
static void even_anchor(survey *survey, double step)
{
    grid_start(survey, CALENDAR_EVEN, step);
    double latest = wall_time(survey, survey->count - 1);
    bool clean = true;
    double sine = 0;
    double cosine = 0;
    for (size_t i = 0; i < survey->count; i++) {
        double off = remainder(wall_time(survey, i) - latest, step);
        bool clock_change = survey->grid.dated && step > 2 * fabs(off) + CLOCK_CHANGE &&
                            remainder(off, CLOCK_CHANGE) == 0;
        clean &= fabs(off) < EXACT * step || clock_change;
        sine += sin(2 * LT_PI * off / step);
        cosine += cos(2 * LT_PI * off / step);
    }
    survey->grid.origin = latest;
    if (!clean) {
        double mean = latest + step * atan2(sine, cosine) / (2 * LT_PI);
        survey->grid.origin = mean;
        double doubt = 3 * misfit(survey) * step;
        double unit = fabs(remainder(mean, step)) <= doubt ? step : step / 60;
        survey->grid.origin = round(mean / unit) * unit;
    }
}

/* The usual day is the median one, or the last when most stamps end their months. Stamps on both
 * sides of a month's turn, as local midnights are in UTC, follow the latest. */
static void months_anchor(survey *survey, double step)
{
    grid_start(survey, CALENDAR_MONTHS, step);
    size_t on_day[LAST_DAY + 1] = {0};
    size_t ends = 0;
    civil_time civil = {0};
    for (size_t i = 0; i < survey->count; i++) {
        double time = wall_time(survey, i);
        civil = date_to_civil(date_in_range(time) ? time : survey->stamps[i].time);
        on_day[civil.day]++;
        ends += civil.day == date_days_in_month(civil.year, civil.month);
    }
    unsigned median = 0;
    for (size_t below = 0; 2 * below <= survey->count && median < LAST_DAY;) {
        below += on_day[++median];
    }
    bool at_ends =
        ends == survey->count || (on_day[median] < survey->count && 5 * ends > 3 * survey->count);
    survey->grid.days = at_ends ? LAST_DAY : median;
    if (ends > 0 && ends + on_day[1] == survey->count) {
        survey->grid.days = civil.day == 1 ? 1 : LAST_DAY;
    }
    survey->grid.second = civil.second;
    survey->grid.origin = civil.year * 12 + civil.month - 1;
}

static void weekdays_anchor(survey *survey, unsigned days)
{
    even_anchor(survey, SECONDS_PER_DAY);
    survey->grid.rule = CALENDAR_WEEKDAYS;
    survey->grid.days = days;
    survey->grid.origin = FIRST_MONDAY + survey->grid.origin -
                          floor(survey->grid.origin / SECONDS_PER_DAY) * SECONDS_PER_DAY;
}

/* Buckets start at midnight, on Mondays, and in January. */
static void buckets_anchor(survey *survey)
{
    calendar *grid = &survey->grid;
    bool by_weeks = grid->rule == CALENDAR_WEEKDAYS ||
                    (grid->dated && fmod(grid->step, DAYS_PER_WEEK * SECONDS_PER_DAY) == 0);
    grid->placing = PLACE_BUCKET;
    grid->origin = by_weeks ? FIRST_MONDAY : 0;
    grid->second = 0;
    grid->days = grid->rule == CALENDAR_MONTHS ? 1 : grid->days;
}

/* The mean step, from the gaps that span at first one step, then a few, then any number. */
static double step_refine(const survey *survey, double step)
{
    static const double widest[] = {1, 3, INFINITY};
    for (size_t pass = 0; pass < LT_COUNT(widest); pass++) {
        double time = 0;
        double steps = 0;
        for (size_t i = 0; i < survey->gap_count; i++) {
            double spanned = round(survey->gaps[i] / step);
            if (spanned >= 1 && spanned <= widest[pass]) {
                time += survey->gaps[i];
                steps += spanned;
            }
        }
        step = steps > 0 ? time / steps : step;
    }
    return step;
}

/* The nearest step that a person would choose. */
static double step_round(const survey *survey, double step)
{
    static const double usual[] = {1,    2,     5,     10,    15,    20,    30,   60,
                                   120,  180,   300,   600,   900,   1200,  1800, 3600,
                                   7200, 10800, 14400, 21600, 28800, 43200, 86400};
    if (step < 1) {
        return 1 / round(1 / step);
    }
    if (!survey->grid.dated || step > SECONDS_PER_DAY) {
        double unit = survey->grid.dated ? SECONDS_PER_DAY : 1;
        return round(step / unit) * unit;
    }
    size_t i = 0;
    while (i + 1 < LT_COUNT(usual) && usual[i] * usual[i + 1] < step * step) {
        i++;
    }
    return usual[i];
}

static double step_round_within(const survey *survey, double step, double tolerance)
{
    double rounded = step_round(survey, step);
    return fabs(rounded - step) <= tolerance * step ? rounded : step;
}

/* The step in months is the largest that divides every gap. */
static bool months_fit(survey *survey, double tolerance)
{
    if (!survey->grid.dated || survey->typical < 0.8 * SECONDS_PER_MONTH) {
        return false;
    }
    months_anchor(survey, 1);
    if (!(misfit(survey) < tolerance)) {
        return false;
    }
    long divisor = 0;
    for (size_t i = 0; i < survey->gap_count; i++) {
        for (long months = lround(survey->gaps[i] / SECONDS_PER_MONTH); months > 0;) {
            long rest = divisor % months;
            divisor = months;
            months = rest;
        }
    }
    survey->grid.step = fmax(divisor, 1);
    return true;
}

static bool exact_months_fit(survey *survey)
{
    return months_fit(survey, 2 * EXACT);
}

static bool rough_months_fit(survey *survey)
{
    return months_fit(survey, NEAR_MONTHS);
}

/* Some days of the week never appear: the weekend, or others too often for chance. */
static bool weekdays_fit(survey *survey)
{
    double typical = survey->typical / SECONDS_PER_DAY;
    if (!survey->grid.dated || typical < 0.75 || typical > 4 || survey->gap_count < 4) {
        return false;
    }
    weekdays_anchor(survey, EVERY_DAY);
    unsigned seen = 0;
    for (size_t i = 0; i < survey->count; i++) {
        long day = lround(calendar_position(&survey->grid, &survey->stamps[i]));
        seen |= 1U << (day % DAYS_PER_WEEK + DAYS_PER_WEEK) % DAYS_PER_WEEK;
    }
    double span =
        (survey->stamps[survey->count - 1].time - survey->stamps[0].time) / SECONDS_PER_DAY;
    double weeks = (span + 1) / DAYS_PER_WEEK;
    int open = __builtin_popcount(seen);
    double absence = fmax(1 - (survey->gap_count + 1) / (weeks * open), LEAST_ABSENCE);
    if (pow(absence, floor(weeks) * (DAYS_PER_WEEK - open)) > UNLIKELY) {
        if (seen > MONDAY_TO_FRIDAY || span < DAYS_PER_WEEK - 1.5) {
            return false;
        }
        seen = MONDAY_TO_FRIDAY;
    }
    survey->grid.days = seen;
    return misfit(survey) < JITTERED;
}

static bool exact_grid_fits(survey *survey)
{
    double step = step_round_within(survey, step_refine(survey, survey->gaps[0]), 1e-5);
    even_anchor(survey, step);
    return 4 * step >= survey->typical && misfit(survey) < EXACT;
}

static bool jittered_grid_fits(survey *survey)
{
    even_anchor(survey,
                step_round_within(survey, step_refine(survey, survey->typical), NEAR_ROUND));
    return misfit(survey) < JITTERED;
}

/* Each gap is about a whole number of steps, but the errors add up, as from a loop that sleeps. */
static bool drifting_grid_fits(survey *survey)
{
    double step = step_round_within(survey, step_refine(survey, survey->typical), NEAR_ROUND / 5);
    for (size_t i = 0; i < survey->gap_count; i++) {
        if (fabs(remainder(survey->gaps[i], step)) > LARGEST_DRIFT * step) {
            return false;
        }
    }
    grid_start(survey, CALENDAR_EVEN, step);
    survey->grid.placing = PLACE_DRIFTING;
    survey->grid.origin = wall_time(survey, 0);
    return true;
}

static bool grid_guess(scope *scope, survey *survey)
{
    static bool (*const fits[])(struct survey *) = {
        exact_months_fit, weekdays_fit,       exact_grid_fits,
        rough_months_fit, jittered_grid_fits, drifting_grid_fits,
    };
    if (survey->gap_count == 0) {
        even_anchor(survey, survey->grid.dated ? SECONDS_PER_DAY : 1);
        scope_warn(scope, "one time stamp shows no frequency, so a step of %s is assumed",
                   survey->grid.dated ? "a day" : "1");
        return true;
    }
    for (size_t i = 0; i < LT_COUNT(fits); i++) {
        if (fits[i](survey)) {
            return true;
        }
    }
    grid_start(survey, CALENDAR_EVEN, step_round(survey, survey->gaps[survey->gap_count / 2]));
    buckets_anchor(survey);
    const char *frequency = calendar_frequency(scope, &survey->grid);
    if (frequency) {
        scope_warn(scope,
                   "the times are irregular, so they are put into steps of %s; set frequency "
                   "to choose another",
                   frequency);
    }
    return frequency != NULL;
}

/* Stamps that are denser than the frequency asked for, or do not keep to it, go into buckets. */
static bool grid_impose(scope *scope, survey *survey, const char *frequency)
{
    calendar asked = {.dated = survey->grid.dated};
    if (!calendar_read_frequency(scope, frequency, &asked)) {
        return false;
    }
    double length = asked.step;
    if (asked.rule == CALENDAR_MONTHS) {
        months_anchor(survey, asked.step);
        length *= SECONDS_PER_MONTH;
    } else if (asked.rule == CALENDAR_WEEKDAYS) {
        weekdays_anchor(survey, asked.days);
    } else {
        even_anchor(survey, asked.step);
    }
    if ((survey->gap_count > 0 && survey->typical < 0.6 * length) || misfit(survey) >= JITTERED) {
        buckets_anchor(survey);
    }
    return true;
}

bool calendar_infer(scope *scope, const stamp *stamps, size_t count, bool dated,
                    const char *frequency, calendar *calendar)
{
    survey survey = {stamps, count, LT_ARRAY(&scope->arena, double, count), .grid.dated = dated};
    if (!survey.gaps) {
        return false;
    }
    for (size_t i = 1; i < count; i++) {
        if (stamps[i].time > stamps[i - 1].time) {
            survey.gaps[survey.gap_count++] = stamps[i].time - stamps[i - 1].time;
        }
    }
    lt_sort(survey.gaps, survey.gap_count);
    survey.typical = survey.gaps[survey.gap_count / 4];
    bool found = frequency ? grid_impose(scope, &survey, frequency) : grid_guess(scope, &survey);
    *calendar = survey.grid;
    return found;
}
