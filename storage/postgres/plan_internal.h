/* What a group of writes comes to, name by name.
 *
 * The plan is made without asking the database: it assumes that each name is at the version its
 * first change expects, and that each receipt's key is free. The database applies the plan only if
 * that is so. Otherwise it says what it holds, and the plan is made again.
 */
#ifndef STORAGE_POSTGRES_PLAN_INTERNAL_H
#define STORAGE_POSTGRES_PLAN_INTERNAL_H

#include "storage/pack_internal.h"

/* A change or a receipt. A receipt's key is like a name with version 1 when taken and 0 if not. */
typedef struct {
    const store_write *write;
    const store_change *change; /* NULL for the receipt */
    store_bytes key;
    size_t order;
} plan_step;

/* A name, or a receipt's key. */
typedef struct {
    const plan_step *steps; /* in the order submitted */
    size_t step_count;
    uint64_t stored;  /* the version that the plan starts from */
    uint64_t version; /* and the one it leaves */
    bool refuted;     /* the database has corrected `stored` */
    bool used;        /* by a write that succeeds */
} plan_item;

typedef struct {
    store_write *group;
    plan_step *steps;
    plan_item **items_in_order; /* of each step, as submitted */
    plan_item *items; /* names, then receipts, each sorted: all nodes lock in the same order */
    size_t item_count;
} group_plan;

/* False when memory runs out. Destroy the plan either way. */
bool plan_create(group_plan *plan, store_write *group);
void plan_destroy(group_plan *plan);

/* Sets each write's status and each item's version, from the items' stored versions. */
void plan_decide(group_plan *plan);

/* Whether the database has to confirm the item's stored version. */
bool item_needs_proof(const plan_item *item);

/* The sum of the changes that succeed on a name. */
typedef struct {
    bool rewrites;       /* it does more than add to the log */
    store_bytes summary; /* NULL data keeps the old, as in a change */
    store_bytes body;
    uint64_t body_version;
    bool clears_log;
    size_t first_logged; /* the first step whose entries are kept */
    size_t log_size;
    uint64_t trim_before;
} name_outcome;

name_outcome item_outcome(const plan_item *item);

/* Whether the step's write succeeds and the step is more than a check. */
bool step_applies(const plan_step *step);

#endif
