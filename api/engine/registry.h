/* The names in memory, and who has each. One lock guards the table, and is never held while an
 * object is used, loaded or destroyed. Private to api/engine/. */
#ifndef API_ENGINE_REGISTRY_H
#define API_ENGINE_REGISTRY_H

#include "api/engine/claim.h"
#include "api/engine/job.h"

typedef struct registry registry;

typedef struct resident {
    /* The owner's, to read and write without the lock. */
    struct holding *holding;
    void *object;
    uint64_t version; /* of the last change queued; 0 when the name is absent */
    bool loaded;

    /* The registry's. */
    const resident_type *type;
    job *owner;
    job_queue parked;
    size_t pins;      /* jobs on their way to park */
    size_t in_flight; /* commits that were queued and have not been settled */
    bool stale;       /* the object may differ from the store, and is dropped once they have */
    size_t bytes;
    double used;
    uint64_t hash;
    struct resident *next; /* in its bucket */
    struct resident *newer;
    struct resident *older;
    char name[];
} resident;

typedef enum {
    TAKEN, /* the job is the owner, and loads the object unless `loaded` */
    TAKEN_BEFORE,
    TAKE_BUSY, /* the job must call registry_park */
    TAKE_COLD, /* it needs loading, which the job may not do */
    TAKE_NO_MEMORY,
} take_outcome;

registry *registry_create(void);
void registry_destroy(registry *registry);

take_outcome registry_take(registry *registry, job *job, const resident_type *type,
                           const char *name, bool may_load, resident **taken);

/* Schedules the job when the name it found busy is free, which may be now. */
void registry_park(registry *registry, resident *resident, job *job);

/* Whether the owner has seen anything that is not known to be durable. */
bool registry_in_doubt(registry *registry, const resident *resident);

/* Ends ownership. With `in_flight`, registry_settle follows. */
void registry_give_back(registry *registry, resident *resident, bool in_flight, bool stale);
void registry_settle(registry *registry, resident *resident, bool stale);

/* Drops the idle objects last used before `before`, and more while over `most_bytes`.
 * Returns the bytes freed. */
size_t registry_evict(registry *registry, double before, size_t most_bytes);

void registry_count(registry *registry, size_t *residents, size_t *bytes);

#endif
