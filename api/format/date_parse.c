/* Reads dates in the spellings people use, in two steps: date_split finds the numbers, names, time
 * and zone, and date_arrange says which number is which. Between the two, a whole column can vote.
 */
#include "api/format/date_internal.h"
#include "api/format/text.h"

enum {
    LONGEST_DATE = 80,
    COMPACT_WIDTH = 8, /* 20240131 */
};

static bool starts_digit(span text)
{
    return text.size > 0 && text_is_digit(text.data[0]);
}

static bool add_number(date_parts *parts, int value, int width)
{
    if (parts->count == (int)LT_COUNT(parts->numbers)) {
        return false;
    }
    parts->numbers[parts->count] = value;
    parts->widths[parts->count++] = width;
    return true;
}

static bool set_month(date_parts *parts, int month)
{
    bool first = parts->month == 0;
    parts->month = month;
    parts->month_place = parts->count;
    return first;
}

/* 13:45, 13:45:10.25, and when `compact` 134510 or a bare hour too. */
static bool take_time(span *text, date_parts *parts, bool compact)
{
    int fields[3] = {0};
    int count = 1;
    date_take_number(text, 2, &fields[0]);
    for (; count < 3 && (date_take(text, ':') || (compact && starts_digit(*text))); count++) {
        if (date_take_number(text, 2, &fields[count]) != 2) {
            return false;
        }
    }
    parts->second = 3600 * fields[0] + 60 * fields[1] + fields[2];
    if (count == 3 && text->size > 1 && text_is_digit(text->data[1]) &&
        (date_take(text, '.') || date_take(text, ','))) {
        parts->second += date_take_fraction(text);
    }
    parts->timed = true;
    bool in_day = fields[0] < 24 || parts->second == DATE_DAY;
    return in_day && fields[1] < 60 && fields[2] <= 60 && !starts_digit(*text);
}

/* A query string turns the + of an offset into a space, which leaves "12:00:00 02:00". */
static bool take_unsigned_offset(span *text, date_parts *parts)
{
    date_parts clock = {0};
    if (parts->zoned || !take_time(text, &clock, true) || clock.second > 14 * 3600) {
        return false;
    }
    parts->offset = clock.second;
    parts->zoned = true;
    return text->size == 0;
}

static bool take_ordinal(span *text)
{
    static const char *const endings[] = {"st", "nd", "rd", "th", NULL};
    bool found = text->size >= 2 && text_is_among((span){text->data, 2}, endings);
    *text = text_after(*text, found ? 2 : 0);
    return found;
}

static bool take_digits(span *text, date_parts *parts)
{
    span rest = *text;
    int value;
    int width = date_take_number(&rest, COMPACT_WIDTH, &value);
    bool complete = parts->count + (parts->month > 0) == 3;
    if (parts->timed && complete) {
        return take_unsigned_offset(text, parts);
    }
    if (width <= 2 && text_starts(rest, ":")) {
        return !parts->timed && take_time(text, parts, false);
    }
    *text = rest;
    if (width == COMPACT_WIDTH && parts->count == 0) {
        /* Eight digits alone are a number. */
        return rest.size > 0 && !starts_digit(rest) && add_number(parts, value / 10000, 4) &&
               add_number(parts, value / 100 % 100, 2) && add_number(parts, value % 100, 2);
    }
    if (width <= 2 && text->size >= 2 && text_is_letter(text->data[1])) {
        take_ordinal(text);
    }
    parts->dotted |= parts->count == 0 && text_starts(*text, ".");
    parts->dashed |= parts->count == 0 && text_starts(*text, "-");
    if (width == 4 && parts->count > 0) {
        date_take(text, ':'); /* a web server's log: 10/Oct/2000:13:55:36 */
    }
    return (width <= 2 || width == 4) && add_number(parts, value, width);
}

/* ISO 8601's 2024-W05 and 2024-W05-3. Week 1 is the one with 4 January in it. */
static bool take_week(span *text, date_parts *parts)
{
    int week;
    int weekday = 1;
    date_take_number(text, 2, &week);
    if (date_take(text, '-') || starts_digit(*text)) {
        date_take_number(text, 1, &weekday);
    }
    double fourth = date_from_civil((civil_time){parts->numbers[0], 1, 4, 0});
    int days = 7 * (week - 1) + weekday - 1 - date_weekday(fourth);
    civil_time day = date_to_civil(fourth + (double)days * DATE_DAY);
    parts->numbers[0] = day.year;
    return week >= 1 && week <= 53 && weekday >= 1 && weekday <= 7 &&
           add_number(parts, day.month, 2) && add_number(parts, day.day, 2);
}

/* A letter with digits after it: T for a time, Q for a quarter, M for a month, W for a week. */
static bool take_marked(span *text, date_parts *parts)
{
    bool after_year = parts->count == 1 && parts->widths[0] == 4;
    int value;
    if (date_take(text, 't')) {
        return !parts->timed && parts->count >= 2 && take_time(text, parts, true);
    }
    if (date_take(text, 'q')) {
        date_take_number(text, 1, &value);
        return value >= 1 && value <= 4 && !starts_digit(*text) && set_month(parts, 3 * value - 2);
    }
    if (after_year && date_take(text, 'm')) {
        date_take_number(text, 2, &value);
        return value >= 1 && value <= 12 && set_month(parts, value);
    }
    return after_year && date_take(text, 'w') && take_week(text, parts);
}

static bool take_filler(span *text)
{
    static const char *const fillers[] = {"of ", "at ", "de ", "\xc2\xa0", "\xe2\x80\xaf"};
    for (size_t i = 0; i < LT_COUNT(fillers); i++) {
        if (text_starts(*text, fillers[i])) {
            *text = text_after(*text, strlen(fillers[i]));
            return true;
        }
    }
    return false;
}

static bool take_piece(span *text, date_parts *parts)
{
    char c = text->data[0];
    if (text_is_digit(c)) {
        return take_digits(text, parts);
    }
    if (parts->timed && (date_take_zone(text, parts) || date_take_half_day(text, parts))) {
        return true;
    }
    if (c == ' ' || c == '-' || c == '/' || c == '.' || c == ',' || c == '\'') {
        *text = text_after(*text, 1);
        return parts->count > 0 || parts->month > 0 || c == ' ' || c == ',' || c == '.';
    }
    if (starts_digit(text_after(*text, 1))) {
        return take_marked(text, parts);
    }
    int month;
    if (date_take_month(text, &month)) {
        return set_month(parts, month);
    }
    return date_take_weekday(text) || take_filler(text) ||
           (parts->count == 3 && text_is_letter(c) && date_take_zone(text, parts));
}

bool date_split(span text, date_parts *parts)
{
    *parts = (date_parts){0};
    text = text_trim(text);
    if (text.size > LONGEST_DATE) {
        return false;
    }
    span whole = text;
    while (text.size > 0) {
        if (!take_piece(&text, parts)) {
            return false;
        }
    }
    if (parts->month > 0) {
        return parts->count == 1 || parts->count == 2;
    }
    if (parts->timed) {
        return parts->count == 3;
    }
    /* 1949.01 and 1,2,3 are numbers, whatever else they might be. */
    bool punctuated = parts->dashed || text_find(whole, "/") || text_find(whole, "-");
    if (parts->count == 2) {
        return punctuated && !parts->dotted;
    }
    return parts->count == 3 && (punctuated || parts->dotted) && !text_find(whole, ",");
}

bool date_split_clock(span text, date_parts *parts)
{
    *parts = (date_parts){0};
    bool valid = text_find(text, ":") && starts_digit(text) && take_time(&text, parts, false);
    while (valid && text.size > 0) {
        valid = date_take(&text, ' ') || date_take_half_day(&text, parts) ||
                date_take_zone(&text, parts);
    }
    return valid;
}

/* Which of the numbers are the year, the month and the day; NONE for one that is not there. */
enum {
    NONE = -1
};

typedef struct {
    int year;
    int month;
    int day;
} date_layout;

static date_layout layout_with_name(const date_parts *parts, date_order order)
{
    if (parts->count == 1) {
        /* 5-Jan is a day with no year; Jan-05 is a spreadsheet's January 2005. */
        bool yearless = parts->widths[0] < 4 && parts->month_place == 1 && parts->numbers[0] <= 31;
        return (date_layout){yearless ? NONE : 0, NONE, NONE};
    }
    bool year_first = parts->widths[0] == 4 || (order == ORDER_YEAR_FIRST && parts->widths[1] < 4 &&
                                                parts->month_place == 1);
    return year_first ? (date_layout){0, NONE, 1} : (date_layout){1, NONE, 0};
}

static date_layout layout_of(const date_parts *parts, date_order order)
{
    if (parts->month > 0) {
        return layout_with_name(parts, order);
    }
    if (parts->widths[0] == 4) {
        return (date_layout){0, 1, parts->count == 3 ? 2 : NONE};
    }
    if (parts->count == 2) {
        return (date_layout){parts->widths[1] == 4 ? 1 : NONE, 0, NONE};
    }
    static const date_layout layouts[ORDER_COUNT] = {[ORDER_DAY_FIRST] = {2, 1, 0},
                                                     [ORDER_MONTH_FIRST] = {2, 0, 1},
                                                     [ORDER_YEAR_FIRST] = {0, 1, 2}};
    return layouts[order];
}

bool date_arrange(const date_parts *parts, date_order order, civil_time *time, bool *short_year)
{
    date_layout layout = layout_of(parts, order);
    if (layout.year == NONE || parts->widths[layout.year] < 2) {
        return false;
    }
    *short_year = parts->widths[layout.year] == 2;
    *time =
        (civil_time){.year = parts->numbers[layout.year],
                     .month = layout.month == NONE ? parts->month : parts->numbers[layout.month],
                     .day = layout.day == NONE ? 1 : parts->numbers[layout.day],
                     .second = parts->second};
    if ((layout.month != NONE && parts->widths[layout.month] > 2) ||
        (layout.day != NONE && parts->widths[layout.day] > 2)) {
        return false;
    }
    return time->month >= 1 && time->month <= 12 && time->day >= 1 &&
           time->day <= date_days_in_month(time->year, time->month);
}

bool date_resolve(const date_parts *parts, date_order order, int pivot, double *seconds)
{
    civil_time time;
    bool short_year;
    if (!date_arrange(parts, order, &time, &short_year)) {
        return false;
    }
    if (short_year) {
        time.year += time.year < pivot ? 2000 : 1900;
    }
    *seconds = date_from_civil(time) - parts->offset;
    return date_in_range(*seconds);
}

bool date_parse(span text, double *seconds, double *offset)
{
    date_parts parts;
    if (!date_split(text, &parts)) {
        return false;
    }
    double other = 0;
    bool day_first = date_resolve(&parts, ORDER_DAY_FIRST, DATE_PIVOT, seconds);
    bool month_first = date_resolve(&parts, ORDER_MONTH_FIRST, DATE_PIVOT, &other);
    if (!day_first) {
        *seconds = other;
    }
    if (offset) {
        *offset = parts.offset;
    }
    return day_first && month_first ? *seconds == other || parts.dotted : day_first || month_first;
}
