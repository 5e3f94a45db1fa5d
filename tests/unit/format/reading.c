#include "tests/unit/format/reading.h"

#include <stdlib.h>

#include "api/format/text.h"
#include "tests/unit/unit.h"

enum {
    MAX_PARAMETERS = 4
};

bool upload_read(upload *upload, span bytes, const char *query)
{
    upload->limits = limits_default();
    scope *scope = &upload->scope;
    scope_open(scope, &upload->limits, NULL, NULL);
    parameter *parameters = LT_ARRAY(&scope->arena, parameter, MAX_PARAMETERS);
    option_source source = {parameters};
    char *rest = query ? scope_format(scope, "%s", query) : NULL;
    while (parameters && rest) {
        parameters[source.parameter_count].name = strsep(&rest, "=");
        parameters[source.parameter_count++].value = strsep(&rest, "&");
    }
    body body;
    return !scope->arena.failed && body_open(scope, bytes, &body) &&
           options_read(scope, &(option_set){{table_options}}, &source, &upload->options) &&
           table_read(scope, &body, &upload->options, &upload->table) &&
           table_time(scope, &upload->table, &upload->options, &upload->time);
}

static const char *abridge(scope *scope, const table *table)
{
    buffer json = {0};
    buffer abridged = {0};
    table_emit_columns(&json, NULL, table);
    for (span rest = buffer_span(&json); rest.size > 0; rest = text_after(rest, 1)) {
        rest = text_after(rest, text_starts(rest, "T00:00:00Z") ? strlen("T00:00:00Z") : 0);
        buffer_add(&abridged, *rest.data == '"' ? "'" : rest.data, 1);
    }
    buffer_release(&json);
    return buffer_move(&abridged, &scope->arena).data;
}

static bool is_as_wanted(const example *example, buffer *report)
{
    upload upload;
    const problem *problem = &upload.scope.problem;
    const char *got = problem->detail;
    bool right;
    if (upload_read(&upload, span_of(example->text), example->query)) {
        got = abridge(&upload.scope, &upload.table);
        right = strcmp(got, example->want) == 0;
    } else {
        char *part;
        right = strtol(example->want, &part, 10) == problem->status && strstr(got, part + 1);
    }
    if (!right) {
        buffer_printf(report, "\n%s\n  gave %s\n  not  %s", example->text, got, example->want);
    }
    scope_clear(&upload.scope);
    return right;
}

void check_examples(const example *examples, size_t count)
{
    buffer report = {0};
    bool right = true;
    for (size_t i = 0; i < count; i++) {
        right &= is_as_wanted(&examples[i], &report);
    }
    ck_assert_msg(right, "%.3000s", report.data);
}
