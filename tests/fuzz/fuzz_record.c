/* A stored record, and a table in one. The checksum is put right first, as anyone who edits an
 * exported file can do. */
#include <zlib.h>

#include "api/base/record.h"
#include "api/base/table_record.h"
#include "tests/fuzz/fuzz.h"

enum {
    CHECKSUM_AT = 12,
    HEADER_SIZE = 16,
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    scope *scope = fuzz_scope();
    char *bytes = lt_arena_copy(&scope->arena, data, size, 1);
    if (bytes && size >= HEADER_SIZE) {
        uint32_t sum = (uint32_t)crc32_z(0, data + HEADER_SIZE, size - HEADER_SIZE);
        memcpy(bytes + CHECKSUM_AT, &sum, sizeof sum);
    }
    record first;
    record second;
    if (!record_decode(scope, (span){bytes, size}, &first)) {
        return 0;
    }
    require(record_decode(scope, record_encode(scope, &first), &second));
    require(second.count == first.count);

    table table;
    if (table_decode(scope, (span){bytes, size}, &table) && table.column_count > 0) {
        fuzz_use_table(scope, &table, &(options){0});
    }
    return 0;
}
