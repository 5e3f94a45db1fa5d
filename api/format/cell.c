#include <math.h>

#include "api/format/cell_internal.h"
#include "api/format/date_internal.h"
#include "api/format/number.h"
#include "api/format/text.h"

enum {
    LONGEST_MISSING = 8,
    LONGEST_NUMBER = 128, /* that is not plain */
};

static const char *const absent_words[] = {"NA",  "N/A",  "NaN",  "nan", "NULL", "null",
                                           "n/a", "#N/A", "<NA>", "NaT", "\\N",  NULL};
static const char *const missing_words[] = {
    "na",  "n/a", "nan", "-nan", "null", "none", "nil", "missing", "n.a.", "n.a", "#na", "#n/a",
    "#nv", "-",   "--",  "---",  "–",    "—",    "?",   ".",       "..",   "...", NULL};
static const char *const infinite_words[] = {"inf", "infinity", "∞", NULL};

/* Longer ones first, where one ends or starts another. */
static const char *const unit_signs[] = {"%",   "US$", "R$",  "A$",  "C$", "$",  "€",   "£",
                                         "¥",   "₹",   "₩",   "₽", "₺",  "¢",  "USD", "EUR",
                                         "GBP", "CHF", "JPY", "kr.", "kr", "zł", "Kč",  NULL};
static const char *const minus_signs[] = {"-", "−", "–", NULL};
static const char *const plus_signs[] = {"+", NULL};
static const char *const group_marks[] = {" ", "'", "’", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x89",
                                          NULL};

bool cell_is_absent(span cell)
{
    for (size_t i = 0; cell.size <= LONGEST_MISSING && absent_words[i]; i++) {
        if (cell.size > 0 && cell.data[0] == absent_words[i][0] && span_is(cell, absent_words[i])) {
            return true;
        }
    }
    return cell.size == 0;
}

bool cell_is_missing(span cell)
{
    if (cell.size > LONGEST_MISSING || (cell.size > 0 && text_is_digit(cell.data[0]))) {
        return false;
    }
    return cell_is_absent(cell) || text_is_among(cell, missing_words);
}

bool cell_flag(span cell, bool *value)
{
    *value = text_is_like(cell, "true");
    return *value || text_is_like(cell, "false");
}

static bool take_first(span *text, const char *const *signs)
{
    for (; *signs && text->size > 0; signs++) {
        if (text->data[0] == **signs && text_starts(*text, *signs)) {
            *text = text_after(*text, strlen(*signs));
            return true;
        }
    }
    return false;
}

static bool take_last(span *text, const char *const *signs)
{
    for (; *signs; signs++) {
        size_t size = strlen(*signs);
        if (text->size >= size && span_is(text_after(*text, text->size - size), *signs)) {
            text->size -= size;
            return true;
        }
    }
    return false;
}

static span trim_group_marks(span text)
{
    take_first(&text, group_marks);
    take_last(&text, group_marks);
    return text_trim(text);
}

/* Takes off the sign and the unit, in whichever order they come. Returns how many minus signs. */
static int take_signs(span *text)
{
    if (text->size > 0 && text_is_digit(text->data[0]) && text_is_digit(text_end(*text)[-1])) {
        return 0;
    }
    int minuses = take_first(text, minus_signs);
    if (!minuses) {
        take_first(text, plus_signs);
    }
    if (take_first(text, unit_signs) || take_last(text, unit_signs)) {
        *text = trim_group_marks(*text);
    }
    if (text_starts(*text, "(") && text_end(*text)[-1] == ')') {
        *text = (span){text->data + 1, text->size - 2};
        if (take_first(text, unit_signs) || take_last(text, unit_signs)) {
            *text = trim_group_marks(*text);
        }
        minuses++;
    }
    return minuses + take_first(text, minus_signs);
}

static size_t count_digits(span text)
{
    size_t count = 0;
    while (count < text.size && text_is_digit(text.data[count])) {
        count++;
    }
    return count;
}

/* Copies the digits before the decimal mark. Groups are of three, or in India of two and then
 * three. Returns the end of the copy, or NULL. */
static char *copy_whole_part(span *text, decimal_mark mark, char *out)
{
    const char *const other_mark[] = {mark == DECIMAL_POINT ? "," : ".", NULL};
    size_t width = count_digits(*text);
    bool may_group = width >= 1 && width <= 3 && text->data[0] != '0';
    size_t groups = 0;
    while (true) {
        out = mempcpy(out, text->data, width);
        *text = text_after(*text, width);
        if (!may_group || text->size == 0 || text->data[0] == ".,"[mark] ||
            !(take_first(text, other_mark) || take_first(text, group_marks))) {
            return groups == 0 || width == 3 ? out : NULL;
        }
        width = count_digits(*text);
        groups++;
        if (width != 3 && !(width == 2 && mark == DECIMAL_POINT)) {
            return NULL;
        }
    }
}

bool cell_number(span cell, decimal_mark mark, double *value)
{
    if (mark == DECIMAL_POINT && cell.size > 0 && number_scan(cell, value) == cell.size) {
        return true;
    }
    int minuses = take_signs(&cell);
    if (minuses > 1 || cell.size == 0 || cell.size > LONGEST_NUMBER) {
        return false;
    }
    if (!text_is_digit(cell.data[0]) && cell.data[0] != ".,"[mark]) {
        *value = INFINITY;
        return text_is_among(cell, infinite_words);
    }
    char plain[LONGEST_NUMBER + 1] = "-";
    char *end = copy_whole_part(&cell, mark, plain + minuses);
    if (!end || (mark == DECIMAL_COMMA && text_starts(cell, "."))) {
        return false;
    }
    memcpy(end, cell.data, cell.size);
    if (cell.size > 0 && cell.data[0] == ".,"[mark]) {
        *end = '.';
    }
    span spelt = text_between(plain, end + cell.size);
    return number_scan(spelt, value) == spelt.size;
}

bool cell_may_be_grouped(span cell)
{
    span digits = text_after(cell, cell.size > 0 && !text_is_digit(cell.data[0]));
    size_t whole = count_digits(digits);
    return whole >= 1 && whole <= 3 && digits.data[0] != '0' && digits.size == whole + 4 &&
           digits.data[whole] == '.' && count_digits(text_after(digits, whole + 1)) == 3;
}

static bool is_date(span cell)
{
    date_parts parts;
    double seconds;
    bool shaped = date_split(cell, &parts);
    for (date_order order = 0; shaped && order < ORDER_COUNT; order++) {
        if (date_resolve(&parts, order, DATE_PIVOT, &seconds)) {
            return true;
        }
    }
    return false;
}

bool cell_is_value(span cell)
{
    double number;
    bool flag;
    return cell_number(cell, DECIMAL_POINT, &number) || cell_number(cell, DECIMAL_COMMA, &number) ||
           cell_flag(cell, &flag) || is_date(cell);
}

bool cell_is_nearly_number(span cell)
{
    size_t digits = 0;
    size_t letters = 0;
    for (size_t i = 0; i < cell.size; i++) {
        digits += text_is_digit(cell.data[i]);
        letters += text_is_letter(cell.data[i]);
    }
    return digits > 0 && digits >= letters && !text_is_letter(cell.data[0]);
}
