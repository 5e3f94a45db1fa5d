/* A request body, unwrapped and recognised by its content alone. */
#ifndef API_FORMAT_BODY_H
#define API_FORMAT_BODY_H

#include "api/base/buffer.h"
#include "api/base/scope.h"

typedef enum {
    BODY_EMPTY,
    BODY_JSON, /* checked; JSON Lines arrive as a list of their values */
    BODY_DELIMITED,
    BODY_NPY,
} body_format;

/* A query parameter, or a field of a form. */
typedef struct {
    const char *name;
    const char *value;
} parameter;

typedef struct {
    body_format format;
    span content;            /* text is UTF-8 with no mark; may point into the bytes given */
    const parameter *fields; /* of a `curl -F` form, other than its file */
    size_t field_count;
    span original; /* delimited text before it was decoded */
    bool guessed;  /* it was not Unicode, and has been read as Windows-1252 */
} body;

/* Takes off a form and gzip, and decodes the text. 400 for what cannot be read, 413 over a limit,
 * and 422 for a spreadsheet or another known format, with what to send instead. */
bool body_open(scope *scope, span bytes, body *opened);

/* Replaces `*bytes` by what they unpack to in the scope's arena, if they are gzip. */
bool gzip_open(scope *scope, span *bytes);

#endif
