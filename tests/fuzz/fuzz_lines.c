/* InfluxDB line protocol. */
#include "api/filter/lines.h"
#include "tests/fuzz/fuzz.h"

enum {
    SHORT_NAME_SIZE = 16
};

static void check_name(span escaped)
{
    char name[SHORT_NAME_SIZE];
    line_unescape(escaped, name, sizeof name);
    require(strlen(name) <= escaped.size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    line_reader reader = {{(const char *)data, size}};
    for (line_point point; line_next(&reader, &point);) {
        if (point.fault) {
            continue;
        }
        check_name(point.measurement);
        for (size_t i = 0; i < point.tag_count; i++) {
            check_name(point.tags[i].key);
            check_name(point.tags[i].value);
        }
        size_t count = 0;
        for (line_field field; line_next_field(&point.fields, &field); count++) {
            check_name(field.key);
            require(field.text.data ? isnan(field.number) : isfinite(field.number));
        }
        require(count > 0);
    }
    return 0;
}
