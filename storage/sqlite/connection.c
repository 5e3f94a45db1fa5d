#include "storage/sqlite/connection_internal.h"

#include <errno.h>

enum {
    BUSY_MILLISECONDS = 5000, /* only a tool that opens the file beside the daemon causes a wait */
    PRIMARY_CODE_MASK = 0xff,
};

/* SQLite calls only ENOSPC in a write a full disk. A quota, a limit on file size, and a sync that
 * finds no room are I/O errors to it. It records their errno for some statements but not for a
 * COMMIT, so this reads errno itself, which each call here clears first. */
static store_status status_of(int code)
{
    switch (code & PRIMARY_CODE_MASK) {
    case SQLITE_OK:
    case SQLITE_ROW:
    case SQLITE_DONE:
        return STORE_OK;
    case SQLITE_FULL:
        return STORE_FULL;
    case SQLITE_NOMEM:
    case SQLITE_TOOBIG:
        return STORE_NO_MEMORY;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return STORE_DAMAGED;
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        return errno == ENOSPC || errno == EFBIG || errno == EDQUOT ? STORE_FULL
                                                                    : STORE_UNAVAILABLE;
    default:
        return STORE_UNAVAILABLE;
    }
}

void connection_fail(connection *link, store_status status)
{
    if (link->status == STORE_OK) {
        link->status = status;
    }
}

void connection_note(connection *link, int code)
{
    connection_fail(link, status_of(code));
}

store_status connection_finish(connection *link)
{
    store_status status = link->status;
    link->status = STORE_OK;
    return status;
}

void connection_open(connection *link, const char *path, const char *settings)
{
    errno = 0;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX;
    connection_note(link, sqlite3_open_v2(path, &link->handle, flags, NULL));
    if (link->status == STORE_OK) {
        sqlite3_busy_timeout(link->handle, BUSY_MILLISECONDS);
    }
    connection_script(link, settings);
}

void connection_close(connection *link)
{
    for (size_t i = 0; i < STATEMENT_SLOTS; i++) {
        sqlite3_finalize(link->prepared[i].statement);
    }
    sqlite3_close(link->handle);
    *link = (connection){0};
}

static sqlite3_stmt *statement_find(connection *link, const char *sql)
{
    for (size_t i = 0; i < STATEMENT_SLOTS; i++) {
        sqlite3_stmt **statement = &link->prepared[i].statement;
        if (!*statement) {
            link->prepared[i].sql = sql;
            errno = 0;
            connection_note(link, sqlite3_prepare_v3(link->handle, sql, -1,
                                                     SQLITE_PREPARE_PERSISTENT, statement, NULL));
        }
        if (link->prepared[i].sql == sql) {
            return *statement;
        }
    }
    connection_fail(link, STORE_NO_MEMORY);
    return NULL;
}

static int value_bind(sqlite3_stmt *statement, int number, const sql_value *value)
{
    store_bytes bytes = value->bytes;
    switch (value->type) {
    case SQL_INTEGER:
        return sqlite3_bind_int64(statement, number, value->integer);
    case SQL_TEXT:
        return sqlite3_bind_text(statement, number, bytes.data, (int)bytes.size, SQLITE_STATIC);
    default:
        return sqlite3_bind_blob64(statement, number, bytes.data, bytes.size, SQLITE_STATIC);
    }
}

sqlite3_stmt *connection_query(connection *link, const char *sql, const sql_value *values)
{
    sqlite3_stmt *statement = link->status == STORE_OK ? statement_find(link, sql) : NULL;
    for (int i = 0; statement && values && values[i].type != SQL_END; i++) {
        connection_note(link, value_bind(statement, i + 1, &values[i]));
    }
    return statement;
}

bool connection_step(connection *link, sqlite3_stmt *statement)
{
    if (link->status != STORE_OK) {
        return false;
    }
    errno = 0;
    int code = sqlite3_step(statement);
    connection_note(link, code);
    return code == SQLITE_ROW;
}

uint64_t connection_run(connection *link, const char *sql, const sql_value *values)
{
    sqlite3_stmt *statement = connection_query(link, sql, values);
    uint64_t value = connection_step(link, statement) ? row_integer(statement, 0) : 0;
    sqlite3_reset(statement);
    return value;
}

void connection_script(connection *link, const char *sql)
{
    if (link->status == STORE_OK) {
        errno = 0;
        connection_note(link, sqlite3_exec(link->handle, sql, NULL, NULL, NULL));
    }
}

void connection_rollback(connection *link)
{
    if (link->handle && !sqlite3_get_autocommit(link->handle)) {
        store_status status = connection_finish(link);
        connection_run(link, "ROLLBACK", NULL);
        link->status = status;
    }
}

store_bytes row_bytes(connection *link, sqlite3_stmt *statement, int column)
{
    const void *data = sqlite3_column_blob(statement, column);
    if (!data) {
        connection_note(link, sqlite3_errcode(link->handle));
        return (store_bytes){"", 0};
    }
    return (store_bytes){data, (size_t)sqlite3_column_bytes(statement, column)};
}

const char *row_text(connection *link, sqlite3_stmt *statement, int column)
{
    const char *text = (const char *)sqlite3_column_text(statement, column);
    if (!text) {
        connection_note(link, sqlite3_errcode(link->handle));
    }
    return text ? text : "";
}
