#include "server/metrics.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "server/machine.h"
#include "server/server.h"

#define MICROSECONDS 1e6

static const double bounds[] = {0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10, 60};

static const http_status codes[] = {
    HTTP_OK,         HTTP_CREATED,      HTTP_ACCEPTED,  HTTP_NO_CONTENT,
    HTTP_UNREADABLE, HTTP_UNAUTHORIZED, HTTP_FORBIDDEN, HTTP_NOT_FOUND,
    HTTP_BAD_METHOD, HTTP_CONFLICT,     HTTP_TOO_LARGE, HTTP_INVALID,
    HTTP_BUSY,       HTTP_FULL,         HTTP_DAMAGED, /* the last stands for any other too */
};

enum {
    LABELS_SIZE = 128
};

typedef struct {
    atomic_uint_least64_t by_code[LT_COUNT(codes)];
    atomic_uint_least64_t by_time[LT_COUNT(bounds) + 1];
    atomic_uint_least64_t microseconds;
} route_counts;

struct metrics {
    const api *api;
    time_t started;
    route_counts routes[]; /* and one for the requests that match none */
};

metrics *metrics_create(const api *api)
{
    metrics *metrics = calloc(1, sizeof *metrics + (api->route_count + 1) * sizeof(route_counts));
    if (metrics) {
        metrics->api = api;
        metrics->started = time(NULL);
    }
    return metrics;
}

void metrics_destroy(metrics *metrics)
{
    free(metrics);
}

void metrics_count(metrics *metrics, const request *request, double seconds)
{
    const api *api = metrics->api;
    route_counts *counts =
        &metrics
             ->routes[request->route ? (size_t)(request->route - api->routes) : api->route_count];
    size_t code = 0;
    while (code + 1 < LT_COUNT(codes) && codes[code] != request->response.status) {
        code++;
    }
    size_t bucket = 0;
    while (bucket < LT_COUNT(bounds) && seconds > bounds[bucket]) {
        bucket++;
    }
    counts->by_code[code]++;
    counts->by_time[bucket]++;
    counts->microseconds += (uint64_t)(seconds * MICROSECONDS);
}

/* The text format */

static void write_family(buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void write_single(buffer *out, const char *name, const char *help, double value)
{
    write_family(out, name, strstr(name, "_total") ? "counter" : "gauge", help);
    buffer_printf(out, "%s %.15g\n", name, value);
}

static void route_labels(const route *route, char labels[LABELS_SIZE])
{
    snprintf(labels, LABELS_SIZE, "method=\"%s\",route=\"%s\"",
             route->method ? route->method : "other", route->method ? route->path : "other");
}

static void write_histogram(buffer *out, const char *labels, const route_counts *counts)
{
    static const char name[] = "latentd_request_duration_seconds";
    uint64_t below[LT_COUNT(bounds) + 1];
    uint64_t count = 0;
    for (size_t i = 0; i < LT_COUNT(below); i++) {
        count += counts->by_time[i];
        below[i] = count;
    }
    if (count == 0) {
        return;
    }
    for (size_t i = 0; i < LT_COUNT(bounds); i++) {
        buffer_printf(out, "%s_bucket{%s,le=\"%g\"} %" PRIu64 "\n", name, labels, bounds[i],
                      below[i]);
    }
    buffer_printf(out, "%s_bucket{%s,le=\"+Inf\"} %" PRIu64 "\n", name, labels, count);
    buffer_printf(out, "%s_sum{%s} %.6f\n", name, labels, counts->microseconds / MICROSECONDS);
    buffer_printf(out, "%s_count{%s} %" PRIu64 "\n", name, labels, count);
}

static void write_requests(buffer *out, const metrics *metrics)
{
    const api *api = metrics->api;
    char labels[LABELS_SIZE];
    write_family(out, "latentd_requests_total", "counter", "Requests answered.");
    for (size_t r = 0; r <= api->route_count; r++) {
        route_labels(&api->routes[r], labels);
        for (size_t c = 0; c < LT_COUNT(codes); c++) {
            uint64_t count = metrics->routes[r].by_code[c];
            if (count > 0) {
                buffer_printf(out, "latentd_requests_total{%s,code=\"%d\"} %" PRIu64 "\n", labels,
                              codes[c], count);
            }
        }
    }
    write_family(out, "latentd_request_duration_seconds", "histogram",
                 "From a request's first line until its answer is ready.");
    for (size_t r = 0; r <= api->route_count; r++) {
        route_labels(&api->routes[r], labels);
        write_histogram(out, labels, &metrics->routes[r]);
    }
}

static void write_work(buffer *out, api *api)
{
    store_stats store = store_statistics(api->engine.store);
    write_single(out, "latentd_commits_total", "Transactions committed.", store.commits);
    write_single(out, "latentd_commit_failures_total", "Transactions that failed.",
                 store.failed_commits);
    write_single(out, "latentd_commit_writes_total", "Writes in those transactions.", store.writes);
    write_single(out, "latentd_commit_seconds_total", "Time spent committing.",
                 store.commit_seconds);

    engine_stats engine = engine_statistics(&api->engine);
    write_family(out, "latentd_queue_length", "gauge", "Work waiting for a thread.");
    buffer_printf(out, "latentd_queue_length{queue=\"commit\"} %" PRIu64 "\n", store.queued);
    buffer_printf(out, "latentd_queue_length{queue=\"worker\"} %zu\n", engine.queued[LANE_WORKER]);
    buffer_printf(out, "latentd_queue_length{queue=\"compute\"} %zu\n",
                  engine.queued[LANE_COMPUTE]);
    write_single(out, "latentd_running_fits", "Fits running in the background.",
                 api_running_fits(api));
    write_single(out, "latentd_cached_names", "Filters and models in memory.", engine.residents);
    write_single(out, "latentd_cached_bytes", "The memory that they take.", engine.resident_bytes);
    write_single(out, "latentd_reserved_bytes", "Memory set aside for work in progress.",
                 engine.reserved_bytes);
    write_single(out, "latentd_budget_bytes", "The most that may be set aside.",
                 api->engine.config.limits.of[LIMIT_MEMORY]);
}

static void write_process(buffer *out, const metrics *metrics)
{
    struct timespec used = {0};
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    write_single(out, "process_cpu_seconds_total", "User and system time.",
                 used.tv_sec + used.tv_nsec / (1000 * MICROSECONDS));
    write_single(out, "process_resident_memory_bytes", "Resident memory.",
                 machine_resident_bytes());
    write_single(out, "process_start_time_seconds", "When the process started, as Unix time.",
                 metrics->started);
}

bool metrics_answer(request *request)
{
    const server *server = api_of(request)->server;
    buffer *out = &request->response.body;
    request->response.type = "text/plain; version=0.0.4; charset=utf-8";
    write_requests(out, server->metrics);
    write_work(out, server->api);
    write_single(out, "latentd_connections", "Open connections.", clients_count(server->clients));
    write_process(out, server->metrics);
    return true;
}
