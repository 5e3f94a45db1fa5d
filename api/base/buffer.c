#include "api/base/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
               "stored numbers are little-endian, and this build has no code to swap them");

enum {
    FIRST_CAPACITY = 1024
};

uint64_t span_hash(span bytes, uint64_t seed)
{
    const uint64_t odd = 0x9e3779b97f4a7c15; /* 2⁶⁴ over the golden ratio */
    uint64_t hash = (seed + bytes.size) * odd;
    for (size_t at = 0; at < bytes.size; at += sizeof hash) {
        uint64_t word = 0;
        memcpy(&word, bytes.data + at, lt_min(sizeof word, bytes.size - at));
        hash = (hash ^ word) * odd;
        hash ^= hash >> 29;
    }
    hash *= odd;
    return hash ^ (hash >> 32);
}

bool buffer_grow(buffer *out, size_t more)
{
    if (out->failed || more > PTRDIFF_MAX / 2 - out->size) {
        out->failed = true;
        return false;
    }
    size_t capacity = lt_max(lt_max(FIRST_CAPACITY, 2 * out->capacity), out->size + more + 1);
    char *data = realloc(out->data, capacity);
    if (!data) {
        out->failed = true;
        return false;
    }
    out->data = data;
    out->capacity = capacity;
    return true;
}

void buffer_printf(buffer *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t length = (size_t)vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    char *end = buffer_reserve(out, length + 1);
    if (end) {
        va_start(arguments, format);
        vsnprintf(end, length + 1, format, arguments);
        va_end(arguments);
        out->size += length;
    }
}

void buffer_add_u8(buffer *out, uint8_t value)
{
    buffer_add(out, &value, sizeof value);
}

void buffer_add_u32(buffer *out, uint32_t value)
{
    buffer_add(out, &value, sizeof value);
}

void buffer_add_u64(buffer *out, uint64_t value)
{
    buffer_add(out, &value, sizeof value);
}

void buffer_release(buffer *out)
{
    free(out->data);
    *out = (buffer){0};
}

span buffer_move(buffer *out, lt_arena *arena)
{
    span moved = {out->failed ? NULL : lt_arena_text(arena, out->data, out->size), out->size};
    buffer_release(out);
    return moved;
}

const char *cursor_take(cursor *in, size_t size)
{
    if (in->failed || size > in->rest.size) {
        in->failed = true;
        return NULL;
    }
    const char *taken = in->rest.data;
    in->rest = (span){taken + size, in->rest.size - size};
    return taken;
}

static void cursor_read(cursor *in, void *value, size_t size)
{
    const char *bytes = cursor_take(in, size);
    if (bytes) {
        memcpy(value, bytes, size);
    } else {
        memset(value, 0, size);
    }
}

uint8_t cursor_u8(cursor *in)
{
    uint8_t value;
    cursor_read(in, &value, sizeof value);
    return value;
}

uint32_t cursor_u32(cursor *in)
{
    uint32_t value;
    cursor_read(in, &value, sizeof value);
    return value;
}

uint64_t cursor_u64(cursor *in)
{
    uint64_t value;
    cursor_read(in, &value, sizeof value);
    return value;
}
