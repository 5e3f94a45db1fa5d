/* Numbers: reading agrees with the C library, and what is printed reads back. */
#include <stdlib.h>

#include "api/format/number.h"
#include "tests/fuzz/fuzz.h"

static void check_round_trip(double value)
{
    char text[NUMBER_TEXT_SIZE];
    double again;
    if (isfinite(value)) {
        require(number_parse((span){text, number_print(value, text)}, &again));
        require(again == value && !signbit(again) == !signbit(value));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    double value;
    size_t used = number_scan((span){(const char *)data, size}, &value);
    if (used > 0) {
        const char *text = lt_arena_text(&fuzz_scope()->arena, (const char *)data, used);
        char *end;
        require(text && strtod(text, &end) == value && *end == '\0');
        check_round_trip(value);
    }
    if (size >= sizeof value) {
        memcpy(&value, data, sizeof value);
        check_round_trip(value);
    }
    return 0;
}
