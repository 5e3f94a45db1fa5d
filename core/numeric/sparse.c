#include "core/numeric/sparse.h"

#include <string.h>

#include "core/numeric/blocks.h"
#include "core/numeric/parallel.h"
#include "core/numeric/simd.h"

enum {
    STRIP = 8, /* columns of a product that are summed in registers: one cache line */
    ROW_GRAIN = 1024,
};

lt_status lt_sparse_allocate(lt_arena *arena, size_t rows, size_t cols, size_t capacity,
                             lt_sparse *A)
{
    if (rows >= UINT32_MAX || cols >= UINT32_MAX) {
        return LT_NO_MEMORY;
    }
    *A = (lt_sparse){
        .rows = rows,
        .cols = cols,
        .starts = LT_ARRAY(arena, size_t, rows + 1),
        .columns = LT_ARRAY(arena, uint32_t, capacity),
        .values = LT_ARRAY(arena, double, capacity),
    };
    return A->starts && A->columns && A->values ? LT_OK : LT_NO_MEMORY;
}

lt_status lt_sparse_transpose(const lt_task *task, lt_arena *arena, const lt_sparse *A,
                              lt_sparse *transposed)
{
    size_t count = lt_sparse_count(A);
    LT_TRY(lt_sparse_allocate(arena, A->cols, A->rows, count, transposed));
    size_t *starts = transposed->starts;
    for (size_t at = 0; at < count; at++) {
        starts[A->columns[at]]++;
    }
    for (size_t j = 0; j < A->cols; j++) {
        starts[j + 1] += starts[j];
    }
    /* Each start now marks its row's end, and retreats as the row is filled from the back. */
    for (size_t i = A->rows; i-- > 0;) {
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        for (size_t at = A->starts[i]; at < A->starts[i + 1]; at++) {
            size_t place = --starts[A->columns[at]];
            transposed->columns[place] = (uint32_t)i;
            transposed->values[place] = A->values[at];
        }
    }
    return LT_OK;
}

/* Row i of S is row i of A, followed by what only row i of Aᵀ has. */
typedef struct {
    const lt_task *task;
    const lt_sparse *A;
    lt_sparse transposed;
    double (*combine)(double, double);
    lt_sparse *S;
    uint32_t *marks; /* lanes × cols: an entry's place in the row at hand, plus 1; else 0 */
} merger;

static void row_mark(const lt_sparse *A, size_t i, uint32_t *marks, bool on)
{
    for (size_t at = A->starts[i]; at < A->starts[i + 1]; at++) {
        marks[A->columns[at]] = on ? (uint32_t)(at - A->starts[i] + 1) : 0;
    }
}

/* Leaves each row's size where the next row's start will be. */
static void merge_count(void *user, size_t begin, size_t end, size_t lane)
{
    const merger *job = user;
    const lt_sparse *B = &job->transposed;
    uint32_t *marks = job->marks + lane * B->cols;
    for (size_t i = begin; i < end && !lt_cancelled(job->task); i++) {
        size_t count = job->A->starts[i + 1] - job->A->starts[i];
        row_mark(job->A, i, marks, true);
        for (size_t at = B->starts[i]; at < B->starts[i + 1]; at++) {
            count += marks[B->columns[at]] == 0;
        }
        row_mark(job->A, i, marks, false);
        job->S->starts[i + 1] = count;
    }
}

static void merge_row(const merger *job, size_t i, const uint32_t *marks)
{
    const lt_sparse *A = job->A;
    const lt_sparse *B = &job->transposed;
    uint32_t *columns = job->S->columns + job->S->starts[i];
    double *values = job->S->values + job->S->starts[i];
    size_t own = A->starts[i + 1] - A->starts[i];
    memcpy(columns, A->columns + A->starts[i], own * sizeof *columns);
    size_t count = own;
    for (size_t at = B->starts[i]; at < B->starts[i + 1]; at++) {
        size_t mark = marks[B->columns[at]];
        size_t place = mark ? mark - 1 : count;
        count += mark == 0;
        columns[place] = B->columns[at];
        values[place] = B->values[at];
    }
    for (size_t place = 0; place < count; place++) {
        double a = place < own ? A->values[A->starts[i] + place] : 0;
        /* One order of arguments for both halves, so that they round alike. */
        bool upper = i < columns[place];
        values[place] = job->combine(upper ? a : values[place], upper ? values[place] : a);
    }
}

static void merge_fill(void *user, size_t begin, size_t end, size_t lane)
{
    const merger *job = user;
    uint32_t *marks = job->marks + lane * job->A->cols;
    for (size_t i = begin; i < end && !lt_cancelled(job->task); i++) {
        row_mark(job->A, i, marks, true);
        merge_row(job, i, marks);
        row_mark(job->A, i, marks, false);
    }
}

static lt_status merge(merger *job, lt_arena *arena, lt_arena *work)
{
    lt_pool *pool = job->task->pool;
    size_t n = job->A->rows;
    lt_sparse *S = job->S;
    LT_TRY(lt_sparse_transpose(job->task, work, job->A, &job->transposed));
    *S = (lt_sparse){n, n, LT_ARRAY(arena, size_t, n + 1)};
    job->marks = LT_MATRIX(work, uint32_t, lt_pool_width(pool), n);
    if (!S->starts || !job->marks) {
        return LT_NO_MEMORY;
    }
    lt_parallel_for(pool, n, ROW_GRAIN, merge_count, job);
    for (size_t i = 0; i < n; i++) {
        S->starts[i + 1] += S->starts[i];
    }
    S->columns = LT_ARRAY(arena, uint32_t, S->starts[n]);
    S->values = LT_ARRAY(arena, double, S->starts[n]);
    if (!S->columns || !S->values) {
        return LT_NO_MEMORY;
    }
    lt_parallel_for(pool, n, ROW_GRAIN, merge_fill, job);
    return lt_cancelled(job->task) ? LT_CANCELLED : LT_OK;
}

lt_status lt_sparse_symmetrize(const lt_task *task, lt_arena *arena, const lt_sparse *A,
                               double (*combine)(double, double), lt_sparse *S)
{
    lt_arena work = {0};
    lt_status status = merge(&(merger){task, A, .combine = combine, .S = S}, arena, &work);
    lt_arena_release(&work);
    return status;
}

typedef struct {
    const lt_sparse *A;
    const double *X;
    size_t width;
    double *Y;
} product;

LT_INLINE void multiply_strip(const product *p, size_t row, size_t first, size_t count)
{
    const lt_sparse *A = p->A;
    double sum[STRIP] = {0};
    for (size_t at = A->starts[row]; at < A->starts[row + 1]; at++) {
        const double *x = p->X + A->columns[at] * p->width + first;
#pragma omp simd
        for (size_t j = 0; j < count; j++) {
            sum[j] += A->values[at] * x[j];
        }
    }
    memcpy(p->Y + row * p->width + first, sum, count * sizeof *sum);
}

LT_VECTORIZED static void multiply_rows(const void *user, const lt_span *block)
{
    const product *p = user;
    size_t rest = p->width % STRIP;
    for (size_t i = block->begin; i < block->end; i++) {
        for (size_t first = 0; first + STRIP <= p->width; first += STRIP) {
            multiply_strip(p, i, first, STRIP);
        }
        if (rest > 0) {
            multiply_strip(p, i, p->width - rest, rest);
        }
    }
}

lt_status lt_sparse_multiply(const lt_task *task, const lt_sparse *A, const double *X, size_t width,
                             double *Y)
{
    lt_blocks pass = {A->rows, ROW_GRAIN, 0, multiply_rows, &(product){A, X, width, Y}};
    return lt_blocks_run(task, &pass);
}

/* Union-find with path halving, in which a parent never comes after its child. */
static uint32_t find_root(uint32_t *parent, uint32_t node)
{
    while (parent[node] != node) {
        parent[node] = parent[parent[node]];
        node = parent[node];
    }
    return node;
}

size_t lt_sparse_pieces(const lt_sparse *A, uint32_t *piece)
{
    uint32_t *parent = piece;
    for (uint32_t i = 0; i < A->rows; i++) {
        parent[i] = i;
    }
    for (uint32_t i = 0; i < A->rows; i++) {
        for (size_t at = A->starts[i]; at < A->starts[i + 1]; at++) {
            if (A->values[at] != 0) {
                uint32_t a = find_root(parent, i);
                uint32_t b = find_root(parent, A->columns[at]);
                parent[lt_max(a, b)] = (uint32_t)lt_min(a, b);
            }
        }
    }
    uint32_t count = 0;
    for (uint32_t i = 0; i < A->rows; i++) {
        piece[i] = parent[i] == i ? count++ : piece[parent[i]];
    }
    return count;
}
