/* Memory that is released all at once.
 *
 * A routine takes its workspace from a local arena, tests `failed` once, and releases it on the
 * way out. A routine whose result has a size the caller cannot know takes the caller's arena.
 * Each allocation is a malloc of its own, so sanitizers see every bound. A zeroed arena is empty.
 * An arena belongs to one thread at a time.
 */
#ifndef LATENT_NUMERIC_ARENA_H
#define LATENT_NUMERIC_ARENA_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    struct lt_block *blocks;
    size_t bytes; /* held now */
    bool failed;  /* some allocation has returned NULL */
} lt_arena;

/* Zeroed room for rows × cols items of `size` bytes; from 1 KiB up it starts on a cache line.
 * Returns NULL and sets `failed` when memory or size_t runs out. An empty array is not NULL. */
void *lt_arena_alloc(lt_arena *arena, size_t rows, size_t cols, size_t size)
    __attribute__((malloc));

/* As lt_arena_alloc, holding a copy of `count` items. */
void *lt_arena_copy(lt_arena *arena, const void *items, size_t count, size_t size);

/* A NUL-terminated copy of `length` bytes. */
char *lt_arena_text(lt_arena *arena, const char *text, size_t length);

/* Moves everything in `from` to `arena`, and leaves `from` empty. */
void lt_arena_adopt(lt_arena *arena, lt_arena *from);

/* Frees everything, and leaves the arena empty and usable. */
void lt_arena_release(lt_arena *arena);

#define LT_ARRAY(arena, type, count) ((type *)lt_arena_alloc(arena, count, 1, sizeof(type)))
#define LT_MATRIX(arena, type, rows, cols) ((type *)lt_arena_alloc(arena, rows, cols, sizeof(type)))

#define LT_COUNT(array) (sizeof(array) / sizeof((array)[0]))

static inline size_t lt_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t lt_max(size_t a, size_t b)
{
    return a > b ? a : b;
}

#endif
