/* The thread that watches the database. It hears what other nodes change, knows whether the server
 * is there, and reconnects when it is not. */
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "storage/clock_internal.h"
#include "storage/postgres/postgres_internal.h"

enum {
    PING_MILLISECONDS = 1000,
    RETRY_MILLISECONDS = 200,
    PATIENCE_SECONDS = 5,
    DECIMAL = 10,
};

/* A commit is one message, so a paused node holds no locks, unless it stopped within the last few
 * bytes of one or during a migration. The ping ends such a session once a lease has gone by. */
static const char PING[] =
    "SELECT pg_terminate_backend(pid) FROM pg_stat_get_activity(NULL)"
    " WHERE application_name = 'latentd' AND backend_xid IS NOT NULL AND wait_event_type = 'Client'"
    " AND datid = (SELECT oid FROM pg_database WHERE datname = current_database())"
    " AND usesysid = (SELECT oid FROM pg_roles WHERE rolname = current_user)"
    " AND state_change < now() - greatest(milliseconds($1), '2 s')";

static void notice_deliver(const pg_database *database, char *notice)
{
    if (!database->listener || strtoull(strsep(&notice, "\n"), NULL, DECIMAL) == database->node) {
        return;
    }
    while (notice) {
        store_space space = STORE_FILTER;
        const char *name = key_split(strsep(&notice, "\n"), &space);
        if (name) {
            database->listener(database->user, space, name);
        }
    }
}

static void notices_deliver(pg_database *database)
{
    PGconn *handle = database->watcher.handle;
    for (PGnotify *notice = PQnotifies(handle); notice; notice = PQnotifies(handle)) {
        notice_deliver(database, notice->extra);
        PQfreemem(notice);
    }
}

/* False once it is time to stop. */
static bool watch_wait(const pg_database *database, int milliseconds)
{
    struct pollfd sources[] = {{database->stop_fd, POLLIN},
                               {PQsocket(database->watcher.handle), POLLIN}};
    poll(sources, 2, milliseconds);
    return !sources[0].revents;
}

static bool watch_connect(pg_database *database)
{
    pg_link *link = &database->watcher;
    link_connect(link);
    link_script(link, "LISTEN " NOTICE_CHANNEL);
    if (link_finish(link) != STORE_OK) {
        link_close(link);
        return false;
    }
    return true;
}

static void watch_listen(pg_database *database, double *ping_due)
{
    pg_link *link = &database->watcher;
    bool alive = PQconsumeInput(link->handle);
    if (alive && clock_seconds(CLOCK_MONOTONIC) >= *ping_due) {
        link_query(link, PING, SQL_VALUES(sql_integer(database->lease_milliseconds)));
        link_finish(link);
        *ping_due = clock_seconds(CLOCK_MONOTONIC) + 1e-3 * PING_MILLISECONDS;
    }
    if (alive && link->handle) {
        notices_deliver(database);
    } else {
        database->server.ready = false;
        link_close(link);
    }
}

static void watch_recover(pg_database *database)
{
    if (!watch_connect(database)) {
        return;
    }
    database->server.generation++;
    database->server.ready = true;
    for (store_space space = STORE_FILTER; database->listener && space <= STORE_FIT; space++) {
        database->listener(database->user, space, NULL);
    }
}

static void *watch_run(void *argument)
{
    pg_database *database = argument;
    pthread_setname_np(pthread_self(), "store-watcher");
    double ping_due = 0;
    while (watch_wait(database, database->server.ready ? PING_MILLISECONDS : RETRY_MILLISECONDS)) {
        if (database->server.ready) {
            watch_listen(database, &ping_due);
        }
        if (!database->server.ready) {
            watch_recover(database);
        }
    }
    return NULL;
}

bool watch_start(pg_database *database)
{
    database->watcher = (pg_link){&database->server, PATIENCE_SECONDS};
    database->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (database->stop_fd < 0) {
        return false;
    }
    if (watch_connect(database) &&
        pthread_create(&database->watch_thread, NULL, watch_run, database) == 0) {
        return true;
    }
    link_close(&database->watcher);
    close(database->stop_fd);
    return false;
}

void watch_stop(pg_database *database)
{
    eventfd_write(database->stop_fd, 1);
    pthread_join(database->watch_thread, NULL);
    link_close(&database->watcher);
    close(database->stop_fd);
}
