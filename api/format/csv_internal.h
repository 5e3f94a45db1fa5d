/* The stages of reading delimited text: split, find the dialect, read the rows, type the columns.
 */
#ifndef API_FORMAT_CSV_INTERNAL_H
#define API_FORMAT_CSV_INTERNAL_H

#include "api/format/cell_internal.h"
#include "api/format/table_internal.h"

enum {
    DELIMITER_NONE = '\n', /* each line is one cell */
    DELIMITER_SPACE = ' ', /* any run of spaces and tabs */
};

/* What the option `decimal` says, by name or by sign; a point when it is not given. */
static inline decimal_mark csv_decimal_mark(const options *options)
{
    return option_count(options, "decimal") % DECIMAL_COUNT;
}

/* A place in delimited text. Copy it to look ahead. */
typedef struct {
    const char *at;
    const char *end;
    size_t line; /* from 1 */
    char delimiter;
} splitter;

typedef struct {
    span text;     /* trimmed, and without the quotes around it */
    bool quoted;   /* so quotes in `text` are still doubled */
    bool unclosed; /* it opens a quote that never ends */
    bool last;     /* of its record */
} csv_cell;

/* Takes the next cell, and the delimiter or line end after it. */
csv_cell split_cell(splitter *from);

/* Takes a line end, if one is next. */
static inline void split_line_end(splitter *from)
{
    /* Python's csv module, used carelessly on Windows, ends lines with CR CR LF. */
    span rest = text_between(from->at, from->end);
    from->at += text_starts(rest, "\r\n") ? 2 : text_starts(rest, "\r\r\n") ? 3 : rest.size > 0;
    from->line++;
}

/* Takes the rest of the line, whatever quotes are in it. */
span split_line(splitter *from);

/* Passes over lines with no content: empty ones, bare delimiters, rules, and `# comments`.
 * Returns how many were of the first two kinds. */
size_t split_skip_empty(splitter *from);

/* Writes a cell's text and a NUL, in text.size + 1 bytes at most. Returns the end of that. */
char *csv_cell_copy(const csv_cell *cell, char *out);

/* The first records of a file, split one way. Masks have a bit for each of the first 64 cells. */
typedef struct {
    splitter start;
    size_t count;    /* cells */
    size_t reach;    /* cells up to the last that is not empty */
    size_t filled;   /* cells that are not empty */
    uint64_t values; /* numbers, dates and flags */
    uint64_t words;  /* anything else that is not missing */
    uint64_t typos;  /* words that are nearly numbers */
    bool after_gap;  /* an empty line comes before it */
} csv_record;

enum {
    SAMPLE_RECORDS = 128,
    SAMPLE_CELLS = 64,
};

typedef struct {
    csv_record records[SAMPLE_RECORDS];
    size_t count;
    size_t width; /* the cell count that most of the content has */
    double score; /* how much like a table it looks */
} csv_sample;

csv_record csv_record_read(splitter *from);

/* Finds the delimiter, from `delimiter`, a `sep=` line or the text, and samples with it.
 * `top` starts at the text's first line, and is moved past what is to be skipped. */
bool csv_find_delimiter(scope *scope, const options *options, splitter *top, csv_sample *sample);

typedef struct {
    splitter header; /* `at` is NULL if there is none */
    splitter rows;
    size_t width;
    size_t least_width; /* less than `width` when rows end in a delimiter */
    bool row_names;     /* the header leaves out the first column, as R's write.table does */
    bool keyed;         /* the first column holds numbers or dates */
} csv_layout;

/* Finds the header and the first row. */
bool csv_find_layout(scope *scope, const options *options, splitter top, const csv_sample *sample,
                     csv_layout *layout);

/* Gives each text column the type that its cells spell. `saw_point`: some other column has a
 * number whose point can only be a decimal one. */
bool csv_type_columns(scope *scope, table *table, const options *options, char delimiter,
                      bool saw_point);

#endif
