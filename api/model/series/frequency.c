/* A calendar's step as text: in words, by pandas' short names, or as an ISO 8601 duration. */
#include <math.h>
#include <strings.h>

#include "api/base/buffer.h"
#include "api/format/number.h"
#include "api/model/series/calendar.h"

typedef struct {
    const char *word;     /* in any case, with or without an s */
    const char *synonym;  /* in any case */
    const char *codes[5]; /* exactly */
    calendar_rule rule;
    double size;
} unit;

/* Within a rule, from the largest. */
static const unit units[] = {
    {"year", "yearly", {"annual", "Y", "YS", "YE", "A"}, CALENDAR_MONTHS, 12},
    {"quarter", "quarterly", {"Q", "QS", "QE"}, CALENDAR_MONTHS, 3},
    {"month", "monthly", {"mo", "M", "MS", "ME", "month_end"}, CALENDAR_MONTHS, 1},
    {"weekday", "business", {"B", "business_day"}, CALENDAR_WEEKDAYS, SECONDS_PER_DAY},
    {"week", "weekly", {"w", "W"}, CALENDAR_EVEN, 7 * SECONDS_PER_DAY},
    {"day", "daily", {"d", "D"}, CALENDAR_EVEN, SECONDS_PER_DAY},
    {"hour", "hourly", {"h", "H"}, CALENDAR_EVEN, 3600},
    {"minute", "min", {"m", "T"}, CALENDAR_EVEN, 60},
    {"second", "sec", {"", "s", "S"}, CALENDAR_EVEN, 1},
    {"millisecond", "msec", {"ms"}, CALENDAR_EVEN, 1e-3},
};

static const unit *unit_find(const char *name)
{
    for (size_t i = 0; i < LT_COUNT(units); i++) {
        size_t length = strlen(units[i].word);
        bool found = strncasecmp(name, units[i].word, length) == 0 &&
                     (name[length] == '\0' || strcasecmp(name + length, "s") == 0);
        found |= strcasecmp(name, units[i].synonym) == 0;
        for (size_t k = 0; k < LT_COUNT(units[i].codes) && units[i].codes[k]; k++) {
            found |= strcmp(name, units[i].codes[k]) == 0;
        }
        if (found) {
            return &units[i];
        }
    }
    return NULL;
}

bool calendar_read_frequency(scope *scope, const char *frequency, calendar *calendar)
{
    /* ISO 8601 puts P before a number of days or more, and PT before a shorter one. */
    bool of_clock = strncmp(frequency, "PT", 2) == 0;
    const char *text = frequency + (frequency[0] == 'P') + of_clock;
    double count = 1;
    size_t digits = number_scan(span_of(text), &count);
    const char *name = text + digits + strspn(text + digits, " ");
    const unit *unit = *text ? unit_find(of_clock && strcmp(name, "M") == 0 ? "min" : name) : NULL;
    count = digits > 0 ? count : 1;
    if (!unit || !(count > 0 && isfinite(count * unit->size)) ||
        (unit->rule == CALENDAR_MONTHS && count != floor(count)) ||
        (unit->rule == CALENDAR_WEEKDAYS && count != 1)) {
        return refuse(scope, HTTP_INVALID, "frequency",
                      "\"%.40s\" is not a frequency; write one such as 5min, hour, day, weekday, "
                      "week, month, quarter or year",
                      frequency);
    }
    if (!calendar->dated && *name) {
        return refuse(scope, HTTP_INVALID, "frequency",
                      "the times are plain numbers, so give frequency as a number too, or say with "
                      "time_unit that they are Unix times");
    }
    calendar->rule = unit->rule;
    calendar->step = count * unit->size;
    calendar->days = unit->rule == CALENDAR_WEEKDAYS ? MONDAY_TO_FRIDAY : 0;
    return true;
}

const char *calendar_frequency(scope *scope, const calendar *calendar)
{
    char number[NUMBER_TEXT_SIZE];
    for (size_t i = 0; calendar->dated && i < LT_COUNT(units); i++) {
        double count = calendar->step / units[i].size;
        if (units[i].rule == calendar->rule && count == floor(count)) {
            number_print(count, number);
            return scope_format(scope, "%s %s%s", number, units[i].word, count == 1 ? "" : "s");
        }
    }
    number_print(calendar->step, number);
    return scope_format(scope, "%s%s", number, calendar->dated ? " seconds" : "");
}
