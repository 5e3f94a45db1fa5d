/* The nearest known name to a misspelt one. */
#include <ctype.h>

#include "api/base/options.h"

enum {
    LONGEST_COMPARED = 64
};

/* Levenshtein's distance, ignoring letter case. */
static size_t edit_distance(span a, span b)
{
    size_t row[LONGEST_COMPARED + 1];
    for (size_t j = 0; j <= b.size; j++) {
        row[j] = j;
    }
    for (size_t i = 0; i < a.size; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= b.size; j++) {
            bool same = tolower((unsigned char)a.data[i]) == tolower((unsigned char)b.data[j - 1]);
            size_t replaced = diagonal + !same;
            diagonal = row[j];
            row[j] = lt_min(replaced, lt_min(row[j], row[j - 1]) + 1);
        }
    }
    return row[b.size];
}

void suggestion_offer(suggestion *nearest, const char *word, const char *candidate)
{
    span a = {word, strnlen(word, LONGEST_COMPARED)};
    span b = {candidate, strnlen(candidate, LONGEST_COMPARED)};
    size_t distance = edit_distance(a, b);
    bool close = 2 * distance <= lt_max(a.size, b.size);
    if (close && (!nearest->best || distance < nearest->distance)) {
        *nearest = (suggestion){candidate, distance};
    }
}
