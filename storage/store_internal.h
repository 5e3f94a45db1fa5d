/* The half of the store that is the same for every engine. */
#ifndef STORAGE_STORE_INTERNAL_H
#define STORAGE_STORE_INTERNAL_H

#include <pthread.h>
#include <stdatomic.h>

#include "storage/engine_internal.h"

enum {
    READER_COUNT = 8
};

/* A pooled session. A store_view is the first member of one. */
typedef struct reader {
    found_name found;
    store *store;
    void *session; /* NULL until first needed */
    struct reader *next_free;
} reader;

typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t returned;
    reader *free;
    reader readers[READER_COUNT];
} reader_pool;

typedef struct {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    store_write *first;
    store_write **end;
    bool stopping;
    store_stats stats;
} write_queue;

/* Writes with a large body, and those that must follow them. The first has a large body. */
typedef struct {
    store_write *first;
    size_t change; /* how far the first has been staged */
    size_t part;
} write_backlog;

struct store {
    const store_engine *engine;
    void *database;
    _Atomic uint64_t next_version;
    write_queue queue;
    write_backlog backlog;
    reader_pool pool;
};

/* writer.c */

store_status writer_start(store *store);
void writer_stop(store *store);

/* Makes all versions from now on greater than those of a block. Waits for the writer. */
store_status writer_pass_block(store *store, uint64_t block);

/* backlog.c */

/* Moves to the backlog those of the writes that have to wait, and returns the rest. */
store_write *backlog_divide(write_backlog *backlog, store_write *writes);

bool backlog_is_staging(const write_backlog *backlog);

/* Stages the next part. Returns the first write once it is ready to commit or has failed, as its
 * `status` tells; it is followed by the rest of the backlog, to be divided again. */
store_write *backlog_advance(store *store);

/* pool.c */

void pool_create(store *store);
void pool_destroy(store *store);

/* Waits for a free reader. `reader_begin` also starts its transaction, and `reader_end` ends it. */
store_status reader_borrow(store *store, reader **borrowed);
void reader_return(reader *reader);
store_status reader_begin(store *store, reader **borrowed);
void reader_end(reader *reader);

#endif
