/* The queue of writes, and the one thread that commits them.
 *
 * Whatever gathers during one commit forms the next, so a lone write waits for nothing and a crowd
 * shares one sync. Submitting costs a lock, and a signal when the queue was empty.
 */
#include <semaphore.h>

#include "storage/clock_internal.h"
#include "storage/store_internal.h"

enum {
    GROUP_WRITES = 4096,
    GROUP_BYTES = 16 << 20, /* a group ends with the write that takes it to this size */

    /* A version is a block's number, which the store gives out once, and then a counter. */
    COUNTER_BITS = 36,
};

static const double SWEEP_SECONDS = 1;
static const double SETTLE_SECONDS = 0.1;

static store_status versions_renew(store *store, uint64_t above)
{
    uint64_t block = 0;
    store_status status = store->engine->take_block(store->database, above, &block);
    if (status == STORE_OK) {
        store->next_version = block << COUNTER_BITS;
    }
    return status;
}

static bool versions_are_half_used(const store *store)
{
    return (store->next_version >> (COUNTER_BITS - 1)) & 1;
}

uint64_t store_new_version(store *store)
{
    return atomic_fetch_add_explicit(&store->next_version, 1, memory_order_relaxed);
}

static size_t write_size(const store_write *write)
{
    size_t size = write->receipt.answer.size;
    for (size_t i = 0; i < write->change_count; i++) {
        const store_change *change = &write->changes[i];
        size += change_log_size(change) + (body_is_large(change->body) ? 0 : change->body.size);
    }
    return size;
}

static bool write_is_check(const store_write *write)
{
    for (size_t i = 0; i < write->change_count; i++) {
        if (!change_is_check(&write->changes[i])) {
            return false;
        }
    }
    return !write->receipt.key.data;
}

/* Waits for writes until `deadline`, and takes a group of them, which may be empty.
 * Returns false once the store is closing. */
static bool queue_take(write_queue *queue, double deadline, store_write **group)
{
    struct timespec until = seconds_to_timespec(deadline);
    pthread_mutex_lock(&queue->lock);
    if (!queue->first && !queue->stopping) {
        pthread_cond_timedwait(&queue->wake, &queue->lock, &until);
    }
    store_write **cut = &queue->first;
    for (size_t count = 0, size = 0; *cut && count < GROUP_WRITES && size < GROUP_BYTES; count++) {
        size += write_size(*cut);
        cut = &(*cut)->next;
        queue->stats.queued--;
    }
    store_write *rest = *cut;
    *cut = NULL;
    *group = queue->first;
    queue->first = rest;
    if (!rest) {
        queue->end = &queue->first;
    }
    bool open = !queue->stopping;
    pthread_mutex_unlock(&queue->lock);
    return open;
}

/* Tells each write its own status, or else that of a transaction that failed. */
static void group_finish(store_write *group, store_status transaction)
{
    while (group) {
        store_write *write = group;
        group = write->next;
        write->done(write, transaction == STORE_OK ? write->status : transaction);
    }
}

/* Asks until the database says what became of a commit, and refuses newer writes meanwhile. */
static store_status commit_settle(store *store)
{
    bool applied = false;
    bool open = true;
    while (open && store->engine->settle(store->database, &applied) != STORE_OK) {
        store_write *newer = NULL;
        open = queue_take(&store->queue, clock_seconds(CLOCK_MONOTONIC) + SETTLE_SECONDS, &newer);
        group_finish(newer, STORE_UNAVAILABLE);
    }
    return applied ? STORE_OK : STORE_UNAVAILABLE;
}

static store_status group_apply(store *store, store_write *group)
{
    bool in_doubt = false;
    store_status status = store->engine->commit(store->database, group, &in_doubt);
    return in_doubt ? commit_settle(store) : status;
}

/* Checks stand for reads, which go on when writes cannot, so each gets a second try by itself. */
static void group_fail(store *store, store_write *group, store_status failure)
{
    while (group) {
        store_write *write = group;
        group = write->next;
        write->next = NULL;
        bool retry = write_is_check(write) && store_is_ready(store);
        group_finish(write, retry ? group_apply(store, write) : failure);
    }
}

static void group_commit(store *store, store_write *group)
{
    double start = clock_seconds(CLOCK_MONOTONIC);
    store_status status = group_apply(store, group);
    double seconds = clock_seconds(CLOCK_MONOTONIC) - start;

    uint64_t written = 0;
    for (const store_write *write = group; write && status == STORE_OK; write = write->next) {
        written += write->status == STORE_OK && !write_is_check(write);
    }
    write_queue *queue = &store->queue;
    pthread_mutex_lock(&queue->lock);
    queue->stats.writes += written;
    queue->stats.commits += written > 0;
    queue->stats.commit_seconds += written > 0 ? seconds : 0;
    queue->stats.failed_commits += status != STORE_OK;
    pthread_mutex_unlock(&queue->lock);

    if (status == STORE_OK) {
        group_finish(group, STORE_OK);
    } else {
        group_fail(store, group, status);
    }
}

static void writes_admit(store *store, store_write *writes)
{
    store_write *group = backlog_divide(&store->backlog, writes);
    if (group) {
        group_commit(store, group);
    }
}

static void backlog_run(store *store)
{
    store_write *staged = backlog_advance(store);
    if (!staged) {
        return;
    }
    store_write *rest = staged->next;
    staged->next = NULL;
    if (staged->status == STORE_OK) {
        group_commit(store, staged);
    } else {
        group_finish(staged, staged->status);
    }
    writes_admit(store, rest);
}

/* One short step between two groups. Returns when the next is due. Sweeping comes before the
 * staging of another body, which can then reuse the room. */
static double upkeep_run(store *store)
{
    if (versions_are_half_used(store)) {
        versions_renew(store, 0);
    }
    if (!backlog_is_staging(&store->backlog) && store->engine->sweep(store->database)) {
        return 0;
    }
    if (store->backlog.first) {
        backlog_run(store);
    }
    return clock_seconds(CLOCK_MONOTONIC) + SWEEP_SECONDS;
}

static void *writer_run(void *argument)
{
    store *store = argument;
    pthread_setname_np(pthread_self(), "store-writer");
    double upkeep_due = clock_seconds(CLOCK_MONOTONIC) + SWEEP_SECONDS;
    for (;;) {
        store_write *writes = NULL;
        bool open = queue_take(&store->queue, store->backlog.first ? 0 : upkeep_due, &writes);
        if (!open && !writes && !store->backlog.first) {
            return NULL;
        }
        writes_admit(store, writes);
        if (store->backlog.first || clock_seconds(CLOCK_MONOTONIC) >= upkeep_due) {
            upkeep_due = upkeep_run(store);
        }
    }
}

static void queue_destroy(write_queue *queue)
{
    pthread_cond_destroy(&queue->wake);
    pthread_mutex_destroy(&queue->lock);
}

store_status writer_start(store *store)
{
    store_status status = versions_renew(store, 0);
    if (status != STORE_OK) {
        return status;
    }
    write_queue *queue = &store->queue;
    queue->end = &queue->first;
    queue->stats.engine = store->engine->name;
    pthread_mutex_init(&queue->lock, NULL);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&queue->wake, &monotonic);
    pthread_condattr_destroy(&monotonic);
    if (pthread_create(&queue->thread, NULL, writer_run, store) != 0) {
        queue_destroy(queue);
        return STORE_NO_MEMORY;
    }
    return STORE_OK;
}

void writer_stop(store *store)
{
    write_queue *queue = &store->queue;
    pthread_mutex_lock(&queue->lock);
    queue->stopping = true;
    pthread_mutex_unlock(&queue->lock);
    pthread_cond_signal(&queue->wake);
    pthread_join(queue->thread, NULL);
    queue_destroy(queue);
}

void store_submit(store *store, store_write *write)
{
    write_queue *queue = &store->queue;
    write->next = NULL;
    pthread_mutex_lock(&queue->lock);
    bool was_empty = !queue->first;
    *queue->end = write;
    queue->end = &write->next;
    queue->stats.queued++;
    pthread_mutex_unlock(&queue->lock);
    if (was_empty) {
        pthread_cond_signal(&queue->wake);
    }
}

static void waiter_wake(store_write *write, store_status status)
{
    write->status = status;
    sem_post(write->user);
}

store_status store_commit(store *store, store_write *write)
{
    sem_t finished;
    sem_init(&finished, 0, 0);
    write->done = waiter_wake;
    write->user = &finished;
    store_submit(store, write);
    while (sem_wait(&finished) != 0) {
        /* A signal interrupted the wait. */
    }
    sem_destroy(&finished);
    write->user = NULL;
    return write->status;
}

typedef struct {
    store *store;
    uint64_t block;
    store_status status;
} block_errand;

static void block_pass(store_write *write, store_status status)
{
    block_errand *errand = write->user;
    errand->status = status == STORE_OK ? versions_renew(errand->store, errand->block) : status;
}

/* Only the writer's thread may take a block, so the job rides on an empty write. */
store_status writer_pass_block(store *store, uint64_t block)
{
    block_errand errand = {store, block};
    store_write carrier = {.done = block_pass, .user = &errand};
    store_submit(store, &carrier);
    store_commit(store, &(store_write){0});
    return errand.status;
}

store_stats store_statistics(store *store)
{
    pthread_mutex_lock(&store->queue.lock);
    store_stats stats = store->queue.stats;
    pthread_mutex_unlock(&store->queue.lock);
    return stats;
}
