/* The journal, which makes small appends cheap.
 *
 * Writing each append to its name's own rows would dirty two pages a name. Instead, all those of a
 * transaction share one row at the end of the journal, and are also kept in memory as tails. Once
 * the journal is long, each commit folds a few of the oldest tails into one chunk each, and deletes
 * the rows that no tail needs. So the work of folding is spread evenly, and memory is bounded by
 * the journal's length however many names there are.
 *
 * A record is: space (1 byte), name size (1), name and NUL, expected (8), version (8),
 * trim_before (8), last position (8), chunk size (4), chunk. Versions are unique, so on replay a
 * record that does not expect its name's version is one that was already folded.
 */
#include "storage/sqlite/sqlite_internal.h"

enum {
    JOURNAL_SIZE = 2 << 20,
    APPEND_SIZE = 4 << 10, /* a larger append fills pages by itself */

    /* A commit may fold twice what it adds, and this much more. */
    FOLD_BYTES = 64 << 10,
    FOLD_TAILS = 16,
};

typedef struct {
    uint64_t version;
    uint64_t trim_before;
    uint64_t last_position;
    store_bytes chunk;
} append;

tail *tail_fetch(sqlite_database *database, store_space space, const char *name)
{
    tail *found = tails_find(&database->tails, space, name);
    if (found) {
        tails_touch(&database->tails, found);
        return found;
    }
    connection *link = &database->writer;
    sqlite3_stmt *row =
        connection_query(link, "SELECT id, version FROM names WHERE space = ? AND name = ?",
                         SQL_VALUES(sql_integer(space), sql_text(name)));
    tail_state state = {0};
    if (connection_step(link, row)) {
        state.id = row_integer(row, 0);
        state.version = state.row_version = row_integer(row, 1);
    }
    sqlite3_reset(row);
    found = link->status == STORE_OK ? tails_add(&database->tails, space, name, state) : NULL;
    if (!found) {
        connection_fail(link, STORE_NO_MEMORY);
    }
    return found;
}

void log_insert(sqlite_database *database, uint64_t id, uint64_t last, store_bytes chunk)
{
    connection_run(&database->writer, "INSERT INTO log VALUES (?, ?, ?, ?)",
                   SQL_VALUES(sql_integer(id), sql_integer(last),
                              sql_integer(bytes_checksum(chunk)), sql_blob(chunk)));
}

void log_trim(sqlite_database *database, uint64_t id, uint64_t before)
{
    if (before > 0) {
        connection_run(&database->writer, "DELETE FROM log WHERE owner = ? AND last < ?",
                       SQL_VALUES(sql_integer(id), sql_integer(before)));
    }
}

void tail_fold(sqlite_database *database, tail *tail)
{
    tail_state *draft = &tail->draft;
    if (tail_is_folded(draft)) {
        return;
    }
    tails_touch(&database->tails, tail);
    log_trim(database, draft->id, draft->trim_before);
    if (draft->end > draft->start) {
        store_bytes chunk = {tail->entries.data + draft->start, draft->end - draft->start};
        log_insert(database, draft->id, draft->last_position, chunk);
    }
    connection_run(
        &database->writer, "UPDATE names SET version = ? WHERE space = ? AND name = ?",
        SQL_VALUES(sql_integer(draft->version), sql_integer(tail->space), sql_text(tail->name)));
    draft->row_version = draft->version;
    draft->start = draft->end;
    draft->trim_before = 0;
}

static void tail_extend(sqlite_database *database, tail *tail, const append *added)
{
    tail_state *draft = &tail->draft;
    if (tail_is_folded(draft)) {
        draft->journal_row = database->journal_row;
    }
    draft->version = added->version;
    if (added->trim_before > draft->trim_before) {
        draft->trim_before = added->trim_before;
    }
    if (added->chunk.size > 0) {
        draft->last_position = added->last_position;
    }
    if (!tails_append(&database->tails, tail, added->chunk)) {
        connection_fail(&database->writer, STORE_NO_MEMORY);
    }
}

/* Fits are left out because leases are found by their rows' versions. */
bool journal_accepts(const store_change *change)
{
    return change->expected != 0 && change->version != 0 && change->space != STORE_FIT &&
           !change->summary.data && !change->body.data && !change->clear_log &&
           change_log_size(change) <= APPEND_SIZE;
}

void journal_append(sqlite_database *database, tail *tail, const store_change *change)
{
    pack *out = &database->journal;
    size_t count = change->entry_count;
    size_t name_size = strlen(change->name) + 1;
    append added = {change->version, change->trim_before,
                    count > 0 ? change->entries[count - 1].position : 0,
                    .chunk.size = change_log_size(change)};
    pack_number(out, change->space, sizeof(uint8_t));
    pack_number(out, name_size, sizeof(uint8_t));
    pack_add(out, change->name, name_size);
    pack_number(out, change->expected, sizeof(uint64_t));
    pack_number(out, added.version, sizeof(uint64_t));
    pack_number(out, added.trim_before, sizeof(uint64_t));
    pack_number(out, added.last_position, sizeof(uint64_t));
    pack_number(out, added.chunk.size, sizeof(uint32_t));
    for (size_t i = 0; i < count; i++) {
        pack_entry(out, &change->entries[i]);
    }
    if (out->failed) {
        connection_fail(&database->writer, STORE_NO_MEMORY);
        return;
    }
    database->journal_records++;
    added.chunk.data = out->data + out->size - added.chunk.size;
    tail_extend(database, tail, &added);
    if (tail->draft.end - tail->draft.start >= CHUNK_SIZE) {
        tail_fold(database, tail);
    }
}

/* Folds tails that began before `horizon`, oldest first, and returns the first row still needed. */
static uint64_t oldest_fold(sqlite_database *database, uint64_t horizon)
{
    size_t byte_budget = FOLD_BYTES + 2 * database->journal.size;
    size_t tail_budget = FOLD_TAILS + 2 * database->journal_records;
    size_t bytes = 0;
    size_t count = 0;
    for (tail *oldest = TAILQ_FIRST(&database->tails.by_age); oldest;
         oldest = TAILQ_NEXT(oldest, by_age)) {
        if (oldest->draft.row_version != oldest->durable.row_version) {
            continue;
        }
        if (oldest->draft.journal_row >= horizon || bytes >= byte_budget || count >= tail_budget) {
            return oldest->draft.journal_row;
        }
        bytes += oldest->draft.end;
        count++;
        tail_fold(database, oldest);
    }
    return database->journal_row;
}

void journal_flush(sqlite_database *database)
{
    store_bytes row = pack_bytes(&database->journal);
    uint64_t id = database->journal_row;
    if (row.size == 0) {
        return;
    }
    uint64_t needed = oldest_fold(database, id > JOURNAL_SIZE ? id - JOURNAL_SIZE : 0);
    connection_run(&database->writer, "DELETE FROM journal WHERE id < ?",
                   SQL_VALUES(sql_integer(needed)));
    connection_run(&database->writer, "INSERT INTO journal VALUES (?, ?, ?)",
                   SQL_VALUES(sql_integer(id), sql_integer(bytes_checksum(row)), sql_blob(row)));
    database->journal_row += row.size;
}

void journal_fold_all(sqlite_database *database)
{
    for (tail *each = TAILQ_FIRST(&database->tails.by_age); each; each = TAILQ_NEXT(each, by_age)) {
        tail_fold(database, each);
    }
    connection_run(&database->writer, "DELETE FROM journal", NULL);
}

static void record_replay(sqlite_database *database, unpack *in)
{
    store_space space = (store_space)unpack_number(in, sizeof(uint8_t));
    store_bytes name = unpack_bytes(in, unpack_number(in, sizeof(uint8_t)));
    uint64_t expected = unpack_number(in, sizeof(uint64_t));
    append added = {0};
    added.version = unpack_number(in, sizeof(uint64_t));
    added.trim_before = unpack_number(in, sizeof(uint64_t));
    added.last_position = unpack_number(in, sizeof(uint64_t));
    added.chunk = unpack_bytes(in, unpack_number(in, sizeof(uint32_t)));
    if (in->failed || !memchr(name.data, '\0', name.size)) {
        connection_fail(&database->writer, STORE_DAMAGED);
        return;
    }
    tail *tail = tail_fetch(database, space, name.data);
    if (tail && tail->draft.version == expected) {
        tail_extend(database, tail, &added);
    }
}

void journal_replay(sqlite_database *database)
{
    connection *link = &database->writer;
    sqlite3_stmt *rows =
        connection_query(link, "SELECT id, crc, bytes FROM journal ORDER BY id", NULL);
    while (connection_step(link, rows)) {
        store_bytes row = row_bytes(link, rows, 2);
        if (bytes_checksum(row) != row_integer(rows, 1)) {
            connection_fail(link, STORE_DAMAGED);
        }
        database->journal_row = row_integer(rows, 0);
        unpack in = {row};
        while (in.rest.size > 0 && link->status == STORE_OK) {
            record_replay(database, &in);
        }
        database->journal_row += row.size;
        tails_publish(&database->tails);
    }
    sqlite3_reset(rows);
}
