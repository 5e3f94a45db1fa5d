/* Finds a name's place in a list, in a time that does not grow with the list. */
#ifndef API_FILTER_NAME_INDEX_H
#define API_FILTER_NAME_INDEX_H

#include "api/format/text.h"
#include "core/numeric/arena.h"

typedef struct {
    const char *const *names; /* borrowed */
    size_t count;
    uint32_t *slots; /* a place plus 1, or 0; NULL for a list so short that it is searched */
    size_t mask;
} name_index;

/* False when `arena` has no memory. */
bool name_index_build(lt_arena *arena, const char *const *names, size_t count, name_index *index);

/* The place of `name`, or `count`. */
size_t name_index_find(const name_index *index, span name);

/* The place of the first name that is `name` in any letter case, or `count`. */
size_t name_index_find_like(const name_index *index, span name);

#endif
