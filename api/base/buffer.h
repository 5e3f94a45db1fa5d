/* Bytes: a growing buffer to write them, and a cursor to read them back.
 *
 * Both remember a failure and ignore what follows it, so a caller tests `failed` once at the end.
 * Numbers are little-endian whatever the machine. A zeroed buffer is empty.
 */
#ifndef API_BASE_BUFFER_H
#define API_BASE_BUFFER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

/* Bytes that someone else owns; not NUL-terminated. */
typedef struct {
    const char *data;
    size_t size;
} span;

static inline span span_of(const char *text)
{
    return (span){text, strlen(text)};
}

static inline bool span_is(span bytes, const char *text)
{
    return bytes.size == strlen(text) && memcmp(bytes.data, text, bytes.size) == 0;
}

/* A 64-bit hash that is the same in every release. It is not cryptographic. */
uint64_t span_hash(span bytes, uint64_t seed);

typedef struct {
    char *data; /* from malloc */
    size_t size;
    size_t capacity;
    bool failed;
} buffer;

bool buffer_grow(buffer *out, size_t more);

/* Room for `more` bytes at the end, or NULL. The caller adds what it used to `size`. */
static inline char *buffer_reserve(buffer *out, size_t more)
{
    if (more >= out->capacity - out->size && !buffer_grow(out, more)) {
        return NULL;
    }
    return out->data + out->size;
}

static inline void buffer_add(buffer *out, const void *data, size_t size)
{
    char *end = buffer_reserve(out, size);
    if (end && size > 0) {
        memcpy(end, data, size);
        out->size += size;
    }
}

static inline void buffer_add_text(buffer *out, const char *text)
{
    buffer_add(out, text, strlen(text));
}

static inline span buffer_span(const buffer *out)
{
    return (span){out->data, out->size};
}

void buffer_printf(buffer *out, const char *format, ...) LT_PRINTF(2, 3);
void buffer_add_u8(buffer *out, uint8_t value);
void buffer_add_u32(buffer *out, uint32_t value);
void buffer_add_u64(buffer *out, uint64_t value);

/* Frees the bytes and leaves an empty buffer. */
void buffer_release(buffer *out);

/* Copies the bytes to `arena` and releases the buffer. NULL data if either has failed. */
span buffer_move(buffer *out, lt_arena *arena);

typedef struct {
    span rest;
    bool failed; /* a read went past the end; it gave zeros or NULL */
} cursor;

const char *cursor_take(cursor *in, size_t size);
uint8_t cursor_u8(cursor *in);
uint32_t cursor_u32(cursor *in);
uint64_t cursor_u64(cursor *in);

#endif
