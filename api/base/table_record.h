/* A table in stored form: a record with an item for each column. */
#ifndef API_BASE_TABLE_RECORD_H
#define API_BASE_TABLE_RECORD_H

#include "api/format/table.h"

/* NULL data on failure. Line numbers are not kept. */
span table_encode(scope *scope, const table *table);

/* The table may point into `bytes`. */
bool table_decode(scope *scope, span bytes, table *table);

#endif
