#include "api/format/emit.h"

#include <math.h>

#include "api/format/date.h"
#include "api/format/number.h"
#include "api/format/text.h"

enum {
    ESCAPE_SIZE = 6,   /* \u0000 */
    TEXT_CHUNK = 4096, /* bytes escaped for each reservation */
};

static void add_character(buffer *out, char c)
{
    buffer_add(out, &c, 1);
}

static char *write_escape(char *at, unsigned char c)
{
    static const char plain[] = "\"\\\n\r\t";
    static const char hex[] = "0123456789abcdef";
    const char *known = strchr(plain, c);
    *at++ = '\\';
    if (known) {
        *at++ = "\"\\nrt"[known - plain];
        return at;
    }
    const char code[] = {'u', '0', '0', hex[c >> 4], hex[c & 0xf]};
    return mempcpy(at, code, sizeof code);
}

/* Escapes up to TEXT_CHUNK characters, and takes them off `*text`. Returns the end. */
static char *write_characters(char *at, span *text)
{
    size_t used = 0;
    while (used < lt_min(text->size, TEXT_CHUNK)) {
        unsigned char c = (unsigned char)text->data[used];
        if (c >= 0x80) {
            uint32_t code = TEXT_REPLACEMENT;
            used += lt_max(1, text_decode(text_after(*text, used), &code));
            at += text_encode(code, at);
            continue;
        }
        if (c < ' ' || c == '"' || c == '\\') {
            at = write_escape(at, c);
        } else {
            *at++ = (char)c;
        }
        used++;
    }
    *text = text_after(*text, used);
    return at;
}

static void add_string(buffer *out, const char *string)
{
    add_character(out, '"');
    for (span text = span_of(string); text.size > 0;) {
        char *at = buffer_reserve(out, ESCAPE_SIZE * lt_min(text.size, TEXT_CHUNK));
        if (!at) {
            return;
        }
        out->size += (size_t)(write_characters(at, &text) - at);
    }
    add_character(out, '"');
}

/* What comes before any value. A value never ends in white space: that is an event's "data: ". */
static void begin_value(buffer *out, const char *key)
{
    char last = out->size > 0 ? out->data[out->size - 1] : '[';
    if (last != '[' && last != '{' && last != ':' && last != ',' && !text_is_space(last)) {
        add_character(out, ',');
    }
    if (key) {
        add_string(out, key);
        add_character(out, ':');
    }
}

void emit_object(buffer *out, const char *key)
{
    begin_value(out, key);
    add_character(out, '{');
}

void emit_object_end(buffer *out)
{
    add_character(out, '}');
}

void emit_list(buffer *out, const char *key)
{
    begin_value(out, key);
    add_character(out, '[');
}

void emit_list_end(buffer *out)
{
    add_character(out, ']');
}

void emit_null(buffer *out, const char *key)
{
    begin_value(out, key);
    buffer_add_text(out, "null");
}

void emit_flag(buffer *out, const char *key, bool value)
{
    begin_value(out, key);
    buffer_add_text(out, value ? "true" : "false");
}

void emit_count(buffer *out, const char *key, uint64_t value)
{
    begin_value(out, key);
    char *at = buffer_reserve(out, NUMBER_TEXT_SIZE);
    if (at) {
        out->size += number_print_count(value, at);
    }
}

static void add_number(buffer *out, double value)
{
    char *at = buffer_reserve(out, NUMBER_TEXT_SIZE);
    if (at && isfinite(value)) {
        out->size += number_print(value, at);
    } else {
        buffer_add_text(out, "null");
    }
}

void emit_number(buffer *out, const char *key, double value)
{
    begin_value(out, key);
    add_number(out, value);
}

void emit_text(buffer *out, const char *key, const char *text)
{
    if (!text) {
        emit_null(out, key);
        return;
    }
    begin_value(out, key);
    add_string(out, text);
}

void emit_time(buffer *out, const char *key, double time, bool dated)
{
    if (!dated || !date_in_range(time)) {
        emit_number(out, key, time);
        return;
    }
    begin_value(out, key);
    char *at = buffer_reserve(out, 1 + DATE_TEXT_SIZE);
    if (at) {
        size_t length = date_print(time, at + 1);
        at[0] = '"';
        at[length + 1] = '"';
        out->size += length + 2;
    }
}

void emit_numbers(buffer *out, const char *key, const double *values, size_t count)
{
    emit_list(out, key);
    for (size_t i = 0; i < count; i++) {
        if (i > 0) {
            add_character(out, ',');
        }
        add_number(out, values[i]);
    }
    emit_list_end(out);
}

void emit_counts(buffer *out, const char *key, const size_t *values, size_t count)
{
    emit_list(out, key);
    for (size_t i = 0; i < count; i++) {
        emit_count(out, NULL, values[i]);
    }
    emit_list_end(out);
}

void emit_texts(buffer *out, const char *key, const char *const *texts, size_t count)
{
    emit_list(out, key);
    for (size_t i = 0; i < count; i++) {
        emit_text(out, NULL, texts[i]);
    }
    emit_list_end(out);
}

void emit_matrix(buffer *out, const char *key, const double *values, size_t rows, size_t cols)
{
    emit_list(out, key);
    for (size_t i = 0; i < rows; i++) {
        emit_numbers(out, NULL, cols > 0 ? values + i * cols : values, cols);
    }
    emit_list_end(out);
}

/* Copies JSON onto one line, as an event needs it, with null for a bare NaN. */
static void add_tidied(buffer *out, span json)
{
    bool in_string = false;
    for (size_t i = 0; i < json.size; i++) {
        char c = json.data[i];
        if (in_string && c == '\\') {
            buffer_add(out, json.data + i, lt_min(2, json.size - i));
            i++;
        } else if (!in_string && c == 'N') {
            buffer_add_text(out, "null");
            i += strlen("aN");
        } else if (in_string || !text_is_space(c)) {
            add_character(out, c);
            in_string ^= c == '"';
        }
    }
}

void emit_json(buffer *out, const char *key, span json)
{
    json = text_trim(json);
    if (json.size == 0) {
        if (key) {
            emit_null(out, key);
        }
        return;
    }
    begin_value(out, key);
    if (memchr(json.data, 'N', json.size) || memchr(json.data, '\n', json.size) ||
        memchr(json.data, '\r', json.size)) {
        add_tidied(out, json);
    } else {
        buffer_add(out, json.data, json.size);
    }
}

void emit_warnings(buffer *out, const scope *scope)
{
    if (scope->warning_count > 0) {
        emit_texts(out, "warnings", scope->warnings, scope->warning_count);
    }
}

/* With the type about:blank, RFC 9457 wants the status's own phrase as the title. */
static const char *status_title(http_status status)
{
    static const struct {
        http_status status;
        const char *title;
    } titles[] = {
        {HTTP_UNREADABLE, "Bad Request"},
        {HTTP_UNAUTHORIZED, "Unauthorized"},
        {HTTP_FORBIDDEN, "Forbidden"},
        {HTTP_NOT_FOUND, "Not Found"},
        {HTTP_BAD_METHOD, "Method Not Allowed"},
        {HTTP_TIMEOUT, "Request Timeout"},
        {HTTP_CONFLICT, "Conflict"},
        {HTTP_TOO_LARGE, "Content Too Large"},
        {HTTP_INVALID, "Unprocessable Content"},
        {HTTP_DAMAGED, "Internal Server Error"},
        {HTTP_BUSY, "Service Unavailable"},
        {HTTP_FULL, "Insufficient Storage"},
    };
    for (size_t i = 0; i < LT_COUNT(titles); i++) {
        if (titles[i].status == status) {
            return titles[i].title;
        }
    }
    return "Error";
}

void emit_problem(buffer *out, const problem *problem)
{
    emit_text(out, "type", "about:blank");
    emit_text(out, "title", status_title(problem->status));
    emit_count(out, "status", problem->status);
    emit_text(out, "detail", problem->detail);
    if (problem->field[0]) {
        emit_text(out, "field", problem->field);
    }
    if (problem->line > 0) {
        emit_count(out, "line", problem->line);
    }
}
