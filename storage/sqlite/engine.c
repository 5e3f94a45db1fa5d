/* Opens and closes a SQLite store, and lists the engine's methods. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "storage/sqlite/sqlite_internal.h"

enum {
    REASON_SIZE = 128
};

/* Only the writer ever checkpoints: it does so by itself, and it is the last to close. The size
 * limit gives back what a large write or a long reader added to the write-ahead log. */
static const char WRITER_SETTINGS[] = "PRAGMA synchronous = FULL;"
                                      "PRAGMA secure_delete = OFF;"
                                      "PRAGMA cache_size = -2048;"
                                      "PRAGMA temp_store = MEMORY;"
                                      "PRAGMA wal_autocheckpoint = 1000;"
                                      "PRAGMA journal_size_limit = 8388608";

static void database_destroy(sqlite_database *database)
{
    connection_close(&database->writer);
    /* Closing any descriptor of a file drops the process's POSIX locks, so this comes second. */
    if (database->lock_fd >= 0) {
        close(database->lock_fd);
    }
    leases_destroy(database);
    tails_destroy(&database->tails);
    pack_release(&database->journal);
    pack_release(&database->chunk);
    free(database->directory);
    free(database->path);
    free(database);
}

/* Creates the file if need be, and takes a lock that SQLite's own locks do not meet. The absolute
 * path keeps SQLite from reading a name such as ":memory:" as anything but a file's. */
static bool file_claim(sqlite_database *database, const char *location)
{
    database->lock_fd = open(location, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (database->lock_fd < 0 || flock(database->lock_fd, LOCK_EX | LOCK_NB) != 0) {
        return false;
    }
    database->path = realpath(location, NULL);
    database->directory = database->path ? strdup(database->path) : NULL;
    if (database->directory) {
        dirname(database->directory);
    }
    return database->directory != NULL;
}

/* Failing does no harm: the journal stays, and is replayed. */
static void database_fold(sqlite_database *database)
{
    transaction_begin(database);
    journal_fold_all(database);
    transaction_end(database);
}

/* Returns NULL, or else why the file cannot be used. */
static const char *database_recover(sqlite_database *database)
{
    connection_open(&database->writer, database->path, WRITER_SETTINGS);
    const char *refusal = schema_migrate(&database->writer, SQLITE_MIGRATIONS);
    if (refusal) {
        return refusal;
    }
    journal_replay(database);
    store_status status = connection_finish(&database->writer);
    if (status != STORE_OK) {
        return status == STORE_DAMAGED ? "has a damaged journal of recent writes: restore a backup"
                                       : "has a journal of recent writes that cannot be read now";
    }
    database_fold(database);
    return NULL;
}

static void *sqlite_open(const store_config *config, char *error, size_t error_size)
{
    sqlite_database *database = calloc(1, sizeof *database);
    if (!database) {
        snprintf(error, error_size, "out of memory");
        return NULL;
    }
    database->receipt_seconds = config->receipt_seconds;
    database->lease_seconds = config->lease_seconds;
    tails_create(&database->tails);
    pthread_mutex_init(&database->lease_lock, NULL);

    const char *location = config->location;
    if (file_claim(database, location)) {
        const char *refusal = database_recover(database);
        if (!refusal) {
            return database;
        }
        snprintf(error, error_size, "%s %s", location, refusal);
    } else if (errno == EWOULDBLOCK) {
        snprintf(error, error_size, "%s is in use by another latentd", location);
    } else {
        char reason[REASON_SIZE];
        snprintf(error, error_size, "cannot open %s: %s", location,
                 strerror_r(errno, reason, sizeof reason));
    }
    database_destroy(database);
    return NULL;
}

static void sqlite_close(void *database)
{
    database_fold(database);
    database_destroy(database);
}

static bool sqlite_is_ready(void *database)
{
    (void)database;
    return true;
}

static const char *sqlite_scratch_directory(void *database)
{
    return ((sqlite_database *)database)->directory;
}

const store_engine sqlite_engine = {
    .name = "sqlite",
    .open = sqlite_open,
    .close = sqlite_close,
    .is_ready = sqlite_is_ready,
    .take_block = sqlite_take_block,
    .stage = sqlite_stage,
    .commit = sqlite_commit,
    .sweep = sqlite_sweep,
    .session_open = sqlite_session_open,
    .session_close = sqlite_session_close,
    .begin = sqlite_begin,
    .end = sqlite_end,
    .last_block = sqlite_last_block,
    .find = sqlite_find,
    .read_parts = sqlite_read_parts,
    .read_chunks = sqlite_read_chunks,
    .list = sqlite_list,
    .find_receipt = sqlite_find_receipt,
    .list_receipts = sqlite_list_receipts,
    .lease_take = sqlite_lease_take,
    .lease_renew = sqlite_lease_renew,
    .lease_release = sqlite_lease_release,
    .clone = sqlite_clone,
    .scratch_directory = sqlite_scratch_directory,
};
