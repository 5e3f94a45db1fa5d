#include "server/server.h"

#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "api/base/thread.h"
#include "server/console.h"
#include "server/exchange.h"
#include "server/file.h"
#include "server/log.h"

enum {
    MOST_NETWORK_THREADS = 16,
    SILENCE_SECONDS = 120,
    SURPLUS_CONNECTIONS = 256, /* accepted beyond the limit, to be told of it */
    OTHER_FILES = 128,
    DRAIN_POLL_MICROSECONDS = 2000,
};

static const route server_routes[] = {
    {"GET", "/metrics", metrics_answer, ACCESS_READ, LANE_WORKER,
     .summary = "Requests, commits, queues and memory, for Prometheus", NULL, "Metrics"},
    {"GET", "/", console_answer, ACCESS_OPEN, LANE_NETWORK, .summary = "The console", NULL, "Page"},
    {"GET", "/console/{name}", console_answer, ACCESS_OPEN, LANE_NETWORK,
     .summary = "A file of the console", NULL, "Asset"},
    {0},
};

/* Leaves the store its files however many clients come. */
static unsigned connections_to_accept(const limits *limits)
{
    size_t wanted = limits->of[LIMIT_CONNECTIONS] + SURPLUS_CONNECTIONS;
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0) {
        return (unsigned)wanted;
    }
    files.rlim_cur = lt_max(files.rlim_cur, lt_min(files.rlim_max, wanted + OTHER_FILES));
    if (setrlimit(RLIMIT_NOFILE, &files) != 0 || files.rlim_cur < wanted + OTHER_FILES) {
        wanted = lt_max(files.rlim_cur, 2 * (size_t)OTHER_FILES) - OTHER_FILES;
        log_line("the limit on open files allows %zu connections", wanted);
    }
    return (unsigned)wanted;
}

static bool start_http(server *server)
{
    const engine_config *config = &server->settings->engine;
    /* One core is left to the store's writer, whose wake-ups every write waits for. */
    size_t threads = lt_min(config->threads - 1, MOST_NETWORK_THREADS);
    /* Poll, because with epoll libmicrohttpd 0.9.75 stalls when exactly 128 events are ready. */
    unsigned mode = MHD_USE_POLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME |
                    (server->tls_cert ? MHD_USE_TLS : 0);
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, server->listener.socket},
        {MHD_OPTION_THREAD_POOL_SIZE, threads > 1 ? (intptr_t)threads : 0},
        {MHD_OPTION_THREAD_STACK_SIZE, THREAD_STACK_BYTES},
        {MHD_OPTION_CONNECTION_LIMIT, connections_to_accept(&config->limits)},
        {MHD_OPTION_CONNECTION_TIMEOUT, SILENCE_SECONDS},
        {server->tls_cert ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, server->tls_cert},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, server->tls_key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END},
    };
    server->http = MHD_start_daemon(mode, 0, NULL, NULL, exchange_advance, server,
                                    MHD_OPTION_NOTIFY_CONNECTION, exchange_connection, server,
                                    MHD_OPTION_URI_LOG_CALLBACK, exchange_begin, server,
                                    MHD_OPTION_NOTIFY_COMPLETED, exchange_end, server,
                                    MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (!server->http) {
        log_line(server->tls_cert ? "cannot serve HTTPS; are --tls-cert and --tls-key a matching "
                                    "pair of PEM files?"
                                  : "cannot start the HTTP threads");
    }
    return server->http != NULL;
}

static bool read_secrets(server *server)
{
    const settings *settings = server->settings;
    if (settings->tls_cert) {
        server->tls_cert = file_read(settings->tls_cert, "--tls-cert");
        server->tls_key = file_read(settings->tls_key, "--tls-key");
    }
    if (settings->token_file) {
        server->access.tokens = tokens_create(settings->token_file);
    }
    return (!settings->tls_cert || (server->tls_cert && server->tls_key)) &&
           (!settings->token_file || server->access.tokens);
}

static bool start_api(server *server)
{
    char error[PROBLEM_DETAIL_SIZE];
    server->api = api_create(&server->settings->engine, server_routes, server, error, sizeof error);
    if (!server->api) {
        log_line("%s", error);
        return false;
    }
    server->metrics = metrics_create(server->api);
    server->clients = clients_create(&server->settings->engine.limits);
    if (!server->metrics || !server->clients) {
        log_line("there is not enough memory to start");
    }
    return server->metrics && server->clients;
}

server *server_create(const settings *settings)
{
    server *server = calloc(1, sizeof *server);
    if (!server) {
        log_line("there is not enough memory to start");
        return NULL;
    }
    server->settings = settings;
    server->access.settings = settings;
    bool may_expose = settings->token_file || settings->no_auth;
    if (!read_secrets(server) || !start_api(server) ||
        !listener_open(&server->listener, settings->listen, may_expose)) {
        server_destroy(server);
        return NULL;
    }
    server->access.exposed = !server->listener.loopback;
    if (!start_http(server)) {
        server_destroy(server);
        return NULL;
    }
    return server;
}

static bool drain(server *server, double seconds)
{
    double deadline = clock_seconds() + seconds;
    while (server->unfinished > 0 && clock_seconds() < deadline) {
        usleep(DRAIN_POLL_MICROSECONDS);
    }
    return server->unfinished == 0;
}

/* libmicrohttpd aborts if it is stopped with a connection suspended, so every one ends first. */
static void stop_http(server *server)
{
    server->stopping = true;
    api_stop(server->api);
    if (!drain(server, server->settings->stop_seconds)) {
        log_line("cutting off the requests that are still in progress");
        clients_hang_up(server->clients);
        drain(server, INFINITY);
    }
    MHD_stop_daemon(server->http);
}

void server_destroy(server *server)
{
    if (!server) {
        return;
    }
    if (server->http) {
        stop_http(server);
    }
    clients_destroy(server->clients);
    metrics_destroy(server->metrics);
    api_destroy(server->api);
    tokens_destroy(server->access.tokens);
    free(server->tls_cert);
    free(server->tls_key);
    free(server);
}
