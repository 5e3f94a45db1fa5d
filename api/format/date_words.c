/* The pieces that dates are spelt with: numbers, names of months and days, zones. */
#include "api/format/date_internal.h"
#include "api/format/text.h"

enum {
    HOUR = 3600,
    SHORTEST_NAME = 3,
};

/* English, German, French, Spanish, Italian, Portuguese and Dutch. */
static const char *const month_names[12][8] = {
    {"january", "januar", "janvier", "enero", "gennaio", "janeiro", "januari"},
    {"february", "februar", "février", "febrero", "febbraio", "fevereiro", "februari"},
    {"march", "märz", "mrz", "mars", "marzo", "março", "maart", "mrt"},
    {"april", "avril", "abril", "aprile"},
    {"may", "mai", "mayo", "maggio", "maio", "mei"},
    {"june", "juni", "juin", "junio", "giugno", "junho"},
    {"july", "juli", "juillet", "julio", "luglio", "julho"},
    {"august", "août", "agosto", "augustus"},
    {"september", "septembre", "septiembre", "settembre", "setembro"},
    {"october", "oktober", "octobre", "octubre", "ottobre", "outubro"},
    {"november", "novembre", "noviembre", "novembro"},
    {"december", "dezember", "décembre", "diciembre", "dicembre", "dezembro"},
};

static const char *const weekday_names[] = {"monday", "tuesday",  "wednesday", "thursday",
                                            "friday", "saturday", "sunday"};

/* Abbreviations that mean one thing, and the North American ones of RFC 5322. */
static const struct {
    const char *name;
    int hours;
} zone_names[] = {
    {"z", 0},    {"ut", 0},   {"utc", 0},  {"gmt", 0},  {"wet", 0},  {"cet", 1},
    {"cest", 2}, {"eet", 2},  {"eest", 3}, {"jst", 9},  {"est", -5}, {"edt", -4},
    {"cst", -6}, {"cdt", -5}, {"mst", -7}, {"mdt", -6}, {"pst", -8}, {"pdt", -7},
};

double date_take_fraction(span *text)
{
    int digits;
    int width = date_take_number(text, 9, &digits);
    double scale = 1;
    for (int i = 0; i < width; i++) {
        scale *= 10;
    }
    for (int finer; date_take_number(text, 1, &finer) > 0;) {
        /* Below a nanosecond, which a double of seconds cannot hold. */
    }
    return digits / scale;
}

/* Letters, accented Latin ones included. */
static span leading_word(span text)
{
    span word = {text.data, 0};
    while (word.size < text.size) {
        if (text_is_letter(text.data[word.size])) {
            word.size++;
        } else if (text.data[word.size] == '\xc3' && word.size + 1 < text.size) {
            word.size += 2;
        } else {
            break;
        }
    }
    return word;
}

static bool abbreviates(span word, const char *name)
{
    for (size_t i = 0; i < word.size; i++) {
        if (name[i] == '\0' || text_lower(word.data[i]) != name[i]) {
            return false;
        }
    }
    return word.size >= SHORTEST_NAME;
}

bool date_take_month(span *text, int *month)
{
    span word = leading_word(*text);
    for (size_t language = 0; language < LT_COUNT(month_names[0]); language++) {
        for (int i = 0; i < 12; i++) {
            if (month_names[i][language] && abbreviates(word, month_names[i][language])) {
                *month = i + 1;
                *text = text_after(*text, word.size);
                return true;
            }
        }
    }
    return false;
}

bool date_take_weekday(span *text)
{
    span word = leading_word(*text);
    for (size_t i = 0; i < LT_COUNT(weekday_names); i++) {
        if (abbreviates(word, weekday_names[i])) {
            *text = text_after(*text, word.size);
            return true;
        }
    }
    return false;
}

/* +02:00, +0200 or +02. */
static bool take_offset(span *text, double *offset)
{
    span rest = *text;
    bool west = date_take(&rest, '-');
    int hours = 0;
    int minutes = 0;
    if (!(west || date_take(&rest, '+')) || date_take_number(&rest, 2, &hours) == 0) {
        return false;
    }
    bool colon = date_take(&rest, ':');
    int width = date_take_number(&rest, 2, &minutes);
    if (hours > 23 || minutes > 59 || width == 1 || (colon && width == 0)) {
        return false;
    }
    *offset = (west ? -1 : 1) * (hours * HOUR + minutes * 60);
    *text = rest;
    return true;
}

bool date_take_zone(span *text, date_parts *parts)
{
    span word = leading_word(*text);
    bool named = false;
    for (size_t i = 0; i < LT_COUNT(zone_names) && word.size > 0 && !named; i++) {
        named = text_is_like(word, zone_names[i].name);
        if (named) {
            /* In "+0100 CET" the name only repeats the offset. */
            parts->offset = parts->zoned ? parts->offset : zone_names[i].hours * HOUR;
            *text = text_after(*text, word.size);
        }
    }
    bool found = take_offset(text, &parts->offset) || named;
    parts->zoned |= found;
    return found;
}

bool date_take_half_day(span *text, date_parts *parts)
{
    span rest = *text;
    bool afternoon = date_take(&rest, 'p');
    if (!afternoon && !date_take(&rest, 'a')) {
        return false;
    }
    date_take(&rest, '.');
    if (!date_take(&rest, 'm') || leading_word(rest).size > 0 || parts->second >= 13 * HOUR) {
        return false;
    }
    date_take(&rest, '.');
    parts->second += 12 * HOUR * (afternoon - (parts->second >= 12 * HOUR));
    *text = rest;
    return true;
}
