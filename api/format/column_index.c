/* A hash table over a table's column names, so that wide tables cost no more a column than narrow
 * ones. It probes linearly and is never over half full. Names that are alike share a hash. */
#include "api/format/table_internal.h"

enum {
    FIRST_SLOTS = 16
};

/* Seeded by an address, which a client cannot know. No result depends on it. */
static size_t first_slot(const column_index *index, span name)
{
    return text_hash_like(name, (uintptr_t)index->slots) & index->mask;
}

static void enter(column_index *index, size_t place)
{
    const column *columns = index->table->columns;
    size_t slot = first_slot(index, span_of(columns[place].name));
    for (; index->slots[slot]; slot = (slot + 1) & index->mask) {
        if (strcmp(columns[index->slots[slot] - 1].name, columns[place].name) == 0) {
            return;
        }
    }
    index->slots[slot] = (uint32_t)place + 1;
}

bool column_index_update(scope *scope, column_index *index)
{
    size_t total = index->table->column_count;
    if (!index->slots || 2 * total > index->mask) {
        size_t size = FIRST_SLOTS;
        while (size <= 2 * total) {
            size *= 2;
        }
        *index = (column_index){index->table, LT_ARRAY(&scope->arena, uint32_t, size), size - 1};
        if (!index->slots) {
            return false;
        }
    }
    for (; index->count < total; index->count++) {
        enter(index, index->count);
    }
    return true;
}

column *column_index_find(const column_index *index, span name, bool exactly)
{
    column *alike = NULL;
    for (size_t slot = first_slot(index, name); index->slots[slot];
         slot = (slot + 1) & index->mask) {
        column *candidate = &index->table->columns[index->slots[slot] - 1];
        if (span_is(name, candidate->name)) {
            return candidate;
        }
        if (!exactly && !alike && text_is_like(name, candidate->name)) {
            alike = candidate;
        }
    }
    return alike;
}

bool table_part_names(scope *scope, table *table)
{
    column_index index = {.table = table};
    size_t *repeats = LT_ARRAY(&scope->arena, size_t, table->column_count);
    if (!repeats || !column_index_update(scope, &index)) {
        return false;
    }
    for (size_t i = 0; i < table->column_count; i++) {
        const char *name = table->columns[i].name;
        size_t first = (size_t)(column_index_find(&index, span_of(name), true) - table->columns);
        if (first == i) {
            continue;
        }
        const char *renamed;
        do {
            renamed = scope_format(scope, "%s.%zu", name, ++repeats[first]);
        } while (renamed && column_index_find(&index, span_of(renamed), true));
        if (!renamed) {
            return false;
        }
        table->columns[i].name = renamed;
        enter(&index, i);
        scope_warn(scope, "several columns are called '%s'; the later ones end in .1, .2 and so on",
                   text_excerpt(span_of(name)).text);
    }
    return true;
}
