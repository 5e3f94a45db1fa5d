/* One request and its response on a connection: libmicrohttpd's callbacks, whose first argument is
 * the server. */
#ifndef SERVER_EXCHANGE_H
#define SERVER_EXCHANGE_H

#include <microhttpd.h>

#include "server/server.h"

typedef enum {
    EXCHANGE_NEW,
    EXCHANGE_RECEIVING,
    EXCHANGE_DISCARDING, /* it is refused, but no reply can be sent until the upload ends */
    EXCHANGE_SUBMITTED,
} exchange_stage;

typedef struct {
    server *server;
    struct MHD_Connection *connection;
    client *client;
    request *request;
    lt_arena arena;
    credentials credentials;
    exchange_stage stage;
    double began;
    size_t discarded;
    size_t streamed; /* bytes of the response's body that are sent */
    bool accepted;
} exchange;

void exchange_connection(void *user, struct MHD_Connection *connection, void **context,
                         enum MHD_ConnectionNotificationCode code);
void *exchange_begin(void *user, const char *target, struct MHD_Connection *connection);
enum MHD_Result exchange_advance(void *user, struct MHD_Connection *connection, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **context);
void exchange_end(void *user, struct MHD_Connection *connection, void **context,
                  enum MHD_RequestTerminationCode code);

/* reply.c: queues the request's response. */
enum MHD_Result exchange_reply(exchange *exchange);

#endif
