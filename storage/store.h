/* Named, versioned bytes, each name with an ordered log. The store does not know what they mean.
 *
 * Every change names the version it expects and the version it leaves. Versions are unique stamps,
 * not counters, so a caller may submit a chain of writes without waiting: when one link fails, all
 * that build on it conflict. Writes commit many to a transaction, and in the order submitted
 * wherever they share a name or a receipt's key. One with a large body lets the others pass while
 * that is stored. An empty write waits for all before it.
 *
 * Every function may be called from any thread. Only store_submit, store_new_version,
 * store_is_shared, store_is_ready and store_statistics never wait for the disk or the network.
 */
#ifndef STORAGE_STORE_H
#define STORAGE_STORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct store store;

typedef enum {
    STORE_OK,
    STORE_ABSENT,      /* no such name, key or free lease */
    STORE_CONFLICT,    /* another version is stored, or the receipt's key is taken */
    STORE_FULL,        /* no room on the disk */
    STORE_UNAVAILABLE, /* an I/O error, or the database is away */
    STORE_DAMAGED,
    STORE_NO_MEMORY,
} store_status;

/* Separate sets of names. The numbers are stored. */
typedef enum {
    STORE_FILTER = 1,
    STORE_MODEL = 2,
    STORE_FIT = 3, /* work to be done: the one space whose names are leased */
} store_space;

enum {
    STORE_NAME_SIZE = 129, /* the longest name and its NUL */
    STORE_NOTE_SIZE = 128,
};

typedef struct {
    const void *data;
    size_t size;
} store_bytes;

/* Opening and closing */

/* Hears, on a thread of the store's, that another process changed a name or its lease note.
 * A NULL name means that anything may have changed. Must not block. */
typedef void store_listener(void *user, store_space space, const char *name);

typedef struct {
    const char *location; /* a SQLite file, or a postgresql:// URL */
    double receipt_seconds;
    double lease_seconds;
    store_listener *listener; /* may be NULL */
    void *user;
} store_config;

/* Creates or migrates the schema. NULL, with the reason in `error`, for a file that another daemon
 * holds, that a newer version wrote, or that is not a store. */
store *store_open(const store_config *config, char *error, size_t error_size);

/* Commits what was submitted first. No view may be open. Accepts NULL. */
void store_close(store *store);

/* Whether other processes write here too, so that a remembered version may be out of date. */
bool store_is_shared(const store *store);
bool store_is_ready(store *store);

/* Writing */

typedef struct {
    uint64_t position; /* below 2^63; rises along a log, not always by one */
    store_bytes bytes;
} store_entry;

/* With `version` equal to `expected`, a change is a check and writes nothing. The cheapest change
 * that writes has a few small entries, and no summary, body or clear_log. */
typedef struct { // NOLINT(clang-analyzer-optin.performance.Padding): ordered for the reader
    store_space space;
    const char *name;
    uint64_t expected;   /* 0: the name must be absent */
    uint64_t version;    /* 0 deletes the name, its log and lease */
    store_bytes summary; /* small, and read by store_list; NULL data keeps the old */
    store_bytes body;    /* of any size; NULL data keeps the old */
    bool clear_log;      /* before `entries` are added */
    const store_entry *entries;
    size_t entry_count;
    uint64_t trim_before; /* entries at lower positions are no longer needed, and may go */
} store_change;

/* The answer to a write, kept under the caller's key for receipt_seconds. */
typedef struct {
    store_bytes key; /* NULL data: no receipt */
    store_bytes answer;
    bool overwrite; /* otherwise a key that is taken is a conflict */
} store_receipt;

/* All of it is applied, or none. It and all that it points to must stay as they are until `done`,
 * which is called once, on the store's writer thread, and must not block. STORE_OK means on disk;
 * anything else means not applied. A name appears at most once in `changes`. */
typedef struct store_write {
    const store_change *changes;
    size_t change_count;
    store_receipt receipt;
    void (*done)(struct store_write *write, store_status status);
    void *user;
    struct store_write *next; /* the store's own, as is `status` */
    store_status status;
} store_write;

/* Never 0, and never one that any process has used on this store, or on one that it was copied
 * from. Each change that writes needs its own. */
uint64_t store_new_version(store *store);

void store_submit(store *store, store_write *write);

/* Submits and waits. Sets `done` and `user` itself. */
store_status store_commit(store *store, store_write *write);

/* Reading */

/* One name as it stood at one committed moment. Close it soon: it holds back the store's cleaning,
 * and views are few, so a thread has one open at a time and calls no other reader meanwhile. */
typedef struct {
    uint64_t version;
    store_bytes summary;
    bool leased;
    char note[STORE_NOTE_SIZE]; /* from the lease's holder */
} store_view;

/* Returns false to stop. The bytes last until it returns. */
typedef bool store_entry_visitor(void *user, const store_entry *entry);
typedef bool store_name_visitor(void *user, const char *name, store_bytes summary);

store_status store_view_open(store *store, store_space space, const char *name, store_view **view);

/* The body, in memory from malloc that the caller frees. */
store_status store_view_body(store_view *view, void **data, size_t *size);

/* Visits the entries at `from` and above, in order. The first is found by index. */
store_status store_view_scan(store_view *view, uint64_t from, store_entry_visitor *visit,
                             void *user);

/* Accepts NULL. */
void store_view_close(store_view *view);

/* Visits the names above `after` ("" for all), in byte order. */
store_status store_list(store *store, store_space space, const char *after,
                        store_name_visitor *visit, void *user);

/* A receipt's answer, in memory from malloc that the caller frees. */
store_status store_find_receipt(store *store, store_bytes key, void **answer, size_t *size);

/* Leases: who is working on a name in STORE_FIT. A lease ends when its version is replaced or
 * deleted, and when its holder dies or does not renew it for lease_seconds. */

typedef struct {
    char name[STORE_NAME_SIZE];
    uint64_t version;
    uint64_t holder; /* the store's own */
} store_lease;

/* Takes the name that has waited longest. STORE_ABSENT when none is free. */
store_status store_lease_take(store *store, store_lease *lease);

/* Extends the lease and publishes a note, which need not be durable. STORE_CONFLICT once lost. */
store_status store_lease_renew(store *store, const store_lease *lease, const char *note);

void store_lease_release(store *store, const store_lease *lease);

/* Administration */

/* Writes a consistent SQLite copy to an unnamed file while writes go on. The caller closes `fd`. */
store_status store_backup(store *store, int *fd, uint64_t *size);

/* Copies all that `from` holds, versions included, into `to`, which must be empty (else
 * STORE_CONFLICT) and have no other user. A failure may leave part of the copy there. */
store_status store_copy(store *from, store *to);

typedef struct {
    const char *engine; /* "sqlite" or "postgresql" */
    uint64_t commits;
    uint64_t failed_commits;
    uint64_t writes;
    uint64_t queued;
    double commit_seconds;
} store_stats;

store_stats store_statistics(store *store);

#endif
