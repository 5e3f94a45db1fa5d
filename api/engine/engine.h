/* What runs requests: their threads, the names in memory, the store and the memory budget.
 * It knows no route and no kind. request.h is the handler's side; this is the caller's. */
#ifndef API_ENGINE_ENGINE_H
#define API_ENGINE_ENGINE_H

#include "api/engine/request.h"

typedef struct {
    store_config store; /* the engine sets the listener */
    limits limits;
    size_t threads;
    size_t cache_bytes;  /* of idle filters and models kept in memory */
    double idle_seconds; /* after which they leave it */
} engine_config;

typedef struct engine {
    engine_config config;
    store *store;
    budget budget;
    lt_pool *pool;
    atomic_bool stopping;

    /* Told that a fit may be waiting. Must not block. */
    void (*on_fit)(void *user);
    void *user;

    struct registry *registry;
    struct watches *watches;
    struct lane_pool *lanes[LANE_COMPUTE + 1]; /* none for LANE_NETWORK */
    struct ticker *ticker;
} engine;

/* Starts an engine whose `config`, `on_fit` and `user` are set and whose rest is zero.
 * On failure `error` says why. Call engine_close either way. */
bool engine_open(engine *engine, char *error, size_t error_size);

/* Ends streams and waits, so that every request in progress comes to an answer. */
void engine_stop(engine *engine);

/* No request may be left. */
void engine_close(engine *engine);

/* Opens a scope with the engine's limits, budget and threads. */
void engine_open_scope(engine *engine, scope *scope);

/* Wakes those who watch a name. News of a fit is news of its model; a NULL name wakes all. */
void engine_wake(engine *engine, store_space space, const char *name);

/* How many threads run long work at once, on LANE_COMPUTE and again for fits. */
size_t engine_long_threads(const engine *engine);

typedef struct {
    size_t residents;
    size_t resident_bytes;
    size_t reserved_bytes;
    size_t queued[LANE_COMPUTE + 1];
} engine_stats;

engine_stats engine_statistics(engine *engine);

/* Whoever made a request. Both are called for every request_submit or request_continue that does
 * not answer at once, and neither may block. */
typedef struct {
    void (*on_later)(void *data); /* first, on the calling thread */
    void (*on_ready)(void *data); /* then, on any thread: the response is complete */
} request_owner;

/* NULL when memory is short. */
request *request_create(engine *engine, const request_owner *owner, void *data);

/* Not between on_later and on_ready. Accepts NULL. */
void request_destroy(request *request);

/* Checks a declared body size against the limits, and makes room for it. */
bool request_expect(request *request, size_t size);
bool request_receive(request *request, const char *data, size_t size);

/* Runs the request's route. True when the response is complete on return. */
bool request_submit(request *request);

/* Asks a streaming response, once its body is sent, for the next part. It always comes later. */
void request_continue(request *request);

/* The client has gone: cancels a computation and ends a wait. Any thread may call it. */
void request_abandon(request *request);

/* Runs a handler with no HTTP request behind it, and waits. On failure `failure` says why. */
bool engine_call(engine *engine, request_handler *handler, void *context, problem *failure);

#endif
