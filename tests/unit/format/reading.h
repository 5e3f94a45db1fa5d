/* Reads a body as a request would, and checks what comes of it. */
#ifndef TESTS_UNIT_FORMAT_READING_H
#define TESTS_UNIT_FORMAT_READING_H

#include "api/format/table.h"

typedef struct {
    limits limits;
    scope scope;
    options options;
    table table;
    const column *time;
} upload;

/* Opens the bytes, reads the table and finds its time. `query` is like "a=1&b=2", or NULL.
 * The caller clears the scope. */
bool upload_read(upload *upload, span bytes, const char *query);

typedef struct {
    const char *text;

    /* The table as an object of columns, with ' for " and dates cut to their days;
     * or a status and a part of the message, such as "422 line 3". */
    const char *want;
    const char *query;
} example;

void check_examples(const example *examples, size_t count);

#endif
