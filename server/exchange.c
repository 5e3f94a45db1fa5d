/* From a request's first line to its submission.
 *
 * The connection is suspended before the request leaves this thread and resumed exactly once, and
 * the request is freed only in the completion callback, when nothing else can hold it.
 */
#include "server/exchange.h"

#include <stdlib.h>
#include <strings.h>

#include "api/base/thread.h"
#include "server/uri.h"

/* A client that is still sending sees a closed connection as a broken pipe, and never reads why.
 * So the body of a refused request is read and thrown away, up to this size. */
#define MOST_DISCARDED ((size_t)256 << 20)

void exchange_connection(void *user, struct MHD_Connection *connection, void **context,
                         enum MHD_ConnectionNotificationCode code)
{
    server *server = user;
    if (code == MHD_CONNECTION_NOTIFY_STARTED) {
        int socket =
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
        *context = clients_add(server->clients, socket);
    } else {
        clients_remove(server->clients, *context);
    }
}

static void suspend(void *data)
{
    exchange *exchange = data;
    MHD_suspend_connection(exchange->connection);
}

/* The exchange may end before the call returns, and the daemon must outlive the call. */
static void resume(void *data)
{
    exchange *exchange = data;
    server *server = exchange->server;
    server->unfinished++;
    MHD_resume_connection(exchange->connection);
    server->unfinished--;
}

static void exchange_destroy(exchange *exchange)
{
    request_destroy(exchange->request);
    lt_arena_release(&exchange->arena);
    free(exchange);
}

void *exchange_begin(void *user, const char *target, struct MHD_Connection *connection)
{
    static const request_owner owner = {suspend, resume};
    server *server = user;
    client *client =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    exchange *begun = client && target ? malloc(sizeof *begun) : NULL;
    if (!begun) {
        return NULL;
    }
    *begun = (exchange){server, connection, client, .began = clock_seconds()};
    begun->request = request_create(&server->api->engine, &owner, begun);
    if (!begun->request || !uri_read(&begun->arena, target, begun->request)) {
        exchange_destroy(begun);
        return NULL;
    }
    client_expect(client);
    return begun;
}

void exchange_end(void *user, struct MHD_Connection *connection, void **context,
                  enum MHD_RequestTerminationCode code)
{
    (void)connection, (void)code;
    server *server = user;
    exchange *exchange = *context;
    if (exchange) {
        bool accepted = exchange->accepted;
        client_expect(exchange->client);
        exchange_destroy(exchange);
        server->unfinished -= accepted;
    }
    *context = NULL;
}

/* The head */

typedef struct {
    exchange *exchange;
    const char *length;
    const char *expect;
} head;

static enum MHD_Result note_header(void *user, enum MHD_ValueKind kind, const char *name,
                                   const char *value)
{
    (void)kind;
    head *head = user;
    request *request = head->exchange->request;
    credentials *credentials = &head->exchange->credentials;
    const struct {
        const char *name;
        const char **value;
    } wanted[] = {
        {"Host", &credentials->host},
        {"Content-Length", &head->length},
        {"Accept", &request->accept},
        {"Authorization", &credentials->authorization},
        {"Origin", &credentials->origin},
        {"Expect", &head->expect},
        {"Idempotency-Key", &request->idempotency_key},
        {"Last-Event-ID", &request->last_event_id},
    };
    for (size_t i = 0; i < LT_COUNT(wanted); i++) {
        if ((name[0] | ' ') == (wanted[i].name[0] | ' ') && strcasecmp(name, wanted[i].name) == 0) {
            *wanted[i].value = value;
            break;
        }
    }
    return MHD_YES;
}

static bool is_preflight(const exchange *exchange)
{
    return exchange->credentials.origin && strcmp(exchange->request->method, "OPTIONS") == 0;
}

static bool admit(exchange *exchange, size_t length)
{
    const access_policy *access = &exchange->server->access;
    request *request = exchange->request;
    scope *scope = &request->scope;
    if (client_is_surplus(exchange->client)) {
        return refuse(scope, HTTP_BUSY, NULL,
                      "%zu connections are open already (limit connections, --max-connections)",
                      scope->limits->of[LIMIT_CONNECTIONS]);
    }
    if (!access_check_source(access, &exchange->credentials, scope)) {
        return false;
    }
    if (is_preflight(exchange)) {
        return true;
    }
    /* Without a token, a client does not even learn which routes there are. */
    bool routed = api_route(request);
    route_access needed = request->route ? request->route->access : ACCESS_READ;
    return access_check_token(access, &exchange->credentials, needed, scope) && routed &&
           (length == 0 || request_expect(request, length));
}

static enum MHD_Result reply_refusal(exchange *exchange)
{
    request_answer_problem(exchange->request);
    return exchange_reply(exchange);
}

static enum MHD_Result read_head(exchange *exchange, const char *method)
{
    head head = {exchange};
    exchange->request->method = method;
    MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, note_header, &head);
    size_t length = head.length ? strtoull(head.length, NULL, 10) : 0;
    exchange->stage = admit(exchange, length) ? EXCHANGE_RECEIVING : EXCHANGE_DISCARDING;
    if (exchange->stage == EXCHANGE_DISCARDING && (head.expect || length > MOST_DISCARDED)) {
        return reply_refusal(exchange);
    }
    return MHD_YES;
}

/* The body */

static enum MHD_Result receive(exchange *exchange, const char *data, size_t size)
{
    if (exchange->stage == EXCHANGE_RECEIVING && !request_receive(exchange->request, data, size)) {
        exchange->stage = EXCHANGE_DISCARDING;
    }
    exchange->discarded += exchange->stage == EXCHANGE_DISCARDING ? size : 0;
    size_t most = lt_max(MOST_DISCARDED, exchange->request->scope.limits->of[LIMIT_BODY]);
    return exchange->discarded > most ? MHD_NO : MHD_YES;
}

static enum MHD_Result submit(exchange *exchange)
{
    server *server = exchange->server;
    request *request = exchange->request;
    if (is_preflight(exchange)) {
        request->response.status = HTTP_NO_CONTENT;
        return exchange_reply(exchange);
    }
    /* Counted first, so that a stop either sees this request or is seen by it. */
    exchange->accepted = true;
    server->unfinished++;
    if (server->stopping) {
        scope_describe(&request->scope, HTTP_BUSY, NULL, "the daemon is stopping");
        return reply_refusal(exchange);
    }
    exchange->stage = EXCHANGE_SUBMITTED;
    client_await(exchange->client, request);
    return request_submit(request) ? exchange_reply(exchange) : MHD_YES;
}

enum MHD_Result exchange_advance(void *user, struct MHD_Connection *connection, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **context)
{
    (void)user, (void)connection, (void)path, (void)version;
    exchange *exchange = *context;
    if (!exchange) {
        return MHD_NO;
    }
    if (exchange->stage == EXCHANGE_NEW) {
        return read_head(exchange, method);
    }
    if (*upload_size > 0) {
        size_t size = *upload_size;
        *upload_size = 0;
        return receive(exchange, upload, size);
    }
    if (exchange->stage == EXCHANGE_RECEIVING) {
        return submit(exchange);
    }
    return exchange->stage == EXCHANGE_SUBMITTED ? exchange_reply(exchange)
                                                 : reply_refusal(exchange);
}
