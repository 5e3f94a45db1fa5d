#include "core/numeric/arena.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum {
    CACHE_LINE = 64,
    ALIGNED_FROM = 1024,
};

struct lt_block {
    struct lt_block *next;
    _Alignas(max_align_t) char room[];
};

static struct lt_block *block_create(size_t bytes)
{
    /* calloc skips glibc's thread cache, but gets large blocks already zeroed by the kernel. */
    if (bytes >= ALIGNED_FROM) {
        return calloc(1, sizeof(struct lt_block) + bytes + CACHE_LINE);
    }
    struct lt_block *block = malloc(sizeof *block + bytes);
    if (block) {
        memset(block->room, 0, bytes);
    }
    return block;
}

void *lt_arena_alloc(lt_arena *arena, size_t rows, size_t cols, size_t size)
{
    size_t bytes = 0;
    bool fits = !__builtin_mul_overflow(rows, cols, &bytes) &&
                !__builtin_mul_overflow(bytes, size, &bytes) && bytes < PTRDIFF_MAX / 2;
    struct lt_block *block = fits ? block_create(bytes) : NULL;
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    block->next = arena->blocks;
    arena->blocks = block;
    arena->bytes += bytes;
    size_t padding = bytes >= ALIGNED_FROM ? -(uintptr_t)block->room % CACHE_LINE : 0;
    return block->room + padding;
}

void *lt_arena_copy(lt_arena *arena, const void *items, size_t count, size_t size)
{
    void *copy = lt_arena_alloc(arena, count, 1, size);
    if (copy && count > 0) {
        memcpy(copy, items, count * size);
    }
    return copy;
}

char *lt_arena_text(lt_arena *arena, const char *text, size_t length)
{
    char *copy = LT_ARRAY(arena, char, length + 1);
    if (copy && length > 0) {
        memcpy(copy, text, length);
    }
    return copy;
}

void lt_arena_adopt(lt_arena *arena, lt_arena *from)
{
    struct lt_block **end = &from->blocks;
    while (*end) {
        end = &(*end)->next;
    }
    *end = arena->blocks;
    arena->blocks = from->blocks;
    arena->bytes += from->bytes;
    arena->failed |= from->failed;
    *from = (lt_arena){0};
}

void lt_arena_release(lt_arena *arena)
{
    struct lt_block *block = arena->blocks;
    *arena = (lt_arena){0};
    while (block) {
        struct lt_block *next = block->next;
        free(block);
        block = next;
    }
}
