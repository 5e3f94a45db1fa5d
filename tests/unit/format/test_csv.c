/* Delimited text as people save it: each example is read rightly, or refused with its cause. */
#include "tests/unit/format/reading.h"
#include "tests/unit/unit.h"

#define AB "{'a':[1.5,3],'b':[2,4.25]}"
#define UNNAMED "{'0':[1.5,3],'1':[2,4.25]}"

START_TEST(delimiters_and_line_ends)
{
    static const example examples[] = {
        {"a,b\n1.5,2\n3,4.25", AB},
        {"a,b\r1.5,2\r3,4.25\r", AB},
        {"\xef\xbb\xbf"
         "a;b\r\n1,5;2\r\n3;4,25\r\n\x1a",
         AB},
        {"a\tb\r\r\n1.5\t2\r\r\n3\t4,25\r\r\n", AB},
        {"| a | b |\n|---|---|\n| 1.5 | 2 |\n| 3 | 4.25 |\n", AB},
        {"  a    b\n 1.5   2 \n   3 4.25\n", AB},
        {"a b\n1,5 2\n3 4,25\n", AB},
        {"a, b\n1.5, 2\n3 , 4.25\n", AB},
        {"a,b,\n1.5,2,\n3,4.25,\n", AB},
        {"a,b\n1.5,2,\n3,4.25,\n", AB},
        {"sep=:\na:b\n1.5:2\n3:4.25\n", AB},
        {"a~b\n1.5~2\n3~4.25\n", AB, "delimiter=~"},
        {"\"a\",\"b\"\n\"1,5\",\"2\"\n\"3\",\"4,25\"\n", AB},
        {"a\n1,5\n2\n3,25\n", "{'a':[1.5,2,3.25]}"},
        {"1,5\n2,5\n", "{'0':[1,2],'1':[5,5]}"},
        {"1,5\n2,5\n", "{'0':[1.5,2.5]}", "decimal=comma"},
        {"a,b\n1,2\n", "422 delimiter must be", "delimiter=5"},
        {"a,b\n1,2\n3\n4,5\n", "422 line 3 has 1 cell where the table has 2"},
        {"a,b,c\n1,2\n3,4,5\n6,7,8\n", "422 line 2 has 2 cells"},
        {"a,b\n1,5,2,5\n3,5,4,5\n", "422 line 2 has 4 cells"},
        {"a,b\n1,5,2\n3,5,4\n", "422 line 2 has 3 cells"},
        {"a,b1.5,23,4.25", "422 --data-binary"},
        {"1.5,2.53.5,4.5", "422 --data-binary"},
        {"a,b\n", "422 no rows"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

START_TEST(quotes)
{
    static const example examples[] = {
        {"a,b\n\"x,\"\"y\"\"\nz\",1\n5\" nail,2\n",
         "{'a':['x,\\'y\\'\\nz','5\\' nail'],'b':[1,2]}"},
        {"a,b\n\"Big\" Joe,1\n\"x\\\"y\",2\n", "{'a':['\\'Big\\' Joe','x\\'y'],'b':[1,2]}"},
        {"a,b\n\"x\ny\",1\nz,2\nw,oops\n", "422 line 5"},
        {"a,b\n1,2\n3,\"4\n5,6\n", "400 line 3"},
        {"a\n1\n\"\"\n3\n", "{'a':[1,null,3]}"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

START_TEST(titles_comments_and_footers)
{
    static const example examples[] = {
        {"Survey 2024\n\na,b\n1.5,2\n\n,\n3,4.25\n\n", AB},
        {"Survey,\n,\na,b\n1.5,2\n3,4.25\n", AB},
        {"Sales, final\na,b\n1.5,2\n3,4.25\n", AB},
        {"Sales, 2024\n\na,b\n1.5,2\n3,4.25\n", AB},
        {"One, two\nThree, four\na;b\n1,5;2\n3;4,25\n", AB},
        {"# it's \"open\n#more\na,b\n1.5,2\n# note, 1\n3,4.25\n", AB},
        {"# a b\n1.5 2\n3 4.25\n", AB},
        {"a,b\n,$\n1.5,2\n3,4.25\n", AB},
        {"a,b\n,-\n1.5,2\n3,4.25\n", AB},
        {"a,b,c\ncm,kg,\n1,2,x\n3,4,y\n", "{'a':[1,3],'b':[2,4],'c':['x','y']}"},
        {"a,b\n(m),[s]\n1.5,2\n3,4.25\n", AB},
        {"a,b\n1.5,2\na,b\n3,4.25\n", AB},
        {"a,b\n1.5,2\n3,4.25\n\nSource: a survey\n", AB},
        {"a,b\n1.5,2\n3,4.25\nTotal,6.25\n", AB},
        {"7,8\na,b\n1.5,2\n3,4.25\n", AB, "skip_rows=1"},
        {"Survey 2024\n1.5,2\n3,4.25\n", UNNAMED},
        {"Flow of the Nile\nflow\n1\n2\n", "{'flow':[1,2]}"},
        {"a,b\n1.5,2\n3,4.25\n5\n", "422 line 4"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

START_TEST(headers_and_index_columns)
{
    static const example examples[] = {
        {"1.5,2\n3,4.25\n", UNNAMED},
        {"0,1\n1.5,2.0\n3,4.25\n", UNNAMED},
        {"0,1\n1,2\n2,4\n", "{'0':[0,1,2],'1':[1,2,4]}"},
        {"0,1\n1,2.5\n2,4\n", "{'0':[0,1,2],'1':[1,2.5,4]}"},
        {"0,1,2,k\n1.5,2.5,3.5,x\n", "{'0':[1.5],'1':[2.5],'2':[3.5],'k':['x']}"},
        {"5", "{'0':[5]}"},
        {"x,1\ny,2\n", "{'0':['x','y'],'1':[1,2]}"},
        {"7,8\n1,2\n", "{'7':[1],'8':[2]}", "header=true"},
        {"a,b\nx,y\n", "{'0':['a','x'],'1':['b','y']}", "header=false"},
        {"a,b\nx,y\nx,z\n", "{'a':['x','x'],'b':['y','z']}"},
        {"H\nT\nH\n", "{'0':['H','T','H']}"},
        {",a\n0,5\n1,6\n", "{'index':[0,1],'a':[5,6]}"},
        {",0\n0,5\n1,6\n", "{'index':[0,1],'0':[5,6]}"},
        {"\"a\" \"b\"\n\"1\" 5 6\n\"2\" 7 8\n", "{'index':[1,2],'a':[5,7],'b':[6,8]}"},
        {"a,b\n1,5,6\n2,7,8\n", "{'index':[1,2],'a':[5,7],'b':[6,8]}"},
        {"land,2001,2002\nx,1,5\ny,2,3\n", "{'land':['x','y'],'2001':[1,2],'2002':[5,3]}"},
        {"a,a,a.1\n1,2,3\n", "{'a':[1],'a.2':[2],'a.1':[3]}"},
        {"gr\xf6\xdf"
         "e\n1\n",
         "{'größe':[1]}"},
        {"\xb3\n1\n", "{'ł':[1]}", "encoding=windows-1250"},
        {"\xb3\n1\n", "422 line 1 is not utf-8", "encoding=utf-8"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

START_TEST(spellings_of_numbers)
{
    static const example examples[] = {
        {"a;b\n1.234,5;1.234\n2;3\n", "{'a':[1234.5,2],'b':[1234,3]}"},
        {"a;b\n1.5;1.234\n2;3\n", "{'a':[1.5,2],'b':[1.234,3]}"},
        {"a,b\n\"1,234\",\"12,34,567.5\"\n", "{'a':[1234],'b':[1234567.5]}"},
        {"a;b\n1 234,5;1'234\n", "{'a':[1234.5],'b':[1234]}"},
        {"a;b\n1;1.120\n2;963\n", "{'a':[1,2],'b':[1120,963]}"},
        {"a;b\n1;1.234\n2;5.678\n", "422 give decimal"},
        {"a\tb\n1\t1,234\n2\t5,678\n", "422 give decimal"},
        {"a;b\n1;1.234\n", "{'a':[1],'b':[1234]}", "decimal=comma"},
        {"a;b\n1;1.234\n", "{'a':[1],'b':[1.234]}", "decimal=."},
        {"a\tb\n1\t1.234\n", "{'a':[1],'b':[1.234]}"},
        {"a\n$5\n-$6\n($7.50)\n8 €\n−9\n10%\n", "{'a':[5,-6,-7.5,8,-9,10]}"},
        {"a,b\n1,NA\n-,\n#N/A,null\n?,2\n", "{'a':[1,null,null,null],'b':[null,null,null,2]}"},
        {"a\n1\n-999.0\n", "{'a':[1,null]}", "na_values=-999"},
        {"a,b\nnone,TRUE\nNA,false\nsome,\n", "{'a':['none',null,'some'],'b':[true,false,null]}"},
        {"a,b\nx,1\ny,2\n3,3\n", "{'a':['x','y','3'],'b':[1,2,3]}"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

START_TEST(one_typo_is_never_passed_over)
{
    static const example examples[] = {
        {"a,b\n1,2\n\n3,2O1.5\n5,6\n", "422 line 4: '2O1.5' in column 'b'"},
        {"a,b\nx,oops\ny,1\nz,2\n", "422 line 2: 'oops'"},
        {"a\noops\n1\n2\n", "422 line 2: 'oops'"},
        {"flow rate\n1O\n1\n2\n", "422 line 2: '1O'"},
        {"2O1.5,1\n3,4\n5,6\n", "422 line 1: '2O1.5'"},
        {"oops,1,2\n3,4,5\n5,6,7\n", "422 line 1: 'oops'"},
        {"1\n2\noops\n3\n", "422 line 3: 'oops'"},
        {"a,b\n1,2\n3,4\noops,6\n", "422 line 4: 'oops'"},
        {"a,b\n1,2\n3,-inf\n", "422 line 3: '-inf' in column 'b' is infinite"},
        {"a,b\n1,2\n3,1e999\n", "422 line 3: '1e999'"},
        {"a;b\n1;2,5\n2;3.5\n3;4,5\n", "422 line 3: '3.5'"},
        {"a,b\n1,2\n3,x\n", "{'a':[1,3],'b':['2','x']}", "labels=B"},
        {"a,b\n1,2\n3,x\n", "{'a':[1,3],'b':['2','x']}", "columns=a"},
        {"year,b\n1871,2\n187Z,3\n", "422 '187Z'", "columns=b"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

START_TEST(the_whole_column_decides_a_date)
{
    static const example examples[] = {
        {"d\n01/02/2024\n13/02/2024\n", "{'d':['2024-02-01','2024-02-13']}"},
        {"d\n01/02/24\nNA\n01/13/24\n", "{'d':['2024-01-02',null,'2024-01-13']}"},
        {"d\n01/02/2024\n02/02/2024\n", "422 date_format"},
        {"d\n01/02/2024\n", "{'d':['2024-01-02']}", "date_format=%m/%d/%Y"},
        {"d\n01/02/2024\n", "422 does not fit the date_format", "date_format=%Y-%m"},
        {"d\n01/02/2024\n", "422 must give the year", "date_format=DD/MM/YYYY"},
        {"d\n11/01/49\n12/01/49\n01/01/50\n", "{'d':['1949-11-01','1949-12-01','1950-01-01']}"},
        {"d\n01.02.2024\n02.02.2024\n", "{'d':['2024-02-01','2024-02-02']}"},
        {"d\n24-01-30\n24-01-31\n", "{'d':['2024-01-30','2024-01-31']}"},
        {"d\n30-01-24\n31-01-24\n", "{'d':['2024-01-30','2024-01-31']}"},
        {"d\nDec-39\nJan-40\n", "{'d':['1939-12-01','1940-01-01']}"},
        {"d\nDec-99\nJan-00\n", "{'d':['1999-12-01','2000-01-01']}"},
        {"d\n13/01/2024\n01/14/2024\n15/01/2024\n", "422 line 3: '01/14/2024'"},
        {"d\n2024-01-01\n2024-01-O2\n2024-01-03\n", "422 line 3: '2024-01-O2'"},
        {"d\n2024-02-28\n2024-02-30\n", "422 line 3: '2024-02-30'"},
        {"Jan 1949\nFeb 1949\n", "{'0':['1949-01-01','1949-02-01']}"},
        {"date,a\n20240131,1\n", "{'date':['2024-01-31'],'a':[1]}"},
        {"t,a\n1949.10,1\n", "{'t':['1949-10-01'],'a':[1]}", "date_format=%Y.%m"},
        {"year,a\n1871,1\n1872,2\n", "{'year':[1871,1872],'a':[1,2]}"},
        {"date,a\n45292.5,1\n", "{'date':['2024-01-01T12:00:00Z'],'a':[1]}"},
        {"date,a\n45292,1\n", "{'date':[45292],'a':[1]}", "time=date"},
        {"day,a\n1,1\n2,2\n", "{'day':[1,2],'a':[1,2]}"},
        {"t,a\n86400000,1\n", "{'t':['1970-01-02'],'a':[1]}", "time_unit=ms"},
        {"t,a\n1700000000000,1\n", "422 try a finer unit", "time_unit=s"},
        {"Date,Time\n2024-01-31,1:30 PM\n", "{'Date':['2024-01-31T13:30:00Z'],'Time':['1:30 PM']}"},
        {"date,a\n1,2\n", "422 did you mean 'date'", "time=dat"},
    };
    check_examples(examples, LT_COUNT(examples));
}
END_TEST

UNIT_TESTS(delimiters_and_line_ends, quotes, titles_comments_and_footers, headers_and_index_columns,
           spellings_of_numbers, one_typo_is_never_passed_over, the_whole_column_decides_a_date)
