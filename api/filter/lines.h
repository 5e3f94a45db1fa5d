/* InfluxDB line protocol:    measurement,tag=value,... field=value,... timestamp
 *
 * The reader copies nothing: names point into the text, and keep their backslashes.
 */
#ifndef API_FILTER_LINES_H
#define API_FILTER_LINES_H

#include "api/base/buffer.h"

enum {
    LINE_MOST_TAGS = 64
};

typedef struct {
    span key;
    span value;
} line_tag;

typedef struct {
    span key;
    double number; /* finite, and 0 or 1 for a boolean; NaN for a string */
    span text;     /* of a string, without its quotes; else NULL data */
} line_field;

typedef struct {
    size_t number;     /* of its line in the text, from 1 */
    const char *fault; /* why it cannot be read, in which case nothing below is set; or NULL */
    span measurement;
    line_tag tags[LINE_MOST_TAGS]; /* by key */
    size_t tag_count;
    span fields; /* at least one, for line_next_field */
    bool stamped;
    int64_t stamp;
} line_point;

/* Start with `rest` as the text, and 0 lines. */
typedef struct {
    span rest;
    size_t lines;
} line_reader;

/* Reads the next line that is not blank or a comment. False at the end of the text. */
bool line_next(line_reader *reader, line_point *point);

/* Takes the first field off a point's `fields`. False when none is left. */
bool line_next_field(span *fields, line_field *field);

/* Writes a name or a string without its escapes, and a NUL, in room for `size` > 0 bytes.
 * False when it has been cut short. */
bool line_unescape(span escaped, char *text, size_t size);

#endif
