/* Walks JSON that scan_check has passed. Stepping over a value costs one look at each eight bytes
 * of numbers. */
#include "api/format/scan.h"

#include <math.h>
#include <stdlib.h>

#include "api/format/number.h"
#include "api/format/text.h"

scan_type scan_type_of(span value)
{
    switch (value.size > 0 ? value.data[0] : 'n') {
    case 'n':
    case 'N':
        return SCAN_NULL;
    case 't':
    case 'f':
        return SCAN_FLAG;
    case '"':
        return SCAN_TEXT;
    case '[':
        return SCAN_LIST;
    case '{':
        return SCAN_OBJECT;
    default:
        return SCAN_NUMBER;
    }
}

static const char *skip_string(const char *at, const char *end)
{
    for (at++; at < end && *at != '"'; at++) {
        at += *at == '\\';
    }
    return at + 1;
}

/* The next byte that may be a quote or a bracket. Brackets have bit 6 set, and digits do not. */
static const char *skip_digits(const char *at, const char *end)
{
    for (; end - at >= 8; at += 8) {
        uint64_t word = text_word(at);
        uint64_t quotes = (word ^ TEXT_EACH_BYTE('"')) - TEXT_EACH_BYTE(1);
        uint64_t found = (quotes | word << 1) & TEXT_EACH_BYTE(0x80);
        if (found) {
            return at + __builtin_ctzll(found) / 8;
        }
    }
    return at;
}

static const char *skip_container(const char *at, const char *end)
{
    size_t depth = 0;
    while (at < end) {
        if (*at == '"') {
            at = skip_string(at, end);
            continue;
        }
        depth += *at == '[' || *at == '{';
        if ((*at == ']' || *at == '}') && --depth == 0) {
            return at + 1;
        }
        at = skip_digits(at + 1, end);
    }
    return end;
}

/* `end` is the closing bracket of the value's container. */
static const char *skip_value(const char *at, const char *end)
{
    if (*at == '"') {
        return skip_string(at, end);
    }
    if (*at == '[' || *at == '{') {
        return skip_container(at, end);
    }
    /* Of the bytes in and after a bare value, only a comma, white space and + are below '-'. */
    while (end - at >= 8) {
        uint64_t found = (text_word(at) - TEXT_EACH_BYTE('-')) & TEXT_EACH_BYTE(0x80);
        at += found ? __builtin_ctzll(found) / 8 : 8;
        if (found) {
            break;
        }
    }
    while (at < end && (*at > ',' || *at == '+')) {
        at++;
    }
    return at;
}

scan_walk scan_enter(span container)
{
    scan_walk walk = {0};
    if (scan_type_of(container) >= SCAN_LIST) {
        walk.rest = (span){container.data + 1, container.size - 2};
    }
    return walk;
}

bool scan_next(scan_walk *walk)
{
    if (walk->rest.size == 0) {
        return false;
    }
    const char *end = text_end(walk->rest);
    const char *start = text_skip_space(walk->rest.data, end);
    if (start == end) {
        return false;
    }
    const char *stop = skip_value(start, end);
    const char *next = text_skip_space(stop, end);
    if (next < end && *next == ':') {
        walk->key = text_between(start, stop);
        start = text_skip_space(next + 1, end);
        stop = skip_value(start, end);
        next = text_skip_space(stop, end);
    }
    walk->value = text_between(start, stop);
    walk->rest = text_between(next + (next < end), end);
    return true;
}

size_t scan_count(span container)
{
    size_t count = 0;
    for (scan_walk at = scan_enter(container); scan_next(&at);) {
        count++;
    }
    return count;
}

span scan_member(span object, const char *key)
{
    if (scan_type_of(object) == SCAN_OBJECT) {
        for (scan_walk at = scan_enter(object); scan_next(&at);) {
            if (at.key.data && scan_text_is(at.key, key)) {
                return at.value;
            }
        }
    }
    return (span){0};
}

static uint32_t read_hex(const char *digits)
{
    uint32_t value = 0;
    for (size_t i = 0; i < 4; i++) {
        char c = text_lower(digits[i]);
        value = 16 * value + (uint32_t)(text_is_digit(c) ? c - '0' : c - 'a' + 10);
    }
    return value;
}

/* Takes one character off the inside of a string. */
static uint32_t take_character(const char **at)
{
    static const char letters[] = "bfnrt";
    const char *start = *at;
    uint32_t code = TEXT_REPLACEMENT;
    if (start[0] != '\\') {
        *at += lt_max(1, text_decode((span){start, TEXT_CHARACTER_SIZE}, &code));
        return code;
    }
    if (start[1] != 'u') {
        const char *letter = strchr(letters, start[1]);
        *at += 2;
        return (uint32_t)(letter ? "\b\f\n\r\t"[letter - letters] : start[1]);
    }
    code = read_hex(start + 2);
    *at += 6;
    if (code >> 10 == 0xd800 >> 10 && start[6] == '\\' && start[7] == 'u' &&
        read_hex(start + 8) >> 10 == 0xdc00 >> 10) {
        *at += 6;
        return 0x10000 + ((code & 0x3ff) << 10 | (read_hex(start + 8) & 0x3ff));
    }
    return code == 0 || (code >= 0xd800 && code <= 0xdfff) ? TEXT_REPLACEMENT : code;
}

bool scan_text_is(span string, const char *text)
{
    if (scan_type_of(string) != SCAN_TEXT) {
        return false;
    }
    const char *at = string.data + 1;
    while (*at != '"') {
        char bytes[TEXT_CHARACTER_SIZE];
        if (*at != '\\') {
            if (*at++ != *text++) {
                return false;
            }
            continue;
        }
        size_t size = text_encode(take_character(&at), bytes);
        if (strncmp(text, bytes, size) != 0) {
            return false;
        }
        text += size;
    }
    return *text == '\0';
}

size_t scan_unescape(span string, char *text)
{
    size_t size = 0;
    for (const char *at = string.data + 1; *at != '"';) {
        if (*at == '\\') {
            size += text_encode(take_character(&at), text + size);
        } else {
            text[size++] = *at++;
        }
    }
    text[size] = '\0';
    return size;
}

char *scan_text(scope *scope, span string)
{
    if (scan_type_of(string) != SCAN_TEXT) {
        return lt_arena_text(&scope->arena, string.size > 0 ? string.data : "", string.size);
    }
    char *text = LT_ARRAY(&scope->arena, char, string.size);
    if (text) {
        scan_unescape(string, text);
    }
    return text;
}

double scan_number(span value)
{
    double number;
    if (number_scan(value, &number) > 0) {
        return number;
    }
    return scan_type_of(value) == SCAN_FLAG ? (double)(value.data[0] == 't') : (double)NAN;
}

/* Orders two JSON strings, given by their opening quotes, by the characters that they spell. */
static int strings_compare(const char *a, const char *b)
{
    for (a++, b++; *a != '"' && *b != '"';) {
        uint32_t in_a = take_character(&a);
        uint32_t in_b = take_character(&b);
        if (in_a != in_b) {
            return in_a < in_b ? -1 : 1;
        }
    }
    return (*a != '"') - (*b != '"');
}

/* Members with one name keep their order. */
static int keys_compare(const void *left, const void *right)
{
    const char *a = *(const char *const *)left;
    const char *b = *(const char *const *)right;
    int order = strings_compare(a, b);
    return order != 0 ? order : (a > b) - (a < b);
}

/* Where each of an object's `count` members starts, in order of name. NULL for want of memory. */
static const char **keys_sorted(lt_arena *arena, span object, size_t count)
{
    const char **keys = LT_ARRAY(arena, const char *, count);
    if (!keys) {
        return NULL;
    }
    scan_walk at = scan_enter(object);
    for (size_t i = 0; scan_next(&at); i++) {
        keys[i] = at.key.data;
    }
    qsort((void *)keys, count, sizeof *keys, keys_compare);
    return keys;
}

static span value_after(span object, const char *key)
{
    scan_walk at = {.rest = text_between(key, text_end(object) - 1)};
    scan_next(&at);
    return at.value;
}

static bool objects_equal(span a, span b)
{
    size_t count = scan_count(a);
    if (count != scan_count(b)) {
        return false;
    }
    lt_arena arena = {0};
    const char **in_a = keys_sorted(&arena, a, count);
    const char **in_b = keys_sorted(&arena, b, count);
    bool equal = in_a && in_b;
    for (size_t i = 0; equal && i < count; i++) {
        equal = strings_compare(in_a[i], in_b[i]) == 0 &&
                scan_equal(value_after(a, in_a[i]), value_after(b, in_b[i]));
    }
    lt_arena_release(&arena);
    return equal;
}

static bool lists_equal(span a, span b)
{
    scan_walk in_a = scan_enter(a);
    scan_walk in_b = scan_enter(b);
    while (scan_next(&in_a)) {
        if (!scan_next(&in_b) || !scan_equal(in_a.value, in_b.value)) {
            return false;
        }
    }
    return !scan_next(&in_b);
}

/* Objects are compared by sorting their names, and count as different if memory runs out. */
bool scan_equal(span a, span b)
{
    scan_type type = scan_type_of(a);
    if (type != scan_type_of(b)) {
        return false;
    }
    if (type >= SCAN_LIST) {
        return type == SCAN_LIST ? lists_equal(a, b) : objects_equal(a, b);
    }
    if (type == SCAN_TEXT) {
        return strings_compare(a.data, b.data) == 0;
    }
    return type == SCAN_NULL || scan_number(a) == scan_number(b);
}
