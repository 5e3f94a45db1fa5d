/* Dates as seconds since 1970 UTC. A date with no zone is read as UTC. */
#ifndef API_FORMAT_DATE_H
#define API_FORMAT_DATE_H

#include "api/base/buffer.h"

enum {
    DATE_TEXT_SIZE = 40,
    DATE_DAY = 86400, /* seconds */
};

typedef struct {
    int year;
    int month;     /* 1 to 12 */
    int day;       /* 1 to 31 */
    double second; /* of the day */
} civil_time;

civil_time date_to_civil(double seconds);
double date_from_civil(civil_time time);
int date_days_in_month(int year, int month);

/* 0 for Monday to 6 for Sunday. */
int date_weekday(double seconds);

/* Whether `seconds` lies in the years 0 to 9999, which are all that the functions here take. */
bool date_in_range(double seconds);

/* Reads one date in any ordinary spelling that leaves no doubt about day and month.
 * `offset` (may be NULL) gets the zone's seconds east of UTC. */
bool date_parse(span text, double *seconds, double *offset);

/* Reads one date that follows a strptime `format`. False too when the format is not valid. */
bool date_parse_format(span text, const char *format, double *seconds);

/* Writes RFC 3339 in UTC, to the microsecond where there is a fraction, and a NUL.
 * Returns its length. */
size_t date_print(double seconds, char text[DATE_TEXT_SIZE]);

#endif
