#include "api/engine/registry.h"

#include <stdlib.h>

#include "api/base/thread.h"

enum {
    FIRST_BUCKETS = 1024,
    EVICTED_AT_ONCE = 256, /* between two holds of the lock */
};

struct registry {
    pthread_mutex_t lock;
    resident **buckets;
    size_t bucket_count; /* a power of two */
    size_t count;
    size_t bytes;
    resident *newest;
    resident *oldest;
    double now; /* as of the last eviction, which is exact enough to find the idle */
};

/* The table */

static resident **bucket_of(const registry *registry, uint64_t hash)
{
    return &registry->buckets[hash & (registry->bucket_count - 1)];
}

static void chain(registry *registry, resident *resident)
{
    resident->next = *bucket_of(registry, resident->hash);
    *bucket_of(registry, resident->hash) = resident;
}

/* Without the memory, chains only grow longer. */
static void grow(registry *registry)
{
    resident **buckets = calloc(2 * registry->bucket_count, sizeof(resident *));
    if (!buckets) {
        return;
    }
    free(registry->buckets);
    registry->buckets = buckets;
    registry->bucket_count *= 2;
    for (resident *each = registry->oldest; each; each = each->newer) {
        chain(registry, each);
    }
}

static void leave_order(registry *registry, resident *resident)
{
    *(resident->newer ? &resident->newer->older : &registry->newest) = resident->older;
    *(resident->older ? &resident->older->newer : &registry->oldest) = resident->newer;
}

static void become_newest(registry *registry, resident *resident)
{
    resident->used = registry->now;
    resident->newer = NULL;
    resident->older = registry->newest;
    *(registry->newest ? &registry->newest->newer : &registry->oldest) = resident;
    registry->newest = resident;
}

static resident *find(const registry *registry, const resident_type *type, const char *name,
                      uint64_t hash)
{
    resident *each = *bucket_of(registry, hash);
    while (each && !(each->hash == hash && each->type == type && strcmp(each->name, name) == 0)) {
        each = each->next;
    }
    return each;
}

static resident *add(registry *registry, const resident_type *type, const char *name, uint64_t hash)
{
    size_t size = strlen(name) + 1;
    resident *added = calloc(1, sizeof *added + size);
    if (!added) {
        return NULL;
    }
    added->type = type;
    added->hash = hash;
    memcpy(added->name, name, size);
    if (++registry->count > registry->bucket_count) {
        grow(registry);
    }
    chain(registry, added);
    become_newest(registry, added);
    return added;
}

static void take_out(registry *registry, resident *gone)
{
    resident **link = bucket_of(registry, gone->hash);
    while (*link != gone) {
        link = &(*link)->next;
    }
    *link = gone->next;
    leave_order(registry, gone);
    registry->count--;
    registry->bytes -= gone->bytes;
}

static void resident_destroy(resident *resident)
{
    if (resident && resident->object) {
        resident->type->destroy(resident->object);
    }
    free(resident);
}

registry *registry_create(void)
{
    registry *registry = calloc(1, sizeof *registry);
    resident **buckets = calloc(FIRST_BUCKETS, sizeof(resident *));
    if (!registry || !buckets) {
        free(registry);
        free(buckets);
        return NULL;
    }
    pthread_mutex_init(&registry->lock, NULL);
    registry->buckets = buckets;
    registry->bucket_count = FIRST_BUCKETS;
    registry->now = clock_seconds();
    return registry;
}

void registry_destroy(registry *registry)
{
    if (registry) {
        registry_evict(registry, INFINITY, 0);
        pthread_mutex_destroy(&registry->lock);
        free(registry->buckets);
        free(registry);
    }
}

/* Ownership */

static bool is_busy(const resident *resident)
{
    return resident->owner || (resident->stale && resident->in_flight > 0);
}

static bool is_idle(const resident *resident)
{
    return !resident->owner && resident->in_flight == 0 && resident->pins == 0;
}

static take_outcome try_take(registry *registry, resident *resident, job *job, bool may_load)
{
    if (resident->owner == job) {
        return TAKEN_BEFORE;
    }
    if (is_busy(resident)) {
        resident->pins++;
        return TAKE_BUSY;
    }
    if (!may_load && (resident->stale || !resident->loaded)) {
        return TAKE_COLD;
    }
    resident->loaded &= !resident->stale;
    resident->stale = false;
    resident->owner = job;
    leave_order(registry, resident);
    become_newest(registry, resident);
    return TAKEN;
}

take_outcome registry_take(registry *registry, job *job, const resident_type *type,
                           const char *name, bool may_load, resident **taken)
{
    uint64_t hash = span_hash(span_of(name), type->space);
    take_outcome outcome = may_load ? TAKE_NO_MEMORY : TAKE_COLD;
    pthread_mutex_lock(&registry->lock);
    *taken = find(registry, type, name, hash);
    if (!*taken && may_load) {
        *taken = add(registry, type, name, hash);
    }
    if (*taken) {
        outcome = try_take(registry, *taken, job, may_load);
    }
    pthread_mutex_unlock(&registry->lock);
    return outcome;
}

/* Ends a hold of the lock that changed `resident`: wakes those it let in, and drops what is of no
 * further use. */
static void unlock_after_change(registry *registry, resident *resident)
{
    job_queue woken = {0};
    if (!is_busy(resident)) {
        woken = resident->parked;
        resident->parked = (job_queue){0};
    }
    bool useless = is_idle(resident) && (resident->stale || !resident->object);
    if (useless) {
        take_out(registry, resident);
    }
    pthread_mutex_unlock(&registry->lock);
    job_schedule_all(&woken);
    resident_destroy(useless ? resident : NULL);
}

void registry_park(registry *registry, resident *resident, job *job)
{
    pthread_mutex_lock(&registry->lock);
    resident->pins--;
    job_queue_push(&resident->parked, job);
    unlock_after_change(registry, resident);
}

bool registry_in_doubt(registry *registry, const resident *resident)
{
    pthread_mutex_lock(&registry->lock);
    bool doubt = resident->in_flight > 0 || resident->stale;
    pthread_mutex_unlock(&registry->lock);
    return doubt;
}

void registry_give_back(registry *registry, resident *resident, bool in_flight, bool stale)
{
    size_t bytes =
        sizeof *resident + (resident->object ? resident->type->bytes(resident->object) : 0);
    pthread_mutex_lock(&registry->lock);
    registry->bytes += bytes - resident->bytes;
    resident->bytes = bytes;
    resident->owner = NULL;
    resident->in_flight += in_flight;
    resident->stale |= stale;
    unlock_after_change(registry, resident);
}

void registry_settle(registry *registry, resident *resident, bool stale)
{
    pthread_mutex_lock(&registry->lock);
    resident->in_flight--;
    resident->stale |= stale;
    unlock_after_change(registry, resident);
}

/* Eviction */

static size_t take_out_idle(registry *registry, double before, size_t most_bytes, resident **gone)
{
    size_t count = 0;
    pthread_mutex_lock(&registry->lock);
    registry->now = clock_seconds();
    /* What was used within the last second stays whatever its size, or it would load each time. */
    double crowded_before = fmax(before, registry->now - 1);
    for (resident *each = registry->oldest; each && count < EVICTED_AT_ONCE; each = each->newer) {
        if (each->used >= (registry->bytes > most_bytes ? crowded_before : before)) {
            break;
        }
        if (is_idle(each)) {
            take_out(registry, each);
            gone[count++] = each;
        }
    }
    pthread_mutex_unlock(&registry->lock);
    return count;
}

size_t registry_evict(registry *registry, double before, size_t most_bytes)
{
    size_t freed = 0;
    for (size_t count = EVICTED_AT_ONCE; count == EVICTED_AT_ONCE;) {
        resident *gone[EVICTED_AT_ONCE];
        count = take_out_idle(registry, before, most_bytes, gone);
        for (size_t i = 0; i < count; i++) {
            freed += gone[i]->bytes;
            resident_destroy(gone[i]);
        }
    }
    return freed;
}

void registry_count(registry *registry, size_t *residents, size_t *bytes)
{
    pthread_mutex_lock(&registry->lock);
    *residents = registry->count;
    *bytes = registry->bytes;
    pthread_mutex_unlock(&registry->lock);
}
