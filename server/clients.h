/* The open connections, and a thread that watches them for what libmicrohttpd does not see: a
 * request that arrives a byte at a time, and a client that left while its answer was being made. */
#ifndef SERVER_CLIENTS_H
#define SERVER_CLIENTS_H

#include "api/engine/engine.h"

typedef struct clients clients;
typedef struct client client;

/* NULL on failure. Destroy accepts NULL; every client must have been removed. */
clients *clients_create(const limits *limits);
void clients_destroy(clients *clients);

/* NULL when memory is short. Remove a client, or NULL, before its socket is closed. */
client *clients_add(clients *clients, int socket);
void clients_remove(clients *clients, client *client);

size_t clients_count(clients *clients);

/* Cuts every connection, and abandons its request. */
void clients_hang_up(clients *clients);

/* Whether this connection came when the limit was reached already. */
bool client_is_surplus(const client *client);

/* The client is sending, or may start to: the deadline runs from now. */
void client_expect(client *client);

/* It has sent `request` whole, which must stay alive until client_expect. */
void client_await(client *client, request *request);

#endif
