/* A filter's log in the store: a row for each step, with what went in and what came out.
 *
 * An entry is a run of rows, and its position is the number of its last step. Steps are grouped in
 * segments of a fixed length, and no entry crosses from one to the next. Where the method can
 * smooth, a segment opens with a checkpoint, the state before its first step, from which it can be
 * run again. Numbers are little-endian, and unmarked ones are doubles:
 *
 *     entry   u8 format, u8 checkpointed, u32 rows, [state], rows
 *     row     u16 flags, the last t, z, [dt], [u], [F], [H], [Q], [R],
 *             log_likelihood, nis, [extra], innovation, x, P's lower triangle or else std
 *     matrix  u8 structure, values
 */
#ifndef API_FILTER_JOURNAL_H
#define API_FILTER_JOURNAL_H

#include "api/filter/estimate.h"
#include "storage/store.h"

enum {
    JOURNAL_MOST_COVARIANCE_STATES = 8 /* above it, a row holds std in place of P */
};

typedef struct {
    size_t states;
    size_t measurements;
    size_t controls;
    size_t state_size;
    size_t segment;
} journal_shape;

typedef struct {
    lt_observation observation;
    double
        last_t; /* its own t or an earlier step's, so that it never falls; NaN before the first */
    estimate estimate;
    const double *checkpoint; /* the state before this step, or NULL */
} journal_row;

/* Writing. Start with the first three members set, and the rest zero. */

typedef struct {
    lt_arena *arena;
    journal_shape shape;
    size_t expected; /* rows still to come, to size the entries by; only a hint */
    store_entry *entries;
    size_t entry_count;
    size_t entry_capacity;
    char *open; /* the last entry's bytes */
    size_t open_capacity;
    uint32_t open_rows;
} journal_writer;

/* The bytes of a row that overrides no matrix, at most. */
size_t journal_row_size(const journal_shape *shape);

/* Adds the step after the last. The estimate must hold P where a row does. False for no memory. */
bool journal_add(journal_writer *writer, const journal_row *row);

/* Reading. Start with the first five members set, and the rest zero. */

/* Returns false to stop, with the scope's problem set if that is a failure. The row, which has no
 * extra_name, lasts until then. Its numbers are finite or NaN, and its times are in range. */
typedef bool journal_visitor(void *user, const journal_row *row);

typedef struct {
    scope *scope;
    journal_shape shape;
    uint64_t next; /* the step to visit next */
    journal_visitor *visit;
    void *user;
    buffer room;
} journal_reader;

/* Visits an entry's rows from `next` on. False when the visitor stops, or with a problem when the
 * entry is damaged or leaves a gap. The caller releases `room`. */
bool journal_read(journal_reader *reader, const store_entry *entry);

/* Visits a stored log from step `from`, which it must hold unless it ends before. */
bool journal_scan(scope *scope, store_view *view, const journal_shape *shape, uint64_t from,
                  journal_visitor *visit, void *user);

/* Raises `*last`, a step that has been taken, to the log's last. */
bool journal_find_last(scope *scope, store_view *view, uint64_t *last);

#endif
