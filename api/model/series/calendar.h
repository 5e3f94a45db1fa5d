/* The rule that gives each step of a series its time, and each time stamp its step. */
#ifndef API_MODEL_SERIES_CALENDAR_H
#define API_MODEL_SERIES_CALENDAR_H

#include "api/base/scope.h"
#include "core/series/fourier.h"

#define SECONDS_PER_DAY 86400.0
#define SECONDS_PER_MONTH (365.25 / 12 * SECONDS_PER_DAY)

enum {
    DAYS_PER_WEEK = 7,
    MONDAY_TO_FRIDAY = 0x1f, /* values of a calendar's `days` */
    EVERY_DAY = 0x7f,
};

/* The numbers of these two enumerations are stored. */
typedef enum {
    CALENDAR_ROWS = 0, /* there are no times: a row is a step */
    CALENDAR_EVEN = 1,
    CALENDAR_WEEKDAYS = 2,
    CALENDAR_MONTHS = 3,
} calendar_rule;

typedef enum {
    PLACE_NEAREST = 0,
    PLACE_BUCKET = 1,   /* a step takes every stamp from its own time to the next step's */
    PLACE_DRIFTING = 2, /* the nearest, and the grid then moves to the stamp */
} calendar_placing;

/* A grid of numbered slots. A zeroed calendar is CALENDAR_ROWS. */
typedef struct {
    calendar_rule rule;
    calendar_placing placing;
    bool dated;
    bool local;  /* slots follow the stamps' wall clock, and so keep their hour when it changes */
    double zone; /* of the latest stamp, when `local`: seconds east of UTC */

    /* EVEN: slot k is at origin + k step. WEEKDAYS: `origin` is a Monday, `step` a day, and bit i
     * of `days` is set when day i of the week has a slot. MONTHS: slot k is in month origin + k
     * step since January of year 0, at `second` on day `days` or the month's last. */
    double origin;
    double step;
    unsigned days;
    double second;

    double first; /* the slot of the series' first step */
} calendar;

typedef struct {
    double time;
    double zone;
    size_t row;
} stamp;

/* Finds the grid of `count` >= 1 stamps in rising order, which may repeat. `frequency` ("5min",
 * "month", or a number) fixes its step, and may be NULL. `first` is left at 0. */
bool calendar_infer(scope *scope, const stamp *stamps, size_t count, bool dated,
                    const char *frequency, calendar *calendar);

/* Sets `rule`, `step` and `days` from a frequency's text; a 422 when it means nothing. */
bool calendar_read_frequency(scope *scope, const char *frequency, calendar *calendar);

/* A text that calendar_read_frequency reads back, such as "5 minutes". NULL for want of memory. */
const char *calendar_frequency(scope *scope, const calendar *calendar);

/* The time of a step; NaN for CALENDAR_ROWS, and past the year 9999. */
double calendar_time(const calendar *calendar, double step);

/* Where a stamp lies, in steps and their fractions. NaN on a day that has no slot. */
double calendar_position(const calendar *calendar, const stamp *stamp);

/* The step that a stamp belongs to, or NaN as above. Give stamps in rising order: the calendar
 * keeps the latest one's zone, and its drift. */
double calendar_place(calendar *calendar, const stamp *stamp);

/* The natural cycles (a day, a week, a year) in steps, ascending. Returns how many. */
size_t calendar_periods(const calendar *calendar, double periods[LT_MAX_SEASONS]);

/* The stored form is a row of numbers. Unpacking is false when they make no calendar. */
enum {
    CALENDAR_NUMBERS = 10
};

void calendar_pack(const calendar *calendar, double numbers[CALENDAR_NUMBERS]);
bool calendar_unpack(const double numbers[CALENDAR_NUMBERS], calendar *calendar);

#endif
