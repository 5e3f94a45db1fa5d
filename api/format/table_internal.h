/* What the readers of each format share. */
#ifndef API_FORMAT_TABLE_INTERNAL_H
#define API_FORMAT_TABLE_INTERNAL_H

#include "api/format/table.h"
#include "api/format/text.h"

/* One reader a format. Each fills in an empty table, and may leave faults on its columns. */
bool json_read(scope *scope, span json, const options *options, table *table);
bool csv_read(scope *scope, span text, const options *options, table *table);
bool npy_read(scope *scope, span bytes, table *table);

/* Gives an empty table `count` number columns, named by place, over the row-major `block`. */
bool table_lay_out(scope *scope, table *table, const double *block, size_t count);

/* As table_lay_out, over a new block of row_count rows, which it returns. */
double *table_allocate(scope *scope, table *table, size_t count);

/* The cells of a column that table_allocate made, for its reader to write. */
static inline double *column_cells(column *column)
{
    return (double *)column->numbers;
}

/* Makes a column text, and returns its cells, which are all missing. */
const char **column_make_text(scope *scope, const table *table, column *column);

/* Gives repeated names the endings .1, .2, ... as pandas does. */
bool table_part_names(scope *scope, table *table);

/* Marks the columns that the option `labels` names. */
bool table_mark_labels(scope *scope, table *table, const options *options);

/* Whether the option `listing` has the column's name in it. Linear in that list. */
bool column_is_listed(const column *column, const options *options, const char *listing);

/* Records that `column` was meant as another type, but that `cell`, on `row`, `complaint`. */
bool column_set_fault(scope *scope, const table *table, column *column, column_type meant,
                      size_t row, span cell, const char *complaint);

/* Makes a column's fault name the option that would settle it. Always true. */
bool column_blame(column *column, const char *option);

/* Makes a column's fault the scope's problem. Always false. */
bool column_raise_fault(scope *scope, const column *column);

/* Turns a text column into dates if that is what its cells are, or into a fault if most are. */
bool column_read_dates(scope *scope, const table *table, const options *options, column *column);

/* Whether a column's digits may be dates, as 20240131 may, and so must be read as text first. */
bool column_may_be_dates(const table *table, const options *options, const column *column);

/* Room for a number in each row, reserved. */
double *table_new_cells(scope *scope, const table *table);

/* The first row in which the column is not missing, or row_count. */
size_t table_first_filled(const table *table, const column *column);

/* Where a date is spread over columns called year, month, day and so on, turns the year's into
 * dates and the others into labels, and points `*time` at it. Otherwise changes nothing. */
bool join_date_parts(scope *scope, const table *table, const options *options, const column **time);

/* Adds to the days in `time` the times of day in the column that follows `last`, if it has any. */
bool join_time_of_day(scope *scope, const table *table, column *time, column *last);

/* Finds a table's columns by name in constant time. */
typedef struct {
    const table *table;
    uint32_t *slots; /* a column's place plus one, or 0 */
    size_t mask;
    size_t count; /* of the table's columns, those that are entered */
} column_index;

/* Enters the columns that have been added since the last call. Start with only `table` set. */
bool column_index_update(scope *scope, column_index *index);

/* The first column called `name`, else unless `exactly` the first like it, else NULL. */
column *column_index_find(const column_index *index, span name, bool exactly);

#endif
