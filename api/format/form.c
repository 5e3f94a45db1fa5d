/* multipart/form-data (RFC 7578), as `curl -F` and browsers send it. The first line gives the
 * boundary, so no header is needed. One part is the file, and the others are options. */
#include "api/format/body_internal.h"
#include "api/format/text.h"

enum {
    LONGEST_BOUNDARY = 72, /* with its two dashes */
    MAX_FIELDS = 256,
};

typedef struct {
    span name;
    bool is_file;
    span content;
} form_part;

static bool starts_like(span text, const char *prefix)
{
    return text.size >= strlen(prefix) && text_is_like((span){text.data, strlen(prefix)}, prefix);
}

/* The value that follows `key` among a header's parameters, or NULL data. */
static span header_parameter(span header, const char *key)
{
    for (const char *at; (at = text_find(header, ";"));) {
        header = text_trim(text_between(at + 1, text_end(header)));
        if (starts_like(header, key)) {
            span value = text_after(header, strlen(key));
            bool quoted = text_starts(value, "\"");
            value = text_after(value, quoted);
            const char *end = text_find(value, quoted ? "\"" : ";");
            return end ? text_between(value.data, end) : value;
        }
    }
    return (span){0};
}

static form_part read_part(span text)
{
    form_part part = {.name = span_of("")};
    for (span header; (header = text_take_line(&text)).size > 0;) {
        span name = header_parameter(header, "name=");
        if (name.data && starts_like(header, "content-disposition:")) {
            part.name = name;
            part.is_file = header_parameter(header, "filename=").data || span_is(name, "file") ||
                           span_is(name, "data");
        }
    }
    part.content = text;
    return part;
}

static bool add_field(scope *scope, const form_part *part, parameter *fields, size_t *count)
{
    if (*count == MAX_FIELDS) {
        return refuse(scope, HTTP_TOO_LARGE, NULL, "a form may have %d fields at most", MAX_FIELDS);
    }
    parameter *field = &fields[(*count)++];
    field->name = lt_arena_text(&scope->arena, part->name.data, part->name.size);
    field->value = lt_arena_text(&scope->arena, part->content.data, part->content.size);
    return field->name && field->value;
}

/* `separator` is a line end and the boundary, and `rest` starts with the first part. */
static bool read_parts(scope *scope, span rest, const char *separator, span *file, body *body)
{
    parameter *fields = LT_ARRAY(&scope->arena, parameter, MAX_FIELDS);
    body->fields = fields;
    *file = (span){0};
    while (fields) {
        const char *end = text_find(rest, separator);
        if (!end) {
            return refuse(scope, HTTP_UNREADABLE, NULL, "the form ends before its last boundary");
        }
        bool crlf = end > rest.data && end[-1] == '\r';
        form_part part = read_part(text_between(rest.data, end - crlf));
        if (part.is_file && file->data) {
            return refuse(scope, HTTP_INVALID, NULL, "the form has several files; send one");
        }
        if (part.is_file) {
            *file = part.content;
        } else if (!add_field(scope, &part, fields, &body->field_count)) {
            return false;
        }
        rest = text_between(end + strlen(separator), text_end(rest));
        if (text_starts(text_take_line(&rest), "--")) {
            return true;
        }
    }
    return false;
}

bool form_open(scope *scope, span *bytes, body *body)
{
    if (!text_starts(*bytes, "--")) {
        return true;
    }
    span rest = *bytes;
    span boundary = text_take_line(&rest);
    if (boundary.size > LONGEST_BOUNDARY || memchr(boundary.data, '\0', boundary.size) ||
        !starts_like(rest, "content-")) {
        return true;
    }
    char separator[1 + LONGEST_BOUNDARY + 1] = "\n";
    memcpy(separator + 1, boundary.data, boundary.size);
    return read_parts(scope, rest, separator, bytes, body);
}
