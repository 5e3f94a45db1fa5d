/* Opens a store with the engine that its location calls for. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "storage/store_internal.h"

static bool location_is_postgres(const char *location)
{
    return strstr(location, "postgresql://") == location ||
           strstr(location, "postgres://") == location;
}

/* NULL for a URL that this build cannot serve, which is not repeated: it may hold a password. */
static const store_engine *engine_choose(const char *location, char *error, size_t error_size)
{
    if (location_is_postgres(location)) {
#ifdef STORAGE_POSTGRESQL
        return &postgres_engine;
#else
        snprintf(error, error_size,
                 "this build has no PostgreSQL support: install libpq-dev and "
                 "configure with -Dpostgresql=enabled");
        return NULL;
#endif
    }
    if (strstr(location, "://")) {
        snprintf(error, error_size, "a store is a SQLite file or a postgresql:// URL");
        return NULL;
    }
    return &sqlite_engine;
}

store *store_open(const store_config *config, char *error, size_t error_size)
{
    const store_engine *engine = engine_choose(config->location, error, error_size);
    if (!engine) {
        return NULL;
    }
    store *opened = calloc(1, sizeof *opened);
    if (!opened) {
        snprintf(error, error_size, "out of memory");
        return NULL;
    }
    opened->engine = engine;
    opened->database = engine->open(config, error, error_size);
    if (!opened->database) {
        free(opened);
        return NULL;
    }
    store_status status = writer_start(opened);
    if (status != STORE_OK) {
        snprintf(error, error_size, "cannot write to the store%s",
                 status == STORE_FULL ? ": the disk is full" : "");
        engine->close(opened->database);
        free(opened);
        return NULL;
    }
    pool_create(opened);
    return opened;
}

void store_close(store *store)
{
    if (!store) {
        return;
    }
    writer_stop(store);
    pool_destroy(store);
    store->engine->close(store->database);
    free(store);
}

bool store_is_shared(const store *store)
{
    return store->engine->shared;
}

bool store_is_ready(store *store)
{
    return store->engine->is_ready(store->database);
}
