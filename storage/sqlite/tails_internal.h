/* Tails: for each name, the appends that are in the journal and not yet in its own rows.
 *
 * The writer works on a tail's `draft`, and ends each transaction with tails_publish or
 * tails_revert. Other threads see only what is `durable`, through tails_copy. Every name that a
 * transaction touches has a tail until it ends; those with nothing to fold are then dropped.
 */
#ifndef STORAGE_SQLITE_TAILS_INTERNAL_H
#define STORAGE_SQLITE_TAILS_INTERNAL_H

#include <pthread.h>
#include <sys/queue.h>

#include "storage/pack_internal.h"

typedef struct {
    uint64_t id;          /* the owner of the name's chunks */
    uint64_t row_version; /* as the name's row has it; 0 when there is none */
    uint64_t version;     /* with the journal applied */
    uint64_t trim_before;
    uint64_t last_position;
    uint64_t journal_row; /* the first that this tail needs */
    size_t start;         /* its chunk is entries.data[start, end) */
    size_t end;
} tail_state;

typedef struct tail {
    tail_state draft;
    tail_state durable;
    pack entries;
    struct tail *next_in_bucket;
    struct tail *next_touched;
    TAILQ_ENTRY(tail) by_age;
    bool touched;
    store_space space;
    char name[];
} tail;

typedef struct {
    pthread_mutex_t lock; /* held to change, or from another thread to read, all but drafts */
    tail **buckets;
    size_t bucket_count;
    size_t count;
    tail *touched;
    TAILQ_HEAD(, tail) by_age; /* those with something durable to fold, by journal_row */
} tail_table;

static inline bool tail_is_folded(const tail_state *state)
{
    return state->version == state->row_version;
}

void tails_create(tail_table *table);
void tails_destroy(tail_table *table);

tail *tails_find(const tail_table *table, store_space space, const char *name);

/* Adds the tail of a name that has none. NULL, like false below, means that memory ran out. */
tail *tails_add(tail_table *table, store_space space, const char *name, tail_state state);

/* Call it before changing a draft. */
void tails_touch(tail_table *table, tail *tail);
bool tails_append(tail_table *table, tail *tail, store_bytes entries);

void tails_publish(tail_table *table);
void tails_revert(tail_table *table);

/* Adds a name's durable chunk to `entries`. The state is zeroed when it has no tail. */
tail_state tails_copy(tail_table *table, store_space space, const char *name, pack *entries);

#endif
