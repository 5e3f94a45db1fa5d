/* A date as it is written, before anyone has decided which number is the day. */
#ifndef API_FORMAT_DATE_INTERNAL_H
#define API_FORMAT_DATE_INTERNAL_H

#include "api/format/date.h"
#include "api/format/text.h"

enum {
    DATE_PIVOT = 40 /* two-digit years below this are 20xx, and the rest 19xx */
};

typedef enum {
    ORDER_DAY_FIRST,
    ORDER_MONTH_FIRST,
    ORDER_YEAR_FIRST,
    ORDER_COUNT,
} date_order;

typedef struct {
    int numbers[3];
    int widths[3]; /* in digits */
    int count;
    int month;       /* from a name or a quarter, else 0 */
    int month_place; /* how many numbers came before it */
    bool dashed;     /* 31-01-24 */
    bool dotted;     /* 31.01.2024 */
    double second;   /* of the day */
    double offset;   /* seconds east of UTC */
    bool timed;
    bool zoned;
} date_parts;

/* Splits any ordinary spelling. */
bool date_split(span text, date_parts *parts);

/* Splits a time of day that stands alone. */
bool date_split_clock(span text, date_parts *parts);

/* Splits text that follows a valid strptime `format`. The parts come out year first. */
bool date_split_format(span text, const char *format, date_parts *parts);

/* Whether `format` gives the year, and has only directives that date_split_format knows. */
bool date_format_is_valid(const char *format);

/* The day that the parts spell in `order`, if there is one. Where the spelling itself settles the
 * order, every order gives the same. A two-digit year is given as it is, with `*short_year`. */
bool date_arrange(const date_parts *parts, date_order order, civil_time *time, bool *short_year);

/* As date_arrange, in seconds since 1970 UTC. Two-digit years from `pivot` up are 19xx. */
bool date_resolve(const date_parts *parts, date_order order, int pivot, double *seconds);

/* Pieces of a date. Each takes what it reads off the front of `*text`, or fails and leaves it. */

static inline bool date_take(span *text, char c)
{
    if (text->size == 0 || text_lower(text->data[0]) != c) {
        return false;
    }
    *text = text_after(*text, 1);
    return true;
}

/* Up to `most` digits. Returns how many. */
static inline int date_take_number(span *text, int most, int *value)
{
    int width = 0;
    for (*value = 0; width < most && text->size > 0 && text_is_digit(text->data[0]); width++) {
        *value = 10 * *value + (text->data[0] - '0');
        *text = text_after(*text, 1);
    }
    return width;
}

/* A month's name or abbreviation, from 1. */
bool date_take_month(span *text, int *month);
bool date_take_weekday(span *text);

/* Z, UTC, a well-known abbreviation, or an offset. */
bool date_take_zone(span *text, date_parts *parts);

/* AM or PM, applied to the time in `parts`. */
bool date_take_half_day(span *text, date_parts *parts);

/* The digits after a decimal point. */
double date_take_fraction(span *text);

#endif
