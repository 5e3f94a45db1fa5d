/* Finds where a file's table starts, and whether it has a header.
 *
 * The sample shows which columns hold values (numbers, dates, flags). A row has values in those
 * columns, and a header has words. What lies above is a title, and a warning says it was skipped.
 * A line that might be a damaged row is never skipped: it is read as a row, and refused as one.
 */
#include "api/format/csv_internal.h"
#include "api/format/number.h"

enum {
    FIRST_YEAR = 1800, /* numbers in these bounds can name columns */
    LAST_YEAR = 2200,
    SURE_NUMBERING = 4, /* columns named 0, 1, 2, 3 are no accident */
};

#define NO_RECORD SIZE_MAX

typedef struct {
    const csv_record *records;
    size_t count;
    size_t width;
    size_t least_width;
    uint64_t valued; /* the columns that hold values */
    char delimiter;
} outline;

static int count_bits(uint64_t mask)
{
    return __builtin_popcountll(mask);
}

static outline outline_sample(const csv_sample *sample, char delimiter)
{
    outline found = {sample->records, sample->count, sample->width, 1, .delimiter = delimiter};
    size_t values[SAMPLE_CELLS] = {0};
    size_t words[SAMPLE_CELLS] = {0};
    for (size_t i = 0; i < sample->count; i++) {
        const csv_record *record = &sample->records[i];
        if (record->count != sample->width) {
            continue;
        }
        found.least_width = lt_max(found.least_width, record->reach);
        for (size_t j = 0; j < lt_min(record->count, SAMPLE_CELLS); j++) {
            values[j] += record->values >> j & 1;
            words[j] += record->words >> j & 1;
        }
    }
    /* Two of the words may be a title and a header. */
    for (size_t j = 0; j < SAMPLE_CELLS; j++) {
        found.valued |= (uint64_t)(values[j] > 0 && values[j] + 2 >= words[j]) << j;
    }
    return found;
}

static bool fits(const outline *file, const csv_record *record)
{
    return record->count >= file->least_width && record->reach <= file->width;
}

/* A spreadsheet pads a title with delimiters, so width alone does not tell. */
static bool is_title(const outline *file, const csv_record *record)
{
    if (!fits(file, record)) {
        return record->words != 0;
    }
    return file->least_width > 1 && record->reach == 1 && record->words;
}

static bool is_clean_row(const outline *file, const csv_record *record)
{
    return (record->values & file->valued) && !(record->words & file->valued) && fits(file, record);
}

static bool is_all_names(const outline *file, const csv_record *record)
{
    uint64_t words = record->words & file->valued;
    bool mistyped = count_bits(words) == 1 && (words & record->typos);
    return words && !mistyped && !(record->values & file->valued) && fits(file, record) &&
           !is_title(file, record);
}

/* Whether each cell is empty, a dash or in brackets, as in the row of units under some headers. */
static bool is_units(const csv_record *record)
{
    splitter from = record->start;
    for (size_t i = 0; i < record->count; i++) {
        span cell = split_cell(&from).text;
        bool dash = record->count > 1 && span_is(cell, "-");
        if (cell.size > 0 && !dash && !text_starts(cell, "(") && !text_starts(cell, "[")) {
            return false;
        }
    }
    return record->values == 0 && record->filled > 0;
}

/* Of two lines of words, whether the second is the header. If not, it will be refused as a row. */
static bool displaces(const outline *file, size_t first, size_t second)
{
    const csv_record *upper = &file->records[first];
    const csv_record *lower = &file->records[second];
    if (is_units(lower)) {
        return false;
    }
    if (count_bits(lower->words & file->valued) >= 2) {
        return lower->after_gap || upper->filled < lower->filled || file->width == 2;
    }
    splitter title = upper->start;
    return (lower->after_gap && second + 1 < file->count && !lower[1].after_gap) ||
           (file->width == 1 && text_find(text_trim(split_line(&title)), " "));
}

/* The last line of names above the first clean row, or NO_RECORD. */
static size_t find_names(const outline *file)
{
    size_t header = NO_RECORD;
    for (size_t i = 0; i < file->count && !is_clean_row(file, &file->records[i]); i++) {
        if (is_all_names(file, &file->records[i]) &&
            (header == NO_RECORD || displaces(file, header, i))) {
            header = i;
        }
    }
    return header;
}

/* The cells of a record that are over value columns, if they are whole numbers that rise evenly. */
typedef struct {
    size_t count; /* 0 if they are not */
    double first;
    double last;
} progression;

static progression read_progression(const outline *file, const csv_record *record)
{
    progression run = {0};
    double step = 0;
    splitter from = record->start;
    for (size_t j = 0; j < lt_min(record->count, SAMPLE_CELLS); j++) {
        span cell = split_cell(&from).text;
        double value;
        if (!((record->values & file->valued) >> j & 1)) {
            continue;
        }
        if (!number_parse(cell, &value) || text_find(cell, ".")) {
            return (progression){0};
        }
        step = run.count == 1 ? value - run.last : step;
        if (run.count > 0 && (step <= 0 || value - run.last != step)) {
            return (progression){0};
        }
        run = (progression){run.count + 1, run.count == 0 ? value : run.first, value};
    }
    return run;
}

static bool is_all_fractions(const outline *file, const csv_record *record)
{
    splitter from = record->start;
    for (size_t j = 0; j < lt_min(record->count, SAMPLE_CELLS); j++) {
        if (!text_find(split_cell(&from).text, ".") && (record->values & file->valued) >> j & 1) {
            return false;
        }
    }
    return true;
}

/* Whether numbers name the columns: pandas' 0, 1, 2, or years beside a column of names or
 * above fractions. */
static bool is_numbered_header(const outline *file, size_t place)
{
    const csv_record *record = &file->records[place];
    if (place + 1 == file->count) {
        return false;
    }
    progression run = read_progression(file, record);
    bool unnamed_index = !((record->values | record->words) & 1) && (record[1].values & 1);
    if (run.count == 0 || (run.count > 2 && read_progression(file, record + 1).count > 0)) {
        return false;
    }
    bool unbroken = run.last - run.first + 1 == (double)run.count;
    bool counting = unbroken && run.first >= 0 && run.first <= 1;
    if (counting && record->words) {
        return run.count > 2 && !record->typos && is_all_fractions(file, record + 1) &&
               !(record->words & file->valued);
    }
    if (counting && run.first == 0) {
        return unnamed_index || run.count >= SURE_NUMBERING ||
               (run.count > 1 && is_all_fractions(file, record + 1));
    }
    return run.count > 1 && run.first >= FIRST_YEAR && run.last < LAST_YEAR &&
           (record->words || unnamed_index || (unbroken && is_all_fractions(file, record + 1))) &&
           read_progression(file, record + 1).first < FIRST_YEAR;
}

/* In a table of words, a header's names do not come again in their columns. */
static bool recurs(const outline *file, size_t place)
{
    for (size_t i = place + 1; i < file->count; i++) {
        splitter upper = file->records[place].start;
        splitter lower = file->records[i].start;
        size_t count = lt_min(file->records[place].count, file->records[i].count);
        for (size_t j = 0; j < lt_min(count, SAMPLE_CELLS); j++) {
            span a = split_cell(&upper).text;
            span b = split_cell(&lower).text;
            if (a.size > 0 && a.size == b.size && memcmp(a.data, b.data, a.size) == 0) {
                return true;
            }
        }
    }
    return false;
}

/* For a first line that is not plainly names. */
static bool guess_header(scope *scope, const outline *file, size_t place)
{
    const csv_record *record = &file->records[place];
    uint64_t names = record->words & file->valued & ~record->typos;
    uint64_t values = record->values & file->valued;
    if (!fits(file, record)) {
        return false;
    }
    if (!file->valued) {
        if (!record->words || (file->count == 1 && file->width == 1) || recurs(file, place)) {
            return false;
        }
    } else if (count_bits(names) <= count_bits(values) && !is_numbered_header(file, place)) {
        return false;
    }
    if (file->count > 1) {
        scope_warn(scope, "line %zu was taken for the header; if it is a row, give header=false",
                   record->start.line);
    }
    return true;
}

/* R's row names are quoted, or words, or dates, or count from 1. */
static bool has_row_names(const outline *file, size_t first_row)
{
    for (size_t i = first_row; i < file->count; i++) {
        splitter from = file->records[i].start;
        csv_cell cell = split_cell(&from);
        double number;
        if (!cell.quoted && number_parse(cell.text, &number) &&
            number != (double)(i - first_row + 1)) {
            return false;
        }
    }
    return true;
}

/* A line of words of another width, right above the rows, is their header all the same: either
 * R's, or one that the rows do not fit, which is an error and not a title. */
static bool is_uneven_header(const outline *file, size_t first_row, bool *row_names)
{
    const csv_record *row = &file->records[first_row];
    if (first_row == 0 || row->after_gap || row[-1].values) {
        return false;
    }
    splitter above = row[-1].start;
    *row_names = row[-1].count + 1 == file->least_width && has_row_names(file, first_row) &&
                 (row[-1].count > 1 || split_cell(&above).quoted);
    return *row_names ||
           (row[-1].filled > 1 && file->width > 1 && file->delimiter != DELIMITER_SPACE);
}

/* numpy.savetxt writes its header as a comment. */
static splitter find_commented_header(const outline *file, splitter from, const csv_record *row)
{
    splitter last = {0};
    while (from.at < row->start.at) {
        last = from;
        split_line(&from);
    }
    if (!last.at || !text_starts(text_between(last.at, last.end), "# ") || file->width == 1) {
        return (splitter){0};
    }
    last.at += strlen("# ");
    from = last;
    csv_record names = csv_record_read(&from);
    return is_all_names(file, &names) && !names.values ? last : (splitter){0};
}

/* `curl -d @file` drops the line ends, and leaves "a,b1,23,4". */
static bool check_line_ends(scope *scope, const outline *file, splitter top)
{
    const csv_record *record = &file->records[0];
    span text = text_between(top.at, top.end);
    bool run_together =
        record->typos || ((record->words & 1) && record->count > 2 && record->values);
    if (file->count > 1 || record->count == 1 || !run_together || text_count_lines(text) > 0) {
        return true;
    }
    return refuse_line(scope, 1, HTTP_INVALID, NULL,
                       "the table is all on one line, '%s'. curl -d drops a file's newlines: use "
                       "--data-binary @file. If it really is one row, give header=false",
                       text_excerpt(text).text);
}

static void warn_of_title(scope *scope, const outline *file, size_t first)
{
    splitter title = file->records[0].start;
    if (first > 0) {
        scope_warn(scope,
                   "the table starts on line %zu; '%s' and any other lines above were skipped",
                   file->records[first].start.line, text_excerpt(split_line(&title)).text);
    }
}

/* One word among the values may be a typo; not a word in the place of each, nor one that has no
 * date or key beside it. */
static bool is_second_header(const outline *file, const csv_record *record)
{
    bool keyless = (file->valued & 1) && record->filled < record->reach && !(record->words & 1);
    return is_units(record) || (is_all_names(file, record) && !record->typos &&
                                (keyless || count_bits(record->words & file->valued) >= 2));
}

static void place_header(scope *scope, const outline *file, size_t place, csv_layout *layout)
{
    const csv_record *header = &file->records[place];
    layout->header = header->start;
    layout->rows = header->start;
    csv_record_read(&layout->rows);
    if (place + 2 < file->count && file->valued && is_second_header(file, header + 1)) {
        scope_warn(scope, "line %zu was taken for a row of units, and skipped",
                   header[1].start.line);
        layout->rows = header[2].start;
    }
    if (!layout->row_names && !fits(file, header)) {
        layout->width = header->count;
        layout->least_width = header->reach;
    }
}

bool csv_find_layout(scope *scope, const options *options, splitter top, const csv_sample *sample,
                     csv_layout *layout)
{
    outline file = outline_sample(sample, top.delimiter);
    bool told = option_given(options, "header");
    bool wanted = option_flag(options, "header");
    if (file.count == 0) {
        return refuse(scope, HTTP_INVALID, "data", "the file has no rows");
    }
    if (!told && !check_line_ends(scope, &file, top)) {
        return false;
    }
    *layout = (csv_layout){
        .width = file.width, .least_width = file.least_width, .keyed = file.valued & 1};
    size_t first = 0;
    while (first + 1 < file.count && is_title(&file, &file.records[first])) {
        first++;
    }
    size_t header = told ? NO_RECORD : find_names(&file);
    if (header == NO_RECORD && (wanted || !told)) {
        bool named = !told && guess_header(scope, &file, first);
        bool plain_row = !named && !is_all_names(&file, &file.records[first]);
        if (plain_row && is_uneven_header(&file, first, &layout->row_names)) {
            header = first - 1;
        } else if (named || wanted) {
            header = first;
        } else {
            layout->header = find_commented_header(&file, top, &file.records[first]);
        }
    }
    layout->rows = file.records[first].start;
    if (header != NO_RECORD) {
        place_header(scope, &file, header, layout);
    }
    warn_of_title(scope, &file, header != NO_RECORD ? header : first);
    return true;
}
