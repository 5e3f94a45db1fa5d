/* The bytes that both engines store.
 *
 * A body is cut into parts, and a log into chunks: runs of entries, each a position (8 bytes), a
 * size (4 bytes) and its data. Numbers are little-endian. Every row carries a CRC-32 of its bytes.
 */
#ifndef STORAGE_PACK_INTERNAL_H
#define STORAGE_PACK_INTERNAL_H

#include "storage/store.h"

enum {
    PART_SIZE = 256 << 10, /* storing one is the longest that a body holds up other writes */
    CHUNK_SIZE = 64 << 10, /* a chunk ends with the entry that takes it to this size */
    ENTRY_HEADER_SIZE = 12,
};

/* A growing buffer. It remembers a failed allocation and ignores what follows. Zeroed is empty. */
typedef struct {
    unsigned char *data;
    size_t size;
    size_t capacity;
    bool failed;
} pack;

void pack_add(pack *out, const void *data, size_t size);
void pack_number(pack *out, uint64_t value, size_t width);
void pack_entry(pack *out, const store_entry *entry);

/* Empties the buffer and forgets a failure. Keeps the memory, unless there is much of it. */
void pack_clear(pack *out);
void pack_release(pack *out);

static inline store_bytes pack_bytes(const pack *out)
{
    return (store_bytes){out->data, out->size};
}

/* Reads what a pack wrote. Past the end it gives zeros and sets `failed`. */
typedef struct {
    store_bytes rest;
    bool failed;
} unpack;

store_bytes unpack_bytes(unpack *in, size_t size);
uint64_t unpack_number(unpack *in, size_t width);
store_entry unpack_entry(unpack *in);

uint32_t bytes_checksum(store_bytes bytes);
uint64_t bytes_hash(store_bytes bytes);

/* A large body is staged: its parts are stored ahead of the write that makes it visible. */
static inline bool body_is_large(store_bytes body)
{
    return body.data && body.size > PART_SIZE;
}

size_t body_part_count(store_bytes body);
store_bytes body_part(store_bytes body, size_t number);

/* The packed size of a change's entries. */
size_t change_log_size(const store_change *change);

static inline bool change_is_check(const store_change *change)
{
    return change->version == change->expected;
}

#endif
