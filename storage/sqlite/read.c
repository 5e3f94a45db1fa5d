/* Sessions: connections that only read, beside the writer and without holding it up. */
#include <errno.h>
#include <stdlib.h>

#include "storage/sqlite/sqlite_internal.h"

store_status sqlite_session_open(void *database, void **opened)
{
    sqlite_session *session = calloc(1, sizeof *session);
    if (!session) {
        return STORE_NO_MEMORY;
    }
    session->database = database;
    connection_open(&session->link, session->database->path,
                    "PRAGMA query_only = ON; PRAGMA cache_size = -256");
    store_status status = connection_finish(&session->link);
    if (status == STORE_OK) {
        *opened = session;
    } else {
        sqlite_session_close(session);
    }
    return status;
}

void sqlite_session_close(void *opaque)
{
    sqlite_session *session = opaque;
    connection_close(&session->link);
    pack_release(&session->summary);
    pack_release(&session->tail);
    free(session);
}

store_status sqlite_begin(void *opaque)
{
    sqlite_session *session = opaque;
    connection_run(&session->link, "BEGIN", NULL);
    return connection_finish(&session->link);
}

void sqlite_end(void *opaque)
{
    sqlite_session *session = opaque;
    connection_rollback(&session->link);
}

store_status sqlite_last_block(void *opaque, uint64_t *block)
{
    connection *link = &((sqlite_session *)opaque)->link;
    *block = connection_run(link, "SELECT blocks FROM counters", NULL);
    return connection_finish(link);
}

/* The tail is copied before the transaction's first read fixes its moment. If the row is still the
 * one that the tail extends, the two together are the name as it stood when the tail was copied.
 * If not, the whole tail has since been folded, and the rows alone are a later committed state. */
store_status sqlite_find(void *opaque, store_space space, const char *name, found_name *found)
{
    sqlite_session *session = opaque;
    connection *link = &session->link;
    pack_clear(&session->tail);
    pack_clear(&session->summary);
    tail_state tail = tails_copy(&session->database->tails, space, name, &session->tail);

    sqlite3_stmt *row = connection_query(
        link,
        "SELECT id, version, body_size, summary, body FROM names WHERE space = ? AND name = ?",
        SQL_VALUES(sql_integer(space), sql_text(name)));
    *found = (found_name){0};
    if (connection_step(link, row)) {
        session->id = row_integer(row, 0);
        found->view.version = row_integer(row, 1);
        session->body = row_integer(row, 4);
        found->body_size = row_integer(row, 2);
        store_bytes summary = row_bytes(link, row, 3);
        pack_add(&session->summary, summary.data, summary.size);
        found->view.summary = summary.size ? pack_bytes(&session->summary) : (store_bytes){"", 0};
    } else {
        connection_fail(link, STORE_ABSENT);
    }
    sqlite3_reset(row);

    if (found->view.version == tail.row_version) {
        found->view.version = tail.version;
    } else {
        session->tail.size = 0;
    }
    if (session->tail.failed || session->summary.failed) {
        connection_fail(link, STORE_NO_MEMORY);
    }
    if (space == STORE_FIT) {
        leases_describe(session->database, &found->view);
    }
    return connection_finish(link);
}

/* Visits rows of a checksum and bytes. Returns whether it reached the end. */
static bool rows_visit(connection *link, sqlite3_stmt *rows, row_visitor *visit, void *user)
{
    bool more = true;
    while (more && connection_step(link, rows)) {
        store_bytes bytes = row_bytes(link, rows, 1);
        more = link->status == STORE_OK && visit(user, bytes, (uint32_t)row_integer(rows, 0));
    }
    sqlite3_reset(rows);
    return more && link->status == STORE_OK;
}

store_status sqlite_read_parts(void *opaque, row_visitor *visit, void *user)
{
    sqlite_session *session = opaque;
    connection *link = &session->link;
    sqlite3_stmt *rows =
        connection_query(link, "SELECT crc, bytes FROM parts WHERE owner = ? ORDER BY number",
                         SQL_VALUES(sql_integer(session->body)));
    rows_visit(link, rows, visit, user);
    return connection_finish(link);
}

store_status sqlite_read_chunks(void *opaque, uint64_t from, row_visitor *visit, void *user)
{
    sqlite_session *session = opaque;
    connection *link = &session->link;
    sqlite3_stmt *rows = connection_query(
        link, "SELECT crc, bytes FROM log WHERE owner = ? AND last >= ? ORDER BY last",
        SQL_VALUES(sql_integer(session->id), sql_integer(from)));
    store_bytes tail = pack_bytes(&session->tail);
    if (rows_visit(link, rows, visit, user) && tail.size > 0) {
        visit(user, tail, bytes_checksum(tail));
    }
    return connection_finish(link);
}

store_status sqlite_list(void *opaque, store_space space, const char *after,
                         store_name_visitor *visit, void *user)
{
    connection *link = &((sqlite_session *)opaque)->link;
    sqlite3_stmt *rows = connection_query(
        link, "SELECT name, summary FROM names WHERE space = ? AND name > ? ORDER BY name",
        SQL_VALUES(sql_integer(space), sql_text(after)));
    bool more = true;
    while (more && connection_step(link, rows)) {
        const char *name = row_text(link, rows, 0);
        store_bytes summary = row_bytes(link, rows, 1);
        more = link->status == STORE_OK && visit(user, name, summary);
    }
    sqlite3_reset(rows);
    return connection_finish(link);
}

static store_status receipts_visit(connection *link, const char *sql, const sql_value *values,
                                   receipt_visitor *visit, void *user)
{
    sqlite3_stmt *rows = connection_query(link, sql, values);
    bool more = true;
    while (more && connection_step(link, rows)) {
        store_bytes key = row_bytes(link, rows, 0);
        store_bytes answer = row_bytes(link, rows, 1);
        more = link->status == STORE_OK && visit(user, key, answer);
    }
    sqlite3_reset(rows);
    return connection_finish(link);
}

store_status sqlite_find_receipt(void *opaque, store_bytes key, receipt_visitor *visit, void *user)
{
    sqlite_session *session = opaque;
    return receipts_visit(
        &session->link, "SELECT key, answer FROM receipts WHERE key = ? AND made > ?",
        SQL_VALUES(sql_blob(key), receipt_horizon(session->database)), visit, user);
}

store_status sqlite_list_receipts(void *opaque, receipt_visitor *visit, void *user)
{
    sqlite_session *session = opaque;
    return receipts_visit(&session->link, "SELECT key, answer FROM receipts WHERE made > ?",
                          SQL_VALUES(receipt_horizon(session->database)), visit, user);
}

/* One step copies every page within one read transaction. The copy's journal is replayed when it
 * is opened, as after a crash. */
store_status sqlite_clone(void *opaque, const char *path)
{
    sqlite_session *session = opaque;
    connection copy = {0};
    connection_open(&copy, path, "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF");
    if (copy.status == STORE_OK) {
        errno = 0;
        sqlite3_backup *backup =
            sqlite3_backup_init(copy.handle, "main", session->link.handle, "main");
        connection_note(&copy,
                        backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(copy.handle));
        connection_note(&copy, sqlite3_backup_finish(backup));
    }
    store_status status = connection_finish(&copy);
    connection_close(&copy);
    return status;
}
