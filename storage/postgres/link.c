#include "storage/postgres/link_internal.h"

#include <endian.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>

enum {
    TICK_MILLISECONDS = 100,
    MAX_VALUES = 32,
    STATEMENT_NAME_SIZE = 16,
    BINARY = 1,
    OID_BIGINT = 20,
    OID_TEXT = 25,
};

/* Every statement is a look-up by index, and must stay one when its plan was made for an empty
 * table. A commit is durable even where the server's default is not. */
static const char SETTINGS[] =
    "SET search_path = latentd; SET default_transaction_isolation = 'read committed';"
    "SET plan_cache_mode = force_generic_plan; SET jit = off; SET enable_seqscan = off;"
    "SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;"
    "SET idle_in_transaction_session_timeout = '10min';"
    "SELECT set_config('synchronous_commit', 'on', false)"
    " WHERE current_setting('synchronous_commit') = 'off'";

static const struct {
    const char *sqlstate;
    store_status status;
    bool lost_race;
} FAILURES[] = {
    {"23505", STORE_UNAVAILABLE, true}, /* unique_violation */
    {"40001", STORE_UNAVAILABLE, true}, /* serialization_failure */
    {"40P01", STORE_UNAVAILABLE, true}, /* deadlock_detected */
    {"53100", STORE_FULL},              /* disk_full */
    {"53200", STORE_NO_MEMORY},         /* out_of_memory */
    {"XX001", STORE_DAMAGED},           /* data_corrupted */
    {"XX002", STORE_DAMAGED},           /* index_corrupted */
};

/* With a stray '@', '/' or '?', libpq takes a piece of the password for a host, port or user. */
bool url_is_sound(const char *url)
{
    const char *authority = strstr(url, "://") + strlen("://");
    const char *last_at = strrchr(authority, '@');
    if (last_at && last_at != strpbrk(authority, "@/?")) {
        return false;
    }
    PQconninfoOption *options = PQconninfoParse(url, NULL);
    bool parsed = options != NULL;
    PQconninfoFree(options);
    return parsed;
}

void link_fail(pg_link *link, store_status status)
{
    if (link->status == STORE_OK) {
        link->status = status;
    }
}

static void result_clear(pg_link *link)
{
    PQclear(link->result);
    link->result = NULL;
}

store_status link_finish(pg_link *link)
{
    store_status status = link->status;
    result_clear(link);
    link->status = STORE_OK;
    link->lost_race = false;
    link->in_doubt = false;
    return status;
}

void link_close(pg_link *link)
{
    result_clear(link);
    PQfinish(link->handle);
    link->handle = NULL;
    memset(link->prepared, 0, sizeof link->prepared);
}

static void message_keep(pg_link *link)
{
    const char *message = PQerrorMessage(link->handle);
    snprintf(link->message, sizeof link->message, "%.*s", (int)strcspn(message, "\n"), message);
}

static void link_break(pg_link *link)
{
    message_keep(link);
    link_fail(link, STORE_UNAVAILABLE);
    link_close(link);
}

static void notice_ignore(void *user, const char *message)
{
    (void)user;
    (void)message;
}

void link_connect(pg_link *link)
{
    /* The URL overrides the keywords before "dbname", but not those after it. */
    const char *keywords[] = {
        "connect_timeout", "keepalives_idle",  "tcp_user_timeout", "target_session_attrs",
        "dbname",          "application_name", "client_encoding",  NULL};
    const char *values[] = {"5", "10", "15000", "read-write", link->server->url, "latentd", "UTF8"};
    link_close(link);
    link->generation = link->server->generation;
    link->handle = PQconnectdbParams(keywords, values, true);
    if (PQstatus(link->handle) != CONNECTION_OK || PQsetnonblocking(link->handle, true) != 0) {
        link_break(link);
        return;
    }
    PQsetNoticeProcessor(link->handle, notice_ignore, NULL);
    link_script(link, SETTINGS);
    if (link->status != STORE_OK) {
        link_close(link);
    }
}

/* A server speaks to an idle connection only to end it. */
static bool link_is_usable(const pg_link *link)
{
    struct pollfd socket = {PQsocket(link->handle), POLLIN};
    return PQtransactionStatus(link->handle) == PQTRANS_IDLE &&
           link->generation == link->server->generation && poll(&socket, 1, 0) == 0;
}

void link_ensure(pg_link *link)
{
    if (!link->server->ready) {
        link_fail(link, STORE_UNAVAILABLE);
    } else if (!link_is_usable(link)) {
        link_connect(link);
    }
}

/* Waits until a result can be taken. Silence is counted in ticks, not by the clock, so that a
 * process which was itself paused does not blame the server. */
static bool link_await(pg_link *link)
{
    double silence = 0;
    for (;;) {
        int unsent = PQflush(link->handle);
        if (unsent < 0 || !PQisBusy(link->handle)) {
            return unsent >= 0;
        }
        struct pollfd socket = {PQsocket(link->handle), unsent ? POLLIN | POLLOUT : POLLIN};
        if (poll(&socket, 1, TICK_MILLISECONDS) != 0) {
            if (!PQconsumeInput(link->handle)) {
                return false;
            }
            continue;
        }
        silence += 1e-3 * TICK_MILLISECONDS;
        if (link->patience > 0 ? silence > link->patience : !link->server->ready) {
            return false;
        }
    }
}

/* An error with the severity ERROR is the server's word that the transaction was rolled back. */
static void result_judge(pg_link *link)
{
    ExecStatusType outcome = PQresultStatus(link->result);
    if (outcome == PGRES_COMMAND_OK || outcome == PGRES_TUPLES_OK) {
        return;
    }
    const char *severity = PQresultErrorField(link->result, PG_DIAG_SEVERITY_NONLOCALIZED);
    const char *sqlstate = PQresultErrorField(link->result, PG_DIAG_SQLSTATE);
    link->in_doubt = !severity || strcmp(severity, "ERROR") != 0;
    for (size_t i = 0; sqlstate && i < sizeof FAILURES / sizeof *FAILURES; i++) {
        if (strcmp(sqlstate, FAILURES[i].sqlstate) == 0) {
            link_fail(link, FAILURES[i].status);
            link->lost_race = FAILURES[i].lost_race;
        }
    }
    link_fail(link, STORE_UNAVAILABLE);
    message_keep(link);
}

/* Takes the results of what was `sent`, and keeps the last. */
static void link_collect(pg_link *link, bool sent)
{
    while (sent && link_await(link)) {
        PGresult *next = PQgetResult(link->handle);
        if (!next && PQstatus(link->handle) == CONNECTION_OK) {
            return;
        }
        if (!next) {
            break;
        }
        result_clear(link);
        link->result = next;
        result_judge(link);
        if (link->status != STORE_OK) {
            result_clear(link);
        }
    }
    link->in_doubt = link->in_doubt || link->status == STORE_OK;
    link_break(link);
}

void link_script(pg_link *link, const char *sql)
{
    if (link->status == STORE_OK) {
        link_collect(link, PQsendQuery(link->handle, sql));
    }
}

typedef struct {
    int count;
    Oid types[MAX_VALUES]; /* 0 lets the server choose: bytea, or an array */
    const char *data[MAX_VALUES];
    int sizes[MAX_VALUES];
    int formats[MAX_VALUES];
    uint64_t integers[MAX_VALUES];
} arguments;

/* False if they exceed the gigabyte that a message may hold. */
static bool arguments_fill(arguments *filled, const sql_value *values)
{
    size_t total = 0;
    for (int i = 0; values && values[i].type != SQL_END; i++) {
        store_bytes bytes = values[i].bytes;
        if (values[i].type == SQL_INTEGER) {
            filled->integers[i] = htobe64((uint64_t)values[i].integer);
            bytes = (store_bytes){&filled->integers[i], sizeof(uint64_t)};
            filled->types[i] = OID_BIGINT;
        } else if (values[i].type == SQL_TEXT) {
            filled->types[i] = OID_TEXT;
        }
        filled->data[i] = bytes.data;
        filled->sizes[i] = (int)bytes.size;
        filled->formats[i] = BINARY;
        filled->count++;
        total += bytes.size;
    }
    return total < INT_MAX / 2;
}

static void statement_prepare(pg_link *link, const char *sql, const arguments *given, char *name)
{
    size_t slot = 0;
    while (slot < LINK_STATEMENTS && link->prepared[slot] && link->prepared[slot] != sql) {
        slot++;
    }
    snprintf(name, STATEMENT_NAME_SIZE, "latentd%zu", slot);
    if (slot == LINK_STATEMENTS) {
        link_fail(link, STORE_NO_MEMORY);
    } else if (link->status == STORE_OK && !link->prepared[slot]) {
        link_collect(link, PQsendPrepare(link->handle, name, sql, given->count, given->types));
        link->prepared[slot] = link->status == STORE_OK ? sql : NULL;
        link->in_doubt = false;
    }
}

int link_query(pg_link *link, const char *sql, const sql_value *values)
{
    result_clear(link);
    arguments given = {0};
    if (!arguments_fill(&given, values)) {
        link_fail(link, STORE_NO_MEMORY);
    }
    char name[STATEMENT_NAME_SIZE];
    statement_prepare(link, sql, &given, name);
    if (link->status == STORE_OK) {
        link_collect(link, PQsendQueryPrepared(link->handle, name, given.count, given.data,
                                               given.sizes, given.formats, BINARY));
    }
    return PQntuples(link->result);
}

const char *link_text(const pg_link *link, int row, int column)
{
    return row < PQntuples(link->result) ? PQgetvalue(link->result, row, column) : "";
}

store_bytes link_bytes(const pg_link *link, int row, int column)
{
    int size = row < PQntuples(link->result) ? PQgetlength(link->result, row, column) : 0;
    return (store_bytes){link_text(link, row, column), (size_t)size};
}

uint64_t link_integer(const pg_link *link, int row, int column)
{
    store_bytes bytes = link_bytes(link, row, column);
    uint64_t big = 0;
    if (bytes.size == sizeof big) {
        memcpy(&big, bytes.data, sizeof big);
    }
    return be64toh(big);
}
