/* Items: "rows", "named", "names", "types" (a column_type, plus LABEL for a label), and one each
 * for the columns' "numbers", "texts" and "offsets", in which a column that has them is a row. */
#include "api/base/table_record.h"

#include "api/base/record.h"
#include "api/format/date.h"

enum {
    TYPE_MASK = 0xff,
    LABEL = 0x100,
    ZONED = 0x200,
};

span table_encode(scope *scope, const table *table)
{
    size_t rows = table->row_count;
    size_t count = table->column_count;
    size_t text_count = 0;
    size_t zoned_count = 0;
    for (size_t c = 0; c < count; c++) {
        text_count += table->columns[c].type == COLUMN_TEXT;
        zoned_count += table->columns[c].offsets != NULL;
    }
    lt_arena *arena = &scope->arena;
    const char **names = LT_ARRAY(arena, const char *, count);
    uint32_t *types = LT_ARRAY(arena, uint32_t, count);
    double *numbers = LT_MATRIX(arena, double, count - text_count, rows);
    const char **texts = LT_MATRIX(arena, const char *, text_count, rows);
    double *offsets = LT_MATRIX(arena, double, zoned_count, rows);
    record stored = {0};
    record_put_number(scope, &stored, "rows", rows);
    record_put_number(scope, &stored, "named", table->named);
    record_put(scope, &stored, "names", RECORD_TEXTS, names, 1, count);
    record_put(scope, &stored, "types", RECORD_INDICES, types, 1, count);
    record_put(scope, &stored, "numbers", RECORD_DOUBLES, numbers, count - text_count, rows);
    record_put(scope, &stored, "texts", RECORD_TEXTS, texts, text_count, rows);
    record_put(scope, &stored, "offsets", RECORD_DOUBLES, offsets, zoned_count, rows);
    if (arena->failed) {
        return (span){0};
    }
    for (size_t c = 0; c < count; c++) {
        const column *column = &table->columns[c];
        names[c] = column->name;
        types[c] = column->type | (column->label ? LABEL : 0) | (column->offsets ? ZONED : 0);
        for (size_t row = 0; row < rows; row++) {
            if (column->type == COLUMN_TEXT) {
                *texts++ = column->texts[row];
            } else {
                *numbers++ = column_number(column, row);
            }
            if (column->offsets) {
                *offsets++ = column->offsets[row];
            }
        }
    }
    return record_encode(scope, &stored);
}

/* Takes the next row of an item, which is a copy, and says where it starts. */
static const void *take_row(record_item *item)
{
    if (item->rows == 0) {
        return NULL;
    }
    const char *row = item->bytes;
    item->rows--;
    item->bytes += item->cols * (item->type == RECORD_TEXTS ? sizeof(char *) : sizeof(double));
    return row;
}

static bool column_is_sound(const column *column, size_t rows)
{
    if (!column->name || column->type > COLUMN_TEXT || !(column->numbers || column->texts)) {
        return false;
    }
    for (size_t row = 0; column->numbers && row < rows; row++) {
        double value = column->numbers[row];
        if (isinf(value) ||
            (column->type == COLUMN_DATE && !isnan(value) && !date_in_range(value))) {
            return false;
        }
    }
    return true;
}

bool table_decode(scope *scope, span bytes, table *table)
{
    record stored;
    size_t rows = 0;
    size_t named = 0;
    if (!record_decode(scope, bytes, &stored) ||
        !record_count(scope, &stored, "rows", UINT32_MAX, &rows) ||
        !record_count(scope, &stored, "named", 1, &named)) {
        return false;
    }
    const record_item *names = record_need(scope, &stored, "names", RECORD_TEXTS, 1, RECORD_ANY);
    const record_item *types =
        record_need(scope, &stored, "types", RECORD_INDICES, 1, names ? names->cols : 0);
    const record_item *items[] = {
        record_need(scope, &stored, "numbers", RECORD_DOUBLES, RECORD_ANY, rows),
        record_need(scope, &stored, "texts", RECORD_TEXTS, RECORD_ANY, rows),
        record_need(scope, &stored, "offsets", RECORD_DOUBLES, RECORD_ANY, rows),
    };
    if (!names || !types || !items[0] || !items[1] || !items[2]) {
        return false;
    }
    record_item numbers = *items[0];
    record_item texts = *items[1];
    record_item offsets = *items[2];
    memset(table, 0, sizeof *table);
    table->row_count = rows;
    table->named = named;
    for (size_t c = 0; c < names->cols; c++) {
        uint32_t type = types->indices[c];
        column column = {names->texts[c], type & TYPE_MASK, type & LABEL, .stride = 1};
        column.texts = column.type == COLUMN_TEXT ? take_row(&texts) : NULL;
        column.numbers = column.type == COLUMN_TEXT ? NULL : take_row(&numbers);
        column.offsets = type & ZONED ? take_row(&offsets) : NULL;
        if (!column_is_sound(&column, rows)) {
            return record_damaged(scope, "types");
        }
        if (!table_add(scope, table, column)) {
            return false;
        }
    }
    return true;
}
