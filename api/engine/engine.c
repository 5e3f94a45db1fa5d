#include "api/engine/engine.h"

#include <malloc.h>
#include <stdio.h>

#include "api/base/thread.h"
#include "api/engine/registry.h"
#include "core/numeric/parallel.h"

#define TICK_SECONDS 0.1

/* OpenBLAS has 128 buffers, one for each call in progress. With these caps, and the server's on
 * its network threads, all threads together stay below that. */
enum {
    MOST_LANE_THREADS = 16,
    MOST_POOL_THREADS = 48,
    SPARE_WORKERS = 4,      /* workers also wait for the store */
    SPARE_LONG_THREADS = 2, /* so that a short fit need not queue behind long ones */
    TRIM_AFTER_BYTES = 8 << 20,
};

size_t engine_long_threads(const engine *engine)
{
    return lt_min(engine->config.threads + SPARE_LONG_THREADS, MOST_LANE_THREADS);
}

void engine_open_scope(engine *engine, scope *scope)
{
    scope_open(scope, &engine->config.limits, &engine->budget, engine->pool);
}

void engine_wake(engine *engine, store_space space, const char *name)
{
    if (space == STORE_FIT || !name) {
        engine->on_fit(engine->user);
    }
    if (name) {
        watches_wake(engine->watches, space == STORE_FIT ? STORE_MODEL : space, name);
    } else {
        watches_expire(engine->watches, INFINITY);
    }
}

static void hear_store(void *engine, store_space space, const char *name)
{
    engine_wake(engine, space, name);
}

static void keep_house(void *user)
{
    engine *engine = user;
    double now = clock_seconds();
    watches_expire(engine->watches, now);
    size_t freed = registry_evict(engine->registry, now - engine->config.idle_seconds,
                                  engine->config.cache_bytes);
    if (freed >= TRIM_AFTER_BYTES) {
        malloc_trim(0);
    }
}

static bool start_threads(engine *engine)
{
    size_t threads = engine->config.threads;
    engine->pool = lt_pool_create(lt_min(threads, MOST_POOL_THREADS), BACKGROUND_NICENESS);
    engine->lanes[LANE_WORKER] =
        lane_pool_create(lt_min(threads + SPARE_WORKERS, MOST_LANE_THREADS), false);
    engine->lanes[LANE_COMPUTE] = lane_pool_create(engine_long_threads(engine), true);
    engine->ticker = ticker_create(TICK_SECONDS, keep_house, engine);
    return engine->pool && engine->lanes[LANE_WORKER] && engine->lanes[LANE_COMPUTE] &&
           engine->ticker;
}

bool engine_open(engine *engine, char *error, size_t error_size)
{
    engine->registry = registry_create();
    engine->watches = watches_create();
    if (!engine->registry || !engine->watches || !start_threads(engine)) {
        snprintf(error, error_size, "cannot start its threads: not enough memory or processes");
        return false;
    }
    engine->config.store.listener = hear_store;
    engine->config.store.user = engine;
    engine->store = store_open(&engine->config.store, error, error_size);
    return engine->store != NULL;
}

void engine_stop(engine *engine)
{
    engine->stopping = true;
    watches_expire(engine->watches, INFINITY);
}

void engine_close(engine *engine)
{
    ticker_destroy(engine->ticker);
    store_close(engine->store);
    lane_pool_destroy(engine->lanes[LANE_WORKER]);
    lane_pool_destroy(engine->lanes[LANE_COMPUTE]);
    registry_destroy(engine->registry);
    watches_destroy(engine->watches);
    lt_pool_destroy(engine->pool);
}

engine_stats engine_statistics(engine *engine)
{
    engine_stats stats = {.reserved_bytes = engine->budget.reserved};
    registry_count(engine->registry, &stats.residents, &stats.resident_bytes);
    stats.queued[LANE_WORKER] = lane_pool_queued(engine->lanes[LANE_WORKER]);
    stats.queued[LANE_COMPUTE] = lane_pool_queued(engine->lanes[LANE_COMPUTE]);
    return stats;
}
