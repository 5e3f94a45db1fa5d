/* A lane: a queue of jobs, and the threads that run them in order. */
#include <stdlib.h>

#include "api/base/thread.h"
#include "api/engine/job.h"

struct lane_pool {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    job_queue queue;
    atomic_size_t queued;
    bool background;
    bool closing;
    size_t thread_count;
    pthread_t threads[];
};

/* NULL once the pool is closing and the queue is empty. */
static job *next_job(lane_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    while (!pool->queue.first && !pool->closing) {
        pthread_cond_wait(&pool->changed, &pool->lock);
    }
    job *job = job_queue_pop(&pool->queue);
    pool->queued -= job != NULL;
    pthread_mutex_unlock(&pool->lock);
    return job;
}

static void *serve_lane(void *argument)
{
    lane_pool *pool = argument;
    if (pool->background) {
        thread_to_background();
    }
    for (job *job = next_job(pool); job; job = next_job(pool)) {
        job_run(job);
    }
    return NULL;
}

lane_pool *lane_pool_create(size_t threads, bool background)
{
    lane_pool *pool = calloc(1, sizeof *pool + threads * sizeof(pthread_t));
    if (!pool) {
        return NULL;
    }
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->changed, NULL);
    pool->background = background;
    for (; pool->thread_count < threads; pool->thread_count++) {
        if (!thread_start(&pool->threads[pool->thread_count], serve_lane, pool)) {
            lane_pool_destroy(pool);
            return NULL;
        }
    }
    return pool;
}

void lane_pool_destroy(lane_pool *pool)
{
    if (!pool) {
        return;
    }
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_broadcast(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->thread_count; i++) {
        pthread_join(pool->threads[i], NULL);
    }
    pthread_cond_destroy(&pool->changed);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

void lane_pool_push(lane_pool *pool, job *job)
{
    pthread_mutex_lock(&pool->lock);
    job_queue_push(&pool->queue, job);
    pool->queued++;
    pthread_cond_signal(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
}

size_t lane_pool_queued(lane_pool *pool)
{
    return pool->queued;
}
