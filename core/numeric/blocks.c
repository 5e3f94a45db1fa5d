#include "core/numeric/blocks.h"

#include <string.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"
#include "core/numeric/parallel.h"

enum {
    BLOCK_DOUBLES = 1 << 18,
    MIN_GRAIN = 16,
    MAX_GRAIN = 1024,
    STRIP_ROWS = 16,
    MIN_STRIP_WORK = 4096, /* multiplications a row */
    IN_PLACE_WORK = 1000000,
    MAX_PARTS = 16,
    PARTIAL_SUM_DOUBLES = 1 << 23,
};

/* The blocks are dealt into parts, runs of neighbours that one thread works through in order. */
typedef struct {
    const lt_task *task;
    const lt_blocks *pass;
    size_t parts;
    size_t sum_size;
    double *total;        /* the first part's sum */
    double *partial_sums; /* the others' */
    double *scratch;      /* by lane, or by part when there are fewer of those */
} schedule;

size_t lt_blocks_grain(size_t width)
{
    size_t grain = BLOCK_DOUBLES / lt_max(width, 1) / MIN_GRAIN * MIN_GRAIN;
    return lt_min(lt_max(grain, MIN_GRAIN), MAX_GRAIN);
}

static void run_part(void *user, size_t part, size_t next, size_t lane)
{
    const schedule *plan = user;
    const lt_blocks *pass = plan->pass;
    size_t blocks = lt_chunk_count(pass->count, pass->grain);
    size_t slot = plan->parts <= lt_pool_width(plan->task->pool) ? part : lane;
    lt_span block = {
        .scratch = plan->scratch + slot * pass->scratch,
        .sum = part == 0 ? plan->total : plan->partial_sums + (part - 1) * plan->sum_size,
    };
    size_t last = next * blocks / plan->parts;
    for (size_t i = part * blocks / plan->parts; i < last && !lt_cancelled(plan->task); i++) {
        block.begin = i * pass->grain;
        block.end = lt_min(block.begin + pass->grain, pass->count);
        block.size = block.end - block.begin;
        pass->body(pass->user, &block);
    }
}

static lt_status run_parts(schedule plan)
{
    if (plan.parts == 0) {
        return LT_OK;
    }
    lt_arena work = {0};
    size_t slots = lt_min(plan.parts, lt_pool_width(plan.task->pool));
    plan.scratch = LT_MATRIX(&work, double, slots, plan.pass->scratch);
    plan.partial_sums = LT_MATRIX(&work, double, plan.parts - 1, plan.sum_size);
    lt_status status = LT_NO_MEMORY;
    if (!work.failed) {
        lt_parallel_for(plan.task->pool, plan.parts, 1, run_part, &plan);
        for (size_t i = 0; plan.total && i + 1 < plan.parts; i++) {
            lt_add_scaled(plan.total, 1, plan.partial_sums + i * plan.sum_size, plan.sum_size);
        }
        status = lt_cancelled(plan.task) ? LT_CANCELLED : LT_OK;
    }
    lt_arena_release(&work);
    return status;
}

lt_status lt_blocks_run(const lt_task *task, const lt_blocks *pass)
{
    return run_parts((schedule){task, pass, lt_chunk_count(pass->count, pass->grain)});
}

lt_status lt_blocks_sum(const lt_task *task, const lt_blocks *pass, size_t size, double *total)
{
    size_t parts = MAX_PARTS;
    while (parts > 2 && parts * size > PARTIAL_SUM_DOUBLES) {
        parts /= 2;
    }
    parts = lt_min(parts, lt_chunk_count(pass->count, pass->grain));
    memset(total, 0, size * sizeof *total);
    return run_parts((schedule){task, pass, parts, size, total});
}

typedef struct {
    const double *A, *B;
    size_t m, n;
    double *C;
} operands;

/* OpenBLAS copies the operands of a large product into panels, which for a skinny one takes as long
 * as the arithmetic. Products of a few rows it does in place. */
static size_t strip_rows(const operands *p, const lt_span *block)
{
    size_t work = p->m * p->n;
    return work >= MIN_STRIP_WORK && work * STRIP_ROWS <= IN_PLACE_WORK ? STRIP_ROWS : block->size;
}

static void cross_block(const void *user, const lt_span *block)
{
    const operands *p = user;
    size_t strip = strip_rows(p, block);
    for (size_t i = block->begin; i < block->end; i += strip) {
        lt_multiply(LT_TN, p->m, p->n, lt_min(strip, block->end - i), 1, p->A + i * p->m,
                    p->B + i * p->n, 1, block->sum);
    }
}

lt_status lt_blocks_cross(const lt_task *task, size_t rows, const double *A, size_t m,
                          const double *B, size_t n, double *C)
{
    lt_blocks pass = {rows, lt_blocks_grain(lt_max(m, n)), 0, cross_block, &(operands){A, B, m, n}};
    if (m <= n) {
        return lt_blocks_sum(task, &pass, m * n, C);
    }
    /* BLAS vectorises along the result's rows, so the transpose, whose rows are longer, is quicker.
     */
    lt_arena work = {0};
    double *transposed = LT_MATRIX(&work, double, n, m);
    if (!transposed) {
        return LT_NO_MEMORY;
    }
    operands swapped = {B, A, n, m};
    pass.user = &swapped;
    lt_status status = lt_blocks_sum(task, &pass, m * n, transposed);
    lt_transpose(transposed, n, m, C);
    lt_arena_release(&work);
    return status;
}

static void multiply_block(const void *user, const lt_span *block)
{
    const operands *p = user;
    size_t strip = strip_rows(p, block);
    for (size_t i = block->begin; i < block->end; i += strip) {
        lt_multiply(LT_NN, lt_min(strip, block->end - i), p->n, p->m, 1, p->A + i * p->m, p->B, 0,
                    p->C + i * p->n);
    }
}

lt_status lt_blocks_multiply(const lt_task *task, size_t rows, const double *A, size_t m,
                             const double *B, size_t n, double *C)
{
    lt_blocks pass = {rows, lt_blocks_grain(m), 0, multiply_block, &(operands){A, B, m, n, C}};
    return lt_blocks_run(task, &pass);
}
