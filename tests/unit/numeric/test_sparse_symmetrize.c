#include "core/numeric/parallel.h"
#include "core/numeric/sparse.h"
#include "tests/unit/unit.h"

enum {
    ROWS = 2100 /* several chunks of rows */
};

/* Row i points at itself, at the next row, and if it is odd at the one before. */
static lt_sparse chain(lt_arena *arena)
{
    lt_sparse A;
    assert_ok(lt_sparse_allocate(arena, ROWS, ROWS, (size_t)3 * ROWS, &A));
    size_t count = 0;
    for (size_t i = 0; i < ROWS; i++) {
        const size_t columns[] = {(i + 1) % ROWS, i, i - 1};
        for (size_t e = 0; e < 2 + i % 2; e++) {
            A.columns[count] = (uint32_t)columns[e];
            A.values[count++] = (double)(1 << e);
        }
        A.starts[i + 1] = count;
    }
    return A;
}

static double add(double a, double b)
{
    return a + b;
}

START_TEST(both_directions_of_an_edge_are_combined_once)
{
    lt_arena arena = {0};
    lt_task task = {.pool = lt_pool_create(3, 0)};
    lt_sparse A = chain(&arena);
    lt_sparse S;
    assert_ok(lt_sparse_symmetrize(&task, &arena, &A, add, &S));
    size_t faults = 0;
    for (size_t i = 0; i < ROWS; i++) {
        faults += S.starts[i + 1] != 3 * (i + 1);
        for (size_t at = S.starts[i]; at < S.starts[i + 1]; at++) {
            size_t j = S.columns[at];
            double between = j / 2 == i / 2 ? 1 + 4 : 1;
            faults += S.values[at] != (j == i ? 2 + 2 : between);
        }
    }
    ck_assert_uint_eq(faults, 0);

    atomic_bool cancelled = true;
    task.cancel = &cancelled;
    ck_assert_int_eq(lt_sparse_symmetrize(&task, &arena, &A, add, &S), LT_CANCELLED);
    lt_pool_destroy(task.pool);
    lt_arena_release(&arena);
}
END_TEST

UNIT_TESTS(both_directions_of_an_edge_are_combined_once)
