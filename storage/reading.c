/* Views, lists, receipts and leases: each borrows a session, and checks the rows that it reads. */
#include <stdlib.h>
#include <string.h>

#include "storage/store_internal.h"

store_status store_view_open(store *store, store_space space, const char *name, store_view **view)
{
    *view = NULL;
    reader *reader = NULL;
    store_status status = reader_begin(store, &reader);
    if (status != STORE_OK) {
        return status;
    }
    status = store->engine->find(reader->session, space, name, &reader->found);
    if (status != STORE_OK) {
        reader_end(reader);
        return status;
    }
    *view = &reader->found.view;
    return STORE_OK;
}

void store_view_close(store_view *view)
{
    if (view) {
        reader_end((reader *)view);
    }
}

typedef struct {
    char *data;
    size_t size;
    size_t filled;
} body_reading;

static bool part_copy(void *user, store_bytes part, uint32_t checksum)
{
    body_reading *body = user;
    if (part.size > body->size - body->filled || bytes_checksum(part) != checksum) {
        return false;
    }
    memcpy(body->data + body->filled, part.data, part.size);
    body->filled += part.size;
    return body->filled < body->size;
}

store_status store_view_body(store_view *view, void **data, size_t *size)
{
    const reader *reader = (struct reader *)view;
    *data = NULL;
    *size = 0;
    body_reading body = {.size = reader->found.body_size};
    body.data = malloc(body.size ? body.size : 1);
    if (!body.data) {
        return STORE_NO_MEMORY;
    }
    store_status status = reader->store->engine->read_parts(reader->session, part_copy, &body);
    if (status != STORE_OK || body.filled != body.size) {
        free(body.data);
        return status == STORE_OK ? STORE_DAMAGED : status;
    }
    *data = body.data;
    *size = body.size;
    return STORE_OK;
}

typedef struct {
    uint64_t from;
    store_entry_visitor *visit;
    void *user;
    bool damaged;
} log_reading;

static bool chunk_visit(void *user, store_bytes chunk, uint32_t checksum)
{
    log_reading *log = user;
    unpack in = {chunk, .failed = bytes_checksum(chunk) != checksum};
    while (in.rest.size > 0 && !in.failed) {
        store_entry entry = unpack_entry(&in);
        if (!in.failed && entry.position >= log->from && !log->visit(log->user, &entry)) {
            return false;
        }
    }
    log->damaged = in.failed;
    return !in.failed;
}

store_status store_view_scan(store_view *view, uint64_t from, store_entry_visitor *visit,
                             void *user)
{
    const reader *reader = (struct reader *)view;
    const store_engine *engine = reader->store->engine;
    log_reading log = {from, visit, user};
    store_status status = engine->read_chunks(reader->session, from, chunk_visit, &log);
    return log.damaged ? STORE_DAMAGED : status;
}

store_status store_list(store *store, store_space space, const char *after,
                        store_name_visitor *visit, void *user)
{
    reader *reader = NULL;
    store_status status = reader_begin(store, &reader);
    if (status == STORE_OK) {
        status = store->engine->list(reader->session, space, after, visit, user);
        reader_end(reader);
    }
    return status;
}

typedef struct {
    void *data;
    size_t size;
    store_status status;
} receipt_reading;

static bool answer_copy(void *user, store_bytes key, store_bytes answer)
{
    (void)key;
    receipt_reading *receipt = user;
    receipt->data = malloc(answer.size ? answer.size : 1);
    receipt->status = receipt->data ? STORE_OK : STORE_NO_MEMORY;
    if (receipt->data) {
        memcpy(receipt->data, answer.data, answer.size);
        receipt->size = answer.size;
    }
    return false;
}

store_status store_find_receipt(store *store, store_bytes key, void **answer, size_t *size)
{
    receipt_reading receipt = {.status = STORE_ABSENT};
    reader *reader = NULL;
    store_status status = reader_borrow(store, &reader);
    if (status == STORE_OK) {
        status = store->engine->find_receipt(reader->session, key, answer_copy, &receipt);
        reader_return(reader);
    }
    *answer = receipt.data;
    *size = receipt.size;
    return status == STORE_OK ? receipt.status : status;
}

store_status store_lease_take(store *store, store_lease *lease)
{
    reader *reader = NULL;
    store_status status = reader_borrow(store, &reader);
    if (status == STORE_OK) {
        *lease = (store_lease){.holder = store_new_version(store)};
        status = store->engine->lease_take(reader->session, lease);
        reader_return(reader);
    }
    return status;
}

store_status store_lease_renew(store *store, const store_lease *lease, const char *note)
{
    reader *reader = NULL;
    store_status status = reader_borrow(store, &reader);
    if (status == STORE_OK) {
        status = store->engine->lease_renew(reader->session, lease, note ? note : "");
        reader_return(reader);
    }
    return status;
}

void store_lease_release(store *store, const store_lease *lease)
{
    reader *reader = NULL;
    if (reader_borrow(store, &reader) == STORE_OK) {
        store->engine->lease_release(reader->session, lease);
        reader_return(reader);
    }
}
