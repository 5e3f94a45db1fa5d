/* What an engine supplies to the shared half of the store.
 *
 * A `database` is the engine's state, with its one writing connection. A `session` is one more
 * connection, which the shared half pools and lends to a thread at a time.
 */
#ifndef STORAGE_ENGINE_INTERNAL_H
#define STORAGE_ENGINE_INTERNAL_H

#include "storage/pack_internal.h"

/* What `find` learns of a name. It lasts until the session's next `find` or `end`. */
typedef struct {
    store_view view;
    size_t body_size;
} found_name;

/* Each takes one row, and returns false to stop. */
typedef bool row_visitor(void *user, store_bytes bytes, uint32_t checksum);
typedef bool receipt_visitor(void *user, store_bytes key, store_bytes answer);

typedef struct {
    const char *name;
    bool shared;

    void *(*open)(const store_config *config, char *error, size_t error_size);
    void (*close)(void *database);
    bool (*is_ready)(void *database);

    /* For the writer thread alone. */

    /* A number greater than `above` and than all that the store has given out. */
    store_status (*take_block)(void *database, uint64_t above, uint64_t *block);
    /* Stores one part of a large body, which is loose until a commit of `version` adopts it. */
    store_status (*stage)(void *database, uint64_t version, size_t number, store_bytes part);
    /* One transaction. With STORE_OK, each write's status is set to STORE_OK or STORE_CONFLICT.
     * Otherwise nothing was applied, unless `in_doubt` is set: then `settle` must tell. */
    store_status (*commit)(void *database, store_write *group, bool *in_doubt);
    /* Finds out whether the commit in doubt was applied. Fails while it cannot know. */
    store_status (*settle)(void *database, bool *applied);
    /* Removes some expired receipts and parts of loose bodies, and returns whether more may be
     * left. It is not called between the staging of a body and its commit. */
    bool (*sweep)(void *database);

    /* For any thread. All that a session reads between `begin` and `end` is of one moment. */

    store_status (*session_open)(void *database, void **session);
    void (*session_close)(void *session);
    store_status (*begin)(void *session);
    void (*end)(void *session);

    store_status (*last_block)(void *session, uint64_t *block);
    store_status (*find)(void *session, store_space space, const char *name, found_name *found);
    /* The body and the log of the name last found. The first chunk is the one that holds `from`. */
    store_status (*read_parts)(void *session, row_visitor *visit, void *user);
    store_status (*read_chunks)(void *session, uint64_t from, row_visitor *visit, void *user);

    store_status (*list)(void *session, store_space space, const char *after,
                         store_name_visitor *visit, void *user);
    store_status (*find_receipt)(void *session, store_bytes key, receipt_visitor *visit,
                                 void *user);
    store_status (*list_receipts)(void *session, receipt_visitor *visit, void *user);

    store_status (*lease_take)(void *session, store_lease *lease); /* `holder` is given */
    store_status (*lease_renew)(void *session, const store_lease *lease, const char *note);
    void (*lease_release)(void *session, const store_lease *lease);

    /* Copies the database into an empty file. NULL if it has to be copied name by name. */
    store_status (*clone)(void *session, const char *path);
    /* Where a backup is to be made. */
    const char *(*scratch_directory)(void *database);
} store_engine;

extern const store_engine sqlite_engine;
extern const store_engine postgres_engine;

#endif
