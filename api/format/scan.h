/* JSON read in place, with no tree.
 *
 * scan_check validates a text once. The other functions take spans of checked text, each exactly
 * one value, and so cannot meet a syntax error. Python's bare NaN is read as null.
 */
#ifndef API_FORMAT_SCAN_H
#define API_FORMAT_SCAN_H

#include "api/base/buffer.h"
#include "api/base/scope.h"

typedef enum {
    SCAN_NULL,
    SCAN_FLAG,
    SCAN_NUMBER,
    SCAN_TEXT,
    SCAN_LIST,
    SCAN_OBJECT,
} scan_type;

/* `value` is `text` without the white space around it. 400 with the line and column for bad syntax
 * or UTF-8, 413 for deep nesting. */
bool scan_check(scope *scope, span text, span *value);

/* As scan_check, but JSON Lines are taken too: several values come back as a list of them. */
bool scan_check_lines(scope *scope, span text, span *value);

scan_type scan_type_of(span value);

/* Walks a list or an object:  for (scan_walk at = scan_enter(value); scan_next(&at);) { ... } */
typedef struct {
    span key; /* of a member, as a JSON string with its quotes */
    span value;
    span rest;
} scan_walk;

scan_walk scan_enter(span container);
bool scan_next(scan_walk *walk);
size_t scan_count(span container);

/* The value of an object's first member called `key`, or NULL data. */
span scan_member(span object, const char *key);

/* Whether a JSON string, escapes and all, spells `text`. */
bool scan_text_is(span string, const char *text);

/* A JSON string's characters, NUL-terminated; an escaped NUL becomes U+FFFD. */
char *scan_text(scope *scope, span string);

/* As scan_text, into room for string.size bytes. Returns the length. */
size_t scan_unescape(span string, char *text);

/* NaN for null, 0 or 1 for a flag. Infinite when the number is too large. */
double scan_number(span value);

/* Whether two values mean the same: numbers by value, members in any order. */
bool scan_equal(span a, span b);

/* A number (rank 0, 1 × 1), a list of numbers (rank 1, 1 × cols) or a list of rows (rank 2). */
typedef struct {
    const double *values;
    size_t rows;
    size_t cols;
    int rank;
} number_array;

/* A 422 that names `field` for any other shape or content. Null is NaN if `allow_missing`. */
bool scan_array(scope *scope, span value, const char *field, bool allow_missing,
                number_array *array);

#endif
