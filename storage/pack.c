#include "storage/pack_internal.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

enum {
    KEPT_CAPACITY = 1 << 20
};

static bool pack_grow(pack *out, size_t more)
{
    size_t needed = out->size + more;
    size_t capacity = needed + needed / 2;
    unsigned char *data = realloc(out->data, capacity);
    if (!data) {
        out->failed = true;
        return false;
    }
    out->data = data;
    out->capacity = capacity;
    return true;
}

void pack_add(pack *out, const void *data, size_t size)
{
    if (size == 0 || out->failed || (size > out->capacity - out->size && !pack_grow(out, size))) {
        return;
    }
    memcpy(out->data + out->size, data, size);
    out->size += size;
}

void pack_number(pack *out, uint64_t value, size_t width)
{
    uint64_t little = htole64(value);
    pack_add(out, &little, width);
}

void pack_entry(pack *out, const store_entry *entry)
{
    pack_number(out, entry->position, sizeof(uint64_t));
    pack_number(out, entry->bytes.size, sizeof(uint32_t));
    pack_add(out, entry->bytes.data, entry->bytes.size);
}

void pack_clear(pack *out)
{
    if (out->capacity > KEPT_CAPACITY) {
        pack_release(out);
    }
    out->size = 0;
    out->failed = false;
}

void pack_release(pack *out)
{
    free(out->data);
    *out = (pack){0};
}

store_bytes unpack_bytes(unpack *in, size_t size)
{
    if (size > in->rest.size) {
        *in = (unpack){.failed = true};
        return (store_bytes){"", 0};
    }
    const char *start = in->rest.data ? in->rest.data : "";
    in->rest = (store_bytes){start + size, in->rest.size - size};
    return (store_bytes){start, size};
}

uint64_t unpack_number(unpack *in, size_t width)
{
    store_bytes bytes = unpack_bytes(in, width);
    uint64_t little = 0;
    memcpy(&little, bytes.data, bytes.size);
    return le64toh(little);
}

store_entry unpack_entry(unpack *in)
{
    uint64_t position = unpack_number(in, sizeof(uint64_t));
    size_t size = unpack_number(in, sizeof(uint32_t));
    return (store_entry){position, unpack_bytes(in, size)};
}

uint32_t bytes_checksum(store_bytes bytes)
{
    return (uint32_t)crc32_z(0, bytes.data, bytes.size);
}

/* FNV-1a, with the well-mixed high half folded into the low bits that index a table. */
uint64_t bytes_hash(store_bytes bytes)
{
    const unsigned char *data = bytes.data;
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < bytes.size; i++) {
        hash = (hash ^ data[i]) * UINT64_C(0x100000001b3);
    }
    return hash ^ (hash >> 32);
}

size_t body_part_count(store_bytes body)
{
    return (body.size + PART_SIZE - 1) / PART_SIZE;
}

store_bytes body_part(store_bytes body, size_t number)
{
    size_t start = number * PART_SIZE;
    size_t left = body.size - start;
    return (store_bytes){(const char *)body.data + start, left < PART_SIZE ? left : PART_SIZE};
}

size_t change_log_size(const store_change *change)
{
    size_t size = 0;
    for (size_t i = 0; i < change->entry_count; i++) {
        size += ENTRY_HEADER_SIZE + change->entries[i].bytes.size;
    }
    return size;
}
