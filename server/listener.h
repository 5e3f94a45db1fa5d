/* The listening socket. */
#ifndef SERVER_LISTENER_H
#define SERVER_LISTENER_H

#include <netdb.h>
#include <stdbool.h>

typedef struct {
    int socket;
    bool loopback;
    char address[NI_MAXHOST + NI_MAXSERV + 4]; /* HOST:PORT, with the port that was taken */
} listener;

/* Listens on HOST:PORT, [HOST]:PORT or, for every address, :PORT. Unless `may_expose`, anything but
 * loopback is refused before it is bound. False once the reason is logged. */
bool listener_open(listener *listener, const char *address, bool may_expose);

#endif
