/* Fails the Nth allocation, for every N, in every request of kinds.json. Each must end as a 503
 * that changed nothing, or as a success; the sanitizers see what leaks. */
#include "api/format/scan.h"
#include "tests/unit/api/in_process.h"
#include "tests/unit/unit.h"

enum {
    MOST_ALLOCATIONS = 20000,
    PATIENCE_SECONDS = 200,
};

static limits defaults;
static scope work;

static uint64_t answer_hash(api *api, const char *method, const char *target, span body)
{
    buffer answer = {0};
    http_status status = in_process_call(api, method, target, body, PATIENCE_SECONDS, &answer);
    ck_assert_msg(status < HTTP_UNREADABLE, "%s: %.*s", target, (int)answer.size, answer.data);
    uint64_t hash = span_hash(buffer_span(&answer), 0);
    buffer_release(&answer);
    return hash;
}

/* A read must give its usual answer or a 503. A write that gives a 503 must leave the export as it
 * was, except a fit, which may have been stored before its answer could be made. */
static void sweep(api *api, const char *path, const char *method, const char *action, span body)
{
    const char *target = scope_format(&work, "%s%s", path, action);
    const char *export = scope_format(&work, "%s/export", path);
    bool appends = strcmp(action, "/observations") == 0;
    uint64_t usual = answer_hash(api, method, target, body);
    uint64_t before = answer_hash(api, "GET", export, (span){0});
    bool reached = true;
    for (long nth = 1; reached; nth++) {
        ck_assert_msg(nth < MOST_ALLOCATIONS, "%s allocates without end", target);
        buffer answer = {0};
        unit_fail_allocation(nth);
        http_status status = in_process_call(api, method, target, body, PATIENCE_SECONDS, &answer);
        reached = unit_allocation_failed();
        bool same = span_hash(buffer_span(&answer), 0) == usual;
        ck_assert_msg(status == HTTP_BUSY ? reached : status < HTTP_UNREADABLE && (same || appends),
                      "%s %s, allocation %ld: %d %.*s", method, target, nth, status,
                      (int)lt_min(answer.size, 300), answer.data);
        buffer_release(&answer);
        if (appends) {
            uint64_t after = answer_hash(api, "GET", export, (span){0});
            ck_assert_msg((after == before) == (status == HTTP_BUSY), "%s, allocation %ld", target,
                          nth);
            before = after;
        }
    }
}

static void sweep_kind(api *api, span kind)
{
    const char *path = scan_text(&work, scan_member(kind, "path"));
    sweep(api, path, "PUT", strstr(path, "filters") ? "?replace=true" : "",
          scan_member(kind, "definition"));
    for (scan_walk call = scan_enter(scan_member(kind, "calls")); scan_next(&call);) {
        kind_call read = kind_call_read(&work, call.value);
        sweep(api, path, read.method, read.action, read.body);
    }
}

static void sweep_family(const char *family)
{
    defaults = limits_default();
    scope_open(&work, &defaults, NULL, NULL);
    api *api = in_process_open();
    ck_assert_ptr_nonnull(api);
    size_t count = 0;
    for (scan_walk kind = scan_enter(in_process_kinds(&work)); scan_next(&kind);) {
        if (strstr(scan_text(&work, scan_member(kind.value, "path")), family)) {
            sweep_kind(api, kind.value);
            count++;
        }
    }
    ck_assert_uint_gt(count, 0);
    api_stop(api);
    ck_assert_uint_eq(api->engine.budget.reserved, 0);
    in_process_close(api);
    scope_clear(&work);
}

START_TEST(every_filter_survives_every_failed_allocation)
{
    sweep_family("/filters/");
}
END_TEST

START_TEST(every_model_survives_every_failed_allocation)
{
    sweep_family("/models/");
}
END_TEST

START_TEST(a_background_fit_outlasts_a_failed_allocation)
{
    span definition = span_of("{\"kind\": \"pca\", \"data\": [[1, 2], [3, 5], [4, 4]]}");
    const char *awaited = "/v1/models/m?wait=100";
    api *api = in_process_open();
    ck_assert_ptr_nonnull(api);
    uint64_t ready = answer_hash(api, "PUT", "/v1/models/m", definition);
    bool reached = true;
    for (long nth = 1; reached; nth++) {
        buffer answer = {0};
        unit_fail_allocation(nth);
        in_process_call(api, "PUT", "/v1/models/m?wait=0", definition, PATIENCE_SECONDS, &answer);
        buffer_release(&answer);
        in_process_call(api, "GET", awaited, (span){0}, PATIENCE_SECONDS, &answer);
        reached = unit_allocation_failed();
        buffer_release(&answer);
        ck_assert_msg(answer_hash(api, "GET", awaited, (span){0}) == ready, "allocation %ld", nth);
    }
    in_process_close(api);
}
END_TEST

UNIT_TESTS(a_background_fit_outlasts_a_failed_allocation,
           every_filter_survives_every_failed_allocation,
           every_model_survives_every_failed_allocation)
