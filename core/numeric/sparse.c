#include "core/numeric/sparse.h"

#include <string.h>

#include "core/numeric/blocks.h"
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

lt_status lt_sparse_transpose(lt_arena *arena, const lt_sparse *A, lt_sparse *transposed)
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
        for (size_t at = A->starts[i]; at < A->starts[i + 1]; at++) {
            size_t place = --starts[A->columns[at]];
            transposed->columns[place] = (uint32_t)i;
            transposed->values[place] = A->values[at];
        }
    }
    return LT_OK;
}

/* Merges two matrices whose columns ascend. */
static void merge(const lt_sparse *A, const lt_sparse *B, double (*combine)(double, double),
                  lt_sparse *S)
{
    size_t count = 0;
    for (size_t i = 0; i < S->rows; i++) {
        size_t a = A->starts[i];
        size_t b = B->starts[i];
        while (a < A->starts[i + 1] || b < B->starts[i + 1]) {
            uint32_t a_column = a < A->starts[i + 1] ? A->columns[a] : UINT32_MAX;
            uint32_t b_column = b < B->starts[i + 1] ? B->columns[b] : UINT32_MAX;
            uint32_t j = a_column < b_column ? a_column : b_column;
            double a_value = a_column == j ? A->values[a++] : 0;
            double b_value = b_column == j ? B->values[b++] : 0;
            S->columns[count] = j;
            /* One order of arguments for both halves, so that they round alike. */
            S->values[count++] = i < j ? combine(a_value, b_value) : combine(b_value, a_value);
        }
        S->starts[i + 1] = count;
    }
}

static lt_status symmetrize(lt_arena *arena, lt_arena *work, const lt_sparse *A,
                            double (*combine)(double, double), lt_sparse *S)
{
    lt_sparse transposed;
    lt_sparse sorted;
    LT_TRY(lt_sparse_transpose(work, A, &transposed));
    LT_TRY(lt_sparse_transpose(work, &transposed, &sorted));
    LT_TRY(lt_sparse_allocate(arena, A->rows, A->rows, 2 * lt_sparse_count(A), S));
    merge(&sorted, &transposed, combine, S);
    return LT_OK;
}

lt_status lt_sparse_symmetrize(lt_arena *arena, const lt_sparse *A,
                               double (*combine)(double, double), lt_sparse *S)
{
    lt_arena work = {0};
    lt_status status = symmetrize(arena, &work, A, combine, S);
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
