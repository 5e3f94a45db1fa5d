/* Finds what parts a file's cells. Each candidate splits the first records, and the one that gives
 * the most records of one width, with the most numbers and dates in them, wins. */
#include "api/format/csv_internal.h"
#include "api/format/date_internal.h"

enum {
    SAMPLE_BYTES = 1 << 18,
    FEWEST_RECORDS = 8, /* however long they are */
    VALUE_WEIGHT = 4,   /* a record of values counts this much more than one of words */
};

/* In order of preference: the rarer a character is inside cells, the earlier. */
static const struct {
    const char *name;
    char delimiter;
} delimiters[] = {{"tab", '\t'},  {"semicolon", ';'},         {"pipe", '|'},
                  {"comma", ','}, {"space", DELIMITER_SPACE}, {"none", DELIMITER_NONE}};

csv_record csv_record_read(splitter *from)
{
    csv_record record = {.start = *from};
    for (bool last = false; !last; record.count++) {
        csv_cell cell = split_cell(from);
        last = cell.last;
        record.filled += cell.text.size > 0;
        record.reach = cell.text.size > 0 ? record.count + 1 : record.reach;
        if (record.count >= SAMPLE_CELLS || cell_is_missing(cell.text)) {
            continue;
        }
        uint64_t bit = UINT64_C(1) << record.count;
        if (cell_is_value(cell.text)) {
            record.values |= bit;
        } else {
            record.words |= bit;
            record.typos |= cell_is_nearly_number(cell.text) ? bit : 0;
        }
    }
    return record;
}

static double record_score(const csv_record *record)
{
    int values = __builtin_popcountll(record->values);
    int cells = values + __builtin_popcountll(record->words);
    return 1 + (cells > 0 ? (double)VALUE_WEIGHT * values / cells : 0);
}

/* Samples the records that start before `stop`. */
static void take_sample(splitter from, const char *stop, csv_sample *sample)
{
    sample->count = 0;
    while (sample->count < SAMPLE_RECORDS) {
        bool after_gap = split_skip_empty(&from) > 0;
        if (from.at >= stop) {
            break;
        }
        sample->records[sample->count] = csv_record_read(&from);
        sample->records[sample->count++].after_gap = after_gap;
    }
    sample->width = 1;
    sample->score = 0;
    for (size_t i = 0; i < sample->count; i++) {
        size_t width = sample->records[i].count;
        double score = 0;
        for (size_t j = i; j < sample->count && (i == 0 || width != sample->width); j++) {
            score += sample->records[j].count == width ? record_score(&sample->records[j]) : 0;
        }
        if (score > sample->score || (score == sample->score && width > sample->width)) {
            sample->score = score;
            sample->width = width;
        }
    }
}

static const char *sample_stop(splitter from)
{
    const char *start = NULL;
    for (size_t lines = 0; from.at < from.end && lines < SAMPLE_RECORDS; lines++) {
        split_skip_empty(&from);
        start = start ? start : from.at;
        if (lines >= FEWEST_RECORDS && from.at - start > SAMPLE_BYTES) {
            break;
        }
        split_line(&from);
    }
    return from.at;
}

/* Spaces are in all prose, so they part cells only where most lines then agree and hold values. */
static bool spaces_make_table(const csv_sample *sample)
{
    size_t fitting = 0;
    for (size_t i = 0; i < sample->count; i++) {
        const csv_record *record = &sample->records[i];
        splitter line = record->start;
        date_parts parts;
        fitting += record->count == sample->width && record->values &&
                   !date_split(split_line(&line), &parts);
    }
    return fitting > 0 && 3 * fitting >= sample->count;
}

/* "flow" above "1,5" and "2,25" is one column with decimal commas: a header would have had one.
 * `lines` is the sample with no delimiter. */
static bool is_one_column(const csv_sample *lines, char delimiter, bool decimal_comma)
{
    size_t first = 0;
    while (first < lines->count && lines->records[first].words) {
        first++;
    }
    size_t words = 0;
    for (size_t i = first; i < lines->count; i++) {
        words += lines->records[i].words != 0;
    }
    if (first == lines->count || 10 * words >= lines->count) {
        return false;
    }
    if (decimal_comma && delimiter == ',') {
        return true;
    }
    if (first == 0 || lines->records[first].after_gap) {
        return false;
    }
    splitter header = lines->records[first - 1].start;
    header.delimiter = delimiter;
    csv_record above = csv_record_read(&header);
    return above.count == 1 && !above.typos;
}

static char guess_delimiter(splitter from, const char *stop, bool decimal_comma, csv_sample *sample)
{
    char best = DELIMITER_NONE;
    double best_score = 0;
    for (size_t i = 0; delimiters[i].delimiter != DELIMITER_NONE; i++) {
        from.delimiter = delimiters[i].delimiter;
        if (!memchr(from.at, from.delimiter, (size_t)(stop - from.at))) {
            continue;
        }
        take_sample(from, stop, sample);
        if (sample->width > 1 && sample->score > best_score &&
            (from.delimiter != DELIMITER_SPACE || spaces_make_table(sample))) {
            best = from.delimiter;
            best_score = sample->score;
        }
    }
    if (best != ',' && best != DELIMITER_SPACE) {
        return best;
    }
    from.delimiter = DELIMITER_NONE;
    take_sample(from, stop, sample);
    return is_one_column(sample, best, decimal_comma) ? (char)DELIMITER_NONE : best;
}

static bool can_delimit(char c)
{
    return c == '\t' ||
           (c >= ' ' && c <= '~' && !text_is_digit(c) && !text_is_letter(c) && !strchr("\".+-", c));
}

static bool read_delimiter_option(scope *scope, const char *given, char *delimiter)
{
    for (size_t i = 0; i < LT_COUNT(delimiters); i++) {
        if (strcmp(given, delimiters[i].name) == 0) {
            *delimiter = delimiters[i].delimiter;
            return true;
        }
    }
    given = strcmp(given, "\\t") == 0 ? "\t" : given;
    *delimiter = given[0];
    return (can_delimit(given[0]) && given[1] == '\0') ||
           refuse(scope, HTTP_INVALID, "delimiter",
                  "delimiter must be a punctuation mark that numbers do not use, or comma, "
                  "semicolon, tab, pipe, space or none");
}

/* Excel's hint, on a line of its own. Returns the delimiter, or 0. */
static char take_hint(splitter *top)
{
    splitter after = *top;
    span line = split_line(&after);
    line = text_after(line, text_starts(line, "\""));
    if (line.size < 5 || !text_is_like((span){line.data, 4}, "sep=") ||
        !can_delimit(line.data[4])) {
        return '\0';
    }
    *top = after;
    return line.data[4];
}

bool csv_find_delimiter(scope *scope, const options *options, splitter *top, csv_sample *sample)
{
    top->delimiter = DELIMITER_NONE;
    char delimiter = take_hint(top);
    while (top->line <= option_count(options, "skip_rows") && top->at < top->end) {
        split_line(top);
    }
    const char *given = option_text(options, "delimiter");
    if (given && !read_delimiter_option(scope, given, &delimiter)) {
        return false;
    }
    const char *stop = sample_stop(*top);
    if (!delimiter) {
        delimiter = guess_delimiter(*top, stop, csv_decimal_mark(options) == DECIMAL_COMMA, sample);
    }
    top->delimiter = delimiter;
    take_sample(*top, stop, sample);
    return true;
}
