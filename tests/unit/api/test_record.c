#include "api/base/record.h"
#include "api/base/table_record.h"
#include "tests/unit/unit.h"

static limits defaults;
static scope work;

static span sample(void)
{
    static const double numbers[] = {1.5, -0.0, NAN, 1e300, 5, 6};
    static const char *const texts[] = {"größe", NULL, ""};
    defaults = limits_default();
    scope_open(&work, &defaults, NULL, NULL);
    record items = {0};
    record_put_number(&work, &items, "numbers", 7);
    record_put(&work, &items, "numbers", RECORD_DOUBLES, numbers, 2, 3);
    record_put(&work, &items, "texts", RECORD_TEXTS, texts, 1, 3);
    record_put(&work, &items, "bytes", RECORD_BYTES, "abc", 1, 3);
    record_put(&work, &items, "empty", RECORD_FLOATS, NULL, 0, 4);
    return record_encode(&work, &items);
}

START_TEST(items_come_back_exactly)
{
    record items;
    ck_assert(record_decode(&work, sample(), &items));
    ck_assert_uint_eq(items.count, 4);
    const double *numbers = record_doubles(&work, &items, "numbers", 2, 3);
    ck_assert(numbers[0] == 1.5 && signbit(numbers[1]) && isnan(numbers[2]));
    const record_item *texts = record_need(&work, &items, "texts", RECORD_TEXTS, 1, RECORD_ANY);
    ck_assert_str_eq(texts->texts[0], "größe");
    ck_assert_ptr_null(texts->texts[1]);
    ck_assert_str_eq(texts->texts[2], "");
    ck_assert_ptr_null(record_doubles(&work, &items, "numbers", 3, 2));
    ck_assert_int_eq(work.problem.status, HTTP_DAMAGED);
}
END_TEST

START_TEST(every_flipped_bit_and_every_cut_is_noticed)
{
    span good = sample();
    char *bytes = lt_arena_copy(&work.arena, good.data, good.size, 1);
    record items;
    for (size_t at = 0; at < good.size; at++) {
        ck_assert(!record_decode(&work, (span){bytes, at}, &items));
        for (int bit = 0; bit < 8; bit++) {
            bytes[at] = (char)(good.data[at] ^ (1 << bit));
            ck_assert_msg(!record_decode(&work, (span){bytes, good.size}, &items), "byte %zu", at);
        }
        bytes[at] = good.data[at];
    }
}
END_TEST

/* Stored fingerprints depend on it. */
START_TEST(the_hash_is_fixed)
{
    ck_assert_uint_eq(span_hash(span_of("latentd stores this"), 1), 0x1a0ef03b46fa7bad);
}
END_TEST

START_TEST(a_table_comes_back_with_its_types)
{
    static const double block[] = {1, 86400, NAN, 0};
    static const char *const names[] = {"a", NULL};
    sample();
    table made = {.row_count = 2, .named = true};
    table_add(&work, &made, (column){"x", COLUMN_NUMBER, .numbers = block, .stride = 2});
    table_add(&work, &made, (column){"who", COLUMN_TEXT, .label = true, .texts = names});
    table_add(&work, &made,
              (column){"when", COLUMN_DATE, .numbers = block + 1, .stride = 2, .offsets = block});
    table back;
    ck_assert(table_decode(&work, table_encode(&work, &made), &back));
    ck_assert(back.named && back.row_count == 2 && back.column_count == 3);
    ck_assert(isnan(column_number(&back.columns[0], 1)));
    ck_assert(back.columns[1].label && !back.columns[1].texts[1]);
    ck_assert(back.columns[2].type == COLUMN_DATE && back.columns[2].offsets[1] == 86400);
    ck_assert(column_number(&back.columns[2], 0) == 86400);
}
END_TEST

UNIT_TESTS(items_come_back_exactly, every_flipped_bit_and_every_cut_is_noticed, the_hash_is_fixed,
           a_table_comes_back_with_its_types)
