/* The tables, and the steps that bring an older file up to date. A released step never changes. */
#include <stdio.h>

#include "storage/sqlite/sqlite_internal.h"

enum {
    APPLICATION_ID = 0x4c544e44, /* "LTND" */
    PRAGMA_SIZE = 96,
};

const char *const SQLITE_MIGRATIONS[] = {
    "CREATE TABLE counters (blocks INTEGER NOT NULL, failed_commits INTEGER NOT NULL);"
    "INSERT INTO counters VALUES (0, 0);"

    "CREATE TABLE names (space INTEGER, name TEXT, id INTEGER NOT NULL, version INTEGER NOT NULL,"
    " body INTEGER NOT NULL, body_size INTEGER NOT NULL, summary BLOB NOT NULL,"
    " PRIMARY KEY (space, name)) WITHOUT ROWID;"

    "CREATE TABLE parts (owner INTEGER NOT NULL, number INTEGER NOT NULL, crc INTEGER NOT NULL,"
    " bytes BLOB NOT NULL);"
    "CREATE INDEX parts_by_owner ON parts (owner, number);"
    "CREATE TABLE loose (owner INTEGER PRIMARY KEY);"

    "CREATE TABLE log (owner INTEGER NOT NULL, last INTEGER NOT NULL, crc INTEGER NOT NULL,"
    " bytes BLOB NOT NULL);"
    "CREATE INDEX log_by_owner ON log (owner, last);"

    "CREATE TABLE journal (id INTEGER PRIMARY KEY, crc INTEGER NOT NULL, bytes BLOB NOT NULL);"

    "CREATE TABLE receipts (id INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE,"
    " made INTEGER NOT NULL, answer BLOB NOT NULL);",
    NULL,
};

static const char *failure_describe(store_status status)
{
    switch (status) {
    case STORE_OK:
        return NULL;
    case STORE_FULL:
        return "cannot be written: the disk is full";
    case STORE_DAMAGED:
        return "is not a latentd store, or is damaged";
    case STORE_NO_MEMORY:
        return "cannot be opened: out of memory";
    default:
        return "cannot be read or written: check that its folder is writable and the disk sound";
    }
}

const char *schema_migrate(connection *link, const char *const *steps)
{
    uint64_t latest = 0;
    while (steps[latest]) {
        latest++;
    }
    uint64_t application = connection_run(link, "PRAGMA application_id", NULL);
    uint64_t version = connection_run(link, "PRAGMA user_version", NULL);
    uint64_t tables = connection_run(link, "SELECT count(*) FROM sqlite_schema", NULL);
    if (link->status != STORE_OK) {
        return failure_describe(connection_finish(link));
    }
    if (application != APPLICATION_ID && (application != 0 || version != 0 || tables != 0)) {
        return "is not a latentd store: it is the SQLite file of another program";
    }
    if (version > latest) {
        return "was written by a newer version of latentd: upgrade, or restore an older backup";
    }
    connection_script(link, "PRAGMA journal_mode = WAL");
    if (version < latest) {
        connection_script(link, "BEGIN IMMEDIATE");
        for (; version < latest; version++) {
            connection_script(link, steps[version]);
        }
        char stamp[PRAGMA_SIZE];
        snprintf(stamp, sizeof stamp, "PRAGMA application_id = %d; PRAGMA user_version = %d;COMMIT",
                 APPLICATION_ID, (int)latest);
        connection_script(link, stamp);
        connection_rollback(link);
    }
    return failure_describe(connection_finish(link));
}
