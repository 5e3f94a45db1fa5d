/* Tables out, as JSON and CSV. */
#include <stdlib.h>

#include "api/format/date.h"
#include "api/format/emit.h"
#include "api/format/number.h"
#include "api/format/table_internal.h"

static void emit_cell(buffer *out, const column *column, size_t row)
{
    if (column->type == COLUMN_TEXT) {
        emit_text(out, NULL, column->texts[row]);
        return;
    }
    double value = column_number(column, row);
    if (column->type == COLUMN_FLAG && !isnan(value)) {
        emit_flag(out, NULL, value != 0);
    } else {
        emit_time(out, NULL, value, column->type == COLUMN_DATE);
    }
}

/* Writes the names once, as JSON strings with commas before them, and notes where each ends. */
static void spell_keys(const table *table, buffer *keys, size_t *ends)
{
    for (size_t i = 0; i < table->column_count && !keys->failed; i++) {
        emit_text(keys, NULL, table->columns[i].name);
        ends[i] = keys->size;
    }
}

void table_emit_rows(buffer *out, const char *key, const table *table)
{
    buffer keys = {0};
    size_t *ends = calloc(table->column_count + 1, sizeof *ends);
    if (ends) {
        spell_keys(table, &keys, ends + 1);
    }
    out->failed |= !ends || keys.failed;
    emit_list(out, key);
    for (size_t row = 0; ends && !out->failed && row < table->row_count; row++) {
        emit_object(out, NULL);
        for (size_t i = 0; i < table->column_count; i++) {
            buffer_add(out, keys.data + ends[i], ends[i + 1] - ends[i]);
            buffer_add(out, ":", 1);
            emit_cell(out, &table->columns[i], row);
        }
        emit_object_end(out);
    }
    emit_list_end(out);
    buffer_release(&keys);
    free(ends);
}

void table_emit_columns(buffer *out, const char *key, const table *table)
{
    emit_object(out, key);
    for (size_t i = 0; i < table->column_count; i++) {
        emit_list(out, table->columns[i].name);
        for (size_t row = 0; row < table->row_count; row++) {
            emit_cell(out, &table->columns[i], row);
        }
        emit_list_end(out);
    }
    emit_object_end(out);
}

/* A spreadsheet runs a cell that starts with one of these, quoted or not. */
static bool is_formula(const char *text)
{
    double number;
    const char *first = text + strspn(text, " ");
    return *first != '\0' && strchr("=+-@\t\r\n", *first) && !number_parse(span_of(text), &number);
}

/* Semicolons and tabs are quoted too, for the spreadsheets that split at them. */
static void write_text(buffer *out, const char *text)
{
    span whole = span_of(text);
    bool formula = is_formula(text);
    if (!formula && text[0] != '#' && !strpbrk(text, ",;\t\"\r\n") &&
        text_trim(whole).size == whole.size) {
        buffer_add(out, whole.data, whole.size);
        return;
    }
    buffer_add_text(out, formula ? "\"'" : "\"");
    for (const char *quote; (quote = strchr(text, '"')); text = quote + 1) {
        buffer_add(out, text, (size_t)(quote + 1 - text));
        buffer_add_text(out, "\"");
    }
    buffer_add_text(out, text);
    buffer_add_text(out, "\"");
}

static void write_cell(buffer *out, const column *column, size_t row)
{
    if (column->type == COLUMN_TEXT) {
        write_text(out, column->texts[row] ? column->texts[row] : "");
        return;
    }
    double value = column_number(column, row);
    char *at = buffer_reserve(out, DATE_TEXT_SIZE);
    if (!at || !isfinite(value)) {
        return;
    }
    if (column->type == COLUMN_FLAG) {
        buffer_add_text(out, value != 0 ? "true" : "false");
    } else if (column->type == COLUMN_DATE && date_in_range(value)) {
        out->size += date_print(value, at);
    } else {
        out->size += number_print(value, at);
    }
}

void table_write_csv(buffer *out, const table *table)
{
    for (size_t i = 0; i < table->column_count; i++) {
        write_text(out, table->columns[i].name);
        buffer_add(out, i + 1 < table->column_count ? "," : "\n", 1);
    }
    for (size_t row = 0; row < table->row_count; row++) {
        size_t start = out->size;
        for (size_t i = 0; i < table->column_count; i++) {
            buffer_add(out, ",", i > 0);
            write_cell(out, &table->columns[i], row);
        }
        /* Readers pass over an empty line, which would lose the row. */
        buffer_add_text(out, out->size == start ? "\"\"\n" : "\n");
    }
}
