/* A hash table with linear probing, at most half full, in which names that are alike hash alike. */
#include "api/filter/name_index.h"

enum {
    MOST_SEARCHED = 8
};

typedef bool name_test(span name, const char *candidate);

/* The table's address is the seed, so that names cannot be chosen to collide. */
static size_t first_slot(const name_index *index, span name)
{
    return text_hash_like(name, (uintptr_t)index->slots) & index->mask;
}

bool name_index_build(lt_arena *arena, const char *const *names, size_t count, name_index *index)
{
    *index = (name_index){names, count};
    if (count <= MOST_SEARCHED) {
        return true;
    }
    while (index->mask < 2 * count) {
        index->mask = 2 * index->mask + 1;
    }
    index->slots = LT_ARRAY(arena, uint32_t, index->mask + 1);
    for (size_t place = 0; index->slots && place < count; place++) {
        size_t slot = first_slot(index, span_of(names[place]));
        while (index->slots[slot]) {
            slot = (slot + 1) & index->mask;
        }
        index->slots[slot] = (uint32_t)place + 1;
    }
    return index->slots != NULL;
}

static size_t first_passing(const name_index *index, span name, name_test *passes)
{
    if (!index->slots) {
        size_t place = 0;
        while (place < index->count && !passes(name, index->names[place])) {
            place++;
        }
        return place;
    }
    for (size_t slot = first_slot(index, name); index->slots[slot];
         slot = (slot + 1) & index->mask) {
        size_t place = index->slots[slot] - 1;
        if (passes(name, index->names[place])) {
            return place;
        }
    }
    return index->count;
}

size_t name_index_find(const name_index *index, span name)
{
    return first_passing(index, name, span_is);
}

size_t name_index_find_like(const name_index *index, span name)
{
    return first_passing(index, name, text_is_like);
}
