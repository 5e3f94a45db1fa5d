#include "tests/unit/storage/disk.h"

#include <errno.h>
#include <malloc.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "storage/pack_internal.h"

typedef struct {
    const char *suffix;
    const sqlite3_io_methods *real;
    sqlite3_io_methods methods;
    pack synced;
    pack unsynced; /* entries whose positions are offsets in the file */
} disk_file;

static disk_file files[] = {{""}, {"-wal"}};
static sqlite3_vfs *real_vfs;
static atomic_bool following;
static atomic_long syncs;

/* The atomic countdown also orders the test's writes to the rest before the writer's reads. */
static atomic_long countdown;
static atomic_long failures_left;
static atomic_bool reached;
static int failure_errno;
static place cut_target;
static unsigned cut_seed;

static FILE *file_open(const place *where, const disk_file *file, const char *mode)
{
    char path[2 * PLACE_SIZE];
    snprintf(path, sizeof path, "%s%s", where->location, file->suffix);
    FILE *stream = fopen(path, mode);
    ck_assert_ptr_nonnull(stream);
    return stream;
}

static void file_load(const place *where, const disk_file *file, pack *image)
{
    FILE *stream = file_open(where, file, "r");
    char block[BUFSIZ];
    image->size = 0;
    for (size_t size; (size = fread(block, 1, sizeof block, stream)) > 0;) {
        pack_add(image, block, size);
    }
    fclose(stream);
}

static void file_save(const place *where, const disk_file *file, const pack *image, unsigned seed)
{
    FILE *stream = file_open(where, file, "w");
    if (image->size > 0) {
        fwrite(image->data, 1, image->size, stream);
    }
    for (unpack in = {pack_bytes(&file->unsynced)}; seed && in.rest.size > 0;) {
        store_entry write = unpack_entry(&in);
        if (rand_r(&seed) % 2) {
            fseek(stream, (long)write.position, SEEK_SET);
            fwrite(write.bytes.data, 1, write.bytes.size, stream);
        }
    }
    fclose(stream);
}

static bool operation_fails(void)
{
    if (countdown > 0 && --countdown == 0) {
        for (size_t i = 0; i < 2 && failures_left == 0; i++) {
            file_save(&cut_target, &files[i], &files[i].synced, cut_seed);
        }
        reached = true;
    }
    if (!reached || failures_left == 0) {
        return false;
    }
    failures_left--;
    errno = failure_errno;
    return true;
}

static disk_file *file_of(const sqlite3_file *handle)
{
    return &files[handle->pMethods == &files[1].methods];
}

static int disk_write(sqlite3_file *handle, const void *data, int size, sqlite3_int64 offset)
{
    disk_file *file = file_of(handle);
    if (operation_fails()) {
        return errno == ENOSPC ? SQLITE_FULL : SQLITE_IOERR_WRITE;
    }
    if (following) {
        pack_entry(&file->unsynced, &(store_entry){(uint64_t)offset, {data, (size_t)size}});
    }
    return file->real->xWrite(handle, data, size, offset);
}

static int disk_sync(sqlite3_file *handle, int flags)
{
    (void)flags;
    disk_file *file = file_of(handle);
    if (operation_fails()) {
        return SQLITE_IOERR_FSYNC;
    }
    for (unpack in = {pack_bytes(&file->unsynced)}; following && in.rest.size > 0;) {
        store_entry write = unpack_entry(&in);
        while (file->synced.size < write.position + write.bytes.size) {
            static const char ZEROS[512];
            pack_add(&file->synced, ZEROS, sizeof ZEROS);
        }
        memcpy(file->synced.data + write.position, write.bytes.data, write.bytes.size);
    }
    if (following) {
        file->unsynced.size = 0;
    }
    syncs++;
    return SQLITE_OK;
}

static int disk_open(sqlite3_vfs *vfs, const char *path, sqlite3_file *handle, int flags, int *out)
{
    (void)vfs;
    int code = real_vfs->xOpen(real_vfs, path, handle, flags, out);
    if (code != SQLITE_OK || !(flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL))) {
        return code;
    }
    disk_file *file = &files[(flags & SQLITE_OPEN_WAL) != 0];
    if (!file->real) {
        file->real = handle->pMethods;
        file->methods = *file->real;
        file->methods.xWrite = disk_write;
        file->methods.xSync = disk_sync;
    }
    handle->pMethods = &file->methods;
    return code;
}

static void *memory_take(int size)
{
    return malloc((size_t)size);
}

static void *memory_resize(void *memory, int size)
{
    return realloc(memory, (size_t)size);
}

static int memory_size(void *memory)
{
    return (int)malloc_usable_size(memory);
}

static int memory_round(int size)
{
    return (size + 7) / 8 * 8;
}

static int memory_start(void *user)
{
    (void)user;
    return SQLITE_OK;
}

void disk_install(void)
{
    static sqlite3_vfs vfs;
    if (real_vfs) {
        return;
    }
    sqlite3_mem_methods memory = {memory_take, free,         memory_resize,
                                  memory_size, memory_round, memory_start};
    sqlite3_shutdown();
    ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_MALLOC, &memory), SQLITE_OK);
    real_vfs = sqlite3_vfs_find(NULL);
    vfs = *real_vfs;
    vfs.zName = "failing";
    vfs.xOpen = disk_open;
    ck_assert_int_eq(sqlite3_vfs_register(&vfs, true), SQLITE_OK);
}

void disk_fail(long nth, long count, int error)
{
    reached = false;
    failure_errno = error;
    failures_left = count;
    countdown = nth;
}

bool disk_reached(void)
{
    return reached;
}

bool disk_failed(void)
{
    countdown = 0;
    failures_left = 0;
    return reached;
}

long disk_syncs(void)
{
    return syncs;
}

void disk_crash(const place *from, const place *to)
{
    pack image = {0};
    for (size_t i = 0; i < 2; i++) {
        file_load(from, &files[i], &image);
        file_save(to, &files[i], &image, 0);
    }
    pack_release(&image);
}

void disk_follow(const place *where)
{
    following = false;
    for (size_t i = 0; i < 2; i++) {
        pack_release(&files[i].unsynced);
        if (where) {
            file_load(where, &files[i], &files[i].synced);
        }
    }
    following = where != NULL;
}

void disk_cut_power(long nth, unsigned seed, const place *to)
{
    cut_target = *to;
    cut_seed = seed;
    disk_fail(nth, 0, 0);
}
