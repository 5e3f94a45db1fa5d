/* What the storage tests share: places to keep a store, and logs whose contents can be checked. */
#ifndef TESTS_UNIT_STORAGE_FIXTURE_H
#define TESTS_UNIT_STORAGE_FIXTURE_H

#include <semaphore.h>

#include "storage/store.h"
#include "tests/unit/unit.h"

#define assert_status(call, status) ck_assert_int_eq(call, status)
#define assert_stored(call) assert_status(call, STORE_OK)

enum {
    PLACE_SIZE = 512
};

/* A location that holds nothing yet. It is removed when the test's process exits. */
typedef struct {
    char location[PLACE_SIZE];
} place;

place place_in_file(void);

/* A new database when LATENTD_TEST_POSTGRESQL holds a server's URL, and otherwise a file. */
place place_in_engine(void);

store *place_open(const place *where);
store *place_open_with(const place *where, store_config config);

/* Asserts that opening fails with an error that contains `words`. */
void place_assert_refused(const place *where, const char *words);

/* Runs SQL on a SQLite file, and returns the last value that it selects. */
long place_sql(const place *where, const char *sql);

/* Opens a backup of the store, which is kept in a new file. */
store *backup_restore(store *original);

store_bytes text_bytes(const char *text);
void assert_bytes(store_bytes got, store_bytes want);
void pause_for(double seconds);

store_status change_commit(store *store, store_change change);

/* Creates a name whose summary and body are the name itself. Returns its version. */
uint64_t name_create(store *store, store_space space, const char *name);

/* Reads a name's body and log, and returns the first failure. */
store_status name_read(store *store, store_space space, const char *name);

/* 0 when the name is absent. */
uint64_t name_version(store *store, store_space space, const char *name);

/* Submits a write without waiting. Its `status` is set, and then `finished` is posted. */
void write_start(store *store, store_write *write, sem_t *finished);

/* Holds the writer while the writes are queued, so that they arrive together. Waits for all. */
void writes_commit_together(store *store, store_write *writes, size_t count);

/* A filter whose log has entries at 1, 2, 3 and so on, with bytes that follow from the position. */
typedef struct {
    char name[STORE_NAME_SIZE];
    uint64_t version;
    uint64_t length;
    uint64_t keep; /* entries not to trim; 0 for all */
} ledger;

ledger *ledgers_create(store *store, size_t count);

/* Adds an entry of `size` bytes to each ledger, all in one write. A failure changes no ledger. */
store_status ledgers_append(store *store, ledger *ledgers, size_t count, size_t size);

/* Asserts that the stored log is whole from the first entry kept, and returns the last position. */
uint64_t ledger_audit(store *store, const ledger *ledger);

/* Asserts that the store holds exactly what the ledgers say. */
void ledgers_assert_stored(store *store, const ledger *ledgers, size_t count);

#endif
