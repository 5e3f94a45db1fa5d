/* Checked JSON numbers, read straight into one row-major block. */
#include <math.h>

#include "api/format/number.h"
#include "api/format/scan.h"
#include "api/format/text.h"

enum {
    UNRESERVED_COUNT = 4096 /* fewer numbers are not worth a visit to the shared budget */
};

typedef struct {
    scope *scope;
    const char *field;
    const char *name; /* the field, or a stand-in */
    bool allow_missing;
    const char *end;
    double *values;
    size_t count;
    size_t rows; /* finished */
    size_t row_start;
    int rank;
} array_reader;

static size_t count_commas(span text)
{
    size_t count = 0;
#pragma omp simd reduction(+ : count)
    for (size_t i = 0; i < text.size; i++) {
        count += text.data[i] == ',';
    }
    return count;
}

static bool refuse_item(const array_reader *reader, const char *at)
{
    scope *scope = reader->scope;
    span found = text_between(at, reader->end);
    if (reader->rank > 0) {
        scan_walk item = {.rest = found};
        scan_next(&item);
        found = item.value;
        if (scan_type_of(found) < SCAN_TEXT) {
            const char *bracket = text_find(found, "]");
            found = bracket ? text_between(at, bracket) : found;
        }
    }
    size_t place = reader->count - reader->row_start + 1;
    const char *where = reader->rank == 0 ? "it"
                        : reader->rank == 1
                            ? scope_format(scope, "item %zu", place)
                            : scope_format(scope, "item %zu of row %zu", place, reader->rows + 1);
    return where &&
           refuse(scope, HTTP_INVALID, reader->field, "%s must hold finite numbers, but %s is %s",
                  reader->name, where, text_excerpt(found).text);
}

/* Each read_ function returns the end of what it read, or NULL. */
static inline const char *read_item(array_reader *reader, const char *at)
{
    span rest = text_between(at, reader->end);
    double value = NAN;
    size_t size = number_scan(rest, &value);
    if (size == 0 && reader->allow_missing && scan_type_of(rest) == SCAN_NULL) {
        size = strlen(*at == 'n' ? "null" : "NaN");
    }
    if (size == 0 || isinf(value)) {
        refuse_item(reader, at);
        return NULL;
    }
    reader->values[reader->count++] = value;
    return at + size;
}

/* The start of a list's next item, or its closing bracket. */
static inline const char *next_item(const array_reader *reader, const char *at)
{
    at = text_skip_space(at, reader->end);
    return *at == ',' ? text_skip_space(at + 1, reader->end) : at;
}

static const char *read_list(array_reader *reader, const char *at)
{
    for (at = next_item(reader, at + 1); *at != ']'; at = next_item(reader, at)) {
        at = read_item(reader, at);
        if (!at) {
            return NULL;
        }
    }
    return at + 1;
}

static bool read_rows(array_reader *reader, const char *at, size_t *cols)
{
    for (; *at != ']'; at = next_item(reader, at)) {
        if (*at != '[') {
            return refuse(reader->scope, HTTP_INVALID, reader->field,
                          "%s is a list of rows, but its row %zu is not a list", reader->name,
                          reader->rows + 1);
        }
        reader->row_start = reader->count;
        at = read_list(reader, at);
        if (!at) {
            return false;
        }
        size_t length = reader->count - reader->row_start;
        if (reader->rows++ > 0 && length != *cols) {
            return refuse(reader->scope, HTTP_INVALID, reader->field,
                          "the rows of %s differ in length: row 1 has %zu and row %zu has %zu",
                          reader->name, *cols, reader->rows, length);
        }
        *cols = length;
    }
    return true;
}

bool scan_array(scope *scope, span value, const char *field, bool allow_missing,
                number_array *array)
{
    value = value.size > 0 ? value : span_of("null");
    size_t most = count_commas(value) + 1;
    if (most >= UNRESERVED_COUNT && !scope_reserve(scope, (double)most * sizeof(double))) {
        return false;
    }
    array_reader reader = {.scope = scope,
                           .field = field,
                           .name = field ? field : "the value",
                           .allow_missing = allow_missing,
                           .end = text_end(value),
                           .values = LT_ARRAY(&scope->arena, double, most)};
    if (!reader.values) {
        return false;
    }
    const char *first = value.data;
    if (*first == '[') {
        first = next_item(&reader, first + 1);
        reader.rank = *first == '[' ? 2 : 1;
    }
    *array = (number_array){.values = reader.values, .rows = 1, .rank = reader.rank};
    if (reader.rank == 2) {
        bool read = read_rows(&reader, first, &array->cols);
        array->rows = reader.rows;
        return read;
    }
    const char *end = (reader.rank == 1 ? read_list : read_item)(&reader, value.data);
    array->cols = reader.count;
    return end != NULL;
}
