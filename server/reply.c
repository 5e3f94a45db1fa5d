/* From a request's response to libmicrohttpd's. */
#include "api/base/thread.h"
#include "server/exchange.h"
#include "server/log.h"

enum {
    STREAM_BLOCK = 16 << 10
};

/* Sends what the handler wrote, and when that is gone suspends until it has written more. */
static ssize_t read_stream(void *data, uint64_t position, char *block, size_t room)
{
    (void)position;
    exchange *exchange = data;
    const response *response = &exchange->request->response;
    size_t size = lt_min(room, response->body.size - exchange->streamed);
    if (size > 0) {
        memcpy(block, response->body.data + exchange->streamed, size);
        exchange->streamed += size;
        return (ssize_t)size;
    }
    if (!response->streaming) {
        return MHD_CONTENT_READER_END_OF_STREAM;
    }
    exchange->streamed = 0;
    request_continue(exchange->request);
    return 0;
}

static struct MHD_Response *create_reply(exchange *exchange)
{
    response *response = &exchange->request->response;
    if (response->streaming) {
        return MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, STREAM_BLOCK, read_stream,
                                                 exchange, NULL);
    }
    if (response->file != -1) {
        struct MHD_Response *reply =
            MHD_create_response_from_fd64(response->file_size, response->file);
        response->file = reply ? -1 : response->file;
        return reply;
    }
    /* So that a shell's prompt does not follow the answer on its line. */
    if (response->body.size > 0 && strstr(response->type, "json")) {
        buffer_add_u8(&response->body, '\n');
    }
    return MHD_create_response_from_buffer(response->body.size, response->body.data,
                                           MHD_RESPMEM_PERSISTENT);
}

typedef struct {
    bool wanted;
    const char *name;
    const char *value;
} header;

static bool add_headers(exchange *exchange, struct MHD_Response *reply)
{
    const server *server = exchange->server;
    request *request = exchange->request;
    const response *response = &request->response;
    const char *origin = exchange->credentials.origin;
    http_status status = response->status;
    bool shared = access_shares_with(&server->access, origin);
    bool preflight = shared && !request->route && status == HTTP_NO_CONTENT;
    bool closing = server->stopping || client_is_surplus(exchange->client);
    bool page = strncmp(response->type, "text/", strlen("text/")) == 0;
    const header headers[] = {
        {status != HTTP_NO_CONTENT, "Content-Type", response->type},
        {response->header != NULL, response->header, response->header_value},
        {status == HTTP_BUSY, "Retry-After", "1"},
        {status == HTTP_UNAUTHORIZED, "WWW-Authenticate", "Bearer"},
        {status == HTTP_BAD_METHOD, "Allow",
         status == HTTP_BAD_METHOD ? api_allowed_methods(request) : NULL},
        {closing, "Connection", "close"},
        {page, "X-Content-Type-Options", "nosniff"},
        {page, "Cache-Control", "no-cache"},
        {response->streaming, "X-Accel-Buffering", "no"},
        {server->settings->cors_origin != NULL, "Vary", "Origin"},
        {shared, "Access-Control-Allow-Origin", origin},
        {shared, "Access-Control-Expose-Headers", "Location, Retry-After, Next-After"},
        {preflight, "Access-Control-Allow-Methods", "GET, PUT, POST, DELETE"},
        {preflight, "Access-Control-Allow-Headers",
         "Authorization, Content-Type, Content-Encoding, Idempotency-Key, Last-Event-ID"},
        {preflight, "Access-Control-Max-Age", "600"},
    };
    for (size_t i = 0; i < LT_COUNT(headers); i++) {
        if (headers[i].wanted &&
            MHD_add_response_header(reply, headers[i].name, headers[i].value) != MHD_YES) {
            return false;
        }
    }
    return true;
}

/* The query is left out of the log, since a client may have put a secret there. */
static void account(const exchange *exchange)
{
    const request *request = exchange->request;
    http_status status = request->response.status;
    double seconds = clock_seconds() - exchange->began;
    metrics_count(exchange->server->metrics, request, seconds);
    if (status == HTTP_DAMAGED || exchange->server->settings->log_requests) {
        log_line("%s %s %d %.1f ms%s%s", request->method, request->path, status, 1000 * seconds,
                 status >= HTTP_DAMAGED ? ": " : "",
                 status >= HTTP_DAMAGED ? request->scope.problem.detail : "");
    }
}

enum MHD_Result exchange_reply(exchange *exchange)
{
    account(exchange);
    struct MHD_Response *reply = create_reply(exchange);
    if (!reply) {
        return MHD_NO;
    }
    enum MHD_Result queued =
        add_headers(exchange, reply)
            ? MHD_queue_response(exchange->connection, exchange->request->response.status, reply)
            : MHD_NO;
    MHD_destroy_response(reply);
    return queued;
}
