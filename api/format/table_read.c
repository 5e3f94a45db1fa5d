/* The one way in for every table: picks the reader, then applies the options that all share. */
#include "api/format/body_internal.h"
#include "api/format/date_internal.h"
#include "api/format/table_internal.h"

const option table_options[] = {
    {"columns", OPTION_NAMES, .help = "The columns to use; by default all the numeric ones"},
    {"labels", OPTION_NAMES, .help = "Columns to carry along as labels, not to compute with"},
    {"time", OPTION_TEXT,
     .help = "The time column; by default one of dates, or a rising t, time, timestamp or year"},
    {"time_unit", OPTION_CHOICE, .choices = "s|ms|us|ns",
     .help = "Declares numeric times to be Unix times in this unit"},
    {"date_format", OPTION_TEXT, .help = "How dates are spelt, as for strptime: %d/%m/%Y"},
    {"delimiter", OPTION_TEXT,
     .help = "What parts a file's cells: a character, comma, semicolon, tab, pipe, space or none"},
    {"decimal", OPTION_CHOICE, .choices = "point|comma|.|,", .help = "A file's decimal mark"},
    {"header", OPTION_FLAG, .help = "Whether a file's first row names the columns"},
    {"skip_rows", OPTION_COUNT, .help = "Lines to pass over at the top of a file"},
    {"na_values", OPTION_NAMES, .help = "More spellings of a missing value in a file: -999"},
    {"encoding", OPTION_TEXT, .help = "A file's encoding, if neither Unicode nor Windows-1252"},
    {0},
};

static bool read_delimited(scope *scope, const body *body, const options *options, table *table)
{
    const char *encoding = option_text(options, "encoding");
    span text = body->content;
    if (encoding && body->original.size > 0) {
        text = body->original;
        if (!encoding_convert(scope, encoding, &text)) {
            return false;
        }
    } else if (body->guessed) {
        scope_warn(scope, "the file is not UTF-8 and was read as Windows-1252; if names or labels "
                          "look wrong, give encoding");
    }
    return csv_read(scope, text, options, table);
}

static bool read_content(scope *scope, const body *body, const options *options, table *table)
{
    switch (body->format) {
    case BODY_JSON:
        return json_read(scope, body->content, options, table);
    case BODY_DELIMITED:
        return read_delimited(scope, body, options, table);
    case BODY_NPY:
        return npy_read(scope, body->content, table) && table_mark_labels(scope, table, options);
    default:
        return refuse(scope, HTTP_INVALID, "data", "the body is empty; send JSON, CSV or .npy");
    }
}

bool table_mark_labels(scope *scope, table *table, const options *options)
{
    const option_value *labels = option_get(options, "labels");
    selection named = {0};
    if (labels->name_count > 0 &&
        !table_pick(scope, table, labels->names, labels->name_count, "labels", &named)) {
        return false;
    }
    for (size_t i = 0; i < named.count; i++) {
        table->columns[named.columns[i] - table->columns].label = true;
    }
    return true;
}

/* A number column with a bad cell must not pass for a label, unless the caller has left it out.
 * When `columns` is given, the fault waits for whoever uses the column. */
static bool check_numbers(scope *scope, const table *table, const options *options)
{
    bool chosen = option_get(options, "columns")->name_count > 0;
    for (size_t i = 0; i < table->column_count; i++) {
        const column *column = &table->columns[i];
        if (!column->fault || column->meant != COLUMN_NUMBER) {
            continue;
        }
        bool left_out = chosen || column->label || column_is_listed(column, options, "group_by");
        if (!left_out || column_is_listed(column, options, "value")) {
            return column_raise_fault(scope, column);
        }
    }
    return true;
}

bool table_read(scope *scope, const body *body, const options *options, table *table)
{
    memset(table, 0, sizeof *table);
    const char *format = option_text(options, "date_format");
    if (format && !date_format_is_valid(format)) {
        return refuse(scope, HTTP_INVALID, "date_format",
                      "date_format must give the year, and may use %%Y %%y %%m %%d %%j %%q %%b %%a "
                      "%%H %%I %%M %%S %%f %%p %%z, as in %%d/%%m/%%Y; in a URL, write %% as %%25");
    }
    return read_content(scope, body, options, table) && check_numbers(scope, table, options);
}
