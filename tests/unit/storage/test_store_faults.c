/* A SQLite store on a disk that fails, fills up or loses power, and in memory that runs out. */
#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "storage/pack_internal.h"
#include "tests/unit/storage/disk.h"

enum {
    LEDGERS = 4,
    SMALL = 150,  /* goes to the journal */
    LARGE = 5000, /* goes to the log's own rows */
};

typedef struct {
    place where;
    store *store;
    ledger *ledgers;
    size_t count;
} rig;

static rig rig_create(size_t count)
{
    disk_install();
    rig made = {place_in_file(), .count = count};
    made.store = place_open(&made.where);
    made.ledgers = ledgers_create(made.store, count);
    return made;
}

/* Checks the store, and what the death of its process would leave. */
static void rig_check(const rig *rig)
{
    ledgers_assert_stored(rig->store, rig->ledgers, rig->count);
    place crashed = place_in_file();
    disk_crash(&rig->where, &crashed);
    store *recovered = place_open(&crashed);
    ledgers_assert_stored(recovered, rig->ledgers, rig->count);
    store_close(recovered);
    unlink(crashed.location);
}

static void rig_destroy(rig *rig)
{
    store_close(rig->store);
    store *reopened = place_open(&rig->where);
    ledgers_assert_stored(reopened, rig->ledgers, rig->count);
    store_close(reopened);
    free(rig->ledgers);
}

static store_status rig_append(rig *rig, size_t size)
{
    return ledgers_append(rig->store, rig->ledgers, rig->count, size);
}

START_TEST(a_write_that_failed_never_comes_back)
{
    for (size_t size = SMALL; size <= LARGE; size += LARGE - SMALL) {
        rig rig = rig_create(LEDGERS);
        bool failed = true;
        for (long nth = 1; failed; nth++) {
            assert_stored(rig_append(&rig, SMALL));
            disk_fail(nth, 1, EIO);
            store_status status = rig_append(&rig, size);
            failed = disk_failed();
            assert_status(status, failed ? STORE_UNAVAILABLE : STORE_OK);
            rig_check(&rig);
        }
        ck_assert_uint_gt(store_statistics(rig.store).failed_commits, 2);
        rig_destroy(&rig);
    }
}
END_TEST

START_TEST(failures_while_folding_and_checkpointing_lose_nothing)
{
    rig rig = rig_create(100);
    unsigned seed = 1;
    for (int round = 0; round < 90; round++) {
        disk_fail(1 + rand_r(&seed) % 1000, 1 + rand_r(&seed) % 3, EIO);
        store_status status = rig_append(&rig, 1000);
        ck_assert(disk_failed() || status == STORE_OK);
    }
    ck_assert_uint_gt(rig.ledgers->length, 50);
    ck_assert_uint_gt(store_statistics(rig.store).failed_commits, 5);
    rig_check(&rig);
    disk_fail(20, LONG_MAX, EIO);
    store_close(rig.store);
    ck_assert(disk_failed());
    rig.store = NULL;
    rig_destroy(&rig);
}
END_TEST

/* A cut during the append that follows `acknowledged` leaves it on every ledger or on none. */
static void cut_check(const place *cut, const rig *rig, uint64_t acknowledged)
{
    store *recovered = place_open(cut);
    uint64_t length = ledger_audit(recovered, rig->ledgers);
    ck_assert(length == acknowledged || length == acknowledged + 1);
    for (size_t i = 1; i < rig->count; i++) {
        ck_assert_uint_eq(ledger_audit(recovered, &rig->ledgers[i]), length);
    }
    store_close(recovered);
    unlink(cut->location);
}

START_TEST(a_power_cut_loses_nothing_acknowledged_and_halves_nothing)
{
    enum {
        CUTS = 16
    };
    rig rig = rig_create(20);
    place cuts[CUTS];
    uint64_t acknowledged[CUTS];
    unsigned seed = 2;
    disk_follow(&rig.where);
    for (unsigned i = 0; i < CUTS; i++) {
        cuts[i] = place_in_file();
        disk_cut_power(1 + rand_r(&seed) % 900, i % 2 ? i : 0, &cuts[i]);
        while (!disk_reached()) {
            acknowledged[i] = rig.ledgers->length;
            assert_stored(rig_append(&rig, acknowledged[i] % 70 == 69 ? LARGE : 2000));
        }
    }
    store_close(rig.store);
    disk_follow(NULL);
    for (unsigned i = 0; i < CUTS; i++) {
        cut_check(&cuts[i], &rig, acknowledged[i]);
    }
    free(rig.ledgers);
}
END_TEST

static void full_disk_check(rig *rig)
{
    ledgers_assert_stored(rig->store, rig->ledgers, rig->count);
    static char large[2 * PART_SIZE];
    const ledger *first = rig->ledgers;
    store_change changes[] = {
        {STORE_MODEL, "small", 0, store_new_version(rig->store), .body = {large, PART_SIZE}},
        {STORE_FILTER, first->name, first->version, first->version},
        {STORE_MODEL, "large", 0, store_new_version(rig->store), .body = {large, sizeof large}},
    };
    store_write writes[] = {{&changes[0], 1}, {&changes[1], 1}, {&changes[2], 1}};
    writes_commit_together(rig->store, writes, 3);
    assert_status(writes[0].status, STORE_FULL);
    assert_stored(writes[1].status);
    assert_status(writes[2].status, STORE_FULL);
}

START_TEST(a_full_disk_refuses_writes_until_there_is_room)
{
    rig rig = rig_create(LEDGERS);
    disk_fail(1, LONG_MAX, ENOSPC);
    assert_status(rig_append(&rig, SMALL), STORE_FULL);
    full_disk_check(&rig);
    assert_status(store_backup(rig.store, &(int){0}, &(uint64_t){0}), STORE_FULL);
    ck_assert(disk_failed());
    assert_stored(rig_append(&rig, SMALL));
    rig_check(&rig);
    rig_destroy(&rig);
}
END_TEST

START_TEST(a_limit_on_file_size_is_a_full_disk)
{
    rig rig = rig_create(LEDGERS);
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){PART_SIZE, usual.rlim_max}), 0);
    for (int refusals = 0; refusals < 10;) {
        store_status status = rig_append(&rig, LARGE);
        ck_assert(status == STORE_OK || status == STORE_FULL);
        refusals += status == STORE_FULL;
    }
    full_disk_check(&rig);
    setrlimit(RLIMIT_FSIZE, &usual);
    assert_stored(rig_append(&rig, LARGE));
    rig_check(&rig);
    rig_destroy(&rig);
}
END_TEST

START_TEST(a_failed_allocation_fails_one_call_and_no_more)
{
    rig rig = rig_create(LEDGERS);
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        unit_fail_allocation(nth);
        store_status statuses[3];
        statuses[0] = rig_append(&rig, SMALL);
        statuses[1] = name_read(rig.store, STORE_FILTER, rig.ledgers->name);
        statuses[2] = rig_append(&rig, LARGE);
        failed = unit_allocation_failed();
        for (size_t i = 0; i < 3; i++) {
            ck_assert(statuses[i] == STORE_OK || (failed && statuses[i] == STORE_NO_MEMORY));
        }
        ledgers_assert_stored(rig.store, rig.ledgers, rig.count);
    }
    rig_check(&rig);
    rig_destroy(&rig);
}
END_TEST

START_TEST(a_failed_allocation_while_recovering_or_copying_loses_nothing)
{
    rig rig = rig_create(LEDGERS);
    assert_stored(rig_append(&rig, SMALL));
    place crashed = place_in_file();
    bool failed = true;
    for (long nth = 1; failed; nth += 1 + nth / 40) {
        place empty = place_in_file();
        store *copy = place_open(&empty);
        disk_crash(&rig.where, &crashed);
        char error[PLACE_SIZE] = "";
        unit_fail_allocation(nth);
        store *opened = store_open(&(store_config){crashed.location}, error, sizeof error);
        store_status copied = opened ? store_copy(opened, copy) : STORE_NO_MEMORY;
        store_close(opened);
        failed = unit_allocation_failed();
        ck_assert(opened || error[0]);
        ck_assert(copied == STORE_OK ? ledger_audit(copy, &rig.ledgers[LEDGERS - 1]) == 2 : failed);
        store_close(copy);
        opened = place_open(&crashed);
        ledgers_assert_stored(opened, rig.ledgers, LEDGERS);
        store_close(opened);
    }
    rig_destroy(&rig);
}
END_TEST

UNIT_TESTS(a_write_that_failed_never_comes_back,
           failures_while_folding_and_checkpointing_lose_nothing,
           a_power_cut_loses_nothing_acknowledged_and_halves_nothing,
           a_full_disk_refuses_writes_until_there_is_room, a_limit_on_file_size_is_a_full_disk,
           a_failed_allocation_fails_one_call_and_no_more,
           a_failed_allocation_while_recovering_or_copying_loses_nothing)
