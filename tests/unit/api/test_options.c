#include "api/base/options.h"
#include "tests/unit/unit.h"

static const option declared[] = {
    {"size", OPTION_COUNT, .fallback = "2", .min = 1, .max = 9},
    {"rate", OPTION_NUMBER, .min = 0, .max = 1, .above_min = true},
    {"scale", OPTION_FLAG},
    {"solver", OPTION_CHOICE, .fallback = "full", .choices = "auto|full|fuller"},
    {"order", OPTION_COUNTS},
    {"columns", OPTION_NAMES},
    {"F", OPTION_MATRIX},
    {0},
};

static limits defaults;
static scope work;
static options read;

static bool read_from(const char *name, const char *value, const char *json)
{
    scope_clear(&work);
    defaults = limits_default();
    scope_open(&work, &defaults, NULL, NULL);
    parameter query = {name, value};
    option_source source = {&query, name != NULL, json ? span_of(json) : (span){0}};
    return options_read(&work, &(option_set){{declared}}, &source, &read);
}

static void assert_refused(const char *name, const char *value, const char *json, const char *why)
{
    ck_assert(!read_from(name, value, json));
    ck_assert_int_eq(work.problem.status, HTTP_INVALID);
    ck_assert_msg(strstr(work.problem.detail, why), "%s", work.problem.detail);
}

START_TEST(defaults_apply_and_null_is_not_given)
{
    ck_assert(read_from(NULL, NULL, "{\"size\": null, \"data\": [1]}"));
    ck_assert(!option_given(&read, "size"));
    ck_assert_uint_eq(option_count(&read, "size"), 2);
    ck_assert_uint_eq(option_count(&read, "solver"), 1);
    ck_assert_ptr_null(option_text(&read, "undeclared"));
}
END_TEST

START_TEST(a_query_spells_every_type)
{
    ck_assert(read_from("order", "0,1,12", NULL));
    assert_all_near(option_get(&read, "order")->array.values, ((double[]){0, 1, 12}), 3, 0);
    ck_assert(read_from("F", "[[1,2],[3,4]]", NULL));
    ck_assert_int_eq(option_get(&read, "F")->array.rank, 2);
    ck_assert(read_from("columns", "a b,7", NULL));
    ck_assert_str_eq(option_get(&read, "columns")->names[1], "7");
    ck_assert(read_from("scale", "", NULL) && option_flag(&read, "scale"));
    ck_assert(read_from("scale", "False", NULL) && !option_flag(&read, "scale"));
    ck_assert(read_from("solver", "fuller", NULL) && option_count(&read, "solver") == 2);
}
END_TEST

START_TEST(one_value_may_be_given_twice_but_not_two)
{
    ck_assert(read_from("size", "3", "{\"size\": 3.0}"));
    ck_assert(read_from("columns", "a", "{\"columns\": [\"a\"]}"));
    assert_refused("size", "3", "{\"size\": 4}", "twice");
    assert_refused(NULL, NULL, "{\"size\": 3, \"size\": 4}", "twice");
}
END_TEST

START_TEST(refusals_name_their_cause)
{
    assert_refused("sise", "3", NULL, "did you mean \"size\"");
    assert_refused("unheard_of", "3", NULL, "size, rate");
    assert_refused("size", "2.5", NULL, "whole");
    assert_refused("size", "10", NULL, "at most 9");
    assert_refused("size", "many", NULL, "\"many\"");
    assert_refused("rate", "0", NULL, "above 0");
    assert_refused(NULL, NULL, "{\"rate\": 1e999}", "too large");
    assert_refused("solver", "ful", NULL, "auto|full|fuller");
    assert_refused("order", "1,-1", NULL, "whole");
    assert_refused("order", "[[1]]", NULL, "flat");
    assert_refused("order", "[1,", NULL, "order");
    assert_refused(NULL, NULL, "{\"scale\": \"yes\"}", "true or false");
}
END_TEST

UNIT_TESTS(defaults_apply_and_null_is_not_given, a_query_spells_every_type,
           one_value_may_be_given_twice_but_not_two, refusals_name_their_cause)
