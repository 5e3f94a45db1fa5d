/* JSON: whatever passes the check can be walked, and written again as JSON that means the same. */
#include "api/format/emit.h"
#include "tests/fuzz/fuzz.h"

static void copy_value(scope *scope, buffer *out, const char *key, span value)
{
    scan_type type = scan_type_of(value);
    if (type == SCAN_TEXT) {
        const char *text = scan_text(scope, value);
        require(text && scan_text_is(value, text));
        emit_text(out, key, text);
    } else if (type < SCAN_TEXT) {
        emit_json(out, key, value);
    } else {
        (type == SCAN_LIST ? emit_list : emit_object)(out, key);
        for (scan_walk at = scan_enter(value); scan_next(&at);) {
            copy_value(scope, out, at.key.data ? scan_text(scope, at.key) : NULL, at.value);
        }
        (type == SCAN_LIST ? emit_list_end : emit_object_end)(out);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    scope *scope = fuzz_scope();
    span value;
    if (!scan_check(scope, (span){(const char *)data, size}, &value)) {
        fuzz_check_refusal(scope);
        return 0;
    }
    number_array array;
    if (!scan_array(scope, value, "data", size % 2, &array)) {
        fuzz_check_refusal(scope);
    }
    buffer out = {0};
    span copy;
    copy_value(scope, &out, NULL, value);
    require(scan_check(scope, buffer_span(&out), &copy) && scan_equal(value, copy));
    buffer_release(&out);
    emit_json(&out, NULL, value);
    fuzz_check_json(scope, &out);
    return 0;
}
