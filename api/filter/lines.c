#include "api/filter/lines.h"

#include <math.h>

#include "api/format/number.h"

static bool is_among(char c, const char *set)
{
    return c != '\0' && strchr(set, c);
}

static span span_take(span *rest, size_t size)
{
    span taken = {rest->data, size};
    *rest = (span){rest->data + size, rest->size - size};
    return taken;
}

static bool skip(span *rest, char c)
{
    bool there = rest->size > 0 && rest->data[0] == c;
    span_take(rest, there);
    return there;
}

static void skip_blanks(span *rest)
{
    while (rest->size > 0 && is_among(rest->data[0], " \t\r")) {
        span_take(rest, 1);
    }
}

/* Takes up to the first of `stops` that no backslash escapes. A line's end cannot be escaped. */
static span take_until(span *rest, const char *stops)
{
    size_t size = 0;
    while (size < rest->size && !is_among(rest->data[size], stops)) {
        bool escapes =
            rest->data[size] == '\\' && size + 1 < rest->size && rest->data[size + 1] != '\n';
        size += escapes ? 2 : 1;
    }
    return span_take(rest, size);
}

bool line_unescape(span escaped, char *text, size_t size)
{
    size_t length = 0;
    size_t at = 0;
    for (; at < escaped.size && length + 1 < size; at++) {
        if (escaped.data[at] == '\\' && at + 1 < escaped.size &&
            is_among(escaped.data[at + 1], ",= \"\\")) {
            at++;
        }
        text[length++] = escaped.data[at];
    }
    text[length] = '\0';
    return at == escaped.size;
}

static int span_compare(span a, span b)
{
    int order = memcmp(a.data, b.data, lt_min(a.size, b.size));
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

static const char *tags_read(span *rest, line_point *point)
{
    point->tag_count = 0;
    while (skip(rest, ',')) {
        line_tag tag = {take_until(rest, "=, \n")};
        tag.value = skip(rest, '=') ? take_until(rest, ", \n") : (span){0};
        if (tag.key.size == 0 || tag.value.size == 0) {
            return "a tag must be key=value";
        }
        if (point->tag_count == LINE_MOST_TAGS) {
            return "a line may have at most 64 tags";
        }
        size_t place = point->tag_count++;
        for (; place > 0 && span_compare(point->tags[place - 1].key, tag.key) > 0; place--) {
            point->tags[place] = point->tags[place - 1];
        }
        point->tags[place] = tag;
    }
    return NULL;
}

static bool integer_parse(span text, int64_t *value)
{
    bool negative = skip(&text, '-');
    *value = 0;
    for (size_t i = 0; i < text.size; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(*value, 10, value) ||
            __builtin_add_overflow(*value, negative ? -digit : digit, value)) {
            return false;
        }
    }
    return text.size > 0;
}

/* A float, an integer that ends in i or u, or a boolean. */
static bool value_parse(span text, double *value)
{
    static const char *const booleans[] = {"f",    "t",     "F",    "T",     "false",
                                           "true", "False", "True", "FALSE", "TRUE"};
    if (text.size > 0 && is_among(text.data[0], "ftFT")) {
        for (size_t i = 0; i < LT_COUNT(booleans); i++) {
            if (span_is(text, booleans[i])) {
                *value = i % 2;
                return true;
            }
        }
    }
    bool whole = text.size > 0 && is_among(text.data[text.size - 1], "iu");
    text.size -= whole;
    return number_parse(text, value) && (!whole || *value == trunc(*value));
}

static const char *field_read(span *rest, line_field *field)
{
    *field = (line_field){take_until(rest, "=, \n"), NAN};
    if (field->key.size == 0 || !skip(rest, '=')) {
        return "a field must be key=value, and a line needs one after its first space";
    }
    if (!skip(rest, '"')) {
        return value_parse(take_until(rest, ", \t\r\n"), &field->number)
                   ? NULL
                   : "a field's value must be a finite number, a boolean or a string in quotes";
    }
    field->text = take_until(rest, "\"");
    return skip(rest, '"') ? NULL : "a string has no closing quote";
}

bool line_next_field(span *fields, line_field *field)
{
    bool read = fields->size > 0 && !field_read(fields, field);
    skip(fields, ',');
    return read;
}

/* Reads up to the end of the line. Gives what is wrong with it, or NULL. */
static const char *point_read(span *rest, line_point *point)
{
    point->measurement = take_until(rest, ", \n");
    if (point->measurement.size == 0) {
        return "a line must start with its measurement";
    }
    const char *fault = tags_read(rest, point);
    skip_blanks(rest);
    point->fields = *rest;
    for (bool more = !fault; more; more = !fault && skip(rest, ',')) {
        line_field field;
        fault = field_read(rest, &field);
    }
    if (fault) {
        return fault;
    }
    point->fields.size -= rest->size;
    skip_blanks(rest);
    span stamp = take_until(rest, " \t\r\n");
    skip_blanks(rest);
    point->stamped = stamp.size > 0;
    if (point->stamped && !integer_parse(stamp, &point->stamp)) {
        return "a timestamp must be a whole number of 64 bits";
    }
    return rest->size == 0 || rest->data[0] == '\n' ? NULL : "there is text after the timestamp";
}

bool line_next(line_reader *reader, line_point *point)
{
    span *rest = &reader->rest;
    while (rest->size > 0) {
        skip_blanks(rest);
        span ahead = *rest;
        bool blank = rest->size == 0 || is_among(rest->data[0], "#\n");
        point->number = ++reader->lines;
        point->fault = blank ? NULL : point_read(&ahead, point);

        /* A string may hold line ends. A line that is at fault stops at its first. */
        span taken = span_take(rest, point->fault ? 0 : rest->size - ahead.size);
        for (size_t i = 0; i < taken.size; i++) {
            reader->lines += taken.data[i] == '\n';
        }
        take_until(rest, "\n");
        skip(rest, '\n');
        if (!blank) {
            return true;
        }
    }
    return false;
}
