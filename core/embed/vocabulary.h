/* Distinct words, numbered in the order in which they were added. A zeroed vocabulary is empty. */
#ifndef LATENT_EMBED_VOCABULARY_H
#define LATENT_EMBED_VOCABULARY_H

#include <stdint.h>

#include "core/numeric/arena.h"
#include "core/numeric/task.h"

#define LT_NO_WORD UINT32_MAX

typedef struct {
    const char **words;
    size_t count;
    size_t capacity;
    uint32_t *slots; /* a hash table of 2 × capacity: a word's number plus 1, or 0 */
} lt_vocabulary;

/* The word's number, or LT_NO_WORD. */
uint32_t lt_vocabulary_find(const lt_vocabulary *vocabulary, const char *word);

/* Gives the next number to `word`, which is borrowed. If it was there already, it is from now on
 * found under the new number. The tables grow in `arena`; fails only with LT_NO_MEMORY. */
lt_status lt_vocabulary_add(lt_arena *arena, lt_vocabulary *vocabulary, const char *word);

/* A new vocabulary of `count` words. */
lt_status lt_vocabulary_of(lt_arena *arena, const char *const *words, size_t count,
                           lt_vocabulary *vocabulary);

#endif
