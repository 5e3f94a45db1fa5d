/* A disk that fails on request: a SQLite VFS over the usual one. It does not really sync.
 * An operation is a write or a sync of a database or its write-ahead log. */
#ifndef TESTS_UNIT_STORAGE_DISK_H
#define TESTS_UNIT_STORAGE_DISK_H

#include "tests/unit/storage/fixture.h"

/* Call it before opening a store. SQLite's allocations then count for unit_fail_allocation too. */
void disk_install(void);

/* Fails `count` operations with `error` as errno, starting with the nth from now. */
void disk_fail(long nth, long count, int error);

/* Whether the nth operation was reached. disk_failed also lets later ones succeed. */
bool disk_reached(void);
bool disk_failed(void);

long disk_syncs(void);

/* Copies the files of an idle store as the death of its process would leave them. */
void disk_crash(const place *from, const place *to);

/* Starts to follow which bytes of an idle store's files have been synced. NULL stops it. No other
 * store may be written meanwhile. */
void disk_follow(const place *where);

/* Just before the nth operation from now, writes to `to` what a power cut would leave of the files
 * followed: all that was synced, and of the other writes none (seed 0) or a random half. */
void disk_cut_power(long nth, unsigned seed, const place *to);

#endif
