/* Tables from JSON and .npy, choosing their columns, and writing them. */
#include <stdlib.h>

#include "tests/unit/format/reading.h"
#include "tests/unit/unit.h"

START_TEST(every_json_shape_is_a_table)
{
    static const example examples[] = {
        {"[1, null, NaN]", "{'0':[1,null,null]}"},
        {"[[1,2],[3,4]]", "{'0':[1,3],'1':[2,4]}"},
        {"[1,2]\n[3,4]\n", "{'0':[1,3],'1':[2,4]}"},
        {"[[\"a\",\"b\"],[1,2]]", "{'a':[1],'b':[2]}"},
        {"[\" NA\", \"1\", \"\", null]", "{'0':[' NA','1','',null]}"},
        {"[{\"a\":1,\"b\":true},{\"c\":\"x\",\"\\u0061\":2}]",
         "{'a':[1,2],'b':[true,null],'c':[null,'x']}"},
        {"{\"a\":1}\r\n\r\n{\"a\":2}{\"a\":3}", "{'a':[1,2,3]}"},
        {"{\"a\":[1,\"NA\",\"3\"],\"b\":[\"x\",\"y\",3]}", "{'a':[1,null,3],'b':['x','y','3']}"},
        {"{\"a\":{\"0\":1,\"1\":2},\"b\":{\"0\":3,\"1\":4}}", "{'a':[1,2],'b':[3,4]}"},
        {"{\"a\":1,\"d\":\"1949-01\"}", "{'a':[1],'d':['1949-01-01']}"},
        {"{\"date\":[20240131]}", "{'date':['2024-01-31']}", "date_format=%Y%m%d"},
        {"[]", "{}"},
        {"[1,\"2O\",3]", "422 row 2: '2O'"},
        {"[1,true,3]", "422 row 2: 'true'"},
        {"[{\"a\":1e999}]", "422 too large"},
        {"[{\"a\":[1]}]", "422 is a list"},
        {"[{\"a\":1,\"a\":2}]", "422 twice"},
        {"[{\"a\":1},2]", "422 row 2"},
        {"[[1,\"x\"],[2]]", "422 differ in length"},
        {"{\"a\":[1],\"b\":[1,2]}", "422 differ in length"},
        {"{\"a\":{\"0\":1},\"b\":{\"1\":3}}", "422 are not those of"},
        {"{\"a\":1}\n{\"a\":}", "400 line 2"},
        {"[1,Infinity]", "400 column 4"},
        {"PK\3\4 xl/workbook.xml", "422 save the sheet as CSV"},
        {"\1\2\3", "400 binary"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

/* The chosen columns' names run together, or the refusal. */
static void check_selection(const char *text, const char *query, const char *want)
{
    upload upload;
    scope *scope = &upload.scope;
    selection chosen;
    ck_assert(upload_read(&upload, span_of(text), query));
    if (table_select(scope, &upload.table, &upload.options, &upload.time, 1, &chosen)) {
        const char *names = "";
        for (size_t i = 0; i < chosen.count; i++) {
            names = scope_format(scope, "%s%s", names, chosen.columns[i]->name);
        }
        ck_assert_str_eq(names, want);
    } else {
        ck_assert_msg(strstr(scope->problem.detail, want), "%s", scope->problem.detail);
    }
    scope_clear(scope);
}

START_TEST(columns_and_labels_choose_what_is_used)
{
    const char *text = ",t,a,Größe,kind,flag\n0,1,2,3,x,true\n1,2,4,5,y,false\n";
    check_selection(text, NULL, "aGröße");
    check_selection(text, "labels=a", "Größe");
    check_selection(text, "columns=GRÖßE,flag,t", "Größeflagt");
    check_selection(text, "columns=kind", "line 2 has 'x'");
    check_selection(text, "columns=a,A", "named twice");
    check_selection(text, "columns=flags", "did you mean 'flag'");
    check_selection(text, "labels=a,Größe,flag", "no column of numbers");
    check_selection("t,a\n2,1\n1,2\n", NULL, "ta");
    check_selection("a,b\n1,2\n3,4x\n", "columns=b", "line 3: '4x'");
    check_selection("d,a\n01/02/2024,1\n", "labels=d", "a");
}
END_TEST

START_TEST(a_wide_npy_is_used_where_it_lies)
{
    const size_t cols = 100000;
    double *values = calloc(2 * cols, sizeof *values);
    table wide = {.columns = calloc(cols, sizeof(column)), .column_count = cols, .row_count = 2};
    for (size_t j = 0; j < cols; j++) {
        values[cols + j] = (double)j;
        wide.columns[j] = (column){.numbers = values + j, .stride = cols};
    }
    buffer file = {0};
    table_write_npy(&file, &wide);

    upload upload;
    selection chosen;
    lt_matrix matrix;
    ck_assert(upload_read(&upload, buffer_span(&file), NULL));
    ck_assert(table_select(&upload.scope, &upload.table, &upload.options, NULL, 0, &chosen));
    ck_assert(table_matrix(&upload.scope, &upload.table, &chosen, &matrix));
    ck_assert_ptr_eq(matrix.values + 2 * cols, file.data + file.size);
    ck_assert_mem_eq(matrix.values, values, 2 * cols * sizeof *values);
    scope_clear(&upload.scope);
    buffer_release(&file);
    free(wide.columns);
    free(values);
}
END_TEST

START_TEST(csv_output_runs_no_formula_and_keeps_every_row)
{
    upload upload;
    const char *json = "{\"=a\":[\"=1+1\",\" @x\",\"-5\",\"a;=b\",\"say \\\"hi\\\"\",null]}";
    ck_assert(upload_read(&upload, span_of(json), NULL));
    buffer out = {0};
    table_write_csv(&out, &upload.table);
    ck_assert_str_eq(buffer_move(&out, &upload.scope.arena).data,
                     "\"'=a\"\n\"'=1+1\"\n\"' @x\"\n-5\n\"a;=b\"\n\"say \"\"hi\"\"\"\n\"\"\n");
    scope_clear(&upload.scope);
}
END_TEST

START_TEST(rows_are_flat_objects)
{
    upload upload;
    const char *json = "[{\"a\\\"\":1,\"b\":\"x\"},{\"a\\\"\":null,\"b\":\"y\"}]";
    ck_assert(upload_read(&upload, span_of(json), NULL));
    buffer out = {0};
    table_emit_rows(&out, NULL, &upload.table);
    ck_assert_str_eq(buffer_move(&out, &upload.scope.arena).data, json);
    scope_clear(&upload.scope);
}
END_TEST

START_TEST(taken_rows_keep_their_lines_and_zones)
{
    upload upload;
    table taken;
    const char *text = "t,k\n2024-01-01T00:00+01:00,x\n\n2024-01-01T00:00+02:00,y\n";
    ck_assert(upload_read(&upload, span_of(text), NULL));
    ck_assert(table_take_rows(&upload.scope, &upload.table, (size_t[]){1}, 1, &taken));
    ck_assert_str_eq(table_place(&upload.scope, &taken, 0), "line 4");
    ck_assert(taken.columns[0].offsets[0] == 7200);
    ck_assert_str_eq(taken.columns[1].texts[0], "y");
    scope_clear(&upload.scope);
}
END_TEST

START_TEST(any_allocation_may_fail)
{
    static const char *const texts[] = {
        "Title\n,d,a,a,k\xe9\n0,2024-01-31T00:00+01:00,\"1,5\",2,x\n",
        "{\"d\":\"2024-01\",\"a\":1,\"k\":\"x\"}\n{\"k\":\"y\",\"\\u0061\":2}",
        "--b\r\nContent-Disposition: form-data; name=\"file\"\r\n\r\n[[1,2]]\r\n--b--\r\n",
    };
    for (size_t i = 0; i < LT_COUNT(texts); i++) {
        bool failed = true;
        for (long nth = 1; failed; nth++) {
            upload upload;
            unit_fail_allocation(nth);
            bool read = upload_read(&upload, span_of(texts[i]), NULL);
            failed = unit_allocation_failed();
            ck_assert(read || (failed && scope_failure(&upload.scope)->status == HTTP_BUSY));
            scope_clear(&upload.scope);
        }
    }
}
END_TEST

UNIT_TESTS(every_json_shape_is_a_table, columns_and_labels_choose_what_is_used,
           a_wide_npy_is_used_where_it_lies, csv_output_runs_no_formula_and_keeps_every_row,
           rows_are_flat_objects, taken_rows_keep_their_lines_and_zones, any_allocation_may_fail)
