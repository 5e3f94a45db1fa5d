/* The SQLite engine: one file, which one process holds. docs/storage.md describes the design. */
#ifndef STORAGE_SQLITE_INTERNAL_H
#define STORAGE_SQLITE_INTERNAL_H

#include "storage/clock_internal.h"
#include "storage/engine_internal.h"
#include "storage/sqlite/connection_internal.h"
#include "storage/sqlite/tails_internal.h"

/* Leases end with the process, so they are kept in memory. */
typedef struct held_lease {
    store_lease lease;
    double expiry;
    char note[STORE_NOTE_SIZE];
    struct held_lease *next;
} held_lease;

typedef struct {
    char *path;
    char *directory;
    int lock_fd;
    double receipt_seconds;
    double lease_seconds;

    connection writer;
    tail_table tails;
    pack chunk;           /* scratch */
    pack journal;         /* the row that this transaction will add */
    uint64_t journal_row; /* its id: how many bytes of journal came before it */
    size_t journal_records;

    pthread_mutex_t lease_lock;
    held_lease *leases;
} sqlite_database;

typedef struct {
    sqlite_database *database;
    connection link;

    /* The name last found. */
    uint64_t id;
    uint64_t body;
    pack summary;
    pack tail;
} sqlite_session;

/* Receipts made at or before this time, in Unix milliseconds, have expired. */
static inline sql_value receipt_horizon(const sqlite_database *database)
{
    double seconds = clock_seconds(CLOCK_REALTIME) - database->receipt_seconds;
    return sql_integer(seconds_to_milliseconds(seconds));
}

/* schema.c */

/* Step i takes a file from schema version i to i + 1. The list ends with NULL. */
extern const char *const SQLITE_MIGRATIONS[];

/* Runs the steps that a file lacks, all or none. Leaves a foreign or newer file as it is.
 * Returns NULL, or else why the file cannot be used. */
const char *schema_migrate(connection *link, const char *const *steps);

/* journal.c. Failures are left in the writer's status. */

/* The name's tail, touched; NULL after a failure. */
tail *tail_fetch(sqlite_database *database, store_space space, const char *name);

/* Moves a tail into the name's own rows. */
void tail_fold(sqlite_database *database, tail *tail);

void log_insert(sqlite_database *database, uint64_t id, uint64_t last, store_bytes chunk);
void log_trim(sqlite_database *database, uint64_t id, uint64_t before);

bool journal_accepts(const store_change *change);
void journal_append(sqlite_database *database, tail *tail, const store_change *change);

/* Writes the transaction's row, and folds the oldest tails to keep the journal short. */
void journal_flush(sqlite_database *database);
void journal_fold_all(sqlite_database *database);

/* Rebuilds the tails when the file is opened. */
void journal_replay(sqlite_database *database);

/* commit.c */

void transaction_begin(sqlite_database *database);
store_status transaction_end(sqlite_database *database);
store_status sqlite_take_block(void *opaque, uint64_t above, uint64_t *block);
store_status sqlite_stage(void *opaque, uint64_t version, size_t number, store_bytes part);
store_status sqlite_commit(void *opaque, store_write *group, bool *in_doubt);
bool sqlite_sweep(void *opaque);

/* read.c */

store_status sqlite_session_open(void *database, void **opened);
void sqlite_session_close(void *opaque);
store_status sqlite_begin(void *opaque);
void sqlite_end(void *opaque);
store_status sqlite_last_block(void *opaque, uint64_t *block);
store_status sqlite_find(void *opaque, store_space space, const char *name, found_name *found);
store_status sqlite_read_parts(void *opaque, row_visitor *visit, void *user);
store_status sqlite_read_chunks(void *opaque, uint64_t from, row_visitor *visit, void *user);
store_status sqlite_list(void *opaque, store_space space, const char *after,
                         store_name_visitor *visit, void *user);
store_status sqlite_find_receipt(void *opaque, store_bytes key, receipt_visitor *visit, void *user);
store_status sqlite_list_receipts(void *opaque, receipt_visitor *visit, void *user);
store_status sqlite_clone(void *opaque, const char *path);

/* lease.c */

store_status sqlite_lease_take(void *opaque, store_lease *lease);
store_status sqlite_lease_renew(void *opaque, const store_lease *lease, const char *note);
void sqlite_lease_release(void *opaque, const store_lease *lease);

/* Sets the view's `leased` and `note`. */
void leases_describe(sqlite_database *database, store_view *view);
void leases_destroy(sqlite_database *database);

#endif
