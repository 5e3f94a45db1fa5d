#include "core/embed/vocabulary.h"

#include <string.h>

enum {
    FIRST_CAPACITY = 16,
    MAX_CAPACITY = 1 << 30,
};

/* FNV-1a, with its high half folded down since only the low bits choose a slot. */
static size_t hash(const char *word)
{
    uint64_t state = UINT64_C(0xcbf29ce484222325);
    for (; *word; word++) {
        state = (state ^ (unsigned char)*word) * UINT64_C(0x100000001b3);
    }
    return state ^ state >> 32;
}

/* The word's slot, or the empty one where it belongs. */
static uint32_t *slot_of(const lt_vocabulary *vocabulary, const char *word)
{
    size_t mask = 2 * vocabulary->capacity - 1;
    size_t at = hash(word) & mask;
    while (vocabulary->slots[at] &&
           strcmp(vocabulary->words[vocabulary->slots[at] - 1], word) != 0) {
        at = (at + 1) & mask;
    }
    return &vocabulary->slots[at];
}

uint32_t lt_vocabulary_find(const lt_vocabulary *vocabulary, const char *word)
{
    uint32_t slot = vocabulary->count > 0 ? *slot_of(vocabulary, word) : 0;
    return slot > 0 ? slot - 1 : LT_NO_WORD;
}

static void append(lt_vocabulary *vocabulary, const char *word)
{
    vocabulary->words[vocabulary->count++] = word;
    *slot_of(vocabulary, word) = (uint32_t)vocabulary->count;
}

lt_status lt_vocabulary_of(lt_arena *arena, const char *const *words, size_t count,
                           lt_vocabulary *vocabulary)
{
    if (count >= MAX_CAPACITY) {
        return LT_NO_MEMORY;
    }
    lt_vocabulary built = {.capacity = FIRST_CAPACITY};
    while (built.capacity <= count) {
        built.capacity *= 2;
    }
    built.words = LT_ARRAY(arena, const char *, built.capacity);
    built.slots = LT_MATRIX(arena, uint32_t, 2, built.capacity);
    if (!built.words || !built.slots) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        append(&built, words[i]);
    }
    *vocabulary = built;
    return LT_OK;
}

lt_status lt_vocabulary_add(lt_arena *arena, lt_vocabulary *vocabulary, const char *word)
{
    if (vocabulary->count == vocabulary->capacity) {
        LT_TRY(lt_vocabulary_of(arena, vocabulary->words, vocabulary->count, vocabulary));
    }
    append(vocabulary, word);
    return LT_OK;
}
