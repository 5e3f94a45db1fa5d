/* The one parallel loop.
 *
 * A loop is cut into chunks by its grain alone, never by the number of threads. A body that writes
 * only its own range, or its own chunk's partial sum, therefore gives one answer at any width.
 * BLAS is expected to run single-threaded inside the chunks.
 */
#ifndef LATENT_NUMERIC_PARALLEL_H
#define LATENT_NUMERIC_PARALLEL_H

#include <stddef.h>

#include "core/numeric/task.h"

/* Handles [begin, end), which is chunk number begin / grain. No two calls that run at once in one
 * loop share a `lane`, which is below lt_pool_width and so can index scratch space. */
typedef void lt_loop_body(void *user, size_t begin, size_t end, size_t lane);

/* A pool in which a loop runs on up to `width` threads, the caller's included. Its threads sleep
 * when idle, and run `niceness` below the process's priority. NULL on failure. */
lt_pool *lt_pool_create(size_t width, int niceness);

/* No loop may be running. Accepts NULL. */
void lt_pool_destroy(lt_pool *pool);

/* 1 for NULL. */
size_t lt_pool_width(const lt_pool *pool);

/* Runs `body` over [0, count) in chunks of `grain`, and returns when all are done. It cannot fail.
 * Any number of threads may call it at once, a body may call it again, and `pool` may be NULL. */
void lt_parallel_for(lt_pool *pool, size_t count, size_t grain, lt_loop_body *body, void *user);

static inline size_t lt_chunk_count(size_t count, size_t grain)
{
    return (count + grain - 1) / grain;
}

#endif
