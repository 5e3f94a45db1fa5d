/* Any body, read as a table. A first line such as "?header=false&decimal=comma" gives options. */
#include "api/format/text.h"
#include "tests/fuzz/fuzz.h"

enum {
    MAX_PARAMETERS = 6
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    scope *scope = fuzz_scope();
    span bytes = {(const char *)data, size};
    parameter parameters[MAX_PARAMETERS];
    option_source source = {parameters};
    if (text_starts(bytes, "?")) {
        span query = text_take_line(&bytes);
        char *rest = lt_arena_text(&scope->arena, query.data + 1, query.size - 1);
        while (rest && strchr(rest, '=') && source.parameter_count < MAX_PARAMETERS) {
            parameters[source.parameter_count].name = strsep(&rest, "=");
            parameters[source.parameter_count++].value = strsep(&rest, "&");
        }
    }
    body body;
    options options;
    table table;
    if (body_open(scope, bytes, &body) &&
        options_read(scope, &(option_set){{table_options}}, &source, &options) &&
        table_read(scope, &body, &options, &table)) {
        fuzz_use_table(scope, &table, &options);
    } else {
        fuzz_check_refusal(scope);
    }
    return 0;
}
