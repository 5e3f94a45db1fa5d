/* Leases within one process: a short list, with an item for each fit that is running.
 *
 * A lease is on a version, so it lapses by itself when the name changes. Versions rise with time,
 * so the lowest is the name that has waited longest.
 */
#include <stdio.h>
#include <stdlib.h>

#include "storage/sqlite/sqlite_internal.h"

/* The link to the lease on a version, or the NULL one at the end. */
static held_lease **link_find(sqlite_database *database, uint64_t version)
{
    held_lease **link = &database->leases;
    while (*link && (*link)->lease.version != version) {
        link = &(*link)->next;
    }
    return link;
}

static void link_remove(held_lease **link)
{
    held_lease *removed = *link;
    *link = removed->next;
    free(removed);
}

static bool lease_is_live(const held_lease *held)
{
    return held && held->expiry > clock_seconds(CLOCK_MONOTONIC);
}

static store_status lease_grant(sqlite_database *database, const store_lease *lease)
{
    held_lease **link = link_find(database, lease->version);
    if (lease_is_live(*link)) {
        return STORE_ABSENT;
    }
    if (!*link) {
        *link = calloc(1, sizeof **link);
    }
    if (!*link) {
        return STORE_NO_MEMORY;
    }
    **link = (held_lease){*lease, clock_seconds(CLOCK_MONOTONIC) + database->lease_seconds,
                          .next = (*link)->next};
    return STORE_OK;
}

/* The lock is held over the read, or a fit that ended and was released meanwhile would look free.
 */
store_status sqlite_lease_take(void *opaque, store_lease *lease)
{
    sqlite_session *session = opaque;
    sqlite_database *database = session->database;
    connection *link = &session->link;
    store_status status = STORE_ABSENT;
    pthread_mutex_lock(&database->lease_lock);
    sqlite3_stmt *rows =
        connection_query(link, "SELECT name, version FROM names WHERE space = ? ORDER BY version",
                         SQL_VALUES(sql_integer(STORE_FIT)));
    while (status == STORE_ABSENT && connection_step(link, rows)) {
        snprintf(lease->name, sizeof lease->name, "%s", row_text(link, rows, 0));
        lease->version = row_integer(rows, 1);
        status = link->status == STORE_OK ? lease_grant(database, lease) : link->status;
    }
    sqlite3_reset(rows);
    pthread_mutex_unlock(&database->lease_lock);
    connection_fail(link, status);
    return connection_finish(link);
}

store_status sqlite_lease_renew(void *opaque, const store_lease *lease, const char *note)
{
    sqlite_session *session = opaque;
    sqlite_database *database = session->database;
    uint64_t version =
        connection_run(&session->link, "SELECT version FROM names WHERE space = ? AND name = ?",
                       SQL_VALUES(sql_integer(STORE_FIT), sql_text(lease->name)));
    store_status status = connection_finish(&session->link);
    if (status != STORE_OK) {
        return status;
    }
    pthread_mutex_lock(&database->lease_lock);
    held_lease *held = *link_find(database, lease->version);
    bool kept = version == lease->version && held && held->lease.holder == lease->holder;
    if (kept) {
        held->expiry = clock_seconds(CLOCK_MONOTONIC) + database->lease_seconds;
        snprintf(held->note, sizeof held->note, "%s", note);
    }
    pthread_mutex_unlock(&database->lease_lock);
    if (!kept) {
        sqlite_lease_release(session, lease);
    }
    return kept ? STORE_OK : STORE_CONFLICT;
}

void sqlite_lease_release(void *opaque, const store_lease *lease)
{
    sqlite_database *database = ((sqlite_session *)opaque)->database;
    pthread_mutex_lock(&database->lease_lock);
    held_lease **link = link_find(database, lease->version);
    if (*link && (*link)->lease.holder == lease->holder) {
        link_remove(link);
    }
    pthread_mutex_unlock(&database->lease_lock);
}

void leases_describe(sqlite_database *database, store_view *view)
{
    pthread_mutex_lock(&database->lease_lock);
    const held_lease *held = *link_find(database, view->version);
    view->leased = lease_is_live(held);
    if (view->leased) {
        memcpy(view->note, held->note, sizeof view->note);
    }
    pthread_mutex_unlock(&database->lease_lock);
}

void leases_destroy(sqlite_database *database)
{
    while (database->leases) {
        link_remove(&database->leases);
    }
    pthread_mutex_destroy(&database->lease_lock);
}
