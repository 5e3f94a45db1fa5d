/* The stored form, in which every part starts at a multiple of 8 bytes and is padded with zeros:
 *
 *   header   "LTRC", u32 format, u32 item count, u32 CRC-32 of all that follows
 *   item     u32 type, u32 name size, u64 rows, u64 cols, u64 data size, name and NUL, data
 *
 * Data is rows × cols numbers, or for each text a byte 0 (NULL), or a byte 1, the text and a NUL.
 */
#include "api/base/record.h"

#include <math.h>
#include <zlib.h>

#define MAGIC "LTRC"

enum {
    FORMAT = 1,
    ALIGNMENT = 8,
    MAGIC_SIZE = 4,
    CHECKSUM_AT = 12,
    HEADER_SIZE = 16,
    ITEM_HEADER_SIZE = 32,
    FIRST_CAPACITY = 16,
};

static const size_t element_size[] = {
    [RECORD_DOUBLES] = 8,
    [RECORD_FLOATS] = 4,
    [RECORD_INDICES] = 4,
    [RECORD_BYTES] = 1,
};

/* Putting and finding */

static record_item *find_item(const record *record, const char *name)
{
    for (size_t i = 0; i < record->count; i++) {
        if (record->items[i].name[0] == name[0] && strcmp(record->items[i].name, name) == 0) {
            return &record->items[i];
        }
    }
    return NULL;
}

const record_item *record_find(const record *record, const char *name)
{
    return find_item(record, name);
}

static record_item *add_item(scope *scope, record *record)
{
    if (record->count == record->capacity) {
        size_t capacity = lt_max(FIRST_CAPACITY, 2 * record->capacity);
        record_item *items = LT_ARRAY(&scope->arena, record_item, capacity);
        if (!items) {
            return NULL;
        }
        for (size_t i = 0; i < record->count; i++) {
            items[i] = record->items[i];
        }
        record->items = items;
        record->capacity = capacity;
    }
    return &record->items[record->count++];
}

void record_put(scope *scope, record *record, const char *name, record_type type, const void *data,
                size_t rows, size_t cols)
{
    if (!name || (!data && rows * cols > 0)) {
        scope->arena.failed = true; /* the allocation that should have made it */
        return;
    }
    record_item *item = find_item(record, name);
    item = item ? item : add_item(scope, record);
    if (item) {
        *item = (record_item){name, type, rows, cols, .data = data ? data : ""};
    }
}

void record_put_number(scope *scope, record *record, const char *name, double value)
{
    const double *copy = lt_arena_copy(&scope->arena, &value, 1, sizeof value);
    record_put(scope, record, name, RECORD_DOUBLES, copy, 1, 1);
}

void record_put_text(scope *scope, record *record, const char *name, const char *text)
{
    const char **copy = LT_ARRAY(&scope->arena, const char *, 1);
    if (copy && text) {
        *copy = lt_arena_text(&scope->arena, text, strlen(text));
    }
    record_put(scope, record, name, RECORD_TEXTS, copy, 1, 1);
}

void record_put_all(scope *scope, record *to, const record *from)
{
    for (size_t i = 0; i < from->count; i++) {
        const record_item *item = &from->items[i];
        record_put(scope, to, item->name, item->type, item->data, item->rows, item->cols);
    }
}

const record_item *record_need(scope *scope, const record *record, const char *name,
                               record_type type, size_t rows, size_t cols)
{
    const record_item *item = find_item(record, name);
    if (item && item->type == type && (rows == RECORD_ANY || rows == item->rows) &&
        (cols == RECORD_ANY || cols == item->cols)) {
        return item;
    }
    (void)record_damaged(scope, name);
    return NULL;
}

const double *record_doubles(scope *scope, const record *record, const char *name, size_t rows,
                             size_t cols)
{
    const record_item *item = record_need(scope, record, name, RECORD_DOUBLES, rows, cols);
    return item ? item->doubles : NULL;
}

bool record_number(scope *scope, const record *record, const char *name, double *value)
{
    const double *found = record_doubles(scope, record, name, 1, 1);
    *value = found ? *found : 0;
    return found != NULL;
}

bool record_count(scope *scope, const record *record, const char *name, size_t most, size_t *value)
{
    double number = 0;
    if (!record_number(scope, record, name, &number) || number != floor(number) || number < 0 ||
        number > (double)lt_min(most, PTRDIFF_MAX)) {
        return record_damaged(scope, name);
    }
    *value = (size_t)number;
    return true;
}

const char *record_text(scope *scope, const record *record, const char *name)
{
    const record_item *item = record_need(scope, record, name, RECORD_TEXTS, 1, 1);
    if (item && !item->texts[0]) {
        (void)record_damaged(scope, name);
    }
    return item ? item->texts[0] : NULL;
}

bool record_bytes(scope *scope, const record *record, const char *name, span *bytes)
{
    const record_item *item =
        record_need(scope, record, name, RECORD_BYTES, RECORD_ANY, RECORD_ANY);
    *bytes = item ? (span){item->bytes, item->rows * item->cols} : (span){0};
    return item != NULL;
}

/* The stored form */

static size_t padded(size_t size)
{
    return (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

static uint32_t checksum(span stored)
{
    return (uint32_t)crc32_z(0, (const Bytef *)stored.data + HEADER_SIZE,
                             stored.size - HEADER_SIZE);
}

static size_t data_size(const record_item *item)
{
    size_t count = item->rows * item->cols;
    if (item->type != RECORD_TEXTS) {
        return count * element_size[item->type];
    }
    size_t size = count;
    for (size_t i = 0; i < count; i++) {
        size += item->texts[i] ? strlen(item->texts[i]) + 1 : 0;
    }
    return size;
}

static void encode_item(buffer *out, const record_item *item)
{
    size_t name_size = strlen(item->name) + 1;
    size_t size = data_size(item);
    buffer_add_u32(out, item->type);
    buffer_add_u32(out, (uint32_t)name_size);
    buffer_add_u64(out, item->rows);
    buffer_add_u64(out, item->cols);
    buffer_add_u64(out, size);
    buffer_add(out, item->name, name_size);
    out->size = padded(out->size);
    if (item->type == RECORD_TEXTS) {
        for (size_t i = 0; i < item->rows * item->cols; i++) {
            const char *text = item->texts[i];
            buffer_add_u8(out, text != NULL);
            buffer_add(out, text, text ? strlen(text) + 1 : 0);
        }
    } else {
        buffer_add(out, item->data, size);
    }
    out->size = padded(out->size);
}

span record_encode(scope *scope, const record *record)
{
    size_t size = HEADER_SIZE;
    for (size_t i = 0; i < record->count; i++) {
        const record_item *item = &record->items[i];
        size += ITEM_HEADER_SIZE + padded(strlen(item->name) + 1) + padded(data_size(item));
    }
    /* A buffer over zeroed arena memory that is large enough never to grow. */
    buffer out = {.data = LT_ARRAY(&scope->arena, char, size + 1), .capacity = size + 1};
    if (!out.data || scope->arena.failed) {
        return (span){0};
    }
    buffer_add_text(&out, MAGIC);
    buffer_add_u32(&out, FORMAT);
    buffer_add_u32(&out, (uint32_t)record->count);
    out.size = HEADER_SIZE;
    for (size_t i = 0; i < record->count; i++) {
        encode_item(&out, &record->items[i]);
    }
    uint32_t sum = checksum(buffer_span(&out));
    memcpy(out.data + CHECKSUM_AT, &sum, sizeof sum);
    return buffer_span(&out);
}

static bool decode_texts(scope *scope, record_item *item, span data)
{
    size_t count = item->rows * item->cols;
    const char **texts = LT_ARRAY(&scope->arena, const char *, count);
    cursor in = {data};
    for (size_t i = 0; texts && i < count; i++) {
        if (cursor_u8(&in)) {
            texts[i] = cursor_take(&in, strnlen(in.rest.data, in.rest.size) + 1);
        }
    }
    item->texts = texts;
    return texts && !in.failed && in.rest.size == 0;
}

static bool decode_item(scope *scope, cursor *in, record_item *item)
{
    uint32_t type = cursor_u32(in);
    size_t name_size = cursor_u32(in);
    item->rows = cursor_u64(in);
    item->cols = cursor_u64(in);
    size_t size = cursor_u64(in);
    size_t count = 0;
    if (type < RECORD_DOUBLES || type > RECORD_TEXTS || size > in->rest.size ||
        lt_max(item->rows, item->cols) > UINT32_MAX + size ||
        __builtin_mul_overflow(item->rows, item->cols, &count) || count > size) {
        return false;
    }
    item->type = type;
    item->name = cursor_take(in, padded(name_size));
    item->data = cursor_take(in, padded(size));
    if (in->failed || name_size == 0 || item->name[name_size - 1] != '\0') {
        return false;
    }
    if (type == RECORD_TEXTS) {
        return decode_texts(scope, item, (span){item->bytes, size});
    }
    return count * element_size[type] == size;
}

bool record_decode(scope *scope, span bytes, record *record)
{
    *record = (struct record){0};
    if (bytes.size < HEADER_SIZE || memcmp(bytes.data, MAGIC, MAGIC_SIZE) != 0) {
        return record_damaged(scope, "header");
    }
    if ((uintptr_t)bytes.data % ALIGNMENT != 0) {
        bytes.data = lt_arena_copy(&scope->arena, bytes.data, bytes.size, 1);
        if (!bytes.data) {
            return false;
        }
    }
    cursor in = {{bytes.data + MAGIC_SIZE, bytes.size - MAGIC_SIZE}};
    uint32_t format = cursor_u32(&in);
    size_t count = cursor_u32(&in);
    if (format > FORMAT) {
        return refuse(scope, HTTP_DAMAGED, NULL,
                      "the record has format %u, from a newer latentd; this one reads up to %d",
                      format, FORMAT);
    }
    if (cursor_u32(&in) != checksum(bytes) || format == 0 ||
        count > in.rest.size / ITEM_HEADER_SIZE) {
        return record_damaged(scope, "checksum");
    }
    record_item *items = LT_ARRAY(&scope->arena, record_item, count);
    if (!items) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (!decode_item(scope, &in, &items[i])) {
            return record_damaged(scope, "items");
        }
    }
    *record = (struct record){items, count, count};
    return in.rest.size == 0 || record_damaged(scope, "items");
}
