/* Copies one store into another, and makes backups.
 *
 * A copy reads in one transaction and writes in batches, so its memory is a batch or the largest
 * body. Names keep their versions, and receipts get a new lifetime.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "storage/store_internal.h"

enum {
    BATCH_BYTES = 8 << 20,
    NAME_PAGE = 1024,
};

static const store_space SPACES[] = {STORE_FILTER, STORE_MODEL, STORE_FIT};
#define SPACE_COUNT (sizeof SPACES / sizeof *SPACES)

/* A write that owns what it points to, and frees itself when done. */
typedef struct {
    store_write write;
    store_change change;
    char name[STORE_NAME_SIZE];
    void *body;
    pack bytes;
    store_entry *entries;
} parcel;

typedef struct {
    reader *from;
    store *to;
    _Atomic store_status status; /* the first failure */
    size_t unflushed;

    /* The name being copied. */
    store_space space;
    const char *name;
    uint64_t version;
    pack log;
    size_t entry_count;
} copier;

static bool copier_note(copier *copy, store_status status)
{
    store_status none = STORE_OK;
    atomic_compare_exchange_strong(&copy->status, &none, status);
    return copy->status == STORE_OK;
}

/* Writes finish in order, so waiting for an empty one waits for all before it. */
static void copier_flush(copier *copy)
{
    copier_note(copy, store_commit(copy->to, &(store_write){0}));
    copy->unflushed = 0;
}

static void parcel_finish(store_write *write, store_status status)
{
    parcel *sent = (parcel *)write;
    copier_note(write->user, status);
    free(sent->body);
    free(sent->entries);
    pack_release(&sent->bytes);
    free(sent);
}

static parcel *parcel_create(copier *copy)
{
    parcel *created = calloc(1, sizeof *created);
    if (!created) {
        copier_note(copy, STORE_NO_MEMORY);
        return NULL;
    }
    created->write = (store_write){.done = parcel_finish, .user = copy};
    return created;
}

/* A parcel with the next change to the name being copied. */
static parcel *parcel_create_change(copier *copy)
{
    parcel *created = parcel_create(copy);
    if (created) {
        snprintf(created->name, sizeof created->name, "%s", copy->name);
        created->change = (store_change){copy->space, created->name, .expected = copy->version};
        copy->version = created->change.version = store_new_version(copy->to);
        created->write.changes = &created->change;
        created->write.change_count = 1;
    }
    return created;
}

static bool parcel_send(copier *copy, parcel *parcel)
{
    if (!copier_note(copy, parcel->bytes.failed ? STORE_NO_MEMORY : STORE_OK)) {
        parcel_finish(&parcel->write, STORE_OK);
        return false;
    }
    copy->unflushed += sizeof *parcel + parcel->bytes.size + parcel->change.body.size;
    store_submit(copy->to, &parcel->write);
    if (copy->unflushed >= BATCH_BYTES) {
        copier_flush(copy);
    }
    return copy->status == STORE_OK;
}

static bool log_send(copier *copy)
{
    parcel *parcel = parcel_create_change(copy);
    if (!parcel) {
        return false;
    }
    parcel->bytes = copy->log;
    parcel->entries = calloc(copy->entry_count, sizeof *parcel->entries);
    parcel->bytes.failed |= !parcel->entries;
    unpack in = {pack_bytes(&parcel->bytes)};
    for (size_t i = 0; parcel->entries && i < copy->entry_count; i++) {
        parcel->entries[i] = unpack_entry(&in);
    }
    parcel->change.entries = parcel->entries;
    parcel->change.entry_count = copy->entry_count;
    copy->log = (pack){0};
    copy->entry_count = 0;
    return parcel_send(copy, parcel);
}

static bool entry_copy(void *user, const store_entry *entry)
{
    copier *copy = user;
    pack_entry(&copy->log, entry);
    copy->entry_count++;
    return copy->log.size < BATCH_BYTES || log_send(copy);
}

static bool body_send(copier *copy, store_view *view)
{
    parcel *parcel = parcel_create_change(copy);
    if (!parcel) {
        return false;
    }
    copier_note(copy, store_view_body(view, &parcel->body, &parcel->change.body.size));
    parcel->change.body.data = parcel->body;
    pack_add(&parcel->bytes, view->summary.data, view->summary.size);
    parcel->change.summary = pack_bytes(&parcel->bytes);
    return parcel_send(copy, parcel);
}

static void version_restore(copier *copy, uint64_t version)
{
    parcel *parcel = parcel_create_change(copy);
    if (parcel) {
        parcel->change.version = version;
        parcel_send(copy, parcel);
    }
}

static void name_copy(copier *copy, const char *name)
{
    reader *from = copy->from;
    store_view *view = &from->found.view;
    copy->name = name;
    copy->version = 0;
    store_status status = from->store->engine->find(from->session, copy->space, name, &from->found);
    if (copier_note(copy, status) && body_send(copy, view) &&
        copier_note(copy, store_view_scan(view, 0, entry_copy, copy)) &&
        (copy->entry_count == 0 || log_send(copy))) {
        version_restore(copy, view->version);
    }
}

typedef struct {
    char names[NAME_PAGE][STORE_NAME_SIZE];
    size_t count;
} name_page;

static bool name_gather(void *user, const char *name, store_bytes summary)
{
    (void)summary;
    name_page *page = user;
    snprintf(page->names[page->count++], STORE_NAME_SIZE, "%s", name);
    return page->count < NAME_PAGE;
}

static void space_copy(copier *copy, name_page *page)
{
    const store_engine *engine = copy->from->store->engine;
    char after[STORE_NAME_SIZE] = "";
    do {
        page->count = 0;
        copier_note(copy, engine->list(copy->from->session, copy->space, after, name_gather, page));
        for (size_t i = 0; i < page->count && copy->status == STORE_OK; i++) {
            name_copy(copy, page->names[i]);
            memcpy(after, page->names[i], sizeof after);
        }
    } while (page->count == NAME_PAGE && copy->status == STORE_OK);
}

static bool receipt_copy(void *user, store_bytes key, store_bytes answer)
{
    copier *copy = user;
    parcel *parcel = parcel_create(copy);
    if (!parcel) {
        return false;
    }
    pack_add(&parcel->bytes, key.data, key.size);
    pack_add(&parcel->bytes, answer.data, answer.size);
    unpack in = {pack_bytes(&parcel->bytes)};
    parcel->write.receipt.key = unpack_bytes(&in, key.size);
    parcel->write.receipt.answer = unpack_bytes(&in, answer.size);
    parcel->write.receipt.overwrite = true;
    return parcel_send(copy, parcel);
}

static store_status reader_copy(reader *from, store *to)
{
    name_page *page = malloc(sizeof *page);
    if (!page) {
        return STORE_NO_MEMORY;
    }
    copier copy = {from, to};
    uint64_t block = 0;
    if (copier_note(&copy, from->store->engine->last_block(from->session, &block))) {
        copier_note(&copy, writer_pass_block(to, block));
    }
    for (size_t i = 0; i < SPACE_COUNT && copy.status == STORE_OK; i++) {
        copy.space = SPACES[i];
        space_copy(&copy, page);
    }
    if (copy.status == STORE_OK) {
        copier_note(&copy, from->store->engine->list_receipts(from->session, receipt_copy, &copy));
    }
    copier_flush(&copy);
    pack_release(&copy.log);
    free(page);
    return copy.status;
}

static bool name_notice(void *user, const char *name, store_bytes summary)
{
    (void)name;
    (void)summary;
    *(bool *)user = true;
    return false;
}

store_status store_copy(store *from, store *to)
{
    for (size_t i = 0; i < SPACE_COUNT; i++) {
        bool occupied = false;
        store_status status = store_list(to, SPACES[i], "", name_notice, &occupied);
        if (status != STORE_OK || occupied) {
            return occupied ? STORE_CONFLICT : status;
        }
    }
    reader *reader = NULL;
    store_status status = reader_begin(from, &reader);
    if (status == STORE_OK) {
        status = reader_copy(reader, to);
        reader_end(reader);
    }
    return status;
}

static store_status backup_write(store *from, const char *path)
{
    if (from->engine->clone) {
        reader *reader = NULL;
        store_status status = reader_borrow(from, &reader);
        if (status == STORE_OK) {
            status = from->engine->clone(reader->session, path);
            reader_return(reader);
        }
        return status;
    }
    /* No receipt is to expire on the way. */
    store_config config = {.location = path, .receipt_seconds = INT_MAX};
    store *to = store_open(&config, NULL, 0);
    store_status status = to ? store_copy(from, to) : STORE_UNAVAILABLE;
    store_close(to);
    return status;
}

/* A write-ahead log that outlives the file's last connection holds writes that the file lacks. */
static bool backup_remove(const char *path)
{
    char side[PATH_MAX + sizeof "-wal"];
    unlink(path);
    snprintf(side, sizeof side, "%s-shm", path);
    unlink(side);
    snprintf(side, sizeof side, "%s-wal", path);
    return unlink(side) != 0;
}

store_status store_backup(store *store, int *fd, uint64_t *size)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/.latentd-backup-XXXXXX",
             store->engine->scratch_directory(store->database));
    *fd = mkostemp(path, O_CLOEXEC);
    if (*fd < 0) {
        return errno == ENOSPC || errno == EDQUOT ? STORE_FULL : STORE_UNAVAILABLE;
    }
    store_status status = backup_write(store, path);
    bool whole = backup_remove(path);
    struct stat file = {0};
    if (status == STORE_OK && (!whole || fstat(*fd, &file) != 0)) {
        status = STORE_UNAVAILABLE;
    }
    if (status != STORE_OK) {
        close(*fd);
        *fd = -1;
    }
    *size = (uint64_t)file.st_size;
    return status;
}
