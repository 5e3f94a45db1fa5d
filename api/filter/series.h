/* The readings in a batch of line protocol, each with the name that it is addressed to.
 *
 * A series is called by its measurement and its tags' values in the order of their keys, joined by
 * colons. Where a filter has that name, it takes the whole line. Otherwise each field goes to the
 * series' name, a colon, and the field's key.
 */
#ifndef API_FILTER_SERIES_H
#define API_FILTER_SERIES_H

#include "api/filter/lines.h"
#include "api/filter/live.h"

/* Of a line; a later one in this list overrules an earlier one. */
typedef enum {
    LINE_UNROUTED,
    LINE_REPEATED,
    LINE_ACCEPTED,
    LINE_REFUSED,
    LINE_FATES,
} line_fate;

typedef struct {
    size_t number;
    line_fate fate;
} line_record;

/* One field of one line. */
typedef struct {
    const char *name;
    bool whole; /* `name` is the series' own */
    line_record *line;
    double t;
    line_field field;
} delivery;

enum {
    MOST_ERRORS_LISTED = 10
};

typedef struct {
    request *request;
    const options *options;
    const filter_definition *template; /* for the filters to be created, or NULL */
    delivery *deliveries;              /* by name, then time, then line */
    size_t delivery_count;
    line_record *lines;
    size_t line_count;
    buffer errors; /* the first few, as a run of JSON objects; the caller releases it */
    size_t error_count;
} series_batch;

/* Reads and addresses the text, claiming the series' filters. Set the first three members. */
bool series_read(series_batch *batch, span text);

/* Marks a line as refused. `name` may be NULL. */
void series_refuse(series_batch *batch, line_record *line, const char *name, const char *detail);

#endif
