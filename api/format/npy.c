/* NumPy's .npy files, versions 1 to 3: a Python dictionary that gives the type, order and shape,
 * and then the bare array. Little-endian doubles in C order are used where they lie. */
#include <stdio.h>

#include "api/format/body_internal.h"
#include "api/format/number.h"
#include "api/format/table_internal.h"

enum {
    MAGIC_SIZE = sizeof NPY_MAGIC - 1,
    MAX_AXES = 32,
    LARGEST_ITEM = 16,
    WRITTEN_HEADER_SIZE = 128, /* all that comes before the array; a multiple of 64 */
};

typedef double item_reader(const char *bytes);

#define ITEM_READER(name, type)            \
    static double name(const char *bytes)  \
    {                                      \
        type item;                         \
        memcpy(&item, bytes, sizeof item); \
        return (double)item;               \
    }

ITEM_READER(read_i1, int8_t)
ITEM_READER(read_i2, int16_t)
ITEM_READER(read_i4, int32_t)
ITEM_READER(read_i8, int64_t)
ITEM_READER(read_u1, uint8_t)
ITEM_READER(read_u2, uint16_t)
ITEM_READER(read_u4, uint32_t)
ITEM_READER(read_u8, uint64_t)
ITEM_READER(read_f4, float)
ITEM_READER(read_f8, double)
ITEM_READER(read_f16, long double)

/* IEEE 754 binary16: a sign, five bits of exponent and ten of fraction. */
static double read_f2(const char *bytes)
{
    unsigned bits = (unsigned)read_u2(bytes);
    int exponent = (int)(bits >> 10 & 0x1f);
    unsigned fraction = bits & 0x3ff;
    double magnitude = exponent == 0     ? ldexp(fraction, -24)
                       : exponent < 0x1f ? ldexp(fraction + 0x400, exponent - 25)
                       : fraction        ? NAN
                                         : INFINITY;
    return bits >> 15 ? -magnitude : magnitude;
}

typedef struct {
    const char *code;
    size_t size;
    item_reader *read;
} item_type;

static const item_type item_types[] = {
    {"f8", 8, read_f8},
    {"f4", 4, read_f4},
    {"f2", 2, read_f2},
    {"i1", 1, read_i1},
    {"i2", 2, read_i2},
    {"i4", 4, read_i4},
    {"i8", 8, read_i8},
    {"u1", 1, read_u1},
    {"u2", 2, read_u2},
    {"u4", 4, read_u4},
    {"u8", 8, read_u8},
    {"b1", 1, read_u1},
    {"f16", LARGEST_ITEM, read_f16},
};

typedef struct {
    const item_type *type;
    bool big_endian;
    bool fortran_order;
    size_t shape[MAX_AXES];
    size_t axes;
    size_t rows;
    size_t cols; /* all the axes after the first */
    span items;
} npy_array;

static bool refuse_header(scope *scope)
{
    return refuse(scope, HTTP_UNREADABLE, NULL,
                  "the .npy header is damaged; with curl, send the file by --data-binary, not -d");
}

/* The rest of the header after `key` and its colon; empty if there is no such key. */
static span header_value(span header, const char *key)
{
    const char *found = text_find(header, key);
    const char *colon = found ? text_find(text_between(found, text_end(header)), ":") : NULL;
    return colon ? text_trim(text_between(colon + 1, text_end(header))) : span_of("");
}

static bool read_type(scope *scope, span descr, npy_array *array)
{
    if (text_starts(descr, "[")) {
        return refuse(scope, HTTP_INVALID, "data",
                      "the .npy holds records with named fields; save a plain array, or send CSV");
    }
    const char *close =
        descr.size > 2 ? memchr(descr.data + 2, descr.data[0], descr.size - 2) : NULL;
    if (!close) {
        return refuse_header(scope);
    }
    array->big_endian = descr.data[1] == '>';
    for (size_t i = 0; i < LT_COUNT(item_types); i++) {
        if (span_is(text_between(descr.data + 2, close), item_types[i].code) &&
            item_types[i].size <= sizeof(long double)) {
            array->type = &item_types[i];
            return true;
        }
    }
    return refuse(scope, HTTP_INVALID, "data",
                  "the .npy's type '%s' is not real numbers; convert it with .astype(float)",
                  text_excerpt(text_between(descr.data + 1, close)).text);
}

static bool read_shape(span tuple, npy_array *array)
{
    if (!text_starts(tuple, "(")) {
        return false;
    }
    array->rows = 1;
    array->cols = 1;
    for (tuple = text_trim(text_after(tuple, 1)); !text_starts(tuple, ")");) {
        double length = 0;
        size_t used = number_scan(tuple, &length);
        if (used == 0 || length < 0 || length > 0x1p53 || length != floor(length) ||
            array->axes == MAX_AXES) {
            return false;
        }
        size_t *product = array->axes == 0 ? &array->rows : &array->cols;
        array->shape[array->axes++] = (size_t)length;
        if (__builtin_mul_overflow(*product, (size_t)length, product)) {
            return false;
        }
        tuple = text_after(tuple, used);
        tuple = text_after(tuple, text_starts(tuple, "L")); /* Python 2 */
        tuple = text_trim(text_after(tuple, text_starts(tuple, ",")));
    }
    return true;
}

static bool read_header(scope *scope, span bytes, npy_array *array)
{
    cursor in = {.rest = bytes};
    cursor_take(&in, MAGIC_SIZE);
    uint8_t major = cursor_u8(&in);
    cursor_u8(&in);
    size_t size = major == 1 ? cursor_u8(&in) : cursor_u32(&in);
    size += major == 1 ? 256U * cursor_u8(&in) : 0;
    span header = {cursor_take(&in, size), size};
    if (in.failed || major < 1 || major > 3) {
        return refuse_header(scope);
    }
    span order = header_value(header, "fortran_order");
    array->fortran_order = text_starts(order, "True");
    array->items = in.rest;
    if (!read_shape(header_value(header, "shape"), array) ||
        !(array->fortran_order || text_starts(order, "False"))) {
        return refuse_header(scope);
    }
    if (!read_type(scope, header_value(header, "descr"), array)) {
        return false;
    }
    double needed = (double)array->rows * (double)array->cols * (double)array->type->size;
    if (needed != (double)in.rest.size) {
        return refuse(
            scope, HTTP_UNREADABLE, NULL,
            "the .npy's shape needs %.0f bytes, but %zu follow its header; send the whole "
            "file, with curl by --data-binary",
            needed, in.rest.size);
    }
    return needed > 0 || refuse(scope, HTTP_INVALID, "data", "the .npy array is empty");
}

/* Where a column starts among the items. In Fortran order the first axis varies fastest. */
static size_t column_start(const npy_array *array, size_t place)
{
    if (!array->fortran_order) {
        return place;
    }
    size_t start = 0;
    for (size_t axis = array->axes; axis-- > 1;) {
        start = start * array->shape[axis] + place % array->shape[axis];
        place /= array->shape[axis];
    }
    return start * array->rows;
}

static bool convert_items(scope *scope, const npy_array *array, table *table)
{
    double *block = table_allocate(scope, table, array->cols);
    size_t *starts = block ? LT_ARRAY(&scope->arena, size_t, array->cols) : NULL;
    if (!starts) {
        return false;
    }
    for (size_t j = 0; j < array->cols; j++) {
        starts[j] = column_start(array, j);
    }
    size_t size = array->type->size;
    size_t row_step = array->fortran_order ? 1 : array->cols;
    for (size_t i = 0; i < array->rows; i++) {
        for (size_t j = 0; j < array->cols; j++) {
            const char *item = array->items.data + (i * row_step + starts[j]) * size;
            char swapped[LARGEST_ITEM];
            for (size_t k = 0; array->big_endian && k < size; k++) {
                swapped[k] = item[size - 1 - k];
            }
            *block++ = array->type->read(array->big_endian ? swapped : item);
        }
    }
    return true;
}

static bool check_no_infinity(scope *scope, const double *block, size_t rows, size_t cols)
{
    /* Cheap on a clean array. A NaN, which is only a missing value, sends it the long way. */
    if (lt_all_finite(block, rows * cols)) {
        return true;
    }
    for (size_t i = 0; i < rows * cols; i++) {
        if (isinf(block[i])) {
            return refuse(scope, HTTP_INVALID, "data",
                          "row %zu of column '%zu' is infinite; a missing value is NaN",
                          i / cols + 1, i % cols);
        }
    }
    return true;
}

bool npy_read(scope *scope, span bytes, table *table)
{
    npy_array array = {0};
    if (!read_header(scope, bytes, &array)) {
        return false;
    }
    if (array.axes > 2) {
        scope_warn(scope, "the array has %zu axes; it was read as %zu rows of %zu numbers",
                   array.axes, array.rows, array.cols);
    }
    table->row_count = array.rows;
    bool in_place = array.type->read == read_f8 && !array.big_endian &&
                    (!array.fortran_order || array.cols == 1) &&
                    (uintptr_t)array.items.data % _Alignof(double) == 0;
    bool read = in_place ? table_lay_out(scope, table, (const double *)array.items.data, array.cols)
                         : convert_items(scope, &array, table);
    return read && check_no_infinity(scope, table->columns[0].numbers, array.rows, array.cols);
}

static bool is_written(const column *column)
{
    return column->type != COLUMN_TEXT && !column->label;
}

void table_write_npy(buffer *out, const table *table)
{
    size_t cols = 0;
    for (size_t j = 0; j < table->column_count; j++) {
        cols += is_written(&table->columns[j]);
    }
    const uint8_t version_and_size[] = {1, 0, WRITTEN_HEADER_SIZE - MAGIC_SIZE - 4, 0};
    char header[WRITTEN_HEADER_SIZE];
    snprintf(header, sizeof header,
             "{'descr': '<f8', 'fortran_order': False, 'shape': (%zu, %zu), }", table->row_count,
             cols);
    buffer_reserve(out, WRITTEN_HEADER_SIZE + table->row_count * cols * sizeof(double));
    buffer_add_text(out, NPY_MAGIC);
    buffer_add(out, version_and_size, sizeof version_and_size);
    buffer_printf(out, "%-*s\n", version_and_size[2] - 1, header);
    for (size_t i = 0; i < table->row_count; i++) {
        for (size_t j = 0; j < table->column_count; j++) {
            if (is_written(&table->columns[j])) {
                double value = column_number(&table->columns[j], i);
                buffer_add(out, &value, sizeof value);
            }
        }
    }
}
