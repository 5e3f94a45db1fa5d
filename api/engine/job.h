/* A request, as the engine sees it. Private to api/engine/.
 *
 * A job is always in exactly one place: running on a thread, in a lane's queue, parked on a claimed
 * name, asleep, waiting for its commit, or handed back to its owner. Whoever puts it in one of
 * these places does not touch it again.
 */
#ifndef API_ENGINE_JOB_H
#define API_ENGINE_JOB_H

#include "api/engine/engine.h"

/* Why a handler returned false, when it was not a failure. */
typedef enum {
    PAUSE_NONE,
    PAUSE_LANE,  /* run again on `request.lane` */
    PAUSE_CLAIM, /* run again once `awaited` is free */
    PAUSE_SLEEP,
} pause_reason;

typedef struct watch {
    struct watch *next;
    struct watch **link; /* what points to it; NULL until it is registered */
    store_space space;
    char name[STORE_NAME_SIZE];
    bool woken;
    bool asleep;
    double deadline;
} watch;

typedef struct job {
    request request; /* first, so that a request is its job */
    request_handler *handler;
    request_handler *then;
    const request_owner *owner;
    void *owner_data;
    struct job *next; /* in a queue */

    double arrived;
    lane first_lane;
    lane admitted;      /* the last whose limit on waiting it has passed */
    scope upload_scope; /* holds the upload's share of the budget */
    atomic_bool abandoned;
    bool handed_over; /* the owner has been told that the answer comes later */
    bool followed;    /* `handler` came from request_then */
    bool stream_open;
    bool stream_has_more;
    bool sought_twin;
    unsigned retries;     /* since it last slept */
    uint64_t fingerprint; /* of the request, for its receipt */
    watch watch;
    lt_arena kept;

    /* One run of the handler. */
    pause_reason pause;
    double sleep_seconds;
    struct resident *awaited;
    struct holding *holdings; /* its claims, and the changes it has staged */
    size_t holding_count;
    bool succeeded;
    store_write write;
    store_status outcome;
    atomic_int unfinished; /* of two: the commit, and the end of the claims */
} job;

typedef struct {
    job *first;
    job *last;
} job_queue;

static inline job *job_of(request *request)
{
    return (job *)request;
}

static inline void job_queue_push(job_queue *queue, job *job)
{
    job->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = job;
    queue->last = job;
}

static inline job *job_queue_pop(job_queue *queue)
{
    job *first = queue->first;
    if (first) {
        queue->first = first->next;
    }
    return first;
}

/* dispatch.c */
void job_run(job *job);
void job_schedule(job *job);
void job_schedule_all(job_queue *queue);

/* Whether to run again after a write whose `outcome` was a failure. Counts the try. */
bool job_may_retry(job *job, bool changed_anything);

/* request.c */
#define PROBLEM_TYPE "application/problem+json"
void response_reset(response *response);
void job_drop_upload(job *job);

/* lanes.c: a queue and the threads that run it. Destroy finishes the queue, and accepts NULL. */
typedef struct lane_pool lane_pool;
lane_pool *lane_pool_create(size_t threads, bool background);
void lane_pool_destroy(lane_pool *pool);
void lane_pool_push(lane_pool *pool, job *job);
size_t lane_pool_queued(lane_pool *pool);

/* claim.c */

/* Puts into `job->write` its changes and, for names that it only read, the checks that those need.
 * With `succeeded` false there are checks only. */
bool claims_prepare(job *job);

/* Ends the claims. When `submitted`, the names stay in memory until claims_settle. */
void claims_release(job *job, bool submitted);
void claims_settle(job *job, store_status outcome);
bool claims_change_anything(const job *job);

/* watch.c */
typedef struct watches watches;
watches *watches_create(void);
void watches_destroy(watches *watches);
void watch_rearm(job *job);
void watch_sleep(job *job, double seconds);
void watch_wake(job *job);
void watch_end(job *job);

/* Wakes the sleepers whose time has come; an infinite `now` wakes every watch. */
void watches_expire(watches *watches, double now);
void watches_wake(watches *watches, store_space space, const char *name);

/* receipt.c */
bool receipt_wanted(const job *job);

/* Sets `*replayed` when the key has an answer already, which is then the response. */
bool receipt_replay(job *job, bool *replayed);
bool receipt_prepare(job *job);

#endif
