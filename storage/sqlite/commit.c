/* Applies a group of writes in one transaction.
 *
 * A write is checked in full before any of it is applied, so a conflict needs no undoing and leaves
 * the rest of the group alone. SQLite does not sync a transaction that changed nothing.
 */
#include "storage/sqlite/sqlite_internal.h"

enum {
    SWEEP_RECEIPTS = 256,
    SWEEP_PARTS = 4,
};

void transaction_begin(sqlite_database *database)
{
    connection_run(&database->writer, "BEGIN IMMEDIATE", NULL);
}

/* A commit whose sync failed may lie whole in the write-ahead log, where recovery after a crash
 * would find it. The next commit overwrites its first frame, so one is made before anyone is told.
 * The checkpoint lets the log start again from its beginning, which needs no room on the disk. */
static void failed_commit_erase(connection *link)
{
    connection_run(link, "UPDATE counters SET failed_commits = failed_commits + 1", NULL);
    connection_finish(link);
    sqlite3_wal_checkpoint(link->handle, NULL);
}

store_status transaction_end(sqlite_database *database)
{
    connection *link = &database->writer;
    connection_run(link, "COMMIT", NULL);
    store_status status = connection_finish(link);
    if (status == STORE_OK) {
        tails_publish(&database->tails);
    } else {
        connection_rollback(link);
        tails_revert(&database->tails);
        failed_commit_erase(link);
    }
    pack_clear(&database->journal);
    pack_clear(&database->chunk);
    database->journal_records = 0;
    return status;
}

store_status sqlite_take_block(void *opaque, uint64_t above, uint64_t *block)
{
    sqlite_database *database = opaque;
    transaction_begin(database);
    *block = connection_run(&database->writer,
                            "UPDATE counters SET blocks = max(blocks, ?) + 1 RETURNING blocks",
                            SQL_VALUES(sql_integer(above)));
    return transaction_end(database);
}

static void part_insert(connection *link, uint64_t owner, size_t number, store_bytes part)
{
    connection_run(link, "INSERT INTO parts VALUES (?, ?, ?, ?)",
                   SQL_VALUES(sql_integer(owner), sql_integer(number),
                              sql_integer(bytes_checksum(part)), sql_blob(part)));
}

static void body_loosen(connection *link, uint64_t owner)
{
    connection_run(link, "INSERT OR IGNORE INTO loose VALUES (?)", SQL_VALUES(sql_integer(owner)));
}

store_status sqlite_stage(void *opaque, uint64_t version, size_t number, store_bytes part)
{
    sqlite_database *database = opaque;
    transaction_begin(database);
    body_loosen(&database->writer, version);
    part_insert(&database->writer, version, number, part);
    return transaction_end(database);
}

/* Deleting a large body takes long, so that is left to the sweep. */
static void body_discard(connection *link, const store_change *change)
{
    sqlite3_stmt *row =
        connection_query(link, "SELECT body, body_size FROM names WHERE space = ? AND name = ?",
                         SQL_VALUES(sql_integer(change->space), sql_text(change->name)));
    bool found = connection_step(link, row);
    uint64_t owner = found ? row_integer(row, 0) : 0;
    uint64_t size = found ? row_integer(row, 1) : 0;
    sqlite3_reset(row);
    if (size > PART_SIZE) {
        body_loosen(link, owner);
    } else if (size > 0) {
        connection_run(link, "DELETE FROM parts WHERE owner = ?", SQL_VALUES(sql_integer(owner)));
    }
}

static void body_adopt(connection *link, const store_change *change)
{
    if (body_is_large(change->body)) {
        connection_run(link, "DELETE FROM loose WHERE owner = ?",
                       SQL_VALUES(sql_integer(change->version)));
    } else if (change->body.size > 0) {
        part_insert(link, change->version, 0, change->body);
    }
}

static void log_extend(sqlite_database *database, uint64_t id, const store_change *change)
{
    pack *chunk = &database->chunk;
    for (size_t i = 0; i < change->entry_count; i++) {
        pack_entry(chunk, &change->entries[i]);
        if (chunk->failed) {
            connection_fail(&database->writer, STORE_NO_MEMORY);
            return;
        }
        if (chunk->size >= CHUNK_SIZE || i + 1 == change->entry_count) {
            log_insert(database, id, change->entries[i].position, pack_bytes(chunk));
            chunk->size = 0;
        }
    }
}

static void name_delete(sqlite_database *database, uint64_t id, const store_change *change)
{
    connection *link = &database->writer;
    body_discard(link, change);
    log_trim(database, id, UINT64_MAX);
    connection_run(link, "DELETE FROM names WHERE space = ? AND name = ?",
                   SQL_VALUES(sql_integer(change->space), sql_text(change->name)));
}

static void name_write(sqlite_database *database, uint64_t id, const store_change *change)
{
    connection *link = &database->writer;
    bool has_body = change->body.data != NULL;
    if (has_body) {
        body_discard(link, change);
        body_adopt(link, change);
    }
    connection_run(link,
                   "INSERT INTO names VALUES (?1, ?2, ?3, ?4, ?4, ?5, coalesce(?6, x''))"
                   " ON CONFLICT DO UPDATE SET version = ?4, body = iif(?7, ?4, body),"
                   " body_size = iif(?7, ?5, body_size), summary = coalesce(?6, summary)",
                   SQL_VALUES(sql_integer(change->space), sql_text(change->name), sql_integer(id),
                              sql_integer(change->version),
                              sql_integer(has_body ? change->body.size : 0),
                              sql_blob(change->summary), sql_integer(has_body)));
    log_trim(database, id, change->clear_log ? UINT64_MAX : change->trim_before);
    log_extend(database, id, change);
}

static void change_apply(sqlite_database *database, const store_change *change)
{
    tail *tail = tail_fetch(database, change->space, change->name);
    if (!tail || change_is_check(change)) {
        return;
    }
    if (journal_accepts(change)) {
        journal_append(database, tail, change);
        return;
    }
    tail_fold(database, tail);
    if (change->expected == 0) {
        tail->draft.id = change->version;
    }
    if (change->version == 0) {
        name_delete(database, tail->draft.id, change);
    } else {
        name_write(database, tail->draft.id, change);
    }
    tail->draft.version = tail->draft.row_version = change->version;
}

static bool write_conflicts(sqlite_database *database, const store_write *write)
{
    for (size_t i = 0; i < write->change_count; i++) {
        const store_change *change = &write->changes[i];
        const tail *tail = tail_fetch(database, change->space, change->name);
        if (!tail || tail->draft.version != change->expected) {
            return true;
        }
    }
    const store_receipt *receipt = &write->receipt;
    return receipt->key.data && !receipt->overwrite &&
           connection_run(&database->writer, "SELECT 1 FROM receipts WHERE key = ? AND made > ?",
                          SQL_VALUES(sql_blob(receipt->key), receipt_horizon(database)));
}

static void write_apply(sqlite_database *database, const store_write *write)
{
    for (size_t i = 0; i < write->change_count; i++) {
        change_apply(database, &write->changes[i]);
    }
    if (write->receipt.key.data) {
        uint64_t now = seconds_to_milliseconds(clock_seconds(CLOCK_REALTIME));
        connection_run(&database->writer,
                       "REPLACE INTO receipts (key, made, answer) VALUES (?, ?, coalesce(?, x''))",
                       SQL_VALUES(sql_blob(write->receipt.key), sql_integer(now),
                                  sql_blob(write->receipt.answer)));
    }
}

store_status sqlite_commit(void *opaque, store_write *group, bool *in_doubt)
{
    sqlite_database *database = opaque;
    *in_doubt = false;
    transaction_begin(database);
    for (store_write *write = group; write; write = write->next) {
        write->status = write_conflicts(database, write) ? STORE_CONFLICT : STORE_OK;
        if (write->status == STORE_OK) {
            write_apply(database, write);
        }
    }
    journal_flush(database);
    return transaction_end(database);
}

/* Ids rise with time, so the receipts that have expired are the first and need no index. */
static bool receipts_sweep(sqlite_database *database)
{
    connection_run(&database->writer,
                   "DELETE FROM receipts WHERE made <= ?"
                   " AND id IN (SELECT id FROM receipts ORDER BY id LIMIT ?)",
                   SQL_VALUES(receipt_horizon(database), sql_integer(SWEEP_RECEIPTS)));
    return sqlite3_changes(database->writer.handle) == SWEEP_RECEIPTS;
}

static bool parts_sweep(connection *link)
{
    uint64_t owner = connection_run(link, "SELECT owner FROM loose", NULL);
    if (owner == 0) {
        return false;
    }
    connection_run(link,
                   "DELETE FROM parts"
                   " WHERE rowid IN (SELECT rowid FROM parts WHERE owner = ? LIMIT ?)",
                   SQL_VALUES(sql_integer(owner), sql_integer(SWEEP_PARTS)));
    connection_run(link,
                   "DELETE FROM loose"
                   " WHERE owner = ?1 AND NOT EXISTS (SELECT 1 FROM parts WHERE owner = ?1)",
                   SQL_VALUES(sql_integer(owner)));
    return true;
}

bool sqlite_sweep(void *opaque)
{
    sqlite_database *database = opaque;
    transaction_begin(database);
    bool more_receipts = receipts_sweep(database);
    bool more_parts = parts_sweep(&database->writer);
    return transaction_end(database) == STORE_OK && (more_receipts || more_parts);
}
