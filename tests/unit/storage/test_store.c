/* The contract of store.h, on whichever engine place_in_engine gives. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/unit/storage/fixture.h"

enum {
    TEXT_SIZE = 256
};

static void assert_holds(store *store, store_space space, const char *name, store_bytes summary,
                         store_bytes body)
{
    store_view *view = NULL;
    assert_stored(store_view_open(store, space, name, &view));
    assert_bytes(view->summary, summary);
    void *data = NULL;
    size_t size = 0;
    assert_stored(store_view_body(view, &data, &size));
    assert_bytes((store_bytes){data, size}, body);
    free(data);
    store_view_close(view);
}

/* Both write what they visit as text, and stop after a "!". */
static bool entry_print(void *user, const store_entry *entry)
{
    char *text = user;
    snprintf(text + strlen(text), TEXT_SIZE - strlen(text), "%d%.*s ", (int)entry->position,
             (int)entry->bytes.size, (const char *)entry->bytes.data);
    return !strchr(text, '!');
}

static bool name_print(void *user, const char *name, store_bytes summary)
{
    char *text = user;
    assert_bytes(summary, text_bytes(name));
    snprintf(text + strlen(text), TEXT_SIZE - strlen(text), "%s ", name);
    return !strchr(text, '!');
}

static void assert_log(store *store, const char *name, uint64_t from, const char *want)
{
    char text[TEXT_SIZE] = "";
    store_view *view = NULL;
    assert_stored(store_view_open(store, STORE_FILTER, name, &view));
    assert_stored(store_view_scan(view, from, entry_print, text));
    store_view_close(view);
    ck_assert_str_eq(text, want);
}

static store_change change_after(store *store, const char *name, uint64_t *version)
{
    store_change change = {STORE_FILTER, name, *version, store_new_version(store)};
    *version = change.version;
    return change;
}

static store_change change_adding(store *store, const char *name, uint64_t *version,
                                  const store_entry *entry)
{
    store_change change = change_after(store, name, version);
    change.entries = entry;
    change.entry_count = 1;
    return change;
}

START_TEST(a_change_replaces_only_what_it_gives)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    ck_assert(store_is_ready(store));
    uint64_t version = name_create(store, STORE_FILTER, "a");
    name_create(store, STORE_MODEL, "a");

    store_change change = change_after(store, "a", &version);
    change.summary = text_bytes("summary");
    assert_stored(change_commit(store, change));
    assert_holds(store, STORE_FILTER, "a", text_bytes("summary"), text_bytes("a"));

    change = change_after(store, "a", &version);
    change.body = text_bytes("");
    assert_stored(change_commit(store, change));
    store_close(store);

    store = place_open(&where);
    assert_holds(store, STORE_FILTER, "a", text_bytes("summary"), text_bytes(""));
    assert_holds(store, STORE_MODEL, "a", text_bytes("a"), text_bytes("a"));
    ck_assert_uint_eq(name_version(store, STORE_FILTER, "a"), version);
    ck_assert_uint_gt(store_new_version(store), version);
    ck_assert_uint_eq(name_version(store, STORE_FIT, "a"), 0);
    store_close(store);
}
END_TEST

START_TEST(a_body_of_many_parts_comes_back_whole)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    static uint32_t words[700001];
    for (uint32_t i = 0; i < sizeof words / sizeof *words; i++) {
        words[i] = i * 2654435761U;
    }
    uint64_t version = 0;
    const size_t sizes[] = {sizeof words, 2 << 20, 5};
    for (size_t i = 0; i < 3; i++) {
        store_change change = change_after(store, "large", &version);
        change.body = (store_bytes){words, sizes[i]};
        assert_stored(change_commit(store, change));
        assert_holds(store, STORE_FILTER, "large", text_bytes(""), change.body);
    }
    store_close(store);
}
END_TEST

START_TEST(a_log_is_scanned_cleared_and_deleted)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    uint64_t version = 0;
    const store_entry entries[] = {{0, {"a", 1}}, {2, {"", 0}}, {5, {"!", 1}}, {9, {"d", 1}}};
    for (size_t i = 0; i < 4; i++) {
        assert_stored(change_commit(store, change_adding(store, "f", &version, &entries[i])));
    }
    assert_log(store, "f", 0, "0a 2 5! ");
    assert_log(store, "f", 3, "5! ");
    assert_log(store, "f", 6, "9d ");
    assert_log(store, "f", UINT64_MAX, "");

    store_change change = change_adding(store, "f", &version, &entries[1]);
    change.clear_log = true;
    assert_stored(change_commit(store, change));
    assert_log(store, "f", 0, "2 ");

    assert_stored(change_commit(store, change_adding(store, "f", &version, &entries[3])));
    assert_stored(change_commit(store, (store_change){STORE_FILTER, "f", version, 0}));
    ck_assert_uint_eq(name_version(store, STORE_FILTER, "f"), 0);
    name_create(store, STORE_FILTER, "f");
    assert_log(store, "f", 0, "");
    store_close(store);
}
END_TEST

START_TEST(a_write_with_one_stale_change_applies_nothing)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    uint64_t version = name_create(store, STORE_FILTER, "a");
    store_change changes[] = {{STORE_FILTER, "b", 0, store_new_version(store), .body = {"b", 1}},
                              {STORE_FILTER, "a", 0, store_new_version(store)}};
    store_write write = {changes, 2, {text_bytes("key"), text_bytes("answer")}};
    assert_status(store_commit(store, &write), STORE_CONFLICT);
    ck_assert_uint_eq(name_version(store, STORE_FILTER, "b"), 0);

    assert_stored(change_commit(store, (store_change){STORE_FILTER, "a", version, version}));
    assert_stored(change_commit(store, (store_change){STORE_FILTER, "b", 0, 0}));
    assert_status(change_commit(store, (store_change){STORE_FILTER, "a", 0, 0}), STORE_CONFLICT);
    assert_status(change_commit(store, (store_change){STORE_FILTER, "b", 1, 1}), STORE_CONFLICT);
    ck_assert_uint_eq(store_statistics(store).writes, 1);

    changes[1].expected = changes[1].version = version;
    assert_stored(store_commit(store, &write));
    assert_holds(store, STORE_FILTER, "b", text_bytes(""), text_bytes("b"));
    store_close(store);
}
END_TEST

START_TEST(a_conflict_fails_its_chain_and_spares_its_group)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    uint64_t good = name_create(store, STORE_FILTER, "good");
    uint64_t right = name_create(store, STORE_FILTER, "bad");
    uint64_t stale = store_new_version(store);
    const store_entry entries[] = {{1, {"a", 1}}, {2, {"b", 1}}};
    store_change changes[6];
    changes[0] = change_adding(store, "good", &good, &entries[0]);
    changes[1] = change_adding(store, "bad", &stale, &entries[0]);
    changes[2] = change_adding(store, "bad", &stale, &entries[1]);
    changes[3] = change_adding(store, "good", &good, &entries[1]);
    changes[4] = change_adding(store, "bad", &right, &entries[1]);
    changes[5] = (store_change){STORE_FILTER, "new", 0, store_new_version(store)};
    store_write writes[6];
    for (size_t i = 0; i < 6; i++) {
        writes[i] = (store_write){&changes[i], 1};
    }
    writes[1].receipt = writes[3].receipt = writes[5].receipt = (store_receipt){text_bytes("key")};
    uint64_t commits = store_statistics(store).commits;
    writes_commit_together(store, writes, 6);
    for (size_t i = 0; i < 6; i++) {
        assert_status(writes[i].status, i == 1 || i == 2 || i == 5 ? STORE_CONFLICT : STORE_OK);
    }
    ck_assert_uint_eq(store_statistics(store).commits, commits + 1);
    assert_log(store, "good", 0, "1a 2b ");
    assert_log(store, "bad", 0, "2b ");
    store_close(store);
}
END_TEST

START_TEST(one_stale_append_spares_the_other_appends)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    uint64_t good = name_create(store, STORE_FILTER, "good");
    uint64_t right = name_create(store, STORE_FILTER, "stale");
    const store_entry entry = {1, {"a", 1}};
    store_change changes[] = {change_adding(store, "good", &good, &entry),
                              change_adding(store, "stale", &(uint64_t){1}, &entry)};
    store_write writes[] = {{&changes[0], 1}, {&changes[1], 1}};
    writes_commit_together(store, writes, 2);
    assert_stored(writes[0].status);
    assert_status(writes[1].status, STORE_CONFLICT);
    assert_log(store, "good", 0, "1a ");
    assert_log(store, "stale", 0, "");
    ck_assert_uint_eq(name_version(store, STORE_FILTER, "stale"), right);
    store_close(store);
}
END_TEST

START_TEST(one_group_may_delete_a_name_and_make_it_again)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    uint64_t version = name_create(store, STORE_FILTER, "f");
    const store_entry entries[] = {{7, {"a", 1}}, {1, {"b", 1}}, {2, {"c", 1}}};
    store_change changes[4];
    changes[0] = change_adding(store, "f", &version, &entries[0]);
    changes[0].body = text_bytes("replaced");
    changes[1] = (store_change){STORE_FILTER, "f", version, 0};
    version = 0;
    changes[2] = change_adding(store, "f", &version, &entries[1]);
    changes[3] = change_adding(store, "f", &version, &entries[2]);
    store_write writes[] = {{&changes[0], 1}, {&changes[1], 1}, {&changes[2], 1}, {&changes[3], 1}};
    writes_commit_together(store, writes, 4);
    struct store *restored = backup_restore(store);
    struct store *both[] = {store, restored};
    for (size_t i = 0; i < 2; i++) {
        assert_log(both[i], "f", 0, "1b 2c ");
        assert_holds(both[i], STORE_FILTER, "f", text_bytes(""), text_bytes(""));
        store_close(both[i]);
    }
}
END_TEST

static void order_note(store_write *write, store_status status)
{
    assert_stored(status);
    char *text = write->user;
    text[strlen(text)] = write->changes->name[0];
}

typedef struct {
    store *store;
    store_write *writes;
} submission;

/* On the writer's thread, which thus finds them all waiting. */
static void four_submit(store_write *write, store_status status)
{
    (void)status;
    submission *all = write->user;
    for (size_t i = 0; i < 4; i++) {
        store_submit(all->store, &all->writes[i]);
    }
}

START_TEST(a_large_body_holds_up_only_its_own_name_and_receipt)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    static char large[5 << 19];
    uint64_t version = 0;
    store_change changes[4];
    changes[0] = change_after(store, "large", &version);
    changes[0].body = (store_bytes){large, sizeof large};
    changes[1] = change_after(store, "large", &version);
    changes[2] = change_after(store, "receipt", &(uint64_t){0});
    changes[3] = change_after(store, "other", &(uint64_t){0});
    char order[5] = "";
    store_write writes[4];
    for (size_t i = 0; i < 4; i++) {
        writes[i] = (store_write){&changes[i], 1, .done = order_note, .user = order};
    }
    writes[0].receipt = writes[2].receipt = (store_receipt){{"key", 3}, .overwrite = true};
    store_write trigger = {.done = four_submit, .user = &(submission){store, writes}};
    store_submit(store, &trigger);
    store_close(store);
    ck_assert_str_eq(order, "ollr");

    store = place_open(&where);
    changes[1] = (store_change){STORE_FILTER, "large", 1, store_new_version(store),
                                .body = {large, sizeof large - 1}};
    assert_status(change_commit(store, changes[1]), STORE_CONFLICT);
    assert_holds(store, STORE_FILTER, "large", text_bytes(""), changes[0].body);
    store_close(store);
}
END_TEST

START_TEST(closing_commits_what_was_submitted)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    store_change change = {STORE_MODEL, "m", 0, store_new_version(store)};
    store_write write = {&change, 1};
    sem_t finished;
    sem_init(&finished, 0, 0);
    write_start(store, &write, &finished);
    store_close(store);
    store = place_open(&where);
    ck_assert_uint_eq(name_version(store, STORE_MODEL, "m"), change.version);
    store_close(store);
}
END_TEST

START_TEST(names_are_listed_in_byte_order)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    const char *names[] = {"b", "a.z", "B", "z", "c!", "a-z"};
    for (size_t i = 0; i < 6; i++) {
        name_create(store, STORE_MODEL, names[i]);
    }
    name_create(store, STORE_FILTER, "apart");
    char text[TEXT_SIZE] = "";
    assert_stored(store_list(store, STORE_MODEL, "", name_print, text));
    ck_assert_str_eq(text, "B a-z a.z b c! ");
    text[0] = '\0';
    assert_stored(store_list(store, STORE_MODEL, "c!", name_print, text));
    ck_assert_str_eq(text, "z ");
    store_close(store);
}
END_TEST

static store_status receipt_compare(store *store, store_bytes key, const char *want)
{
    void *answer = NULL;
    size_t size = 0;
    store_status status = store_find_receipt(store, key, &answer, &size);
    if (status == STORE_OK) {
        assert_bytes((store_bytes){answer, size}, text_bytes(want));
    }
    free(answer);
    return status;
}

START_TEST(a_receipt_holds_its_key_until_it_expires)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    store_bytes key = {"k\0\xff", 3};
    assert_status(receipt_compare(store, key, ""), STORE_ABSENT);
    assert_stored(store_commit(store, &(store_write){.receipt = {key, text_bytes("one")}}));
    store_write second = {.receipt = {key, text_bytes("two")}};
    assert_status(store_commit(store, &second), STORE_CONFLICT);
    assert_stored(receipt_compare(store, key, "one"));
    second.receipt.overwrite = true;
    assert_stored(store_commit(store, &second));
    assert_stored(receipt_compare(store, key, "two"));
    store_close(store);

    store = place_open_with(&where, (store_config){.receipt_seconds = 0.01});
    pause_for(0.02);
    assert_status(receipt_compare(store, key, ""), STORE_ABSENT);
    assert_stored(store_commit(store, &(store_write){.receipt = {key, text_bytes("three")}}));
    store_close(store);
}
END_TEST

static void assert_note(store *store, const char *name, const char *note)
{
    store_view *view = NULL;
    assert_stored(store_view_open(store, STORE_FIT, name, &view));
    ck_assert(view->leased == (note != NULL));
    ck_assert_str_eq(view->note, note ? note : "");
    store_view_close(view);
}

START_TEST(leases_go_to_the_longest_waiting_and_end_with_their_version)
{
    place where = place_in_engine();
    store *store = place_open(&where);
    name_create(store, STORE_MODEL, "not-work");
    uint64_t version = name_create(store, STORE_FIT, "z");
    name_create(store, STORE_FIT, "a");
    assert_note(store, "z", NULL);
    store_lease first;
    store_lease second;
    assert_stored(store_lease_take(store, &first));
    assert_stored(store_lease_take(store, &second));
    assert_status(store_lease_take(store, &(store_lease){0}), STORE_ABSENT);
    ck_assert_str_eq(first.name, "z");
    ck_assert_uint_eq(first.version, version);
    assert_stored(store_lease_renew(store, &first, "half"));
    assert_note(store, "z", "half");

    store_change replace = {STORE_FIT, "z", version, store_new_version(store)};
    assert_stored(change_commit(store, replace));
    assert_note(store, "z", NULL);
    assert_status(store_lease_renew(store, &first, ""), STORE_CONFLICT);
    store_lease_release(store, &second);
    assert_stored(store_lease_take(store, &second));
    ck_assert_str_eq(second.name, "a");
    assert_stored(change_commit(store, (store_change){STORE_FIT, "a", second.version, 0}));
    assert_status(store_lease_renew(store, &second, ""), STORE_CONFLICT);
    store_close(store);
}
END_TEST

START_TEST(a_lease_that_is_not_renewed_passes_to_another)
{
    place where = place_in_engine();
    store *store = place_open_with(&where, (store_config){.lease_seconds = 0.01});
    name_create(store, STORE_FIT, "fit");
    store_lease slow;
    store_lease next;
    assert_stored(store_lease_take(store, &slow));
    pause_for(0.02);
    assert_stored(store_lease_take(store, &next));
    assert_status(store_lease_renew(store, &slow, ""), STORE_CONFLICT);
    store_lease_release(store, &slow);
    assert_stored(store_lease_renew(store, &next, ""));
    store_close(store);
}
END_TEST

enum {
    LOAD_LEDGERS = 48,
    LOAD_ROUNDS = 120,
};

typedef struct {
    store *store;
    ledger *ledgers;
    atomic_int acknowledged;
} load;

/* Enough to turn SQLite's journal over, with a large append now and then. */
static void *load_run(void *argument)
{
    load *work = argument;
    for (int round = 1; round <= LOAD_ROUNDS; round++) {
        size_t size = round % 100 == 0 ? 5000 : 600;
        assert_stored(ledgers_append(work->store, work->ledgers, LOAD_LEDGERS, size));
        work->acknowledged = round + 1;
    }
    return NULL;
}

START_TEST(views_and_backups_are_consistent_under_load)
{
    place where = place_in_engine();
    load work = {place_open(&where), .acknowledged = 1};
    work.ledgers = ledgers_create(work.store, LOAD_LEDGERS);
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, load_run, &work), 0);
    store *restored = NULL;
    int before_backup = 0;
    for (int i = 0; work.acknowledged <= LOAD_ROUNDS || !restored; i++) {
        int acknowledged = work.acknowledged;
        ck_assert_uint_ge(ledger_audit(work.store, &work.ledgers[i % LOAD_LEDGERS]), acknowledged);
        if (!restored && acknowledged > LOAD_ROUNDS / 2) {
            before_backup = acknowledged;
            restored = backup_restore(work.store);
        }
    }
    pthread_join(thread, NULL);
    ledgers_assert_stored(work.store, work.ledgers, LOAD_LEDGERS);

    uint64_t length = ledger_audit(restored, &work.ledgers[0]);
    ck_assert_uint_ge(length, before_backup);
    for (size_t i = 0; i < LOAD_LEDGERS; i++) {
        ck_assert_uint_eq(ledger_audit(restored, &work.ledgers[i]), length);
    }
    store_close(restored);
    store_close(work.store);
    free(work.ledgers);
}
END_TEST

START_TEST(a_copy_holds_everything_and_needs_an_empty_store)
{
    place file = place_in_file();
    place target = place_in_engine();
    for (int i = 0; i < 3; i++) {
        store_close(place_open(&file));
    }
    store *from = place_open(&file);
    store *to = place_open(&target);
    ledger *ledgers = ledgers_create(from, 1100);
    assert_stored(ledgers_append(from, ledgers, 1100, 20));
    for (int i = 0; i < 3; i++) {
        assert_stored(ledgers_append(from, ledgers, 1, 4 << 20));
    }
    name_create(from, STORE_FIT, "fit");
    assert_stored(store_commit(from, &(store_write){.receipt = {{"k", 1}, {"answer", 6}}}));

    assert_stored(store_copy(from, to));
    for (size_t i = 0; i < 1100; i += 7) {
        ledgers_assert_stored(to, &ledgers[i], 1);
    }
    ck_assert_uint_gt(store_new_version(to), store_new_version(from));
    assert_holds(to, STORE_FIT, "fit", text_bytes("fit"), text_bytes("fit"));
    assert_stored(receipt_compare(to, text_bytes("k"), "answer"));
    assert_status(store_copy(from, to), STORE_CONFLICT);
    store_close(from);
    store_close(to);
    free(ledgers);
}
END_TEST

UNIT_TESTS(a_change_replaces_only_what_it_gives, a_body_of_many_parts_comes_back_whole,
           a_log_is_scanned_cleared_and_deleted, a_write_with_one_stale_change_applies_nothing,
           a_conflict_fails_its_chain_and_spares_its_group,
           one_stale_append_spares_the_other_appends, one_group_may_delete_a_name_and_make_it_again,
           closing_commits_what_was_submitted, a_large_body_holds_up_only_its_own_name_and_receipt,
           names_are_listed_in_byte_order, a_receipt_holds_its_key_until_it_expires,
           leases_go_to_the_longest_waiting_and_end_with_their_version,
           a_lease_that_is_not_renewed_passes_to_another,
           views_and_backups_are_consistent_under_load,
           a_copy_holds_everything_and_needs_an_empty_store)
