#include "tests/unit/api/in_process.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "api/base/thread.h"

enum {
    PATH_SIZE = 256
};

static char folder[PATH_SIZE];

api *in_process_open(void)
{
    static char file[2 * PATH_SIZE];
    char error[PROBLEM_DETAIL_SIZE];
    /* In memory where it can be, since these tests commit many thousands of times. */
    snprintf(folder, sizeof folder, "/dev/shm/latentd-XXXXXX");
    if (!mkdtemp(folder)) {
        snprintf(folder, sizeof folder, "/tmp/latentd-XXXXXX");
        if (!mkdtemp(folder)) {
            return NULL;
        }
    }
    snprintf(file, sizeof file, "%s/latentd.db", folder);
    engine_config config = {
        .store = {.location = file, .receipt_seconds = 60, .lease_seconds = 60},
        .limits = limits_default(),
        .threads = 1,
        .cache_bytes = SIZE_MAX,
        .idle_seconds = INFINITY,
    };
    config.limits.of[LIMIT_MEMORY] = 32 << 20;
    return api_create(&config, NULL, NULL, error, sizeof error);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

void in_process_close(api *api)
{
    api_destroy(api);
    nftw(folder, remove_entry, 1, FTW_DEPTH);
}

span in_process_kinds(scope *scope)
{
    static char text[1 << 16];
    span kinds = {0};
    FILE *file = fopen(TEST_DATA "/kinds.json", "r");
    if (file) {
        size_t size = fread(text, 1, sizeof text, file);
        fclose(file);
        scan_check(scope, (span){text, size}, &kinds);
    }
    return kinds;
}

kind_call kind_call_read(scope *scope, span call)
{
    span parts[3] = {{0}};
    scan_walk part = scan_enter(call);
    for (size_t i = 0; i < LT_COUNT(parts) && scan_next(&part); i++) {
        parts[i] = part.value;
    }
    return (kind_call){scan_text(scope, parts[0]), scan_text(scope, parts[1]), parts[2]};
}

static void do_nothing(void *data)
{
    (void)data;
}

static void post(void *semaphore)
{
    sem_post(semaphore);
}

http_status in_process_call(api *api, const char *method, const char *target, span body,
                            double seconds, buffer *answer)
{
    static const request_owner owner = {do_nothing, post};
    sem_t ready;
    sem_init(&ready, 0, 0);
    request *request = request_create(&api->engine, &owner, &ready);
    if (!request) {
        return HTTP_BUSY;
    }
    char text[PATH_SIZE];
    char *rest = text;
    snprintf(text, sizeof text, "%s", target);
    request->method = method;
    request->path = strsep(&rest, "?");
    parameter query = {.name = strsep(&rest, "=")};
    query.value = rest;
    request->query = &query;
    request->query_count = query.name != NULL;
    if (!api_route(request) || (body.size > 0 && !request_receive(request, body.data, body.size))) {
        request_answer_problem(request);
    } else if (!request_submit(request) && !semaphore_wait_for(&ready, seconds)) {
        request_abandon(request);
        semaphore_wait(&ready);
    }
    http_status status = request->response.status;
    *answer = request->response.body;
    request->response.body = (buffer){0};
    request_destroy(request);
    sem_destroy(&ready);
    return status;
}
