/* Dates spelt as a strptime format says, whatever the locale, with Python's %f and pandas' %q. */
#include "api/format/date_internal.h"
#include "api/format/text.h"

enum {
    YEAR,
    MONTH,
    DAY,
};

static const char known_directives[] = "YymdejqbBhaAHIMSfpzZFTDR%";

static bool take_format(span *text, const char *format, date_parts *parts);

static bool take_field(span *text, int width, int place, date_parts *parts)
{
    int found = date_take_number(text, width, &parts->numbers[place]);
    parts->widths[place] = width;
    return place == YEAR ? found == width : found > 0;
}

static bool take_clock_field(span *text, int most, int seconds, date_parts *parts)
{
    int value;
    bool found = date_take_number(text, 2, &value) > 0;
    parts->second += value * seconds;
    return found && value <= most;
}

/* The year must have come first. */
static bool take_day_of_year(span *text, date_parts *parts)
{
    int day;
    date_take_number(text, 3, &day);
    int year = parts->numbers[YEAR];
    civil_time time = date_to_civil(date_from_civil((civil_time){year, 1, day, 0}));
    parts->numbers[MONTH] = time.month;
    parts->numbers[DAY] = time.day;
    return time.year == year;
}

static bool take_quarter(span *text, date_parts *parts)
{
    int quarter;
    date_take_number(text, 1, &quarter);
    parts->numbers[MONTH] = 3 * quarter - 2;
    return true;
}

static bool take_directive(span *text, char directive, date_parts *parts)
{
    switch (directive) {
    case 'Y':
    case 'y':
        return take_field(text, directive == 'Y' ? 4 : 2, YEAR, parts);
    case 'm':
        return take_field(text, 2, MONTH, parts);
    case 'd':
    case 'e':
        return take_field(text, 2, DAY, parts);
    case 'j':
        return take_day_of_year(text, parts);
    case 'q':
        return take_quarter(text, parts);
    case 'b':
    case 'B':
    case 'h':
        return date_take_month(text, &parts->numbers[MONTH]);
    case 'a':
    case 'A':
        return date_take_weekday(text);
    case 'H':
    case 'I':
        return take_clock_field(text, directive == 'H' ? 23 : 12, 3600, parts);
    case 'M':
        return take_clock_field(text, 59, 60, parts);
    case 'S':
        return take_clock_field(text, 60, 1, parts);
    case 'f':
        parts->second += date_take_fraction(text);
        return true;
    case 'p':
        return date_take_half_day(text, parts);
    case 'z':
    case 'Z':
        return date_take_zone(text, parts);
    case 'F':
    case 'D':
        return take_format(text, directive == 'F' ? "%Y-%m-%d" : "%m/%d/%y", parts);
    case 'T':
    case 'R':
        return take_format(text, directive == 'T' ? "%H:%M:%S" : "%H:%M", parts);
    default:
        return date_take(text, directive);
    }
}

/* The letter of the directive at `percent`, past the flag in %-d or %#d. */
static const char *directive_letter(const char *percent)
{
    return percent + 1 + (percent[1] == '-' || percent[1] == '#');
}

static bool take_format(span *text, const char *format, date_parts *parts)
{
    bool valid = true;
    for (; valid && *format; format++) {
        if (*format == ' ') {
            *text = text_trim(*text);
        } else if (*format == '%') {
            format = directive_letter(format);
            valid = take_directive(text, *format, parts);
        } else {
            valid = date_take(text, text_lower(*format));
        }
    }
    return valid;
}

bool date_split_format(span text, const char *format, date_parts *parts)
{
    *parts = (date_parts){.numbers = {0, 1, 1}, .widths = {0, 2, 2}, .count = 3};
    text = text_trim(text);
    return take_format(&text, format, parts) && text.size == 0;
}

bool date_format_is_valid(const char *format)
{
    bool has_year = false;
    for (const char *at = strchr(format, '%'); at; at = strchr(at + 1, '%')) {
        at = directive_letter(at);
        if (*at == '\0' || !strchr(known_directives, *at)) {
            return false;
        }
        has_year |= strchr("YyFD", *at) != NULL;
    }
    return has_year;
}

bool date_parse_format(span text, const char *format, double *seconds)
{
    date_parts parts;
    return date_format_is_valid(format) && date_split_format(text, format, &parts) &&
           date_resolve(&parts, ORDER_YEAR_FIRST, DATE_PIVOT, seconds);
}
