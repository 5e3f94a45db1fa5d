/* The arguments of a SQL statement, as both engines take them. */
#ifndef STORAGE_SQL_INTERNAL_H
#define STORAGE_SQL_INTERNAL_H

#include <string.h>

#include "storage/store.h"

typedef struct {
    enum {
        SQL_END,
        SQL_INTEGER,
        SQL_TEXT,
        SQL_BLOB, /* NULL data is SQL's NULL */
    } type;
    int64_t integer;
    store_bytes bytes;
} sql_value;

/* A list that lasts to the end of the enclosing block. NULL stands for an empty one. */
#define SQL_VALUES(...) ((const sql_value[]){__VA_ARGS__, {SQL_END}})

/* SQL's integers are signed, so a bound such as UINT64_MAX becomes the largest of them. */
static inline sql_value sql_integer(uint64_t value)
{
    return (sql_value){SQL_INTEGER, .integer = value > INT64_MAX ? INT64_MAX : (int64_t)value};
}

static inline sql_value sql_text(const char *text)
{
    return (sql_value){SQL_TEXT, .bytes = {text, strlen(text)}};
}

static inline sql_value sql_blob(store_bytes bytes)
{
    return (sql_value){SQL_BLOB, .bytes = bytes};
}

#endif
