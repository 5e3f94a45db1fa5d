/* Observations from JSON and from tables. Reading a usual one allocates nothing. */
#ifndef API_FILTER_READING_H
#define API_FILTER_READING_H

#include "api/filter/feed.h"

typedef enum {
    PART_Z,
    PART_T,
    PART_U,
    PART_DT,
    PART_F,
    PART_H,
    PART_Q,
    PART_R,
    PART_COUNT,
} reading_part;

/* The JSON of each member of an observation, or NULL data. */
typedef struct {
    span of[PART_COUNT];
} reading_parts;

/* The part that a member's key names, or PART_COUNT. */
reading_part reading_part_of(span key);

/* Sets the parts that an object has. Gives the key of its first other member, passing over one
 * called `except` (may be NULL); or NULL data. */
span reading_split(span object, const char *except, reading_parts *parts);

/* Sets the problem of an observation with a member that it should not have, and is false. */
bool reading_refuse_member(scope *scope, span key);

/* The parts that were given as options. */
reading_parts reading_parts_given(const options *options);

typedef struct {
    scope *scope;
    const filter_definition *definition;
    double ticks;            /* in a second, when numeric times are Unix times; else 0 */
    const char *date_format; /* or NULL */
    double *z;
    double *u;
    double scalars[PART_COUNT]; /* the overrides that are bare numbers */
    double cells[2];            /* those that a row gives */
} reading_parser;

/* Takes `time_unit` and `date_format` from `options`, which may be NULL. */
bool reading_parser_open(reading_parser *parser, scope *scope, const filter_definition *definition,
                         const options *options);

/* The reading borrows from the parser, until the next one. */
bool reading_parse(reading_parser *parser, const reading_parts *parts, reading *reading);

/* A symbol's place among the definition's. */
bool reading_symbol(reading_parser *parser, const char *symbol, double *place);

/* The place of the measurement called `name`, or m. */
size_t measurement_place(const filter_definition *definition, const char *name);

/* Likewise for the key of a JSON member. */
size_t measurement_place_of_key(const filter_definition *definition, span key);

/* Which column of a table gives what. A NULL column gives nothing. */
typedef struct {
    const table *table;
    const column **z; /* m */
    const column **u; /* as many as the controls, or NULL */
    const column *t;
    const column *dt;
    const column *Q; /* a bare number for each step, as is R */
    const column *R;
} reading_columns;

bool reading_columns_find(reading_parser *parser, const table *table, const options *options,
                          reading_columns *columns);

/* Sets in `reading` what the row gives, and leaves the rest. */
bool reading_from_row(reading_parser *parser, const reading_columns *columns, size_t row,
                      reading *reading);

/* The members that say which columns were used. */
void reading_columns_emit(buffer *out, const lt_system *system, const reading_columns *columns);

#endif
