#include "api/model/series/groups.h"

#include <stdlib.h>

#include "core/numeric/parallel.h"

enum {
    BYTES_PER_ROW = 96, /* its run, its place in the order, and its key as text */
    BATCH_PER_THREAD = 32,
};

/* Neighbouring rows with one name. Tables are often sorted by series, and then runs are few. */
typedef struct {
    const char *name;
    size_t first;
    size_t count;
} run;

int group_name_compare(const char *a, const char *b)
{
    return a && b ? strverscmp(a, b) : (a != NULL) - (b != NULL);
}

static int compare_runs(const void *left, const void *right)
{
    const run *a = left;
    const run *b = right;
    int order = group_name_compare(a->name, b->name);
    return order != 0 ? order : (a->first > b->first) - (a->first < b->first);
}

static int compare_name_with_group(const void *name, const void *group)
{
    return group_name_compare(name, ((const row_group *)group)->name);
}

const row_group *groups_find(const grouping *groups, const char *name)
{
    return bsearch(name ? name : "", groups->items, groups->count, sizeof(row_group),
                   compare_name_with_group);
}

static bool keys_repeat(const selection *keys, size_t row)
{
    for (size_t k = 0; k < keys->count; k++) {
        const column *key = keys->columns[k];
        bool same = key->type == COLUMN_TEXT
                        ? key->texts[row] && strcmp(key->texts[row], key->texts[row - 1]) == 0
                        : column_number(key, row) == column_number(key, row - 1);
        if (!same) {
            return false;
        }
    }
    return true;
}

static const char *row_name(scope *scope, const table *table, const selection *keys, size_t row)
{
    const char *name = NULL;
    for (size_t k = 0; k < keys->count; k++) {
        const char *key = NULL;
        if (!column_text(scope, keys->columns[k], row, &key)) {
            return NULL;
        }
        if (!key) {
            scope_describe(scope, HTTP_INVALID, keys->columns[k]->name,
                           "%s does not say which series it belongs to; fill in its %s",
                           table_place(scope, table, row), keys->columns[k]->name);
            return NULL;
        }
        name = k == 0 ? key : scope_format(scope, "%s/%s", name, key);
        if (!name) {
            return NULL;
        }
    }
    return name;
}

static bool runs_gather(scope *scope, run *runs, size_t run_count, size_t row_count,
                        grouping *groups)
{
    qsort(runs, run_count, sizeof(*runs), compare_runs);
    size_t *rows = LT_ARRAY(&scope->arena, size_t, row_count);
    groups->items = LT_ARRAY(&scope->arena, row_group, run_count);
    if (!rows || !groups->items) {
        return false;
    }
    for (size_t r = 0; r < run_count; r++) {
        if (r == 0 || strcmp(runs[r].name, runs[r - 1].name) != 0) {
            groups->items[groups->count++] = (row_group){runs[r].name, rows};
        }
        groups->items[groups->count - 1].count += runs[r].count;
        for (size_t i = 0; i < runs[r].count; i++) {
            *rows++ = runs[r].first + i;
        }
    }
    return true;
}

static bool rows_split(scope *scope, const table *table, grouping *groups)
{
    if (!scope_reserve(scope, (double)BYTES_PER_ROW * table->row_count)) {
        return false;
    }
    run *runs = LT_ARRAY(&scope->arena, run, table->row_count);
    size_t count = 0;
    for (size_t row = 0; runs && row < table->row_count; row++) {
        if (row == 0 || !keys_repeat(&groups->keys, row)) {
            runs[count] = (run){row_name(scope, table, &groups->keys, row), row};
            if (!runs[count++].name) {
                return false;
            }
        }
        runs[count - 1].count++;
    }
    return runs && runs_gather(scope, runs, count, table->row_count, groups);
}

bool groups_split(scope *scope, const table *table, const option_value *group_by, grouping *groups)
{
    *groups = (grouping){0};
    if (group_by->name_count == 0) {
        row_group all = {.count = table->row_count};
        groups->items = lt_arena_copy(&scope->arena, &all, 1, sizeof(all));
        groups->count = 1;
        return groups->items != NULL;
    }
    const column **keys = LT_ARRAY(&scope->arena, const column *, group_by->name_count);
    for (size_t k = 0; keys && k < group_by->name_count; k++) {
        keys[k] = table_need(scope, table, group_by->names[k], "group_by");
        if (!keys[k]) {
            return false;
        }
    }
    groups->keys = (selection){keys, group_by->name_count};
    return keys && rows_split(scope, table, groups);
}

typedef struct {
    const scope *parent;
    series_work *work;
    void *user;
    size_t first;
    series_outcome *outcomes;
    lt_arena *kept; /* one a lane */
    atomic_bool crowded;
} batch;

static void batch_run(void *user, size_t begin, size_t end, size_t lane)
{
    batch *batch = user;
    for (size_t i = batch->first + begin; i < batch->first + end; i++) {
        series_outcome *outcome = &batch->outcomes[i];
        lt_arena *kept = &batch->kept[lane];
        scope own;
        scope_open(&own, batch->parent->limits, batch->parent->budget, NULL);
        own.task.cancel = batch->parent->task.cancel;
        *outcome = (series_outcome){0};
        if (!batch->work(&own, batch->user, i) || own.arena.failed) {
            outcome->problem = lt_arena_copy(kept, scope_failure(&own), 1, sizeof(problem));
            kept->failed |= own.problem.status == HTTP_BUSY;
            if (own.crowded) {
                batch->crowded = true;
            }
        }
        outcome->warnings = lt_arena_copy(kept, own.warnings, own.warning_count, sizeof(char *));
        outcome->warning_count = own.warning_count;
        lt_arena_adopt(kept, &own.arena);
        scope_clear(&own);
    }
}

bool series_run_each(scope *scope, const char *stage, size_t count, series_work *work, void *user,
                     series_outcome *outcomes)
{
    size_t width = lt_pool_width(scope->task.pool);
    batch batch = {scope, work, user, 0, outcomes, LT_ARRAY(&scope->arena, lt_arena, width)};
    bool failed = !batch.kept;
    while (!failed && batch.first < count) {
        size_t size = lt_min(BATCH_PER_THREAD * width, count - batch.first);
        lt_parallel_for(scope->task.pool, size, 1, batch_run, &batch);
        batch.first += size;
        for (size_t lane = 0; lane < width; lane++) {
            failed |= batch.kept[lane].failed;
            lt_arena_adopt(&scope->arena, &batch.kept[lane]);
        }
        if (!scope_check(scope, lt_progress(&scope->task, stage, (double)batch.first / count))) {
            return false;
        }
    }
    scope->crowded |= batch.crowded;
    return !failed;
}

bool series_outcome_report(scope *scope, const char *name, const series_outcome *outcome)
{
    if (outcome->problem && name) {
        scope_warn(scope, "%.100s is left out: %s", name, outcome->problem->detail);
    }
    for (size_t i = 0; !outcome->problem && i < outcome->warning_count; i++) {
        scope_warn(scope, "%.100s%s%s", name ? name : "", name ? ": " : "", outcome->warnings[i]);
    }
    return outcome->problem != NULL;
}

bool series_outcome_refuse(scope *scope, const char *name, const series_outcome *outcome)
{
    const problem *problem = outcome->problem;
    return refuse(scope, problem->status, problem->field, "%.100s%s%s", name ? name : "",
                  name ? ": " : "", problem->detail);
}
