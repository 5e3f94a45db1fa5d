/* A table of named columns: what every file format is read into and written from. */
#ifndef API_FORMAT_TABLE_H
#define API_FORMAT_TABLE_H

#include "api/base/options.h"
#include "core/numeric/linalg.h"

typedef enum {
    COLUMN_NUMBER,
    COLUMN_DATE, /* seconds since 1970 UTC */
    COLUMN_FLAG, /* 0 or 1 */
    COLUMN_TEXT,
} column_type;

typedef struct {
    const char *name; /* where the file gives none, the column's place: "0", "1", ... */
    column_type type;
    bool label;            /* an index column, or one named in `labels`: carried along, not used */
    const double *numbers; /* all but TEXT: row i is numbers[i * stride]; NaN is missing */
    size_t stride;
    const char *const *texts; /* TEXT: NULL is missing */
    const double *offsets;    /* DATE: each row's zone, in seconds east; NULL when all are UTC */

    /* TEXT that was `meant` as another type but has an unreadable cell, or dates in no clear order.
     * It can be carried along, and `fault` is the answer to any other use. Otherwise NULL. */
    const problem *fault;
    column_type meant;
} column;

typedef struct {
    column *columns;
    size_t column_count;
    size_t column_capacity;
    size_t row_count;
    bool named;          /* the names are the file's own */
    const size_t *lines; /* each row's line in a text file; NULL for JSON and .npy */
} table;

static inline double column_number(const column *column, size_t row)
{
    return column->numbers[row * column->stride];
}

/* A row's line in a text file, or 0. */
static inline size_t table_line(const table *table, size_t row)
{
    return table->lines ? table->lines[row] : 0;
}

/* Reading */

/* `columns`, `labels`, `time`, `time_unit`, `date_format`, and those that settle a file's dialect.
 */
extern const option table_options[];

/* Reads a body that is not empty; JSON content is the table itself (the value of `data`).
 * Numbers are never infinite. A matrix of numbers is one row-major block, and a plain .npy is not
 * copied, so the table may point into the body. Memory is reserved before it is taken. */
bool table_read(scope *scope, const body *body, const options *options, table *table);

/* The column called `name`, in any letter case if none matches exactly, or NULL. */
const column *table_find(const table *table, const char *name);

/* As table_find, with a 422 on `field` that suggests the nearest name. */
const column *table_need(scope *scope, const table *table, const char *name, const char *field);

/* "line 7" or "row 6", counted from 1, for a message. Never NULL. */
const char *table_place(scope *scope, const table *table, size_t row);

/* The column that `time` names, or one of dates, or a rising one called t, time, timestamp or year;
 * else NULL in `*time`. Numbers have been made dates where `time_unit` says so, and a year has been
 * joined with its month: the table's own column is changed, so `*time` is always one of
 * `table->columns`. Cells may be missing. */
bool table_time(scope *scope, const table *table, const options *options, const column **time);

typedef struct {
    const column **columns;
    size_t count;
} selection;

/* The columns that `columns` names, else all the numeric ones that are neither labels nor among
 * `except` (whose NULLs are passed over). A 422 when there is none, or a named one is not numeric.
 */
bool table_select(scope *scope, const table *table, const options *options,
                  const column *const *except, size_t except_count, selection *chosen);

/* The columns called `names`, of any type, in time linear in their number. A 422 on `field` for a
 * name that is unknown or repeated. */
bool table_pick(scope *scope, const table *table, const char *const *names, size_t count,
                const char *field, selection *chosen);

/* A 422 on `field` that quotes a cell, unless the column holds numbers or flags. */
bool table_check_numeric(scope *scope, const table *table, const column *column, const char *field);

/* The chosen columns side by side. No copy is made when they already lie that way. */
bool table_matrix(scope *scope, const table *table, const selection *chosen, lt_matrix *matrix);

/* A cell of any type as text, for symbols, categories and groups; NULL in `*text` when missing. */
bool column_text(scope *scope, const column *column, size_t row, const char **text);

/* Building. Set row_count first. Names are not copied. */

/* Adds a column that the caller has filled in. Earlier column pointers may move. */
bool table_add(scope *scope, table *table, column added);

/* Add a column with room for row_count cells, and return that room. */
double *table_add_numbers(scope *scope, table *table, const char *name, column_type type);
const char **table_add_texts(scope *scope, table *table, const char *name);

/* A new table of the given rows. */
bool table_take_rows(scope *scope, const table *from, const size_t *rows, size_t count,
                     table *taken);

/* Writing */

/* The member `key`: a list of flat objects, one a row. */
void table_emit_rows(buffer *out, const char *key, const table *table);

/* The member `key`: an object of columns. */
void table_emit_columns(buffer *out, const char *key, const table *table);

/* CSV with a header. Text that a spreadsheet would run as a formula is made inert. */
void table_write_csv(buffer *out, const table *table);

/* The columns that are not text or labels, as one float64 matrix. */
void table_write_npy(buffer *out, const table *table);

#endif
