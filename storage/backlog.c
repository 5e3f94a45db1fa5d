/* Keeps a large body from holding up other names.
 *
 * Its parts are staged one at a time, between groups, and the write itself is then a small commit.
 * Meanwhile only writes that share a name or a receipt with the backlog wait.
 */
#include <string.h>

#include "storage/store_internal.h"

static bool change_needs_staging(const store_change *change)
{
    return body_is_large(change->body) && change->version != 0 && !change_is_check(change);
}

/* The first change, from `start` on, with a body to stage; or else the number of changes. */
static size_t large_change_find(const store_write *write, size_t start)
{
    while (start < write->change_count && !change_needs_staging(&write->changes[start])) {
        start++;
    }
    return start;
}

static bool write_names(const store_write *write, const store_change *other)
{
    for (size_t i = 0; i < write->change_count; i++) {
        const store_change *change = &write->changes[i];
        if (change->space == other->space && strcmp(change->name, other->name) == 0) {
            return true;
        }
    }
    return false;
}

static bool write_follows(const store_write *write, const store_write *earlier)
{
    for (size_t i = 0; i < write->change_count; i++) {
        if (write_names(earlier, &write->changes[i])) {
            return true;
        }
    }
    store_bytes key = write->receipt.key;
    store_bytes other = earlier->receipt.key;
    if (!key.data) {
        return write->change_count == 0;
    }
    return other.data && key.size == other.size && memcmp(key.data, other.data, key.size) == 0;
}

store_write *backlog_divide(write_backlog *backlog, store_write *writes)
{
    store_write **link = &writes;
    while (*link) {
        store_write *write = *link;
        bool waits = large_change_find(write, 0) < write->change_count;
        store_write **end = &backlog->first;
        for (; *end; end = &(*end)->next) {
            waits = waits || write_follows(write, *end);
        }
        if (waits) {
            *link = write->next;
            write->next = NULL;
            *end = write;
        } else {
            link = &write->next;
        }
    }
    return writes;
}

bool backlog_is_staging(const write_backlog *backlog)
{
    return backlog->change > 0 || backlog->part > 0;
}

store_write *backlog_advance(store *store)
{
    write_backlog *backlog = &store->backlog;
    store_write *write = backlog->first;
    backlog->change = large_change_find(write, backlog->change);
    write->status = STORE_OK;
    if (backlog->change < write->change_count) {
        const store_change *change = &write->changes[backlog->change];
        write->status = store->engine->stage(store->database, change->version, backlog->part,
                                             body_part(change->body, backlog->part));
        if (++backlog->part == body_part_count(change->body)) {
            backlog->change++;
            backlog->part = 0;
        }
        if (write->status == STORE_OK) {
            return NULL;
        }
    }
    *backlog = (write_backlog){0};
    return write;
}
