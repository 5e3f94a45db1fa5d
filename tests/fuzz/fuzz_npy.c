/* A .npy file. */
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    scope *scope = fuzz_scope();
    body body = {BODY_NPY, {(const char *)data, size}};
    options none = {0};
    table table;
    if (table_read(scope, &body, &none, &table)) {
        require(table.row_count * table.column_count <= size);
        fuzz_use_table(scope, &table, &none);
    } else {
        fuzz_check_refusal(scope);
    }
    return 0;
}
