#include "storage/sqlite/tails_internal.h"

#include <stdlib.h>
#include <string.h>

enum {
    FIRST_BUCKET_COUNT = 256
};

void tails_create(tail_table *table)
{
    *table = (tail_table){0};
    pthread_mutex_init(&table->lock, NULL);
    TAILQ_INIT(&table->by_age);
}

static void tail_destroy(tail *tail)
{
    pack_release(&tail->entries);
    free(tail);
}

void tails_destroy(tail_table *table)
{
    for (size_t i = 0; i < table->bucket_count; i++) {
        while (table->buckets[i]) {
            tail *first = table->buckets[i];
            table->buckets[i] = first->next_in_bucket;
            tail_destroy(first);
        }
    }
    free(table->buckets);
    pthread_mutex_destroy(&table->lock);
}

/* The link that points to a name's tail, or the NULL one that would. */
static tail **link_find(const tail_table *table, store_space space, const char *name)
{
    uint64_t hash = bytes_hash((store_bytes){name, strlen(name)});
    tail **link = &table->buckets[hash & (table->bucket_count - 1)];
    while (*link && ((*link)->space != space || strcmp((*link)->name, name) != 0)) {
        link = &(*link)->next_in_bucket;
    }
    return link;
}

tail *tails_find(const tail_table *table, store_space space, const char *name)
{
    return table->count > 0 ? *link_find(table, space, name) : NULL;
}

static void tail_link(tail_table *table, tail *tail)
{
    tail->next_in_bucket = NULL;
    *link_find(table, tail->space, tail->name) = tail;
}

static bool buckets_grow(tail_table *table)
{
    size_t old_count = table->bucket_count;
    size_t count = old_count ? 2 * old_count : FIRST_BUCKET_COUNT;
    tail **old = table->buckets;
    tail **buckets = calloc(count, sizeof(tail *));
    if (!buckets) {
        return false;
    }
    table->buckets = buckets;
    table->bucket_count = count;
    for (size_t i = 0; i < old_count; i++) {
        while (old[i]) {
            tail *moved = old[i];
            old[i] = moved->next_in_bucket;
            tail_link(table, moved);
        }
    }
    free(old);
    return true;
}

tail *tails_add(tail_table *table, store_space space, const char *name, tail_state state)
{
    size_t name_size = strlen(name) + 1;
    tail *added = malloc(sizeof *added + name_size);
    if (!added) {
        return NULL;
    }
    *added = (tail){.draft = state, .durable = state, .space = space};
    memcpy(added->name, name, name_size);

    pthread_mutex_lock(&table->lock);
    bool room = table->count < table->bucket_count || buckets_grow(table);
    if (room) {
        tail_link(table, added);
        table->count++;
    }
    pthread_mutex_unlock(&table->lock);
    if (!room) {
        free(added);
        return NULL;
    }
    tails_touch(table, added);
    return added;
}

void tails_touch(tail_table *table, tail *tail)
{
    if (!tail->touched) {
        tail->touched = true;
        tail->next_touched = table->touched;
        table->touched = tail;
    }
}

bool tails_append(tail_table *table, tail *tail, store_bytes entries)
{
    pthread_mutex_lock(&table->lock);
    pack_add(&tail->entries, entries.data, entries.size);
    pthread_mutex_unlock(&table->lock);
    tail->draft.end = tail->entries.size;
    return !tail->entries.failed;
}

/* Makes the draft durable, and lets go of the entries that it folded. */
static void tail_publish(tail_table *table, tail *tail)
{
    tail_state *draft = &tail->draft;
    bool was_listed = !tail_is_folded(&tail->durable);
    bool stays = was_listed && draft->row_version == tail->durable.row_version;
    if (was_listed && !stays) {
        TAILQ_REMOVE(&table->by_age, tail, by_age);
    }
    if (!stays && !tail_is_folded(draft)) {
        TAILQ_INSERT_TAIL(&table->by_age, tail, by_age);
    }
    if (draft->start > 0) {
        draft->end -= draft->start;
        memmove(tail->entries.data, tail->entries.data + draft->start, draft->end);
        draft->start = 0;
    }
    tail->durable = *draft;
}

static void touched_settle(tail_table *table, bool committed)
{
    pthread_mutex_lock(&table->lock);
    while (table->touched) {
        tail *tail = table->touched;
        table->touched = tail->next_touched;
        tail->touched = false;
        if (committed) {
            tail_publish(table, tail);
        }
        tail->draft = tail->durable;
        tail->entries.size = tail->durable.end;
        tail->entries.failed = false;
        if (tail_is_folded(&tail->durable)) {
            *link_find(table, tail->space, tail->name) = tail->next_in_bucket;
            table->count--;
            tail_destroy(tail);
        }
    }
    pthread_mutex_unlock(&table->lock);
}

void tails_publish(tail_table *table)
{
    touched_settle(table, true);
}

void tails_revert(tail_table *table)
{
    touched_settle(table, false);
}

tail_state tails_copy(tail_table *table, store_space space, const char *name, pack *entries)
{
    tail_state state = {0};
    pthread_mutex_lock(&table->lock);
    const tail *found = tails_find(table, space, name);
    if (found) {
        state = found->durable;
        pack_add(entries, found->entries.data, state.end);
    }
    pthread_mutex_unlock(&table->lock);
    return state;
}
