/* Reads delimited text into a table.
 *
 * The first pass puts plain numbers straight into one row-major block, and notes the columns that
 * hold anything else. If there are any, a second pass copies out their cells as text, for
 * csv_type_columns. A file of plain numbers thus costs one pass and eight bytes a cell.
 */
#include "api/format/csv_internal.h"
#include "api/format/number.h"

/* What the first pass has seen in a column. */
typedef struct {
    bool spelt;       /* a cell that is neither a plain number nor missing */
    bool point;       /* a point that must be a decimal one */
    bool maybe_group; /* a point that could part thousands */
    bool filled;
} column_notes;

typedef struct {
    scope *scope;
    const options *options;
    const option_value *na_values;
    table *table;
    csv_layout layout;
    span header; /* its line */
    double *block;
    column_notes *notes;
    size_t *lines;
    const char **starts; /* of each row */
} csv_reader;

static bool read_names(csv_reader *reader)
{
    table *table = reader->table;
    splitter from = reader->layout.header;
    splitter ahead = from;
    reader->header = split_line(&ahead);
    table->named = true;
    bool unnamed_first = reader->layout.row_names;
    bool last = false;
    for (size_t i = reader->layout.row_names; i < table->column_count && !last; i++) {
        csv_cell cell = split_cell(&from);
        last = cell.last;
        if (i == 0 && cell.text.size > 1 && text_starts(cell.text, "#") && !cell.quoted) {
            cell.text = text_after(cell.text, 1);
        }
        if (cell.text.size == 0 || (i == 0 && span_is(cell.text, "Unnamed: 0"))) {
            unnamed_first |= i == 0;
            continue;
        }
        char *name = LT_ARRAY(&reader->scope->arena, char, cell.text.size + 1);
        if (!name) {
            return false;
        }
        csv_cell_copy(&cell, name);
        table->columns[i].name = name;
        reader->notes[i].filled = true;
        /* What pandas makes of an index that has been through a file twice. */
        table->columns[i].label = i == 1 && unnamed_first && span_is(cell.text, "Unnamed: 0");
    }
    if (unnamed_first && table->column_count > 1) {
        table->columns[0].name = "index";
        table->columns[0].label = true;
    }
    return table_part_names(reader->scope, table);
}

static bool is_declared_missing(const csv_reader *reader, span cell)
{
    for (size_t i = 0; i < reader->na_values->name_count; i++) {
        const char *spelling = reader->na_values->names[i];
        double value;
        double declared;
        if (span_is(cell, spelling) || (number_parse(span_of(spelling), &declared) &&
                                        number_parse(cell, &value) && value == declared)) {
            return true;
        }
    }
    return false;
}

static inline void note_number(column_notes *notes, span cell)
{
    if (notes->point) {
        return;
    }
    notes->filled = true;
    for (size_t i = 0; i < cell.size; i++) {
        if (cell.data[i] == '.') {
            notes->point = !cell_may_be_grouped(cell);
            notes->maybe_group = !notes->point;
        }
    }
}

/* The usual cell: a finite number that runs up to its delimiter. */
static inline bool take_plain_number(splitter *from, column_notes *notes, double *value, bool *last)
{
    span rest = text_between(from->at, from->end);
    size_t size = number_scan(rest, value);
    if (size == 0 || size + 1 >= rest.size || isinf(*value)) {
        return false;
    }
    *last = text_is_line_end(rest.data[size]);
    if (!*last && (rest.data[size] != from->delimiter ||
                   (from->delimiter == DELIMITER_SPACE && text_is_space(rest.data[size + 1])))) {
        return false;
    }
    note_number(notes, (span){rest.data, size});
    from->at += size + !*last;
    if (*last) {
        split_line_end(from);
    }
    return true;
}

static void read_cell(const csv_reader *reader, span cell, column_notes *notes, double *value)
{
    if (notes->spelt) {
        return;
    }
    bool declared = is_declared_missing(reader, cell);
    if (!declared && number_parse(cell, value)) {
        note_number(notes, cell);
        return;
    }
    *value = NAN;
    notes->filled |= cell.size > 0;
    /* A dash or "none" is missing among numbers, but the column may turn out to be text. */
    notes->spelt = !declared && !cell_is_absent(cell);
}

/* Reads a record into `row`. Returns the cells it has, not counting empty ones beyond the width. */
static bool read_record(const csv_reader *reader, splitter *from, double *row, size_t *count)
{
    size_t width = reader->layout.width;
    bool plain_allowed = reader->na_values->name_count == 0;
    bool last = false;
    *count = 0;
    for (size_t i = 0; !last; i++) {
        if (i < width && plain_allowed &&
            take_plain_number(from, &reader->notes[i], &row[i], &last)) {
            *count = i + 1;
            continue;
        }
        size_t line = from->line;
        csv_cell cell = split_cell(from);
        last = cell.last;
        if (cell.unclosed) {
            return refuse_line(reader->scope, line, HTTP_UNREADABLE, NULL,
                               "line %zu: the quote that opens %s is never closed", line,
                               text_excerpt(cell.text).text);
        }
        if (i < width) {
            read_cell(reader, cell.text, &reader->notes[i], &row[i]);
        }
        *count = i < width || cell.text.size > 0 ? i + 1 : *count;
    }
    for (size_t i = *count; i < width; i++) {
        row[i] = NAN;
    }
    return true;
}

static bool refuse_width(const csv_reader *reader, splitter row, size_t count)
{
    size_t line = row.line;
    const char *advice = count < reader->layout.width ? "write NA for a missing value"
                         : row.delimiter == ','
                             ? "put quotes around a cell with a comma in it, a decimal comma too"
                             : "put quotes around a cell with the delimiter in it";
    return refuse_line(reader->scope, line, HTTP_INVALID, "data",
                       "line %zu has %zu cell%s where the table has %zu: '%s'; %s, or give "
                       "delimiter if the file was split wrongly",
                       line, count, count == 1 ? "" : "s", reader->layout.least_width,
                       text_excerpt(split_line(&row)).text, advice);
}

/* Whether only notes are left: lines of one cell of words, such as "Source: ...". */
static bool is_footer(const csv_reader *reader, splitter from, bool after_gap)
{
    if (reader->layout.least_width == 1 || !(after_gap || reader->layout.keyed)) {
        return false;
    }
    while (from.at < from.end) {
        csv_record record = csv_record_read(&from);
        bool prose = record.count != reader->layout.width && after_gap && record.reach > 1;
        if (!(record.words & ~record.typos & 1) || (record.reach > 1 && !prose)) {
            return false;
        }
        split_skip_empty(&from);
    }
    return true;
}

static bool is_total(splitter from)
{
    static const char *const words[] = {"total", "totals", "total:", "grand total", NULL};
    splitter first = from;
    if (!text_is_among(split_cell(&first).text, words)) {
        return false;
    }
    bool has_values = csv_record_read(&from).values != 0;
    split_skip_empty(&from);
    return has_values && from.at == from.end;
}

/* Whether a line that starts with no digit is a comment, or the header over again. */
static bool is_interruption(const csv_reader *reader, splitter from)
{
    if (*from.at == '#' && reader->layout.width > 1) {
        return csv_record_read(&from).count < reader->layout.least_width;
    }
    span header = reader->header;
    return reader->layout.width > 1 && header.size > 0 && *from.at == *header.data &&
           split_line(&(splitter){from.at, from.end}).size == header.size &&
           memcmp(from.at, header.data, header.size) == 0;
}

/* Moves to the next row. False at the end of the table. */
static bool find_row(const csv_reader *reader, splitter *from, size_t *gaps)
{
    while (true) {
        bool after_gap = split_skip_empty(from) > 0;
        if (from->at == from->end) {
            return false;
        }
        bool plain = text_is_digit(*from->at) || *from->at == '-';
        bool started = reader->table->row_count > 0;
        if (!plain && is_interruption(reader, *from)) {
            split_line(from);
            continue;
        }
        if (!plain && started && (is_footer(reader, *from, after_gap) || is_total(*from))) {
            size_t line = from->line;
            scope_warn(reader->scope, "the table ends before line %zu; '%s' was skipped", line,
                       text_excerpt(split_line(from)).text);
            return false;
        }
        *gaps += after_gap && started;
        return true;
    }
}

static bool read_rows(csv_reader *reader)
{
    table *table = reader->table;
    splitter from = reader->layout.rows;
    size_t room = table->row_count;
    size_t gaps = 0;
    for (table->row_count = 0; find_row(reader, &from, &gaps); table->row_count++) {
        splitter start = from;
        size_t row = table->row_count;
        size_t count;
        if (row == room) {
            return refuse_width(reader, start, csv_record_read(&from).count);
        }
        if (!read_record(reader, &from, reader->block + row * reader->layout.width, &count)) {
            return false;
        }
        if (count < reader->layout.least_width || count > reader->layout.width) {
            return refuse_width(reader, start, count);
        }
        reader->lines[row] = start.line;
        reader->starts[row] = start.at;
    }
    if (gaps > 0) {
        scope_warn(reader->scope, "empty rows were skipped; write NA where a value is missing");
    }
    return table->row_count > 0 ||
           refuse(reader->scope, HTTP_INVALID, "data",
                  "the file has a header but no rows; if curl -d dropped its newlines, use "
                  "--data-binary @file");
}

/* Settles which columns need their text. Returns the place after the last of them. */
static size_t choose_spelt(const csv_reader *reader)
{
    const options *options = reader->options;
    bool comma = csv_decimal_mark(options) == DECIMAL_COMMA;
    bool doubt = !option_given(options, "decimal") && reader->layout.rows.delimiter != ',';
    size_t reach = 0;
    for (size_t i = 0; i < reader->layout.width; i++) {
        column_notes *notes = &reader->notes[i];
        notes->spelt |= (comma && notes->point) || ((comma || doubt) && notes->maybe_group) ||
                        column_may_be_dates(reader->table, options, &reader->table->columns[i]);
        reach = notes->spelt ? i + 1 : reach;
    }
    return reach;
}

static bool read_texts(const csv_reader *reader, size_t reach)
{
    table *table = reader->table;
    splitter from = reader->layout.rows;
    for (size_t i = 0; i < reach; i++) {
        if (reader->notes[i].spelt && !column_make_text(reader->scope, table, &table->columns[i])) {
            return false;
        }
    }
    /* A cell's NUL takes the place of its delimiter. Pages that stay unused cost nothing. */
    size_t size = (size_t)(from.end - from.at) + 1;
    char *pool =
        scope_reserve(reader->scope, size) ? LT_ARRAY(&reader->scope->arena, char, size) : NULL;
    for (size_t row = 0; pool && row < table->row_count; row++) {
        from.at = reader->starts[row];
        csv_cell cell = {0};
        for (size_t i = 0; i < reach && !cell.last; i++) {
            cell = split_cell(&from);
            if (reader->notes[i].spelt && cell.text.size > 0 &&
                !is_declared_missing(reader, cell.text)) {
                ((const char **)table->columns[i].texts)[row] = pool;
                pool = csv_cell_copy(&cell, pool);
            }
        }
    }
    return pool != NULL;
}

/* Drops the columns that a delimiter at the start or end of each line makes. */
static void drop_margins(const csv_reader *reader)
{
    table *table = reader->table;
    while (table->column_count > reader->layout.least_width &&
           !reader->notes[table->column_count - 1].filled) {
        table->column_count--;
    }
    if (table->column_count > 1 && table->named && !reader->notes[0].filled) {
        table->columns++;
        table->column_count--;
    }
    table->column_capacity = table->column_count;
}

static bool allocate(csv_reader *reader)
{
    scope *scope = reader->scope;
    table *table = reader->table;
    const csv_layout *layout = &reader->layout;
    span text = text_between(layout->rows.at, layout->rows.end);

    /* A row takes a line, and a byte for each cell. */
    size_t rows = lt_min(text_count_lines(text), text.size / lt_max(1, layout->least_width)) + 1;
    table->row_count = rows;
    reader->block = table_allocate(scope, table, layout->width);
    if (!reader->block || !scope_reserve(scope, (double)rows * (sizeof(size_t) + sizeof(char *)))) {
        return false;
    }
    reader->notes = LT_ARRAY(&scope->arena, column_notes, layout->width);
    reader->lines = LT_ARRAY(&scope->arena, size_t, rows);
    reader->starts = LT_ARRAY(&scope->arena, const char *, rows);
    table->lines = reader->lines;
    return reader->notes && reader->lines && reader->starts;
}

bool csv_read(scope *scope, span text, const options *options, table *table)
{
    csv_reader reader = {scope, options, option_get(options, "na_values"), table};
    splitter top = {text.data, text_end(text), .line = 1};
    csv_sample sample;
    if (!csv_find_delimiter(scope, options, &top, &sample) ||
        !csv_find_layout(scope, options, top, &sample, &reader.layout) || !allocate(&reader) ||
        (reader.layout.header.at && !read_names(&reader)) || !read_rows(&reader)) {
        return false;
    }
    size_t reach = choose_spelt(&reader);
    if (reach > 0 && !read_texts(&reader, reach)) {
        return false;
    }
    bool saw_point = false;
    for (size_t i = 0; i < reader.layout.width; i++) {
        saw_point |= reader.notes[i].point && !reader.notes[i].spelt;
    }
    drop_margins(&reader);
    return table_mark_labels(scope, table, options) &&
           (reach == 0 || csv_type_columns(scope, table, options, top.delimiter, saw_point));
}
