#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <stdlib.h>
#include <zlib.h>

#include "api/format/date.h"

enum {
    SMALL_BODY = 1 << 16,
    SMALL_MEMORY = 1 << 24,
    FEW_COLUMNS = 1000,
};

void fuzz_fail(const char *property, const char *file, int line)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, property);
    abort();
}

scope *fuzz_scope(void)
{
    static limits small;
    static scope shared;
    if (!shared.limits) {
        small = limits_default();
        small.of[LIMIT_BODY] = SMALL_BODY;
        small.of[LIMIT_MEMORY] = SMALL_MEMORY;
        small.of[LIMIT_COLUMNS] = FEW_COLUMNS;
        scope_open(&shared, &small, NULL, NULL);
    }
    scope_clear(&shared);
    return &shared;
}

span fuzz_sealed(scope *scope, const uint8_t *data, size_t size)
{
    enum {
        CHECKSUM_AT = 12,
        HEADER_SIZE = 16,
    };
    char *bytes = lt_arena_copy(&scope->arena, data, size, 1);
    require(bytes);
    if (size >= HEADER_SIZE) {
        uint32_t sum = (uint32_t)crc32_z(0, data + HEADER_SIZE, size - HEADER_SIZE);
        memcpy(bytes + CHECKSUM_AT, &sum, sizeof sum);
    }
    return (span){bytes, size};
}

void fuzz_check_refusal(scope *scope)
{
    const problem *problem = scope_failure(scope);
    require(problem->status >= HTTP_UNREADABLE && problem->status < HTTP_DAMAGED);
    require(problem->detail[0] != '\0');
}

void fuzz_check_json(scope *scope, buffer *out)
{
    span value;
    require(scan_check(scope, buffer_span(out), &value));
    buffer_release(out);
}

static void check_cells(const table *table, const column *column)
{
    for (size_t row = 0; column->type != COLUMN_TEXT && row < table->row_count; row++) {
        double value = column_number(column, row);
        require(!isinf(value));
        require(column->type != COLUMN_DATE || isnan(value) || date_in_range(value));
    }
}

void fuzz_use_table(scope *scope, const table *table, const options *options)
{
    const column *time;
    selection chosen;
    lt_matrix matrix;
    if (!table_time(scope, table, options, &time) ||
        !table_select(scope, table, options, &time, 1, &chosen) ||
        !table_matrix(scope, table, &chosen, &matrix)) {
        fuzz_check_refusal(scope);
    }
    for (size_t i = 0; i < table->column_count; i++) {
        check_cells(table, &table->columns[i]);
    }
    buffer out = {0};
    table_emit_columns(&out, NULL, table);
    fuzz_check_json(scope, &out);
    table_write_csv(&out, table);
    table_write_npy(&out, table);
    buffer_release(&out);
}
