/* One table that holds many series, told apart by the columns that `group_by` names. */
#ifndef API_MODEL_SERIES_GROUPS_H
#define API_MODEL_SERIES_GROUPS_H

#include "api/model/series/timeline.h"

typedef struct {
    selection keys;
    row_group *items; /* by name, with the digits in names read as numbers */
    size_t count;
} grouping;

/* A group's name is its keys joined by "/". Without `group_by` there is one group, of every row and
 * with no name. A 422 for a key column that is absent, and for a missing key. */
bool groups_split(scope *scope, const table *table, const option_value *group_by, grouping *groups);

/* The order of groups' names, as strcmp gives it. NULL is before all others. */
int group_name_compare(const char *a, const char *b);

/* The group with this name, or NULL. */
const row_group *groups_find(const grouping *groups, const char *name);

/* Work on one series. It has a scope of its own, and runs beside others. */
typedef bool series_work(scope *scope, void *user, size_t index);

/* How the work on one series went. */
typedef struct {
    const problem *problem; /* NULL when it worked */
    const char *const *warnings;
    size_t warning_count;
} series_outcome;

/* Runs `work` for indices below `count` in parallel, reporting progress under `stage`. What it
 * allocates passes to `scope`. False only when cancelled or out of memory. */
bool series_run_each(scope *scope, const char *stage, size_t count, series_work *work, void *user,
                     series_outcome *outcomes);

/* Passes a series' warnings, and its failure as one more, to `scope`. Returns whether it failed.
 * `name` may be NULL. */
bool series_outcome_report(scope *scope, const char *name, const series_outcome *outcome);

/* Makes a series' failure the scope's own, for when none has worked. False. */
bool series_outcome_refuse(scope *scope, const char *name, const series_outcome *outcome);

#endif
