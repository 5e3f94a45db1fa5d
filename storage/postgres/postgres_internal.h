/* The PostgreSQL engine: one database, which many processes share. See docs/storage.md. */
#ifndef STORAGE_POSTGRES_INTERNAL_H
#define STORAGE_POSTGRES_INTERNAL_H

#include <pthread.h>

#include "storage/engine_internal.h"
#include "storage/postgres/link_internal.h"

/* A notice on this channel is the sender's node number, and then a key a line. */
#define NOTICE_CHANNEL "latentd"

typedef struct {
    pg_server server;
    uint64_t receipt_milliseconds;
    uint64_t lease_milliseconds;
    store_listener *listener;
    void *user;

    pg_link writer;
    _Atomic uint64_t node; /* this process's row in `nodes` */
    uint64_t attempt;      /* the number of the last commit sent */

    pg_link watcher;
    pthread_t watch_thread;
    int stop_fd;
} pg_database;

/* A name with its space, as in "filter/nile". */
typedef struct {
    char text[sizeof "filter/" + STORE_NAME_SIZE];
} pg_key;

typedef struct {
    pg_database *database;
    pg_link link;

    /* The name last found. */
    pg_key key;
    uint64_t body;
    pack summary;
} pg_session;

/* schema.c */

pg_key key_make(store_space space, const char *name);

/* The name within a key, or NULL if it is none. */
const char *key_split(const char *key, store_space *space);

/* Creates or migrates the schema. Returns NULL, or else why the database cannot be used. */
const char *postgres_migrate(pg_link *link);

/* commit.c */

store_status postgres_commit(void *opaque, store_write *group, bool *in_doubt);

/* watch.c */

bool watch_start(pg_database *database);
void watch_stop(pg_database *database);

/* read.c */

store_status postgres_session_open(void *database, void **opened);
void postgres_session_close(void *opaque);
store_status postgres_begin(void *opaque);
void postgres_end(void *opaque);
store_status postgres_last_block(void *opaque, uint64_t *block);
store_status postgres_find(void *opaque, store_space space, const char *name, found_name *found);
store_status postgres_read_parts(void *opaque, row_visitor *visit, void *user);
store_status postgres_read_chunks(void *opaque, uint64_t from, row_visitor *visit, void *user);
store_status postgres_list(void *opaque, store_space space, const char *after,
                           store_name_visitor *visit, void *user);
store_status postgres_find_receipt(void *opaque, store_bytes key, receipt_visitor *visit,
                                   void *user);
store_status postgres_list_receipts(void *opaque, receipt_visitor *visit, void *user);
store_status postgres_lease_take(void *opaque, store_lease *lease);
store_status postgres_lease_renew(void *opaque, const store_lease *lease, const char *note);
void postgres_lease_release(void *opaque, const store_lease *lease);

#endif
