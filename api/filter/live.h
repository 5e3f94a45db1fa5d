/* A named filter in memory, and its form in the store.
 *
 * The stored body is a record of the definition and a snapshot of the state. It is rewritten only
 * when running the steps since would take longer than writing it, and loading runs them again from
 * the log. The summary, which is written with it, holds what a reader of the log needs.
 */
#ifndef API_FILTER_LIVE_H
#define API_FILTER_LIVE_H

#include "api/base/record.h"
#include "api/engine/claim.h"
#include "api/filter/definition.h"
#include "api/filter/journal.h"

/* A definition that was in force until a step, and that the history still needs. */
typedef struct {
    span text;
    uint64_t until;
} filter_era;

typedef struct {
    filter_definition *definition;
    lt_arena arena;
    span created;     /* what it was created with, when that is not the definition; or NULL data */
    filter_era *eras; /* the oldest first */
    size_t era_count;
    size_t segment;    /* of its log */
    uint64_t snapshot; /* the step that the stored body holds */
    bool dated;
    double state[];
} live_filter;

extern const resident_type filter_type;

/* A filter before its first observation. `created` may have NULL data. */
live_filter *live_create(scope *scope, filter_definition *definition, span created);

/* Accepts NULL. */
void live_destroy(void *filter);

static inline uint64_t live_step(const live_filter *filter)
{
    return (uint64_t)filter->state[LT_STATE_STEP];
}

journal_shape live_shape(const live_filter *filter);

/* The first step that the history shows, when `last` has been taken. */
static inline uint64_t history_first(uint64_t history, uint64_t last)
{
    return last > history ? last - history + 1 : 1;
}

/* The first step that the log must hold: a segment's first, no later than the history's or than
 * the one after the snapshot. */
uint64_t live_first_needed(const live_filter *filter);

/* The body's items, with the present state as the snapshot. They borrow from the filter. */
void live_record(scope *scope, const live_filter *filter, record *body);

/* The filter at a body's snapshot. The record is not trusted. */
live_filter *live_restore(scope *scope, const record *body);

/* The stored filter at its snapshot, and that filter brought up to date. */
live_filter *live_read(scope *scope, store_view *view);
live_filter *live_load(scope *scope, store_view *view);

/* Checks a logged observation, which is not trusted, against a definition. */
bool row_check(scope *scope, const filter_definition *definition, const journal_row *row);

/* Puts the body and the summary in a change. */
bool live_store(scope *scope, live_filter *filter, store_change *change);

/* Whether it is time for live_store. */
bool live_snapshot_due(const live_filter *filter);

/* Puts `filter` under a claimed name with an empty log, and gives the change. The claim owns it
 * from now on, even when this returns NULL. */
store_change *live_install(request *request, claim *claim, live_filter *filter);

/* Whether another definition can work on this filter's states and log. */
bool live_fits(const live_filter *filter, const filter_definition *other);

/* Changes members of a claimed filter's definition for the steps to come, and stages the change.
 * `changes` is a JSON object, in which null removes a member. The kind and sizes must stay. */
bool live_amend(request *request, claim *claim, span changes);

typedef struct {
    const char *kind;
    const char *extra_name; /* may be NULL */
    journal_shape shape;
    size_t history;
    size_t snapshot;
} filter_summary;

bool summary_read(scope *scope, span bytes, filter_summary *summary);

#endif
