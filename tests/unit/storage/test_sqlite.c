/* What is SQLite's alone: the file, its schema, its size, and damage to it. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "storage/sqlite/sqlite_internal.h"
#include "storage/store_internal.h"
#include "tests/unit/storage/disk.h"

static struct stat file_status(const place *where, const char *suffix)
{
    char path[2 * PLACE_SIZE];
    snprintf(path, sizeof path, "%s%s", where->location, suffix);
    struct stat status;
    ck_assert_int_eq(stat(path, &status), 0);
    return status;
}

START_TEST(the_files_are_private_and_held_by_one_daemon)
{
    place where = place_in_file();
    store *store = place_open(&where);
    ck_assert(!store_is_shared(store));
    ck_assert_int_eq(file_status(&where, "").st_mode & 0777, 0600);
    ck_assert_int_eq(file_status(&where, "-wal").st_mode & 0777, 0600);
    place_assert_refused(&where, "in use by another latentd");
    place_assert_refused(&where, where.location);
    store_close(store);
    store_close(place_open(&where));
}
END_TEST

START_TEST(newer_and_foreign_files_are_refused_untouched)
{
    place newer = place_in_file();
    store_close(place_open(&newer));
    place_sql(&newer, "PRAGMA user_version = 1000");
    place_assert_refused(&newer, "newer version");

    place foreign = place_in_file();
    place_sql(&foreign, "CREATE TABLE recipes (name)");
    place_assert_refused(&foreign, "another program");
    ck_assert(place_sql(&foreign, "SELECT journal_mode = 'delete' FROM pragma_journal_mode"));

    place text = place_in_file();
    FILE *file = fopen(text.location, "w");
    fputs("year,flow\n1871,1120\n", file);
    fclose(file);
    place_assert_refused(&text, "not a latentd store");
    ck_assert_int_eq(file_status(&text, "").st_size, 20);

    place_assert_refused(&(place){"/nonexistent/latentd.db"}, "No such file");
    place_assert_refused(&(place){"mysql://localhost/db"}, "postgresql://");
}
END_TEST

static const char *file_migrate(const place *where, const char *const *steps)
{
    connection link = {0};
    connection_open(&link, where->location, "");
    const char *refusal = schema_migrate(&link, steps);
    connection_close(&link);
    return refusal;
}

START_TEST(a_migration_runs_the_missing_steps_or_none)
{
    place where = place_in_file();
    place_sql(&where, "VACUUM");
    const char *steps[] = {"CREATE TABLE t (a); INSERT INTO t VALUES (1)", NULL, NULL, NULL};
    ck_assert_ptr_null(file_migrate(&where, steps));

    steps[1] = "UPDATE t SET a = a + 10";
    steps[2] = "UPDATE missing SET a = 0";
    ck_assert_ptr_nonnull(file_migrate(&where, steps));
    ck_assert_int_eq(place_sql(&where, "SELECT a FROM t"), 1);
    ck_assert_int_eq(place_sql(&where, "PRAGMA user_version"), 1);

    steps[2] = "UPDATE t SET a = 2 * a";
    ck_assert_ptr_null(file_migrate(&where, steps));
    ck_assert_ptr_null(file_migrate(&where, steps));
    ck_assert_int_eq(place_sql(&where, "SELECT a FROM t"), 22);
    ck_assert_int_eq(place_sql(&where, "PRAGMA user_version"), 3);
}
END_TEST

START_TEST(an_append_costs_one_sync_and_a_check_none)
{
    disk_install();
    place where = place_in_file();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, 64);
    long syncs = disk_syncs();
    assert_stored(ledgers_append(store, ledgers, 64, 150));
    ck_assert_int_eq(disk_syncs(), syncs + 1);
    store_change check = {STORE_FILTER, ledgers->name, ledgers->version, ledgers->version};
    assert_stored(change_commit(store, check));
    check.expected++;
    assert_status(change_commit(store, check), STORE_CONFLICT);
    ck_assert_int_eq(disk_syncs(), syncs + 1);
    store_close(store);
    free(ledgers);
}
END_TEST

START_TEST(a_trimmed_log_keeps_the_files_flat)
{
    disk_install();
    place where = place_in_file();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, 64);
    long pages[2];
    for (int half = 0; half < 2; half++) {
        for (int round = 0; round < 150; round++) {
            for (int i = 0; i < 64; i++) {
                ledgers[i].keep = 20;
            }
            assert_stored(ledgers_append(store, ledgers, 64, 1000));
        }
        pages[half] = file_status(&where, "").st_size / 4096;
    }
    ck_assert_int_le(pages[1], pages[0] + pages[0] / 8);
    ck_assert_int_lt(file_status(&where, "-wal").st_size, 5 << 20);
    ledgers_assert_stored(store, ledgers, 64);
    store_close(store);
    free(ledgers);
}
END_TEST

START_TEST(memory_is_bounded_however_many_names_are_written)
{
    enum {
        NAMES = 8000,
        GROUP = 100
    };
    disk_install();
    place where = place_in_file();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, NAMES);
    for (size_t i = 0; i < NAMES; i += GROUP) {
        assert_stored(ledgers_append(store, ledgers + i, GROUP, 1000));
    }
    tail_table *tails = &((sqlite_database *)store->database)->tails;
    pthread_mutex_lock(&tails->lock);
    ck_assert_uint_lt(tails->count, NAMES / 3);
    pthread_mutex_unlock(&tails->lock);

    place crashed = place_in_file();
    disk_crash(&where, &crashed);
    store_close(store);
    store = place_open(&crashed);
    for (size_t i = 0; i < NAMES; i += 13) {
        ledgers_assert_stored(store, ledgers + i, 1);
    }
    store_close(store);
    free(ledgers);
}
END_TEST

START_TEST(loose_bodies_and_old_receipts_are_swept)
{
    disk_install();
    place where = place_in_file();
    store *store = place_open_with(&where, (store_config){.receipt_seconds = 1e-9});
    static char large[2 << 20];
    store_change change = {STORE_MODEL, "m", .body = {large, sizeof large}};
    for (int i = 0; i < 4; i++) {
        change.version = store_new_version(store);
        store_write write = {&change, 1, {{&i, sizeof i}}};
        assert_stored(store_commit(store, &write));
        change.expected = change.version;
    }
    store_close(store);
    ck_assert_int_le(place_sql(&where, "SELECT count(DISTINCT owner) FROM parts"), 2);
    ck_assert_int_le(place_sql(&where, "SELECT count(*) FROM receipts"), 1);
}
END_TEST

START_TEST(a_damaged_row_fails_one_name_which_can_be_deleted)
{
    const char *damage[] = {
        "UPDATE parts SET bytes = zeroblob(length(bytes)) WHERE rowid = 1",
        "DELETE FROM parts WHERE rowid = 1",
        "UPDATE names SET body_size = 1 WHERE name = 'hurt'",
        "UPDATE log SET bytes = substr(bytes, 2) WHERE rowid = 1",
    };
    disk_install();
    for (size_t i = 0; i < sizeof damage / sizeof *damage; i++) {
        place where = place_in_file();
        store *store = place_open(&where);
        ledger hurt = {"hurt", name_create(store, STORE_FILTER, "hurt")};
        assert_stored(ledgers_append(store, &hurt, 1, 5000));
        ledger sound = {"sound", name_create(store, STORE_FILTER, "sound")};
        assert_stored(ledgers_append(store, &sound, 1, 5000));
        store_close(store);
        place_sql(&where, damage[i]);

        store = place_open(&where);
        assert_status(name_read(store, STORE_FILTER, "hurt"), STORE_DAMAGED);
        assert_stored(name_read(store, STORE_FILTER, "sound"));
        assert_stored(change_commit(store, (store_change){STORE_FILTER, "hurt", hurt.version, 0}));
        store_close(store);
    }
}
END_TEST

START_TEST(a_damaged_journal_is_refused_rather_than_skipped)
{
    place where = place_in_file();
    place crashed = place_in_file();
    store *store = place_open(&where);
    ledger *ledgers = ledgers_create(store, 1);
    assert_stored(ledgers_append(store, ledgers, 1, 10));
    disk_crash(&where, &crashed);
    store_close(store);
    ck_assert_int_eq(place_sql(&where, "SELECT count(*) FROM journal"), 0);
    place_sql(&crashed, "UPDATE journal SET bytes = substr(bytes, 2)");
    place_assert_refused(&crashed, "damaged journal");
    free(ledgers);
}
END_TEST

UNIT_TESTS(the_files_are_private_and_held_by_one_daemon,
           newer_and_foreign_files_are_refused_untouched,
           a_migration_runs_the_missing_steps_or_none, an_append_costs_one_sync_and_a_check_none,
           a_trimmed_log_keeps_the_files_flat, memory_is_bounded_however_many_names_are_written,
           loose_bodies_and_old_receipts_are_swept,
           a_damaged_row_fails_one_name_which_can_be_deleted,
           a_damaged_journal_is_refused_rather_than_skipped)
