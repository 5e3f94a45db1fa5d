#include "server/clients.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "api/base/thread.h"

#define PATROL_SECONDS 0.25

struct client {
    struct client *next;
    struct client **link;
    int socket;
    bool surplus;

    pthread_mutex_t lock; /* of what follows */
    request *request;     /* being answered; NULL while the client is sending */
    double since;
};

struct clients {
    const limits *limits;
    pthread_mutex_t lock; /* of the list; taken before a client's */
    client *first;
    atomic_size_t count;
    ticker *patrol;
};

static bool has_left(const client *client)
{
    struct pollfd state = {client->socket, POLLRDHUP};
    return poll(&state, 1, 0) > 0;
}

static void inspect(client *client, double now, double upload_seconds)
{
    double waited = now - client->since;
    if (!client->request && waited > upload_seconds) {
        shutdown(client->socket, SHUT_RDWR);
    }
    if (client->request && waited > PATROL_SECONDS && has_left(client)) {
        request_abandon(client->request);
    }
}

static void cut(client *client, double now, double upload_seconds)
{
    (void)now, (void)upload_seconds;
    shutdown(client->socket, SHUT_RDWR);
    if (client->request) {
        request_abandon(client->request);
    }
}

static void visit_all(clients *clients, void (*visit)(client *, double, double))
{
    double now = clock_seconds();
    pthread_mutex_lock(&clients->lock);
    for (client *each = clients->first; each; each = each->next) {
        pthread_mutex_lock(&each->lock);
        visit(each, now, clients->limits->of[LIMIT_UPLOAD_SECONDS]);
        pthread_mutex_unlock(&each->lock);
    }
    pthread_mutex_unlock(&clients->lock);
}

static void patrol(void *clients)
{
    visit_all(clients, inspect);
}

void clients_hang_up(clients *clients)
{
    visit_all(clients, cut);
}

clients *clients_create(const limits *limits)
{
    clients *clients = calloc(1, sizeof *clients);
    if (!clients) {
        return NULL;
    }
    clients->limits = limits;
    pthread_mutex_init(&clients->lock, NULL);
    clients->patrol = ticker_create(PATROL_SECONDS, patrol, clients);
    if (!clients->patrol) {
        clients_destroy(clients);
        return NULL;
    }
    return clients;
}

void clients_destroy(clients *clients)
{
    if (clients) {
        ticker_destroy(clients->patrol);
        pthread_mutex_destroy(&clients->lock);
        free(clients);
    }
}

client *clients_add(clients *clients, int socket)
{
    client *added = malloc(sizeof *added);
    if (!added) {
        return NULL;
    }
    *added = (client){.link = &clients->first, .socket = socket, .since = clock_seconds()};
    pthread_mutex_init(&added->lock, NULL);
    pthread_mutex_lock(&clients->lock);
    added->surplus = ++clients->count > clients->limits->of[LIMIT_CONNECTIONS];
    added->next = clients->first;
    if (added->next) {
        added->next->link = &added->next;
    }
    clients->first = added;
    pthread_mutex_unlock(&clients->lock);
    return added;
}

void clients_remove(clients *clients, client *client)
{
    if (!client) {
        return;
    }
    pthread_mutex_lock(&clients->lock);
    *client->link = client->next;
    if (client->next) {
        client->next->link = client->link;
    }
    clients->count--;
    pthread_mutex_unlock(&clients->lock);
    pthread_mutex_destroy(&client->lock);
    free(client);
}

size_t clients_count(clients *clients)
{
    return clients->count;
}

bool client_is_surplus(const client *client)
{
    return client->surplus;
}

void client_await(client *client, request *request)
{
    double now = clock_seconds();
    pthread_mutex_lock(&client->lock);
    client->request = request;
    client->since = now;
    pthread_mutex_unlock(&client->lock);
}

void client_expect(client *client)
{
    client_await(client, NULL);
}
