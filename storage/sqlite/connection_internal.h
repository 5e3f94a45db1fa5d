/* A SQLite connection with its prepared statements.
 *
 * A connection remembers its first failure in `status` and ignores what follows, so a run of
 * statements is tested once, by connection_finish.
 */
#ifndef STORAGE_SQLITE_CONNECTION_INTERNAL_H
#define STORAGE_SQLITE_CONNECTION_INTERNAL_H

#include <sqlite3.h>

#include "storage/sql_internal.h"

enum {
    STATEMENT_SLOTS = 32
};

typedef struct {
    sqlite3 *handle;
    store_status status;
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } prepared[STATEMENT_SLOTS];
} connection;

/* Opens a file that exists, and runs `settings`. Close the connection even when this fails. */
void connection_open(connection *link, const char *path, const char *settings);
void connection_close(connection *link);

/* Records a SQLite result code, or a failure of the caller's own. */
void connection_note(connection *link, int code);
void connection_fail(connection *link, store_status status);

/* Returns the status and forgets it. */
store_status connection_finish(connection *link);

/* Binds a statement, which is prepared once and then known by the address of its `sql`.
 * Step through it with connection_step, and end with sqlite3_reset. NULL after a failure. */
sqlite3_stmt *connection_query(connection *link, const char *sql, const sql_value *values);

/* Whether there is another row. */
bool connection_step(connection *link, sqlite3_stmt *statement);

/* Runs a statement, and returns the first value of its first row, or 0 if there is none. */
uint64_t connection_run(connection *link, const char *sql, const sql_value *values);

/* Runs statements that are not worth keeping. */
void connection_script(connection *link, const char *sql);

/* Ends any transaction, whatever the status. */
void connection_rollback(connection *link);

/* Both last until the next step, and never give NULL. */
store_bytes row_bytes(connection *link, sqlite3_stmt *statement, int column);
const char *row_text(connection *link, sqlite3_stmt *statement, int column);

static inline uint64_t row_integer(sqlite3_stmt *statement, int column)
{
    return (uint64_t)sqlite3_column_int64(statement, column);
}

#endif
