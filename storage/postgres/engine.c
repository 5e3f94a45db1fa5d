/* Opens and closes a PostgreSQL store, does the writer's small jobs, and lists the methods. */
#include <stdio.h>
#include <stdlib.h>

#include "storage/clock_internal.h"
#include "storage/postgres/postgres_internal.h"

enum {
    SWEEP_RECEIPTS = 256,
    SWEEP_PARTS = 2,
};

static void database_destroy(pg_database *database)
{
    link_close(&database->writer);
    free(database->server.url);
    free(database);
}

/* Returns NULL, or else why the database cannot be used, in words that hold no password. */
static const char *database_start(pg_database *database, const char *url)
{
    if (!url_is_sound(url)) {
        return "the URL is malformed: write postgresql://user:password@host:port/database, with "
               "any @, /, ? or % in a name or password percent-encoded";
    }
    database->server.url = strdup(url);
    if (!database->server.url) {
        return "out of memory";
    }
    database->server.ready = true;
    database->writer.server = &database->server;
    link_connect(&database->writer);
    const char *refusal = postgres_migrate(&database->writer);
    if (refusal) {
        return refusal;
    }
    return watch_start(database) ? NULL : "a second connection, to listen for changes, failed";
}

static void *postgres_open(const store_config *config, char *error, size_t error_size)
{
    pg_database *database = calloc(1, sizeof *database);
    if (!database) {
        snprintf(error, error_size, "out of memory");
        return NULL;
    }
    database->receipt_milliseconds = seconds_to_milliseconds(config->receipt_seconds);
    database->lease_milliseconds = seconds_to_milliseconds(config->lease_seconds);
    database->listener = config->listener;
    database->user = config->user;
    const char *refusal = database_start(database, config->location);
    if (refusal) {
        snprintf(error, error_size, "cannot use the PostgreSQL database: %s", refusal);
        database_destroy(database);
        return NULL;
    }
    return database;
}

static void postgres_close(void *opaque)
{
    pg_database *database = opaque;
    link_ensure(&database->writer);
    link_query(&database->writer, "DELETE FROM nodes WHERE id = $1",
               SQL_VALUES(sql_integer(database->node)));
    watch_stop(database);
    database_destroy(database);
}

static bool postgres_is_ready(void *opaque)
{
    return ((pg_database *)opaque)->server.ready;
}

static store_status postgres_take_block(void *opaque, uint64_t above, uint64_t *block)
{
    pg_database *database = opaque;
    pg_link *link = &database->writer;
    link_ensure(link);
    if (above > 0) {
        link_query(link, "SELECT setval('nodes_id_seq', greatest(nextval('nodes_id_seq'), $1))",
                   SQL_VALUES(sql_integer(above)));
    }
    if (link_query(link, "INSERT INTO nodes DEFAULT VALUES RETURNING id", NULL) > 0) {
        database->node = *block = link_integer(link, 0, 0);
    }
    return link_finish(link);
}

static store_status postgres_stage(void *opaque, uint64_t version, size_t number, store_bytes part)
{
    pg_database *database = opaque;
    pg_link *link = &database->writer;
    link_ensure(link);
    link_query(link,
               "WITH marked AS (INSERT INTO loose VALUES ($1, $2)"
               " ON CONFLICT (owner) DO UPDATE SET since = now())"
               " INSERT INTO parts VALUES ($1, $3, $4, $5)",
               SQL_VALUES(sql_integer(version), sql_integer(database->node), sql_integer(number),
                          sql_integer(bytes_checksum(part)), sql_blob(part)));
    return link_finish(link);
}

/* A commit that has got as far as the node's row holds its lock, so this waits for the outcome.
 * One that has not will find the fence. Either way, the answer is final. */
static store_status postgres_settle(void *opaque, bool *applied)
{
    pg_database *database = opaque;
    pg_link *link = &database->writer;
    link_ensure(link);
    link_query(link, "UPDATE nodes SET fence = $2 WHERE id = $1 RETURNING committed",
               SQL_VALUES(sql_integer(database->node), sql_integer(database->attempt)));
    *applied = link_integer(link, 0, 0) == database->attempt;
    return link_finish(link);
}

static bool receipts_sweep(pg_database *database)
{
    return link_query(&database->writer,
                      "DELETE FROM receipts WHERE key = ANY (ARRAY(SELECT key FROM receipts"
                      " WHERE made <= now() - milliseconds($1) ORDER BY made LIMIT $2"
                      " FOR UPDATE SKIP LOCKED)) RETURNING 1",
                      SQL_VALUES(sql_integer(database->receipt_milliseconds),
                                 sql_integer(SWEEP_RECEIPTS))) == SWEEP_RECEIPTS;
}

/* Another node's loose body may be one that it is staging, until it has lain for long. */
static bool parts_sweep(pg_database *database)
{
    return link_query(&database->writer,
                      "WITH chosen AS (SELECT owner FROM loose WHERE node = $1"
                      " OR since < now() - interval '1 hour' LIMIT 1 FOR UPDATE SKIP LOCKED),"
                      " swept AS (DELETE FROM parts WHERE owner = (TABLE chosen) AND number = ANY"
                      " (ARRAY(SELECT number FROM parts WHERE owner = (TABLE chosen) LIMIT $2))"
                      " RETURNING 1),"
                      " emptied AS (DELETE FROM loose WHERE owner = (TABLE chosen)"
                      " AND NOT EXISTS (TABLE swept)) TABLE chosen",
                      SQL_VALUES(sql_integer(database->node), sql_integer(SWEEP_PARTS))) > 0;
}

static bool postgres_sweep(void *opaque)
{
    pg_database *database = opaque;
    link_ensure(&database->writer);
    bool more_receipts = receipts_sweep(database);
    bool more_parts = parts_sweep(database);
    return link_finish(&database->writer) == STORE_OK && (more_receipts || more_parts);
}

static const char *postgres_scratch_directory(void *opaque)
{
    (void)opaque;
    const char *directory = secure_getenv("TMPDIR");
    return directory && *directory ? directory : "/var/tmp";
}

const store_engine postgres_engine = {
    .name = "postgresql",
    .shared = true,
    .open = postgres_open,
    .close = postgres_close,
    .is_ready = postgres_is_ready,
    .take_block = postgres_take_block,
    .stage = postgres_stage,
    .commit = postgres_commit,
    .settle = postgres_settle,
    .sweep = postgres_sweep,
    .session_open = postgres_session_open,
    .session_close = postgres_session_close,
    .begin = postgres_begin,
    .end = postgres_end,
    .last_block = postgres_last_block,
    .find = postgres_find,
    .read_parts = postgres_read_parts,
    .read_chunks = postgres_read_chunks,
    .list = postgres_list,
    .find_receipt = postgres_find_receipt,
    .list_receipts = postgres_list_receipts,
    .lease_take = postgres_lease_take,
    .lease_renew = postgres_lease_renew,
    .lease_release = postgres_lease_release,
    .scratch_directory = postgres_scratch_directory,
};
