/* Requests that sleep until a name changes or a time comes: waits for a fit, and event streams.
 * A wake that arrives while the handler is still looking is remembered, so none is lost. */
#include <stdio.h>
#include <stdlib.h>

#include "api/base/thread.h"
#include "api/engine/claim.h"
#include "api/engine/job.h"

enum {
    BUCKETS = 256
};

struct watches {
    pthread_mutex_t lock;
    atomic_size_t count; /* lets a commit pass by without the lock when nobody watches */
    watch *buckets[BUCKETS];
};

watches *watches_create(void)
{
    watches *watches = calloc(1, sizeof *watches);
    if (watches) {
        pthread_mutex_init(&watches->lock, NULL);
    }
    return watches;
}

void watches_destroy(watches *watches)
{
    if (watches) {
        pthread_mutex_destroy(&watches->lock);
        free(watches);
    }
}

static watch **bucket_of(watches *watches, const char *name)
{
    return &watches->buckets[span_hash(span_of(name), 0) % BUCKETS];
}

static void wake(watch *watch, job_queue *woken)
{
    watch->woken = true;
    if (watch->asleep) {
        watch->asleep = false;
        job_queue_push(woken, (job *)((char *)watch - offsetof(job, watch)));
    }
}

void request_watch(request *request, store_space space, const char *name)
{
    watch *watch = &job_of(request)->watch;
    if (watch->name[0]) {
        return;
    }
    watches *watches = request->engine->watches;
    pthread_mutex_lock(&watches->lock);
    watch->space = space;
    snprintf(watch->name, sizeof watch->name, "%s", name);
    watch->link = bucket_of(watches, name);
    watch->next = *watch->link;
    if (watch->next) {
        watch->next->link = &watch->next;
    }
    *watch->link = watch;
    watches->count++;
    pthread_mutex_unlock(&watches->lock);
}

/* The claims are checked first: what is in memory may be older than the change that woke the
 * request, and then no other wake would come. */
bool request_sleep(request *request, double seconds)
{
    if (request_unclaim(request)) {
        job_of(request)->pause = PAUSE_SLEEP;
        job_of(request)->sleep_seconds = seconds;
    }
    return false;
}

void watch_rearm(job *job)
{
    if (job->watch.name[0]) {
        watches *watches = job->request.engine->watches;
        pthread_mutex_lock(&watches->lock);
        job->watch.woken = false;
        pthread_mutex_unlock(&watches->lock);
    }
}

void watch_sleep(job *job, double seconds)
{
    watches *watches = job->request.engine->watches;
    job->retries = 0;
    pthread_mutex_lock(&watches->lock);
    bool sleeps = job->watch.link && !job->watch.woken && !request_stopping(&job->request);
    job->watch.asleep = sleeps;
    job->watch.deadline = clock_seconds() + seconds;
    pthread_mutex_unlock(&watches->lock);
    if (!sleeps) {
        job_schedule(job);
    }
}

void watch_wake(job *job)
{
    watches *watches = job->request.engine->watches;
    job_queue woken = {0};
    pthread_mutex_lock(&watches->lock);
    wake(&job->watch, &woken);
    pthread_mutex_unlock(&watches->lock);
    job_schedule_all(&woken);
}

void watch_end(job *job)
{
    watch *watch = &job->watch;
    if (!watch->name[0]) {
        return;
    }
    watches *watches = job->request.engine->watches;
    pthread_mutex_lock(&watches->lock);
    *watch->link = watch->next;
    if (watch->next) {
        watch->next->link = watch->link;
    }
    watches->count--;
    pthread_mutex_unlock(&watches->lock);
}

void watches_expire(watches *watches, double now)
{
    job_queue woken = {0};
    pthread_mutex_lock(&watches->lock);
    for (size_t i = 0; i < BUCKETS; i++) {
        for (watch *each = watches->buckets[i]; each; each = each->next) {
            if (isinf(now) || (each->asleep && each->deadline <= now)) {
                wake(each, &woken);
            }
        }
    }
    pthread_mutex_unlock(&watches->lock);
    job_schedule_all(&woken);
}

void watches_wake(watches *watches, store_space space, const char *name)
{
    if (watches->count == 0) {
        return;
    }
    job_queue woken = {0};
    pthread_mutex_lock(&watches->lock);
    for (watch *each = *bucket_of(watches, name); each; each = each->next) {
        if (each->space == space && strcmp(each->name, name) == 0) {
            wake(each, &woken);
        }
    }
    pthread_mutex_unlock(&watches->lock);
    job_schedule_all(&woken);
}
