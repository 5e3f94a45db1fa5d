/* The running daemon: the API behind libmicrohttpd's threads. */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include "api/api.h"
#include "server/access.h"
#include "server/clients.h"
#include "server/listener.h"
#include "server/metrics.h"

typedef struct server {
    const settings *settings;
    access_policy access;
    listener listener;
    api *api;
    metrics *metrics;
    clients *clients;
    struct MHD_Daemon *http;
    char *tls_cert;
    char *tls_key;

    atomic_bool stopping;
    atomic_size_t unfinished; /* requests that were accepted, and resumptions in progress */
} server;

/* Keeps `settings`. NULL once the reason is logged. */
server *server_create(const settings *settings);

/* Answers what was accepted, for up to --stop-seconds, and then stops. Accepts NULL. */
void server_destroy(server *server);

#endif
