/* A date on the first line, and a date_format for it on the second. */
#include "api/format/date_internal.h"
#include "api/format/text.h"
#include "tests/fuzz/fuzz.h"

#define LAST_SECOND 253402300799.0 /* a fraction of it may round into the year 10000 */

static void check_round_trip(double seconds)
{
    char text[DATE_TEXT_SIZE];
    double again;
    require(date_in_range(seconds));
    if (seconds < LAST_SECOND) {
        require(date_parse((span){text, date_print(seconds, text)}, &again, NULL));
        require(fabs(again - seconds) < 1e-4);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    span rest = {(const char *)data, size};
    span text = text_take_line(&rest);
    const char *format = lt_arena_text(&fuzz_scope()->arena, rest.data, rest.size);
    date_parts parts;
    double seconds;
    if (date_parse(text, &seconds, NULL)) {
        check_round_trip(seconds);
    }
    if (format && date_format_is_valid(format) && date_split_format(text, format, &parts) &&
        date_resolve(&parts, ORDER_YEAR_FIRST, DATE_PIVOT, &seconds)) {
        check_round_trip(seconds);
    }
    return 0;
}
