/* Validates JSON (RFC 8259, and Python's bare NaN) in one pass that allocates nothing. */
#include "api/format/scan.h"
#include "api/format/text.h"

enum {
    DEEPEST = 1000 /* whatever the limit says, for those who walk a value recursively */
};

typedef struct {
    const char *end;
    size_t max_depth;
    const char *fault_at;
    const char *fault; /* NULL when the nesting is at fault */
} checker;

/* Each check_ function returns the end of what it checked, or NULL. */
static const char *fail(checker *check, const char *at, const char *fault)
{
    check->fault_at = at;
    check->fault = fault;
    return NULL;
}

static bool is_at(const checker *check, const char *at, char c)
{
    return at < check->end && *at == c;
}

static inline const char *check_digits(checker *check, const char *start)
{
    const char *at = start;
    int run = 8;
    while (run == 8 && check->end - at >= 8) {
        run = text_leading_digits(text_word(at));
        at += run;
    }
    while (run == 8 && at < check->end && text_is_digit(*at)) {
        at++;
    }
    return at > start ? at : fail(check, at, "expected a digit");
}

static const char *check_number(checker *check, const char *at)
{
    const char *first = at + (*at == '-');
    at = check_digits(check, first);
    if (at && *first == '0' && at - first > 1) {
        return fail(check, first, "a number cannot start with 0");
    }
    if (at && is_at(check, at, '.')) {
        at = check_digits(check, at + 1);
    }
    if (at && at < check->end && text_lower(*at) == 'e') {
        at++;
        at = check_digits(check, at + (is_at(check, at, '+') || is_at(check, at, '-')));
    }
    return at;
}

/* The length of the escape that `text` starts with, or 0. */
static size_t escape_size(span text)
{
    if (text.size >= 2 && text.data[1] != '\0' && strchr("\"\\/bfnrt", text.data[1])) {
        return 2;
    }
    if (text.size < 6 || text.data[1] != 'u') {
        return 0;
    }
    for (size_t i = 2; i < 6; i++) {
        char c = text_lower(text.data[i]);
        if (!text_is_digit(c) && (c < 'a' || c > 'f')) {
            return 0;
        }
    }
    return 6;
}

static const char *check_string(checker *check, const char *start)
{
    for (const char *at = start + 1; at < check->end;) {
        unsigned char c = (unsigned char)*at;
        size_t size = 1;
        uint32_t code;
        if (c == '"') {
            return at + 1;
        }
        if (c < ' ') {
            return fail(check, at, "a line end or control character in a string must be escaped");
        }
        if (c == '\\') {
            size = escape_size(text_between(at, check->end));
        } else if (c >= 0x80) {
            size = text_decode(text_between(at, check->end), &code);
        }
        if (size == 0) {
            return fail(check, at, c == '\\' ? "unknown escape" : "the text is not UTF-8");
        }
        at += size;
    }
    return fail(check, start, "a string is never closed");
}

static const char *check_word(checker *check, const char *at)
{
    static const char *const words[] = {"null", "true", "false", "NaN"};
    span rest = text_between(at, check->end);
    for (size_t i = 0; i < LT_COUNT(words); i++) {
        if (text_starts(rest, words[i])) {
            return at + strlen(words[i]);
        }
    }
    if (text_starts(rest, "Infinity") || text_starts(rest, "-Infinity")) {
        return fail(check, at, "infinity cannot be used (a missing value is null)");
    }
    return fail(check, at,
                text_starts(rest, "'") ? "strings take double quotes" : "expected a value");
}

/* A member's name and its colon. */
static const char *check_key(checker *check, const char *at)
{
    if (!is_at(check, at, '"')) {
        return fail(check, at, "expected a name in double quotes");
    }
    at = check_string(check, at);
    if (!at) {
        return NULL;
    }
    at = text_skip_space(at, check->end);
    return is_at(check, at, ':') ? text_skip_space(at + 1, check->end)
                                 : fail(check, at, "expected ':'");
}

static const char *check_container(checker *check, const char *at, size_t depth);

static inline const char *check_value(checker *check, const char *at, size_t depth)
{
    if (at == check->end) {
        return fail(check, at, "expected a value");
    }
    if (text_is_digit(*at) || (*at == '-' && !is_at(check, at + 1, 'I'))) {
        return check_number(check, at);
    }
    if (*at == '[' || *at == '{') {
        return check_container(check, at, depth + 1);
    }
    return *at == '"' ? check_string(check, at) : check_word(check, at);
}

static const char *check_container(checker *check, const char *at, size_t depth)
{
    if (depth > check->max_depth) {
        return fail(check, at, NULL);
    }
    bool object = *at == '{';
    char close = object ? '}' : ']';
    at = text_skip_space(at + 1, check->end);
    if (is_at(check, at, close)) {
        return at + 1;
    }
    while (true) {
        at = object ? check_key(check, at) : at;
        at = at ? check_value(check, at, depth) : NULL;
        if (!at) {
            return NULL;
        }
        at = text_skip_space(at, check->end);
        if (!is_at(check, at, ',')) {
            break;
        }
        at = text_skip_space(at + 1, check->end);
    }
    return is_at(check, at, close)
               ? at + 1
               : fail(check, at, object ? "expected ',' or '}'" : "expected ',' or ']'");
}

static bool report(scope *scope, const checker *check, span text)
{
    if (!check->fault) {
        return refuse(scope, HTTP_TOO_LARGE, NULL,
                      "the JSON is deeper than the limit nesting of %zu (--max-nesting)",
                      check->max_depth);
    }
    size_t line = 1 + text_count_lines(text_between(text.data, check->fault_at));
    size_t column = 1;
    for (const char *at = check->fault_at; at > text.data && !text_is_line_end(at[-1]); at--) {
        column += (at[-1] & 0xc0) != 0x80;
    }
    span rest = text_between(check->fault_at, check->end);
    if (rest.size == 0) {
        return refuse_line(scope, line, HTTP_UNREADABLE, NULL,
                           "the JSON ends too soon, at line %zu, column %zu: %s", line, column,
                           check->fault);
    }
    return refuse_line(scope, line, HTTP_UNREADABLE, NULL,
                       "bad JSON at line %zu, column %zu: %s, at `%s`", line, column, check->fault,
                       text_excerpt(text_take_line(&rest)).text);
}

/* Takes one value and the space around it off `*rest`, which is the end of `text`. */
static bool take_value(scope *scope, span text, span *rest, span *value)
{
    checker check = {.end = text_end(text),
                     .max_depth = lt_min(scope->limits->of[LIMIT_NESTING], DEEPEST)};
    const char *start = text_skip_space(rest->data, check.end);
    const char *stop = check_value(&check, start, 0);
    if (!stop) {
        return report(scope, &check, text);
    }
    *value = text_between(start, stop);
    *rest = text_between(text_skip_space(stop, check.end), check.end);
    return true;
}

static bool refuse_rest(scope *scope, span text, span rest)
{
    checker check = {.end = text_end(text)};
    fail(&check, rest.data, "more follows the end of the value");
    return report(scope, &check, text);
}

bool scan_check(scope *scope, span text, span *value)
{
    span rest = text;
    return take_value(scope, text, &rest, value) &&
           (rest.size == 0 || refuse_rest(scope, text, rest));
}

/* Whether `rest` may be the next line after `value`. `curl -d` leaves objects back to back. */
static bool starts_line(span value, span rest)
{
    bool same_kind = rest.data[0] == value.data[0] && scan_type_of(value) >= SCAN_LIST;
    return text_count_lines(text_between(text_end(value), rest.data)) > 0 ||
           (same_kind && rest.data == text_end(value));
}

bool scan_check_lines(scope *scope, span text, span *value)
{
    span rest = text;
    if (!take_value(scope, text, &rest, value)) {
        return false;
    }
    if (rest.size == 0) {
        return true;
    }
    /* Each value adds a comma at most, and takes two bytes with its line end. */
    size_t room = text.size + text.size / 2 + sizeof "[]";
    char *list = scope_reserve(scope, room) ? LT_ARRAY(&scope->arena, char, room) : NULL;
    if (!list) {
        return false;
    }
    char *end = list;
    *end++ = '[';
    end = mempcpy(end, value->data, value->size);
    while (rest.size > 0) {
        if (!starts_line(*value, rest)) {
            return refuse_rest(scope, text, rest);
        }
        if (!take_value(scope, text, &rest, value)) {
            return false;
        }
        *end++ = ',';
        end = mempcpy(end, value->data, value->size);
    }
    *end++ = ']';
    *value = text_between(list, end);
    return true;
}
