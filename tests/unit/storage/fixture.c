#include "tests/unit/storage/fixture.h"

#include <ftw.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <unistd.h>

#ifdef STORAGE_POSTGRESQL
#include <libpq-fe.h>
#endif

#include "storage/clock_internal.h"

static char folder[] = "/tmp/latentd-test-XXXXXX";
static int file_count;

static int path_remove(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

static void folder_remove(void)
{
    nftw(folder, path_remove, 4, FTW_DEPTH | FTW_PHYS);
}

place place_in_file(void)
{
    if (file_count == 0) {
        ck_assert_ptr_nonnull(mkdtemp(folder));
        atexit(folder_remove);
    }
    place where;
    snprintf(where.location, sizeof where.location, "%s/%d.db", folder, file_count++);
    return where;
}

#ifdef STORAGE_POSTGRESQL
static int database_count;

static bool database_command(const char *verb, int number, const char *options)
{
    char sql[PLACE_SIZE];
    snprintf(sql, sizeof sql, "%s DATABASE test_%d_%d %s", verb, getpid(), number, options);
    PGconn *server = PQconnectdb(getenv("LATENTD_TEST_POSTGRESQL"));
    PGresult *result = PQexec(server, sql);
    bool done = PQresultStatus(result) == PGRES_COMMAND_OK;
    PQclear(result);
    PQfinish(server);
    return done;
}

static void databases_drop(void)
{
    for (int i = 0; i < database_count; i++) {
        database_command("DROP", i, "WITH (FORCE)");
    }
}

place place_in_engine(void)
{
    const char *url = getenv("LATENTD_TEST_POSTGRESQL");
    if (!url) {
        return place_in_file();
    }
    ck_assert(database_command("CREATE", database_count, ""));
    if (database_count == 0) {
        atexit(databases_drop);
    }
    place where;
    snprintf(where.location, sizeof where.location, "%s%cdbname=test_%d_%d", url,
             strchr(url, '?') ? '&' : '?', getpid(), database_count++);
    return where;
}
#else
place place_in_engine(void)
{
    return place_in_file();
}
#endif

store *place_open_with(const place *where, store_config config)
{
    char error[PLACE_SIZE] = "";
    config.location = where->location;
    config.receipt_seconds = config.receipt_seconds ? config.receipt_seconds : 3600;
    config.lease_seconds = config.lease_seconds ? config.lease_seconds : 3600;
    store *opened = store_open(&config, error, sizeof error);
    ck_assert_msg(opened, "%s", error);
    return opened;
}

store *place_open(const place *where)
{
    return place_open_with(where, (store_config){0});
}

void place_assert_refused(const place *where, const char *words)
{
    char error[PLACE_SIZE] = "";
    ck_assert_ptr_null(store_open(&(store_config){where->location}, error, sizeof error));
    ck_assert_msg(strstr(error, words), "\"%s\" lacks \"%s\"", error, words);
}

static int value_keep(void *user, int count, char **values, char **names)
{
    (void)names;
    *(long *)user = values[count - 1] ? strtol(values[count - 1], NULL, 10) : 0;
    return 0;
}

long place_sql(const place *where, const char *sql)
{
    sqlite3 *file = NULL;
    long value = 0;
    ck_assert_int_eq(sqlite3_open(where->location, &file), SQLITE_OK);
    int code = sqlite3_exec(file, sql, value_keep, &value, NULL);
    ck_assert_msg(code == SQLITE_OK, "%s", sqlite3_errmsg(file));
    sqlite3_close(file);
    return value;
}

store *backup_restore(store *original)
{
    int fd = -1;
    uint64_t size = 0;
    assert_stored(store_backup(original, &fd, &size));
    place where = place_in_file();
    FILE *file = fopen(where.location, "w");
    ck_assert_int_eq(sendfile(fileno(file), fd, NULL, size), size);
    fclose(file);
    close(fd);
    return place_open(&where);
}

store_bytes text_bytes(const char *text)
{
    return (store_bytes){text, strlen(text)};
}

void assert_bytes(store_bytes got, store_bytes want)
{
    ck_assert_uint_eq(got.size, want.size);
    ck_assert(memcmp(got.data, want.data, want.size) == 0);
}

void pause_for(double seconds)
{
    struct timespec length = seconds_to_timespec(seconds);
    nanosleep(&length, NULL);
}

store_status change_commit(store *store, store_change change)
{
    return store_commit(store, &(store_write){&change, 1});
}

uint64_t name_create(store *store, store_space space, const char *name)
{
    store_change change = {space,           name, 0, store_new_version(store), text_bytes(name),
                           text_bytes(name)};
    assert_stored(change_commit(store, change));
    return change.version;
}

static bool entry_skip(void *user, const store_entry *entry)
{
    (void)user;
    (void)entry;
    return true;
}

store_status name_read(store *store, store_space space, const char *name)
{
    store_view *view = NULL;
    void *body = NULL;
    store_status status = store_view_open(store, space, name, &view);
    status = status ? status : store_view_body(view, &body, &(size_t){0});
    status = status ? status : store_view_scan(view, 0, entry_skip, NULL);
    free(body);
    store_view_close(view);
    return status;
}

uint64_t name_version(store *store, store_space space, const char *name)
{
    store_view *view = NULL;
    store_status status = store_view_open(store, space, name, &view);
    ck_assert(status == STORE_OK || status == STORE_ABSENT);
    uint64_t version = view ? view->version : 0;
    store_view_close(view);
    return version;
}

static void write_announce(store_write *write, store_status status)
{
    write->status = status;
    sem_post(write->user);
}

void write_start(store *store, store_write *write, sem_t *finished)
{
    write->done = write_announce;
    write->user = finished;
    store_submit(store, write);
}

static void writer_hold(store_write *write, store_status status)
{
    (void)status;
    sem_t *gates = write->user;
    sem_post(&gates[0]);
    sem_wait(&gates[1]);
}

void writes_commit_together(store *store, store_write *writes, size_t count)
{
    sem_t gates[2];
    sem_init(&gates[0], 0, 0);
    sem_init(&gates[1], 0, 0);
    store_write holder = {.done = writer_hold, .user = gates};
    store_submit(store, &holder);
    sem_wait(&gates[0]);
    for (size_t i = 0; i < count; i++) {
        write_start(store, &writes[i], &gates[0]);
    }
    ck_assert_uint_eq(store_statistics(store).queued, count);
    sem_post(&gates[1]);
    for (size_t i = 0; i < count; i++) {
        sem_wait(&gates[0]);
    }
}

/* The fixture's own memory is not to be refused by unit_fail_allocation, nor is Check's, which
 * allocates even for an assertion that holds. */
static void *array_create(size_t count, size_t size)
{
    void *array = reallocarray(NULL, count, size);
    if (!array) {
        ck_abort_msg("out of memory");
    }
    return memset(array, 0, count * size);
}

ledger *ledgers_create(store *store, size_t count)
{
    ledger *ledgers = array_create(count, sizeof *ledgers);
    for (size_t i = 0; i < count; i++) {
        snprintf(ledgers[i].name, sizeof ledgers[i].name, "ledger-%zu", i);
    }
    assert_stored(ledgers_append(store, ledgers, count, 1));
    return ledgers;
}

static uint64_t ledger_first(const ledger *ledger, uint64_t length)
{
    return ledger->keep && length > ledger->keep ? length - ledger->keep + 1 : 1;
}

store_status ledgers_append(store *store, ledger *ledgers, size_t count, size_t size)
{
    store_change *changes = array_create(count, sizeof *changes);
    store_entry *entries = array_create(count, sizeof *entries);
    char *bytes = array_create(count, size);
    for (size_t i = 0; i < count; i++) {
        uint64_t position = ledgers[i].length + 1;
        entries[i] = (store_entry){position, {memset(bytes + i * size, (int)position, size), size}};
        changes[i] = (store_change){STORE_FILTER,
                                    ledgers[i].name,
                                    ledgers[i].version,
                                    store_new_version(store),
                                    .entries = &entries[i],
                                    .entry_count = 1,
                                    .trim_before = ledger_first(&ledgers[i], position)};
    }
    store_status status = store_commit(store, &(store_write){changes, count});
    for (size_t i = 0; i < count && status == STORE_OK; i++) {
        ledgers[i].version = changes[i].version;
        ledgers[i].length++;
    }
    free(bytes);
    free(entries);
    free(changes);
    return status;
}

typedef struct {
    uint64_t first;
    uint64_t last;
    bool sound;
} audit;

static bool entry_audit(void *user, const store_entry *entry)
{
    audit *seen = user;
    const unsigned char *bytes = entry->bytes.data;
    unsigned char fill = (unsigned char)entry->position;
    seen->sound = (!seen->last || entry->position == seen->last + 1) && bytes[0] == fill &&
                  memcmp(bytes, bytes + 1, entry->bytes.size - 1) == 0;
    seen->first = seen->first ? seen->first : entry->position;
    seen->last = entry->position;
    return seen->sound;
}

uint64_t ledger_audit(store *store, const ledger *ledger)
{
    store_view *view = NULL;
    assert_stored(store_view_open(store, STORE_FILTER, ledger->name, &view));
    audit seen = {0};
    assert_stored(store_view_scan(view, 0, entry_audit, &seen));
    store_view_close(view);
    ck_assert_msg(seen.sound, "%s is wrong at %lu", ledger->name, (unsigned long)seen.last);
    ck_assert_uint_le(seen.first, ledger_first(ledger, seen.last));
    return seen.last;
}

void ledgers_assert_stored(store *store, const ledger *ledgers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ck_assert_uint_eq(ledger_audit(store, &ledgers[i]), ledgers[i].length);
        ck_assert_uint_eq(name_version(store, STORE_FILTER, ledgers[i].name), ledgers[i].version);
    }
}
