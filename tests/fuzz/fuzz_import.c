/* An export, imported as a filter or a model and then used as its kind is in kinds.json. Whatever
 * is accepted must be safe to use. */
#include <cblas.h>
#include <stdlib.h>

#include "tests/fuzz/fuzz.h"
#include "tests/unit/api/in_process.h"

#define PATIENCE_SECONDS 0.5

static api *service;

static void close_service(void)
{
    in_process_close(service);
}

static span call(scope *scope, const char *method, const char *target, span body)
{
    buffer answer = {0};
    http_status status = in_process_call(service, method, target, body, PATIENCE_SECONDS, &answer);
    span text = buffer_move(&answer, &scope->arena);
    require(scan_check(scope, text, &text));
    return status < HTTP_UNREADABLE ? text : (span){0};
}

static void import_and_use(scope *scope, const char *family, span export)
{
    const char *target = scope_format(scope, "/v1/%s/it/import?replace=true", family);
    span imported = call(scope, "PUT", target, export);
    if (!imported.data) {
        return;
    }
    const char *kind = scan_text(scope, scan_member(imported, "kind"));
    const char *example = scope_format(scope, "/v1/%s/%s", family, kind);
    for (scan_walk each = scan_enter(in_process_kinds(scope)); scan_next(&each);) {
        if (!scan_text_is(scan_member(each.value, "path"), example)) {
            continue;
        }
        for (scan_walk use = scan_enter(scan_member(each.value, "calls")); scan_next(&use);) {
            kind_call read = kind_call_read(scope, use.value);
            call(scope, read.method, scope_format(scope, "/v1/%s/it%s", family, read.action),
                 read.body);
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!service) {
        openblas_set_num_threads(1);
        service = in_process_open();
        require(service && atexit(close_service) == 0);
    }
    scope *scope = fuzz_scope();
    span export = fuzz_sealed(scope, data, size);
    import_and_use(scope, "filters", export);
    import_and_use(scope, "models", export);
    return 0;
}
