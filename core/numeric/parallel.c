/* The pool behind the parallel loop.
 *
 * A caller posts its loop, then takes chunks from it like any worker. It waits only for chunks that
 * are already running elsewhere, so neither a busy pool nor a nested loop can stall it. A loop
 * costs two trips through the lock and one wake-up for each helper; a chunk costs one atomic
 * addition.
 */
#include "core/numeric/parallel.h"

#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "core/numeric/arena.h"

enum {
    STACK_BYTES = 1 << 20
};

/* Lives on its caller's stack until the last helper has left. */
typedef struct loop {
    lt_loop_body *body;
    void *user;
    size_t count;
    size_t grain;
    size_t chunks;
    atomic_size_t taken;

    /* Guarded by the pool's lock. */
    size_t joined; /* helpers so far; one leaves only when no chunk is left, so none joins twice */
    size_t working;
    pthread_cond_t deserted;
    struct loop *next;
} loop;

struct lt_pool {
    lt_arena memory;
    pthread_t *workers;
    size_t started;
    int niceness;

    pthread_mutex_t lock;
    pthread_cond_t posted;
    loop *loops;
    bool closing;
};

static void loop_run(loop *job, size_t lane)
{
    size_t chunk = atomic_fetch_add_explicit(&job->taken, 1, memory_order_relaxed);
    while (chunk < job->chunks) {
        size_t begin = chunk * job->grain;
        job->body(job->user, begin, begin + lt_min(job->grain, job->count - begin), lane);
        chunk = atomic_fetch_add_explicit(&job->taken, 1, memory_order_relaxed);
    }
}

/* The loop with chunks left that has the fewest helpers, or NULL. */
static loop *pool_neediest(const lt_pool *pool)
{
    loop *best = NULL;
    for (loop *job = pool->loops; job; job = job->next) {
        bool open = atomic_load_explicit(&job->taken, memory_order_relaxed) < job->chunks;
        if (open && (!best || job->working <= best->working)) {
            best = job;
        }
    }
    return best;
}

/* Linux keeps a priority for each thread. A refusal costs only courtesy, so it is not reported. */
static void thread_lower_priority(int niceness)
{
    if (niceness != 0) {
        setpriority(PRIO_PROCESS, (id_t)gettid(),
                    getpriority(PRIO_PROCESS, (id_t)getpid()) + niceness);
    }
}

static void *worker_main(void *argument)
{
    lt_pool *pool = argument;
    thread_lower_priority(pool->niceness);
    pthread_mutex_lock(&pool->lock);
    while (!pool->closing) {
        loop *job = pool_neediest(pool);
        if (!job) {
            pthread_cond_wait(&pool->posted, &pool->lock);
            continue;
        }
        size_t lane = ++job->joined;
        job->working++;
        pthread_mutex_unlock(&pool->lock);
        loop_run(job, lane);
        pthread_mutex_lock(&pool->lock);
        if (--job->working == 0) {
            pthread_cond_signal(&job->deserted);
        }
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static bool pool_start(lt_pool *pool, size_t workers)
{
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) {
        return false;
    }
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    while (pool->started < workers &&
           pthread_create(&pool->workers[pool->started], &attributes, worker_main, pool) == 0) {
        pool->started++;
    }
    pthread_attr_destroy(&attributes);
    return pool->started == workers;
}

lt_pool *lt_pool_create(size_t width, int niceness)
{
    size_t count = lt_max(width, 1) - 1;
    lt_arena memory = {0};
    lt_pool *pool = LT_ARRAY(&memory, lt_pool, 1);
    pthread_t *workers = LT_ARRAY(&memory, pthread_t, count);
    if (!pool || !workers) {
        lt_arena_release(&memory);
        return NULL;
    }
    *pool = (lt_pool){
        .memory = memory,
        .workers = workers,
        .niceness = niceness,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .posted = PTHREAD_COND_INITIALIZER,
    };
    if (!pool_start(pool, count)) {
        lt_pool_destroy(pool);
        return NULL;
    }
    return pool;
}

void lt_pool_destroy(lt_pool *pool)
{
    if (!pool) {
        return;
    }
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_broadcast(&pool->posted);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->started; i++) {
        pthread_join(pool->workers[i], NULL);
    }
    pthread_cond_destroy(&pool->posted);
    pthread_mutex_destroy(&pool->lock);
    lt_arena memory = pool->memory;
    lt_arena_release(&memory);
}

size_t lt_pool_width(const lt_pool *pool)
{
    return pool ? pool->started + 1 : 1;
}

static void pool_post(lt_pool *pool, loop *job)
{
    pthread_mutex_lock(&pool->lock);
    job->next = pool->loops;
    pool->loops = job;
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < lt_min(pool->started, job->chunks - 1); i++) {
        pthread_cond_signal(&pool->posted);
    }
}

/* Takes the loop off the list, and waits for the helpers still in it. */
static void pool_withdraw(lt_pool *pool, loop *job)
{
    pthread_mutex_lock(&pool->lock);
    loop **link = &pool->loops;
    while (*link != job) {
        link = &(*link)->next;
    }
    *link = job->next;
    while (job->working > 0) {
        pthread_cond_wait(&job->deserted, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_destroy(&job->deserted);
}

void lt_parallel_for(lt_pool *pool, size_t count, size_t grain, lt_loop_body *body, void *user)
{
    loop job = {
        .body = body,
        .user = user,
        .count = count,
        .grain = lt_max(lt_min(grain, count), 1),
        .deserted = PTHREAD_COND_INITIALIZER,
    };
    job.chunks = lt_chunk_count(count, job.grain);
    if (job.chunks < 2 || lt_pool_width(pool) == 1) {
        loop_run(&job, 0);
        return;
    }
    pool_post(pool, &job);
    loop_run(&job, 0);
    pool_withdraw(pool, &job);
}
