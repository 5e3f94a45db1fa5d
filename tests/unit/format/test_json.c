/* Reading JSON in place, and writing it. */
#include "api/format/emit.h"
#include "api/format/scan.h"
#include "tests/unit/unit.h"

static scope *fresh_scope(void)
{
    static limits defaults;
    static scope shared;
    defaults = limits_default();
    scope_clear(&shared);
    scope_open(&shared, &defaults, NULL, NULL);
    return &shared;
}

static span checked(const char *text)
{
    span value;
    ck_assert_msg(scan_check(fresh_scope(), span_of(text), &value), "%s", text);
    return value;
}

static void assert_written(buffer *out, const char *want)
{
    buffer_add_u8(out, 0);
    ck_assert_str_eq(out->data, want);
    buffer_release(out);
}

START_TEST(bad_syntax_is_refused_with_its_place)
{
    static const char *const texts[] = {"",
                                        "[",
                                        "[1,]",
                                        "[1 2]",
                                        "{\"a\"}",
                                        "{a:1}",
                                        "{\"a\":1,}",
                                        "01",
                                        "1.",
                                        "-",
                                        "1e",
                                        "+1",
                                        ".5",
                                        "\"a",
                                        "\"\\x\"",
                                        "\"\\u12\"",
                                        "\"\n\"",
                                        "\"\xff\"",
                                        "\"\xed\xa0\x80\"",
                                        "nul",
                                        "[1]]",
                                        "Infinity",
                                        "-Infinity",
                                        "'a'",
                                        "1 2",
                                        "[1}"};
    span value;
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        scope *scope = fresh_scope();
        ck_assert_msg(!scan_check(scope, span_of(texts[i]), &value), "%s", texts[i]);
        ck_assert_int_eq(scope->problem.status, HTTP_UNREADABLE);
    }
    scope *scope = fresh_scope();
    ck_assert(!scan_check(scope, span_of("{\r\n \"é\": oops}"), &value));
    ck_assert_ptr_nonnull(strstr(scope->problem.detail, "line 2, column 7"));
}
END_TEST

START_TEST(deep_nesting_is_over_a_limit)
{
    char deep[100000];
    memset(deep, '[', sizeof deep);
    scope *scope = fresh_scope();
    span value;
    ck_assert(!scan_check(scope, (span){deep, sizeof deep}, &value));
    ck_assert_int_eq(scope->problem.status, HTTP_TOO_LARGE);
}
END_TEST

START_TEST(members_are_found_past_anything)
{
    span object = checked(" {\"a\": [1.5e+10, \"]\\\"}\", {\"b\": 1}], \"n\":-1.25e+100 ,"
                          "\"\\u0062\" : NaN, \"c\":true} ");
    ck_assert_uint_eq(scan_count(object), 4);
    ck_assert_uint_eq(scan_count(scan_member(object, "a")), 3);
    ck_assert(scan_number(scan_member(object, "n")) == -1.25e100);
    ck_assert(span_is(scan_member(object, "b"), "NaN"));
    ck_assert(scan_number(scan_member(object, "c")) == 1);
    ck_assert_ptr_null(scan_member(object, "").data);
    ck_assert_uint_eq(scan_count(checked("[ ]")), 0);
}
END_TEST

START_TEST(escapes_are_decoded)
{
    span string = checked("\"\\t\\/\\u00e9\\ud83d\\ude00\\ud83d\\u0000\"");
    ck_assert_str_eq(scan_text(fresh_scope(), string), "\t/é😀\uFFFD\uFFFD");
}
END_TEST

START_TEST(equality_ignores_spelling_and_order)
{
    span value = checked("{\"a\":[1,null],\"b\":\"é\"}");
    ck_assert(scan_equal(value, checked("{\"b\":\"\\u00e9\", \"a\":[1.0e0,NaN]}")));
    ck_assert(!scan_equal(value, checked("{\"a\":[1,null]}")));
    ck_assert(!scan_equal(value, checked("{\"a\":[true,null],\"b\":\"é\"}")));
    ck_assert(!scan_equal(checked("{\"a\":1,\"a\":1}"), checked("{\"a\":1,\"b\":1}")));
    ck_assert(scan_equal(checked("{\"ab\":{}, \"a\":{\"y\":1,\"x\":2} ,\"\":3}"),
                         checked("{\"\":3,\"\\u0061\":{\"x\":2,\"y\":1},\"ab\":{ }}")));
    ck_assert(!scan_equal(checked("{\"a\":1,\"b\":2}"), checked("{\"b\":1,\"a\":2}")));
}
END_TEST

START_TEST(arrays_have_a_rank_and_one_shape)
{
    number_array array;
    span rows = checked("[[1, 2], [3,null ] ]");
    ck_assert(scan_array(fresh_scope(), rows, "F", true, &array));
    ck_assert(array.rank == 2 && array.rows == 2 && array.cols == 2);
    ck_assert(array.values[2] == 3 && isnan(array.values[3]));
    ck_assert(scan_array(fresh_scope(), span_of("7"), "F", false, &array));
    ck_assert(array.rank == 0 && array.cols == 1 && array.values[0] == 7);

    static const char *const refused[][2] = {{"[[1,2],[3,null]]", "item 2 of row 2 is null"},
                                             {"[[1],[2,3]]", "row 2 has 2"},
                                             {"[1,[2]]", "item 2 is [2]"},
                                             {"[[1],2]", "row 2 is not a list"},
                                             {"[1e999]", "item 1 is 1e999"},
                                             {"\"1\"", "it is \"1\""},
                                             {"[true]", "is true"}};
    for (size_t i = 0; i < LT_COUNT(refused); i++) {
        scope *scope = fresh_scope();
        ck_assert(!scan_array(scope, span_of(refused[i][0]), "F", false, &array));
        ck_assert_str_eq(scope->problem.field, "F");
        ck_assert_msg(strstr(scope->problem.detail, refused[i][1]), "%s", scope->problem.detail);
    }
}
END_TEST

START_TEST(what_is_written_is_json)
{
    buffer out = {0};
    emit_object(&out, NULL);
    emit_matrix(&out, "m", (double[]){1, 0.5, NAN, -INFINITY}, 2, 2);
    emit_text(&out, "a\"b", "\\\n\x01é\xff");
    emit_time(&out, "t", 0, true);
    emit_json(&out, NULL, span_of(""));
    emit_json(&out, "j", span_of("[NaN,\n \"NaN \\\"\"]"));
    emit_object_end(&out);
    assert_written(&out, "{\"m\":[[1,0.5],[null,null]],\"a\\\"b\":\"\\\\\\n\\u0001é\uFFFD\","
                         "\"t\":\"1970-01-01T00:00:00Z\",\"j\":[null,\"NaN \\\"\"]}");

    buffer_add_text(&out, "data: ");
    emit_count(&out, NULL, 12);
    assert_written(&out, "data: 12");
}
END_TEST

UNIT_TESTS(bad_syntax_is_refused_with_its_place, deep_nesting_is_over_a_limit,
           members_are_found_past_anything, escapes_are_decoded,
           equality_ignores_spelling_and_order, arrays_have_a_rank_and_one_shape,
           what_is_written_is_json)
