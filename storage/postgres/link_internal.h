/* A connection to PostgreSQL with its prepared statements. Values travel in binary.
 *
 * A link remembers its first failure in `status` and ignores what follows, until link_finish.
 * It stops waiting for an answer once the server is known to be away.
 */
#ifndef STORAGE_POSTGRES_LINK_INTERNAL_H
#define STORAGE_POSTGRES_LINK_INTERNAL_H

#include <libpq-fe.h>
#include <stdatomic.h>

#include "storage/sql_internal.h"

enum {
    LINK_STATEMENTS = 16,
    LINK_MESSAGE_SIZE = 256,
};

typedef struct {
    char *url;
    atomic_bool ready;
    atomic_uint generation; /* rises when the server comes back: older connections may be dead */
} pg_server;

typedef struct {
    pg_server *server;
    double patience; /* seconds of silence after which to give up; 0 to wait while it is ready */
    PGconn *handle;
    unsigned generation;
    const char *prepared[LINK_STATEMENTS];
    PGresult *result; /* of the last statement; NULL, which has no rows, after a failure */

    store_status status;
    bool lost_race; /* the failure came of another transaction, and a retry may succeed */
    bool in_doubt;  /* a statement was sent, and may or may not have been committed */
    char message[LINK_MESSAGE_SIZE];
} pg_link;

/* Whether libpq reads the URL so that no part of a password can turn up in its messages. */
bool url_is_sound(const char *url);

/* Connects if need be. Call it before each transaction. Fails at once while the server is away. */
void link_ensure(pg_link *link);
void link_connect(pg_link *link);
void link_close(pg_link *link);

void link_fail(pg_link *link, store_status status);

/* Returns the status, and forgets it and the result. */
store_status link_finish(pg_link *link);

/* Runs a statement, which is prepared once and then known by the address of its `sql`.
 * Returns the number of rows in the result. */
int link_query(pg_link *link, const char *sql, const sql_value *values);

/* Runs statements that have no arguments and whose rows are not wanted. */
void link_script(pg_link *link, const char *sql);

/* Values of the result. NULL reads as empty, or 0. Integers must be bigint. */
store_bytes link_bytes(const pg_link *link, int row, int column);
const char *link_text(const pg_link *link, int row, int column);
uint64_t link_integer(const pg_link *link, int row, int column);

#endif
