#include "api/format/body_internal.h"
#include "api/format/scan.h"
#include "api/format/text.h"

#define SIGNATURE(bytes)         \
    {                            \
        bytes, sizeof(bytes) - 1 \
    }

enum {
    SNIFFED_SIZE = 4096, /* how far to look for a sign of what a file is */
    DOS_END_OF_FILE = 0x1a,
};

/* Files that people send by mistake. The first line that matches counts. */
static const struct {
    span signature;
    const char *containing; /* or NULL */
    const char *what;
    const char *advice;
} foreign_formats[] = {
    {SIGNATURE("PK\3\4"), "xl/", "an Excel spreadsheet (.xlsx)", "save the sheet as CSV"},
    {SIGNATURE("PK\3\4"), "opendocument", "an OpenDocument spreadsheet", "save the sheet as CSV"},
    {SIGNATURE("PK\3\4"), ".npy", "a NumPy .npz archive", "save one array with numpy.save"},
    {SIGNATURE("PK\3\4"), NULL, "a zip archive or an Excel spreadsheet",
     "unpack it, or save the sheet as CSV"},
    {SIGNATURE("\xd0\xcf\x11\xe0"), NULL, "an Excel spreadsheet (.xls)", "save the sheet as CSV"},
    {SIGNATURE("PAR1\x15"), NULL, "a Parquet file", "write the table as CSV or .npy"},
    {SIGNATURE("PAR1\0"), NULL, "a Parquet file", "write the table as CSV or .npy"},
    {SIGNATURE("ARROW1\0"), NULL, "an Arrow or Feather file", "write the table as CSV or .npy"},
    {SIGNATURE("\x89HDF"), NULL, "an HDF5 file", "write the data as CSV or .npy"},
    {SIGNATURE("MATLAB 5.0 MAT"), NULL, "a MATLAB file", "write the matrix as CSV"},
    {SIGNATURE("SQLite format 3\0"), NULL, "a SQLite database", "export a table as CSV"},
    {SIGNATURE("RDX3\n"), NULL, "an R data file", "use write.csv"},
    {SIGNATURE("X\n\0\0\0"), NULL, "an R data file", "use write.csv"},
    {SIGNATURE("\x80\4\x95"), NULL, "a Python pickle", "write the data as CSV or .npy"},
    {SIGNATURE("\x80\5\x95"), NULL, "a Python pickle", "write the data as CSV or .npy"},
    {SIGNATURE("BZh91AY"), NULL, "packed with bzip2", "unpack it, or use gzip"},
    {SIGNATURE("\3757zXZ"), NULL, "packed with xz", "unpack it, or use gzip"},
    {SIGNATURE("\x28\xb5\x2f\xfd"), NULL, "packed with Zstandard", "unpack it, or use gzip"},
    {SIGNATURE("%PDF-"), NULL, "a PDF document", "copy its table into a CSV file"},
    {SIGNATURE("<?xml"), NULL, "XML", "save the table as CSV"},
    {SIGNATURE("<!DOCTYPE"), NULL, "a web page", "download the raw CSV file"},
    {SIGNATURE("<!doctype"), NULL, "a web page", "download the raw CSV file"},
    {SIGNATURE("<html"), NULL, "a web page", "download the raw CSV file"},
};

static bool check_not_foreign(scope *scope, span bytes)
{
    span head = {bytes.data, lt_min(bytes.size, SNIFFED_SIZE)};
    for (size_t i = 0; i < LT_COUNT(foreign_formats); i++) {
        span signature = foreign_formats[i].signature;
        const char *containing = foreign_formats[i].containing;
        if (head.size >= signature.size && memcmp(head.data, signature.data, signature.size) == 0 &&
            (!containing || text_find(head, containing))) {
            return refuse(scope, HTTP_INVALID, NULL,
                          "the body is %s, which cannot be read here; %s and send that",
                          foreign_formats[i].what, foreign_formats[i].advice);
        }
    }
    return true;
}

static bool check_not_binary(scope *scope, span text)
{
    bool binary = memchr(text.data, '\0', text.size) != NULL;
    for (size_t i = 0; i < lt_min(text.size, SNIFFED_SIZE); i++) {
        binary |= (unsigned char)text.data[i] < '\b';
    }
    return !binary || refuse(scope, HTTP_UNREADABLE, NULL,
                             "the body is binary data of no known kind; send JSON, CSV or .npy");
}

static bool starts_json(span text)
{
    const char *first = text_skip_space(text.data, text_end(text));
    return first < text_end(text) && (*first == '{' || *first == '[');
}

static bool open_text(scope *scope, span text, body *body)
{
    body->original = text;
    if (!encoding_narrow(scope, &text)) {
        return false;
    }
    while (text.size > 0 &&
           (text.data[text.size - 1] == DOS_END_OF_FILE || text.data[text.size - 1] == '\0')) {
        text.size--;
    }
    if (starts_json(text)) {
        body->format = BODY_JSON;
        return scan_check_lines(scope, text, &body->content);
    }
    if (text_trim(text).size == 0) {
        return body->original.size == 0 || text_starts(body->original, "\xff\xfe") ||
               text_starts(body->original, "\xfe\xff") || check_not_binary(scope, body->original);
    }
    body->format = BODY_DELIMITED;
    body->content = text;
    return check_not_binary(scope, text) && encoding_mend(scope, &body->content, &body->guessed);
}

bool body_open(scope *scope, span bytes, body *opened)
{
    *opened = (body){.format = BODY_EMPTY};
    if (!gzip_open(scope, &bytes) || !form_open(scope, &bytes, opened) ||
        !gzip_open(scope, &bytes)) {
        return false;
    }
    if (text_starts(bytes, NPY_MAGIC)) {
        opened->format = BODY_NPY;
        opened->content = bytes;
        return true;
    }
    return (starts_json(bytes) || check_not_foreign(scope, bytes)) &&
           open_text(scope, bytes, opened);
}
