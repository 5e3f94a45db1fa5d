/* Sessions: reads within one snapshot, and leases. Long results are fetched a page at a time. */
#include <stdio.h>
#include <stdlib.h>

#include "storage/postgres/postgres_internal.h"

enum {
    FIRST_PAGE_ROWS = 8,
    MOST_PAGE_ROWS = 1024,
    PAGE_BYTES = 2 << 20,
};

/* The keys of STORE_FIT, since '0' follows '/'. */
#define IS_FIT "key > 'fit/' AND key < 'fit0'"

store_status postgres_session_open(void *database, void **opened)
{
    pg_session *session = calloc(1, sizeof *session);
    if (!session) {
        return STORE_NO_MEMORY;
    }
    session->database = database;
    session->link.server = &session->database->server;
    *opened = session;
    return STORE_OK;
}

void postgres_session_close(void *opaque)
{
    pg_session *session = opaque;
    link_close(&session->link);
    pack_release(&session->summary);
    free(session);
}

store_status postgres_begin(void *opaque)
{
    pg_link *link = &((pg_session *)opaque)->link;
    link_ensure(link);
    link_script(link, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
    return link_finish(link);
}

void postgres_end(void *opaque)
{
    pg_link *link = &((pg_session *)opaque)->link;
    PGTransactionStatusType state = PQtransactionStatus(link->handle);
    if (state == PQTRANS_INTRANS || state == PQTRANS_INERROR) {
        link_script(link, "ROLLBACK");
        link_finish(link);
    }
}

store_status postgres_last_block(void *opaque, uint64_t *block)
{
    pg_link *link = &((pg_session *)opaque)->link;
    link_query(link, "SELECT last_value FROM nodes_id_seq", NULL);
    *block = link_integer(link, 0, 0);
    return link_finish(link);
}

store_status postgres_find(void *opaque, store_space space, const char *name, found_name *found)
{
    pg_session *session = opaque;
    pg_link *link = &session->link;
    session->key = key_make(space, name);
    if (link_query(link,
                   "SELECT version, body, body_size, summary, CASE WHEN lease_expiry > now()"
                   " THEN lease_note END FROM names WHERE key = $1",
                   SQL_VALUES(sql_text(session->key.text))) == 0) {
        link_fail(link, STORE_ABSENT);
        return link_finish(link);
    }
    *found = (found_name){.view.version = link_integer(link, 0, 0)};
    session->body = link_integer(link, 0, 1);
    found->body_size = link_integer(link, 0, 2);
    store_bytes summary = link_bytes(link, 0, 3);
    pack_clear(&session->summary);
    pack_add(&session->summary, summary.data, summary.size);
    found->view.summary = summary.size ? pack_bytes(&session->summary) : (store_bytes){"", 0};
    found->view.leased = !PQgetisnull(link->result, 0, 4);
    snprintf(found->view.note, sizeof found->view.note, "%s", link_text(link, 0, 4));
    link_fail(link, session->summary.failed ? STORE_NO_MEMORY : STORE_OK);
    return link_finish(link);
}

/* Pages grow, since a reader that goes on is likely to go far, until they are large in bytes. */
static int page_resize(int rows, const pg_link *link)
{
    bool small = PQresultMemorySize(link->result) < PAGE_BYTES / 2;
    return small && rows < MOST_PAGE_ROWS ? 2 * rows : rows;
}

/* The query takes an owner, the lowest number wanted and a limit. It gives number, crc, bytes. */
static store_status rows_visit(pg_link *link, const char *sql, sql_value owner, uint64_t from,
                               row_visitor *visit, void *user)
{
    bool more = true;
    for (int limit = FIRST_PAGE_ROWS; more; limit = page_resize(limit, link)) {
        int rows = link_query(link, sql, SQL_VALUES(owner, sql_integer(from), sql_integer(limit)));
        for (int row = 0; row < rows && more; row++) {
            from = link_integer(link, row, 0) + 1;
            more = visit(user, link_bytes(link, row, 2), (uint32_t)link_integer(link, row, 1));
        }
        more = more && rows == limit;
    }
    return link_finish(link);
}

store_status postgres_read_parts(void *opaque, row_visitor *visit, void *user)
{
    pg_session *session = opaque;
    return rows_visit(&session->link,
                      "SELECT number, crc, bytes FROM parts WHERE owner = $1 AND number >= $2"
                      " ORDER BY number LIMIT $3",
                      sql_integer(session->body), 0, visit, user);
}

store_status postgres_read_chunks(void *opaque, uint64_t from, row_visitor *visit, void *user)
{
    pg_session *session = opaque;
    return rows_visit(&session->link,
                      "SELECT last, crc, bytes FROM log WHERE key = $1 AND last >= $2"
                      " ORDER BY last LIMIT $3",
                      sql_text(session->key.text), from, visit, user);
}

store_status postgres_list(void *opaque, store_space space, const char *after,
                           store_name_visitor *visit, void *user)
{
    pg_link *link = &((pg_session *)opaque)->link;
    pg_key start = key_make(space, after);
    pg_key end = key_make(space, "");
    size_t prefix = strlen(end.text);
    end.text[prefix - 1]++;
    bool more = true;
    for (int limit = FIRST_PAGE_ROWS; more; limit = page_resize(limit, link)) {
        int rows = link_query(
            link,
            "SELECT key, summary FROM names WHERE key > $1 AND key < $2 ORDER BY key LIMIT $3",
            SQL_VALUES(sql_text(start.text), sql_text(end.text), sql_integer(limit)));
        for (int row = 0; row < rows && more; row++) {
            const char *name = link_text(link, row, 0) + prefix;
            start = key_make(space, name);
            more = visit(user, name, link_bytes(link, row, 1));
        }
        more = more && rows == limit;
    }
    return link_finish(link);
}

store_status postgres_find_receipt(void *opaque, store_bytes key, receipt_visitor *visit,
                                   void *user)
{
    pg_session *session = opaque;
    pg_link *link = &session->link;
    sql_value life = sql_integer(session->database->receipt_milliseconds);
    link_ensure(link);
    if (link_query(link,
                   "SELECT answer FROM receipts WHERE key = $1 AND made > now() - milliseconds($2)",
                   SQL_VALUES(sql_blob(key), life)) > 0) {
        visit(user, key, link_bytes(link, 0, 0));
    }
    return link_finish(link);
}

store_status postgres_list_receipts(void *opaque, receipt_visitor *visit, void *user)
{
    pg_session *session = opaque;
    pg_link *link = &session->link;
    link_query(link,
               "DECLARE live CURSOR FOR"
               " SELECT key, answer FROM receipts WHERE made > now() - milliseconds($1)",
               SQL_VALUES(sql_integer(session->database->receipt_milliseconds)));
    for (bool more = true; more;) {
        int rows = link_query(link, "FETCH 64 FROM live", NULL);
        more = rows > 0;
        for (int row = 0; row < rows && more; row++) {
            more = visit(user, link_bytes(link, row, 0), link_bytes(link, row, 1));
        }
    }
    return link_finish(link);
}

/* Ends a statement whose `changed` rows are to be announced as from node $1. A lease need not be
 * durable, so the commit does not wait for the disk. */
#define ANNOUNCE_CHANGED                                                                \
    " SELECT key, version, pg_notify('" NOTICE_CHANNEL "', $1::text || E'\\n' || key)," \
    " set_config('synchronous_commit', 'off', true) FROM changed"

store_status postgres_lease_take(void *opaque, store_lease *lease)
{
    pg_session *session = opaque;
    pg_link *link = &session->link;
    link_ensure(link);
    if (link_query(link,
                   "WITH changed AS (UPDATE names SET lease_holder = $2, lease_note = '',"
                   " lease_expiry = now() + milliseconds($3) WHERE key = (SELECT key FROM names"
                   " WHERE " IS_FIT " AND (lease_expiry IS NULL OR lease_expiry <= now())"
                   " ORDER BY rewritten, version LIMIT 1 FOR UPDATE SKIP LOCKED)"
                   " RETURNING key, version)" ANNOUNCE_CHANGED,
                   SQL_VALUES(sql_integer(session->database->node), sql_integer(lease->holder),
                              sql_integer(session->database->lease_milliseconds))) == 0) {
        link_fail(link, STORE_ABSENT);
        return link_finish(link);
    }
    snprintf(lease->name, sizeof lease->name, "%s", link_text(link, 0, 0) + strlen("fit/"));
    lease->version = link_integer(link, 0, 1);
    return link_finish(link);
}

/* A length of 0 gives the lease up. A new version of the name has no holder. */
static store_status lease_update(pg_session *session, const store_lease *lease,
                                 uint64_t milliseconds, const char *note)
{
    pg_link *link = &session->link;
    pg_key key = key_make(STORE_FIT, lease->name);
    link_ensure(link);
    if (link_query(link,
                   "WITH changed AS (UPDATE names SET lease_expiry = now() + milliseconds($4),"
                   " lease_note = $5, lease_holder = CASE WHEN $4 > 0 THEN lease_holder END"
                   " WHERE key = $2 AND lease_holder = $3 RETURNING key, version)" ANNOUNCE_CHANGED,
                   SQL_VALUES(sql_integer(session->database->node), sql_text(key.text),
                              sql_integer(lease->holder), sql_integer(milliseconds),
                              sql_blob((store_bytes){note, strlen(note)}))) == 0) {
        link_fail(link, STORE_CONFLICT);
    }
    return link_finish(link);
}

store_status postgres_lease_renew(void *opaque, const store_lease *lease, const char *note)
{
    pg_session *session = opaque;
    return lease_update(session, lease, session->database->lease_milliseconds, note);
}

void postgres_lease_release(void *opaque, const store_lease *lease)
{
    lease_update(opaque, lease, 0, "");
}
