/* Cuts delimited text into cells: RFC 4180, with the liberties that real files take. Spaces may
 * surround a cell, a quote may be escaped by a backslash, and a stray quote is only a character. */
#include "api/format/csv_internal.h"

static bool is_blank(const splitter *from, char c)
{
    return c == ' ' || (c == '\t' && from->delimiter != '\t');
}

static const char *skip_blanks(const splitter *from, const char *at)
{
    while (at < from->end && is_blank(from, *at)) {
        at++;
    }
    return at;
}

static bool ends_cell(const splitter *from, const char *at)
{
    return at == from->end || *at == from->delimiter || text_is_line_end(*at) ||
           (from->delimiter == DELIMITER_SPACE && *at == '\t');
}

/* The quote that closes the cell opened at `open`; NULL if what follows shows it was no quoting. */
static const char *find_close(const splitter *from, const char *open, bool *unclosed)
{
    const char *at = open + 1;
    while ((at = memchr(at, '"', (size_t)(from->end - at)))) {
        if (at + 1 < from->end && at[1] == '"') {
            bool escaped_then_closed = at[-1] == '\\' && ends_cell(from, at + 2);
            if (escaped_then_closed) {
                return at + 1;
            }
            at += 2;
        } else if (ends_cell(from, at + 1) || ends_cell(from, skip_blanks(from, at + 1))) {
            return at;
        } else if (at[-1] == '\\') {
            at++;
        } else {
            return NULL;
        }
    }
    *unclosed = true;
    return NULL;
}

csv_cell split_cell(splitter *from)
{
    csv_cell cell = {0};
    const char *start = skip_blanks(from, from->at);
    const char *close =
        start < from->end && *start == '"' ? find_close(from, start, &cell.unclosed) : NULL;
    const char *at = close ? close + 1 : start;
    while (!ends_cell(from, at)) {
        at++;
    }
    cell.quoted = close != NULL;
    cell.text = close ? text_between(start + 1, close) : text_between(start, at);
    from->line += close ? text_count_lines(cell.text) : 0;
    cell.text = text_trim(cell.text);
    if (!close && cell.text.size >= 2 && *cell.text.data == '\'' &&
        text_end(cell.text)[-1] == '\'') {
        cell.text = (span){cell.text.data + 1, cell.text.size - 2};
    }

    bool spaced = from->delimiter == DELIMITER_SPACE;
    from->at = spaced ? skip_blanks(from, at) : at;
    cell.last = from->at == from->end || text_is_line_end(*from->at);
    if (cell.last) {
        split_line_end(from);
    } else if (!spaced) {
        from->at++;
    }
    return cell;
}

span split_line(splitter *from)
{
    const char *start = from->at;
    while (from->at < from->end && !text_is_line_end(*from->at)) {
        from->at++;
    }
    span line = text_between(start, from->at);
    split_line_end(from);
    return line;
}

/* Whether the line at hand has only blanks, delimiters and `marks`. Counts the marks. */
static bool holds_only(const splitter *from, const char *marks, size_t *count)
{
    *count = 0;
    for (const char *at = from->at; at < from->end && !text_is_line_end(*at); at++) {
        if (*at != from->delimiter && *at != ' ' && *at != '\t') {
            if (!strchr(marks, *at)) {
                return false;
            }
            ++*count;
        }
    }
    return true;
}

static bool is_empty_row(const splitter *from)
{
    size_t quotes;
    if (!holds_only(from, "\"", &quotes)) {
        return false;
    }
    /* A lone "" is how a one-column file writes a missing value. */
    return quotes == 0 || (quotes >= 4 && quotes % 2 == 0);
}

static bool is_decoration(const splitter *from)
{
    span rest = text_between(from->at, from->end);
    if (*from->at == '#') {
        return rest.size == 1 || rest.data[1] == '#' || rest.data[1] == ' ' ||
               text_is_line_end(rest.data[1]);
    }
    size_t marks;
    return from->delimiter == '|' && holds_only(from, "-=+:", &marks) &&
           text_find((span){rest.data, marks}, "--");
}

size_t split_skip_empty(splitter *from)
{
    size_t empty = 0;
    while (from->at < from->end && !text_is_digit(*from->at)) {
        if (is_empty_row(from)) {
            empty++;
        } else if (!is_decoration(from)) {
            break;
        }
        split_line(from);
    }
    return empty;
}

char *csv_cell_copy(const csv_cell *cell, char *out)
{
    const char *end = text_end(cell->text);
    for (const char *at = cell->text.data; at < end; at++) {
        if (cell->quoted && at + 1 < end && at[1] == '"' && (*at == '"' || *at == '\\')) {
            at++;
        }
        *out++ = *at;
    }
    *out++ = '\0';
    return out;
}
