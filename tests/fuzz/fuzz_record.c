/* A stored record, and a table in one. */
#include "api/base/record.h"
#include "api/base/table_record.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    scope *scope = fuzz_scope();
    span bytes = fuzz_sealed(scope, data, size);
    record first;
    record second;
    if (!record_decode(scope, bytes, &first)) {
        return 0;
    }
    require(record_decode(scope, record_encode(scope, &first), &second));
    require(second.count == first.count);

    table table;
    if (table_decode(scope, bytes, &table) && table.column_count > 0) {
        fuzz_use_table(scope, &table, &(options){0});
    }
    return 0;
}
