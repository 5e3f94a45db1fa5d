/* Dividing rows about a rank, which is how the balanced trees here are built. */
#ifndef LATENT_EMBED_SPLIT_INTERNAL_H
#define LATENT_EMBED_SPLIT_INTERNAL_H

#include <stdbool.h>
#include <string.h>

#include "core/numeric/random.h"

/* Keys order by value and then by row, so no two are equal. The low half is the row. */
static inline uint64_t lt_split_key(float value, uint32_t row)
{
    uint32_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    uint64_t ordered = bits >> 31 ? ~bits : bits | 1U << 31;
    return ordered << 32 | row;
}

static inline void lt_split_swap(uint64_t *a, uint64_t *b)
{
    uint64_t kept = *a;
    *a = *b;
    *b = kept;
}

/* Moves the `wanted` smallest keys to the front: quickselect, with no branch on the data. */
static inline void lt_split(uint64_t *keys, size_t count, size_t wanted, lt_random *random)
{
    while (wanted > 0 && wanted < count) {
        lt_split_swap(&keys[lt_random_below(random, count)], &keys[count - 1]);
        uint64_t pivot = keys[count - 1];
        size_t below = 0;
        for (size_t i = 0; i < count; i++) {
            bool low = keys[i] <= pivot;
            lt_split_swap(&keys[i], &keys[below]);
            below += low;
        }
        if (below > wanted) {
            count = below - 1;
        } else {
            keys += below;
            count -= below;
            wanted -= below;
        }
    }
}

#endif
