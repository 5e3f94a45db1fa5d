#include <stdint.h>

#include "tests/unit/unit.h"

START_TEST(large_arrays_are_zeroed_and_aligned)
{
    lt_arena arena = {0};
    double *values = LT_MATRIX(&arena, double, 100, 7);
    ck_assert_uint_eq((uintptr_t)values % 64, 0);
    ck_assert(values[0] == 0 && values[699] == 0);
    ck_assert_uint_eq(arena.bytes, 5600);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(an_overflowing_size_fails_and_is_remembered)
{
    lt_arena arena = {0};
    ck_assert_ptr_null(LT_MATRIX(&arena, double, SIZE_MAX / 4, 4));
    ck_assert_ptr_nonnull(LT_ARRAY(&arena, double, 0));
    ck_assert(arena.failed);
    lt_arena_release(&arena);
    ck_assert(!arena.failed);
}
END_TEST

START_TEST(adopted_memory_outlives_its_first_arena)
{
    lt_arena keeper = {0};
    lt_arena scratch = {0};
    const char *text = lt_arena_text(&scratch, "kept here", 4);
    lt_arena_adopt(&keeper, &scratch);
    lt_arena_release(&scratch);
    ck_assert_str_eq(text, "kept");
    lt_arena_release(&keeper);
}
END_TEST

UNIT_TESTS(large_arrays_are_zeroed_and_aligned, an_overflowing_size_fails_and_is_remembered,
           adopted_memory_outlives_its_first_arena)
