/* What is PostgreSQL's alone. Most of it needs a server's URL in LATENTD_TEST_POSTGRESQL. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/unit/storage/fixture.h"

START_TEST(no_error_repeats_a_password)
{
    /* The socket's folder does not exist, so nothing is ever dialled. */
    const char *urls[] = {
        "postgresql://me:secret@/db?host=/nonexistent",
        "postgresql:///db?host=/nonexistent&password=secret",
        "postgresql://me:sec%zzret@/db?host=/nonexistent",
        "postgresql://me:my@secret@/db?host=/nonexistent",
        "postgresql://me:secret/x@/db?host=/nonexistent",
        "postgres://me:secret@[/db?host=/nonexistent",
        "postgresq://me:secret@/db",
    };
    for (size_t i = 0; i < sizeof urls / sizeof *urls; i++) {
        char error[PLACE_SIZE] = "";
        ck_assert_ptr_null(store_open(&(store_config){urls[i]}, error, sizeof error));
        ck_assert_msg(strcasestr(error, "postgresql") && !strstr(error, "sec"), "%s", error);
    }
}
END_TEST

#ifndef STORAGE_POSTGRESQL
UNIT_TESTS(no_error_repeats_a_password)
#else

#include <sys/socket.h>

#include "storage/postgres/postgres_internal.h"
#include "storage/store_internal.h"

static long sql_run(PGconn *admin, const char *sql)
{
    PGresult *result = PQexec(admin, sql);
    ck_assert_msg(!*PQresultErrorMessage(result), "%s", PQresultErrorMessage(result));
    long value = PQntuples(result) > 0 ? strtol(PQgetvalue(result, 0, 0), NULL, 10) : 0;
    PQclear(result);
    return value;
}

static void sql_await(PGconn *admin, const char *sql)
{
    while (!sql_run(admin, sql)) {
        pause_for(0.01);
    }
}

START_TEST(newer_and_foreign_databases_are_refused)
{
    place where = place_in_engine();
    PGconn *admin = PQconnectdb(where.location);
    sql_run(admin, "CREATE SCHEMA latentd; CREATE TABLE latentd.recipes ()");
    place_assert_refused(&where, "another program");
    sql_run(admin, "DROP TABLE latentd.recipes");
    store_close(place_open(&where));
    sql_run(admin, "UPDATE latentd.schema_version SET version = 1000");
    place_assert_refused(&where, "newer version");
    PQfinish(admin);
}
END_TEST

enum {
    RACE_APPENDS = 150
};

static bool position_keep(void *user, const store_entry *entry)
{
    *(uint64_t *)user = entry->position;
    return true;
}

/* Opens its own store, as a node would, and appends until it has won often enough. */
static void *racer_run(void *argument)
{
    store *store = place_open(argument);
    ledger shared = {"shared"};
    for (int won = 0; won < RACE_APPENDS;) {
        store_status status = ledgers_append(store, &shared, 1, 10);
        won += status == STORE_OK;
        if (status != STORE_OK) {
            assert_status(status, STORE_CONFLICT);
            store_view *view = NULL;
            assert_stored(store_view_open(store, STORE_FILTER, shared.name, &view));
            shared.version = view->version;
            assert_stored(store_view_scan(view, shared.length, position_keep, &shared.length));
            store_view_close(view);
        }
    }
    store_close(store);
    return NULL;
}

START_TEST(racing_nodes_apply_each_append_once)
{
    place where = place_in_engine();
    pthread_t threads[3];
    for (size_t i = 0; i < 3; i++) {
        ck_assert_int_eq(pthread_create(&threads[i], NULL, racer_run, &where), 0);
    }
    for (size_t i = 0; i < 3; i++) {
        pthread_join(threads[i], NULL);
    }
    store *store = place_open(&where);
    ck_assert(store_is_shared(store));
    ck_assert_uint_eq(ledger_audit(store, &(ledger){"shared"}), 3UL * RACE_APPENDS);
    store_close(store);
}
END_TEST

static void fit_hear(void *user, store_space space, const char *name)
{
    if (space == STORE_FIT && name && strcmp(name, "work") == 0) {
        sem_post(user);
    }
}

START_TEST(nodes_share_receipts_and_leases_and_hear_each_other)
{
    place where = place_in_engine();
    sem_t heard;
    sem_init(&heard, 0, 0);
    store *one = place_open(&where);
    store *two = place_open_with(&where, (store_config){.listener = fit_hear, .user = &heard});
    free(ledgers_create(one, 2000)); /* too many names for one notice */
    name_create(one, STORE_FIT, "work");
    sem_wait(&heard);
    store_lease lease;
    assert_stored(store_lease_take(one, &lease));
    sem_wait(&heard);
    assert_status(store_lease_take(two, &(store_lease){0}), STORE_ABSENT);
    assert_stored(store_lease_renew(one, &lease, "half"));
    sem_wait(&heard);
    store_view *view = NULL;
    assert_stored(store_view_open(two, STORE_FIT, "work", &view));
    ck_assert_str_eq(view->note, "half");
    store_view_close(view);

    store_write write = {.receipt = {{"key", 3}}};
    assert_stored(store_commit(one, &write));
    assert_status(store_commit(two, &write), STORE_CONFLICT);
    store_close(one);
    store_close(two);
    ck_assert_int_ne(sem_trywait(&heard), 0);
}
END_TEST

#define BLOCKED_BY_TEST "NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))"

/* Cuts the writer's connection while its commit waits for a lock that the test holds. */
START_TEST(a_commit_cut_off_before_its_end_is_reported_failed)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, 1);
    PGconn *admin = PQconnectdb(where.location);
    sql_run(admin, "BEGIN; SELECT 1 FROM latentd.names FOR UPDATE");
    store_change change = {STORE_FILTER, ledgers->name, ledgers->version, store_new_version(store)};
    store_write write = {&change, 1};
    sem_t finished;
    sem_init(&finished, 0, 0);
    write_start(store, &write, &finished);
    sql_await(admin,
              "SELECT count(pg_terminate_backend(pid)) FROM pg_locks WHERE " BLOCKED_BY_TEST);
    sem_wait(&finished);
    sql_run(admin, "COMMIT");
    assert_status(write.status, STORE_UNAVAILABLE);
    assert_stored(ledgers_append(store, ledgers, 1, 10));
    ledgers_assert_stored(store, ledgers, 1);
    PQfinish(admin);
    store_close(store);
    free(ledgers);
}
END_TEST

/* The writer's socket is shut while its commit, which goes on to succeed, waits in a trigger. */
START_TEST(a_commit_whose_answer_is_lost_is_reported_done)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    int socket = PQsocket(((pg_database *)store->database)->writer.handle);
    PGconn *admin = PQconnectdb(where.location);
    sql_run(admin, "CREATE FUNCTION public.linger() RETURNS trigger LANGUAGE plpgsql AS"
                   " $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;"
                   "CREATE TRIGGER linger AFTER INSERT ON latentd.names"
                   " FOR EACH ROW EXECUTE FUNCTION public.linger(); SELECT pg_advisory_lock(1)");
    store_change change = {STORE_FILTER, "f", 0, store_new_version(store)};
    store_write write = {&change, 1};
    sem_t finished;
    sem_init(&finished, 0, 0);
    write_start(store, &write, &finished);
    sql_await(admin, "SELECT count(*) FROM pg_locks WHERE " BLOCKED_BY_TEST);
    shutdown(socket, SHUT_RD);
    sql_await(admin, "SELECT count(*) FROM pg_stat_activity"
                     " WHERE datname = current_database() AND wait_event = 'transactionid'");
    ck_assert_int_ne(sem_trywait(&finished), 0);
    sql_run(admin, "SELECT pg_advisory_unlock(1)");
    sem_wait(&finished);
    assert_stored(write.status);
    ck_assert_uint_eq(name_version(store, STORE_FILTER, "f"), change.version);
    PQfinish(admin);
    store_close(store);
}
END_TEST

START_TEST(a_node_that_stalls_holding_locks_is_cut_off)
{
    place where = place_in_engine();
    store *store = place_open_with(&where, (store_config){.lease_seconds = 0.1});
    ledger *ledgers = ledgers_create(store, 1);
    PGconn *stalled = PQconnectdb(where.location);
    sql_run(stalled, "SET application_name = latentd; BEGIN; DELETE FROM latentd.names");
    assert_stored(ledgers_append(store, ledgers, 1, 10));
    PQfinish(stalled);
    store_close(store);
    free(ledgers);
}
END_TEST

START_TEST(logs_are_trimmed_and_loose_bodies_swept)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, 1);
    ledgers->keep = 10;
    static char large[3 * PART_SIZE];
    store_change change = {STORE_MODEL, "m", .body = {large, sizeof large}};
    for (int i = 0; i < 500; i++) {
        assert_stored(ledgers_append(store, ledgers, 1, 10));
        if (i % 100 == 0) {
            change.version = store_new_version(store);
            assert_stored(change_commit(store, change));
            change.expected = change.version;
        }
    }
    ledgers_assert_stored(store, ledgers, 1);
    PGconn *admin = PQconnectdb(where.location);
    ck_assert_int_lt(sql_run(admin, "SELECT count(*) FROM latentd.log"), 300);
    sql_await(admin, "SELECT (count(DISTINCT owner) = 1)::int FROM latentd.parts");
    assert_stored(name_read(store, STORE_MODEL, "m"));
    PQfinish(admin);
    store_close(store);
    free(ledgers);
}
END_TEST

START_TEST(a_plan_made_for_a_tiny_table_does_not_scan_it_once_grown)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    ledger first = {"first"};
    assert_stored(ledgers_append(store, &first, 1, 10));
    PGconn *admin = PQconnectdb(where.location);
    sql_run(admin, "ALTER TABLE latentd.names SET (autovacuum_enabled = off); ANALYZE");
    free(ledgers_create(store, 500));
    for (int i = 0; i < 20; i++) {
        assert_stored(ledgers_append(store, &first, 1, 10));
    }
    store_close(store);
    const char *names = "FROM pg_stat_user_tables WHERE relname = 'names'";
    char sql[PLACE_SIZE];
    snprintf(sql, sizeof sql, "SELECT (n_tup_upd >= 20)::int %s", names);
    sql_await(admin, sql);
    snprintf(sql, sizeof sql, "SELECT seq_tup_read + idx_tup_fetch %s", names);
    ck_assert_int_lt(sql_run(admin, sql), 500);
    PQfinish(admin);
}
END_TEST

START_TEST(a_failed_allocation_fails_one_commit)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, 2);
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        unit_fail_allocation(nth);
        store_status status = ledgers_append(store, ledgers, 2, 100);
        failed = unit_allocation_failed();
        assert_status(status, failed ? STORE_NO_MEMORY : STORE_OK);
    }
    ledgers_assert_stored(store, ledgers, 2);
    store_close(store);
    free(ledgers);
}
END_TEST

int main(void)
{
    const TTest *tests[] = {no_error_repeats_a_password,
                            newer_and_foreign_databases_are_refused,
                            racing_nodes_apply_each_append_once,
                            nodes_share_receipts_and_leases_and_hear_each_other,
                            a_commit_cut_off_before_its_end_is_reported_failed,
                            a_commit_whose_answer_is_lost_is_reported_done,
                            a_node_that_stalls_holding_locks_is_cut_off,
                            logs_are_trimmed_and_loose_bodies_swept,
                            a_plan_made_for_a_tiny_table_does_not_scan_it_once_grown,
                            a_failed_allocation_fails_one_commit,
                            NULL};
    if (!getenv("LATENTD_TEST_POSTGRESQL")) {
        tests[1] = NULL;
    }
    return unit_run(__FILE__, tests);
}

#endif
