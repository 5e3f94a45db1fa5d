/* Tables in JSON: a list of values, of rows or of objects, or an object of columns.
 *
 * A matrix of bare numbers is read in one pass, straight into its block. For any other shape the
 * cells are found first, and each column then takes the type that its cells have.
 */
#include "api/format/cell_internal.h"
#include "api/format/date.h"
#include "api/format/number.h"
#include "api/format/table_internal.h"

#define CELL_TYPES (SCAN_OBJECT + 1)

typedef struct {
    scope *scope;
    const options *options;
    table *table;
    span *cells; /* column after column; NULL data where an object lacks the member */
} json_reader;

static span *cells_of(const json_reader *reader, size_t place)
{
    return reader->cells + place * reader->table->row_count;
}

static bool allocate(json_reader *reader, size_t rows, size_t cols)
{
    reader->table->row_count = rows;
    if (!table_allocate(reader->scope, reader->table, cols) ||
        !scope_reserve(reader->scope, (double)rows * (double)cols * sizeof(span))) {
        return false;
    }
    reader->cells = LT_MATRIX(&reader->scope->arena, span, rows, cols);
    return reader->cells != NULL;
}

static span first_item(span container)
{
    scan_walk at = scan_enter(container);
    return scan_next(&at) ? at.value : (span){0};
}

static span inside_quotes(span string)
{
    return text_trim((span){string.data + 1, string.size - 2});
}

/* Finding the cells */

static bool find_values(json_reader *reader, span list)
{
    if (!allocate(reader, scan_count(list), 1)) {
        return false;
    }
    span *cell = reader->cells;
    for (scan_walk at = scan_enter(list); scan_next(&at);) {
        *cell++ = at.value;
    }
    return true;
}

static size_t count_of_type(span list, scan_type type)
{
    size_t count = 0;
    for (scan_walk at = scan_enter(list); scan_next(&at);) {
        count += scan_type_of(at.value) == type;
    }
    return count;
}

/* A row of strings above a row with numbers in it names the columns. */
static bool starts_with_header(const json_reader *reader, span list)
{
    scan_walk at = scan_enter(list);
    scan_next(&at);
    if (count_of_type(at.value, SCAN_TEXT) < scan_count(at.value)) {
        return false;
    }
    if (option_given(reader->options, "header")) {
        return option_flag(reader->options, "header");
    }
    return scan_next(&at) && count_of_type(at.value, SCAN_NUMBER) > scan_count(at.value) / 2;
}

static bool name_columns(json_reader *reader, span container)
{
    column *column = reader->table->columns;
    for (scan_walk at = scan_enter(container); scan_next(&at); column++) {
        column->name = scan_text(reader->scope, at.key.data ? at.key : at.value);
        if (!column->name) {
            return false;
        }
    }
    reader->table->named = true;
    return table_part_names(reader->scope, reader->table);
}

static bool find_rows(json_reader *reader, span list)
{
    size_t cols = scan_count(first_item(list));
    bool header = starts_with_header(reader, list);
    scan_walk rows = scan_enter(list);
    if (!allocate(reader, scan_count(list) - header, cols) ||
        (header && scan_next(&rows) && !name_columns(reader, rows.value))) {
        return false;
    }
    for (size_t row = 0; scan_next(&rows); row++) {
        if (scan_type_of(rows.value) != SCAN_LIST) {
            return refuse(reader->scope, HTTP_INVALID, "data",
                          "data is a list of rows, but its row %zu is %s", row + 1,
                          text_excerpt(rows.value).text);
        }
        size_t place = 0;
        for (scan_walk at = scan_enter(rows.value); scan_next(&at); place++) {
            if (place < cols) {
                cells_of(reader, place)[row] = at.value;
            }
        }
        if (place != cols) {
            return refuse(
                reader->scope, HTTP_INVALID, "data",
                "the rows of data differ in length: the first has %zu and row %zu has %zu", cols,
                row + 1, place);
        }
    }
    return true;
}

/* The place of the column called `key`, which is added to `keys` if new. Objects usually list
 * their members in one order, so `expected` is tried first. */
static bool place_member(scope *scope, table *keys, column_index *index, span key, size_t *expected)
{
    if (*expected < keys->column_count && scan_text_is(key, keys->columns[*expected].name)) {
        return true;
    }
    span name = {key.data + 1, key.size - 2};
    if (memchr(name.data, '\\', name.size)) {
        const char *unescaped = scan_text(scope, key);
        if (!unescaped) {
            return false;
        }
        name = span_of(unescaped);
    }
    const column *found = column_index_find(index, name, true);
    *expected = found ? (size_t)(found - keys->columns) : keys->column_count;
    return found || (scope_within(scope, LIMIT_COLUMNS, keys->column_count + 1, NULL, NULL) &&
                     table_add(scope, keys, (column){.name = scan_text(scope, key)}) &&
                     column_index_update(scope, index));
}

/* Enters every member's name in `keys`, and once there is room for cells, its value there. */
static bool walk_objects(json_reader *reader, span list, table *keys, column_index *index)
{
    keys->row_count = 0;
    for (scan_walk rows = scan_enter(list); scan_next(&rows); keys->row_count++) {
        if (scan_type_of(rows.value) != SCAN_OBJECT) {
            return refuse(reader->scope, HTTP_INVALID, "data",
                          "data is a list of objects, but its row %zu is %s", keys->row_count + 1,
                          text_excerpt(rows.value).text);
        }
        size_t place = 0;
        for (scan_walk at = scan_enter(rows.value); scan_next(&at); place++) {
            if (!place_member(reader->scope, keys, index, at.key, &place)) {
                return false;
            }
            span *cell = reader->cells ? &cells_of(reader, place)[keys->row_count] : NULL;
            if (cell && cell->data) {
                return refuse(reader->scope, HTTP_INVALID, "data", "row %zu gives %s twice",
                              keys->row_count + 1, text_excerpt(at.key).text);
            }
            if (cell) {
                *cell = at.value;
            }
        }
    }
    return true;
}

static bool find_objects(json_reader *reader, span list)
{
    table keys = {0};
    column_index index = {.table = &keys};
    if (!column_index_update(reader->scope, &index) || !walk_objects(reader, list, &keys, &index) ||
        !allocate(reader, keys.row_count, keys.column_count)) {
        return false;
    }
    for (size_t i = 0; i < keys.column_count; i++) {
        reader->table->columns[i].name = keys.columns[i].name;
    }
    reader->table->named = true;
    return walk_objects(reader, list, &keys, &index);
}

/* A column is a list; or an object keyed by row, as pandas writes; or one row's bare value. */
static bool find_column(json_reader *reader, size_t place, span values, span first)
{
    const table *table = reader->table;
    const char *name = table->columns[place].name;
    bool bare = scan_type_of(values) < SCAN_LIST;
    size_t count = bare ? 1 : scan_count(values);
    if (count != table->row_count) {
        return refuse(reader->scope, HTTP_INVALID, "data",
                      "the columns of data differ in length: '%s' has %zu and '%s' has %zu",
                      table->columns[0].name, table->row_count, name, count);
    }
    span *cell = cells_of(reader, place);
    if (bare) {
        *cell = values;
    }
    scan_walk leader = scan_enter(first);
    for (scan_walk at = scan_enter(values); scan_next(&at);) {
        if (at.key.data && !(scan_next(&leader) && scan_equal(at.key, leader.key))) {
            return refuse(reader->scope, HTTP_INVALID, "data",
                          "the rows of '%s' are not those of '%s'; send each column as a list",
                          name, table->columns[0].name);
        }
        *cell++ = at.value;
    }
    return true;
}

static bool is_keyed_by_dates(span value)
{
    scan_walk at = scan_enter(value);
    double seconds;
    return scan_next(&at) && at.key.data && date_parse(inside_quotes(at.key), &seconds, NULL);
}

/* Makes the names of an object's members the column `place`. */
static void find_keys(json_reader *reader, size_t place, span object)
{
    span *cell = cells_of(reader, place);
    for (scan_walk at = scan_enter(object); scan_next(&at);) {
        *cell++ = at.key;
    }
    reader->table->columns[place].name = "index";
}

/* {"2024-01-01": 5, "2024-01-02": 7} */
static bool find_dated_values(json_reader *reader, span object)
{
    if (!allocate(reader, scan_count(object), 2)) {
        return false;
    }
    find_keys(reader, 0, object);
    reader->table->columns[1].name = "value";
    reader->table->named = true;
    return find_column(reader, 1, object, object);
}

/* Where dates key the rows, they become a last column. */
static bool find_columns(json_reader *reader, span object)
{
    span first = first_item(object);
    bool one_row = scan_type_of(first) < SCAN_LIST;
    if (one_row && is_keyed_by_dates(object)) {
        return find_dated_values(reader, object);
    }
    size_t cols = scan_count(object);
    bool dated = is_keyed_by_dates(first);
    if (!allocate(reader, one_row ? first.size > 0 : scan_count(first), cols + dated)) {
        return false;
    }
    if (dated) {
        find_keys(reader, cols, first);
    }
    if (!name_columns(reader, object)) {
        return false;
    }
    size_t place = 0;
    for (scan_walk at = scan_enter(object); scan_next(&at); place++) {
        if (!find_column(reader, place, at.value, first)) {
            return false;
        }
    }
    return true;
}

/* Typing the columns */

/* Among numbers, a string may spell a number or a missing value. */
static bool read_number(span cell, double *value)
{
    scan_type type = scan_type_of(cell);
    *value = type < SCAN_TEXT ? scan_number(cell) : NAN;
    if (type == SCAN_TEXT && !cell_is_missing(inside_quotes(cell)) &&
        !number_parse(inside_quotes(cell), value)) {
        return false;
    }
    return type <= SCAN_TEXT && !isinf(*value);
}

/* Strings are kept exactly, and any other value as its JSON. */
static bool read_texts(const json_reader *reader, column *column, const span *cells)
{
    size_t rows = reader->table->row_count;
    size_t size = 0;
    for (size_t row = 0; row < rows; row++) {
        size += cells[row].size + 1;
    }
    const char **texts = column_make_text(reader->scope, reader->table, column);
    char *pool = texts && scope_reserve(reader->scope, size)
                     ? LT_ARRAY(&reader->scope->arena, char, size)
                     : NULL;
    for (size_t row = 0; pool && row < rows; row++) {
        scan_type type = scan_type_of(cells[row]);
        texts[row] = type == SCAN_NULL ? NULL : pool;
        if (type == SCAN_TEXT) {
            pool += scan_unescape(cells[row], pool) + 1;
        } else if (type != SCAN_NULL) {
            pool = (char *)mempcpy(pool, cells[row].data, cells[row].size) + 1;
        }
    }
    return pool != NULL;
}

static bool set_fault(const json_reader *reader, column *column, const span *cells, size_t row)
{
    static const char *const complaints[CELL_TYPES] = {
        [SCAN_FLAG] = "is not a number; correct it, or name the column in labels",
        [SCAN_NUMBER] = "is too large for a double",
        [SCAN_TEXT] = "is not a number; correct it, write null, or name the column in labels",
        [SCAN_LIST] = "is a list, but a cell holds one value; give each its own column",
        [SCAN_OBJECT] = "is an object, but a cell holds one value; give each its own column",
    };
    return read_texts(reader, column, cells) &&
           column_set_fault(reader->scope, reader->table, column, COLUMN_NUMBER, row,
                            span_of(column->texts[row]), complaints[scan_type_of(cells[row])]);
}

static bool read_numbers(const json_reader *reader, column *column, const span *cells)
{
    for (size_t row = 0; row < reader->table->row_count; row++) {
        bool stray_flag = scan_type_of(cells[row]) == SCAN_FLAG && column->type != COLUMN_FLAG;
        if (stray_flag || !read_number(cells[row], &column_cells(column)[row * column->stride])) {
            return set_fault(reader, column, cells, row);
        }
    }
    return true;
}

/* Whether the column's use calls for numbers, even if they come in quotes. */
static bool wants_numbers(const options *options, const column *column)
{
    return column_is_listed(column, options, "value") ||
           column_is_listed(column, options, "regressors") ||
           column_is_listed(column, options, "time");
}

static bool read_strings(const json_reader *reader, column *column, const span *cells)
{
    if (!read_texts(reader, column, cells) ||
        !column_read_dates(reader->scope, reader->table, reader->options, column)) {
        return false;
    }
    bool numerals =
        column->type == COLUMN_TEXT && !column->fault && !column->label && reader->table->named;
    for (size_t row = 0; numerals && row < reader->table->row_count; row++) {
        double value;
        numerals = read_number(cells[row], &value);
    }
    if (numerals && wants_numbers(reader->options, column)) {
        column->type = COLUMN_NUMBER;
        return read_numbers(reader, column, cells);
    }
    if (numerals) {
        scope_warn(reader->scope, "the numbers in column '%s' are in quotes, so it is text",
                   column->name);
    }
    return true;
}

static bool read_column(const json_reader *reader, column *column, const span *cells)
{
    size_t counts[CELL_TYPES] = {0};
    size_t words = 0; /* strings that could not stand among numbers */
    for (size_t row = 0; row < reader->table->row_count; row++) {
        scan_type type = scan_type_of(cells[row]);
        double value;
        counts[type]++;
        words += type == SCAN_TEXT && !read_number(cells[row], &value);
        if (type >= SCAN_LIST) {
            return set_fault(reader, column, cells, row);
        }
    }
    if (counts[SCAN_TEXT] == 0 && counts[SCAN_NUMBER] == 0 && counts[SCAN_FLAG] > 0) {
        column->type = COLUMN_FLAG;
        return read_numbers(reader, column, cells);
    }
    size_t others = words + counts[SCAN_FLAG];
    if (counts[SCAN_NUMBER] < others || (counts[SCAN_NUMBER] == 0 && counts[SCAN_TEXT] > 0)) {
        return read_strings(reader, column, cells);
    }
    if (option_given(reader->options, "date_format") &&
        column_may_be_dates(reader->table, reader->options, column)) {
        if (!read_texts(reader, column, cells) ||
            !column_read_dates(reader->scope, reader->table, reader->options, column)) {
            return false;
        }
        if (column->type == COLUMN_DATE || column->fault) {
            return true;
        }
        column->type = COLUMN_NUMBER;
    }
    return read_numbers(reader, column, cells);
}

static bool find_cells(json_reader *reader, span json)
{
    if (scan_type_of(json) == SCAN_OBJECT) {
        return find_columns(reader, json);
    }
    scan_type first = scan_type_of(first_item(json));
    if (first == SCAN_OBJECT) {
        return find_objects(reader, json);
    }
    return first == SCAN_LIST ? find_rows(reader, json) : find_values(reader, json);
}

/* Whether a list can hold nothing but numbers, nulls and lists. */
static bool is_bare(span list)
{
    return !memchr(list.data, '"', list.size) && !memchr(list.data, 't', list.size) &&
           !memchr(list.data, 'f', list.size);
}

static bool read_matrix(scope *scope, span json, table *table)
{
    number_array array;
    if (!scan_array(scope, json, "data", true, &array)) {
        return false;
    }
    table->row_count = array.rank == 2 ? array.rows : array.cols;
    size_t cols = array.rank == 2 ? array.cols : array.cols > 0;
    return table_lay_out(scope, table, array.values, cols);
}

bool json_read(scope *scope, span json, const options *options, table *table)
{
    if (scan_type_of(json) < SCAN_LIST) {
        return refuse(scope, HTTP_INVALID, "data",
                      "data must be a list of numbers, strings, rows or objects, or an object of "
                      "columns, not %s",
                      text_excerpt(json).text);
    }
    if (scan_type_of(json) == SCAN_LIST && is_bare(json) && !option_given(options, "date_format")) {
        return read_matrix(scope, json, table) && table_mark_labels(scope, table, options);
    }
    json_reader reader = {scope, options, table};
    bool read = find_cells(&reader, json) && table_mark_labels(scope, table, options);
    for (size_t i = 0; read && i < table->column_count; i++) {
        read = read_column(&reader, &table->columns[i], cells_of(&reader, i));
    }
    return read;
}
