#include "server/listener.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "server/log.h"

enum {
    LARGEST_PORT = 65535
};

static bool is_loopback(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET6) {
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address)->sin6_addr);
    }
    uint32_t number = ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr);
    return number >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

static struct addrinfo *resolve(const char *address)
{
    const char *colon = strrchr(address, ':');
    char *end = NULL;
    if (!colon || strtoul(colon + 1, &end, 10) > LARGEST_PORT || end == colon + 1 || *end) {
        log_line("--listen needs HOST:PORT, such as 127.0.0.1:7411, not \"%s\"", address);
        return NULL;
    }
    bool bracketed = address[0] == '[' && colon[-1] == ']';
    char host[NI_MAXHOST];
    snprintf(host, sizeof host, "%.*s", (int)(colon - address) - 2 * bracketed,
             address + bracketed);
    struct addrinfo hints = {.ai_flags = AI_PASSIVE | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found = NULL;
    int error = getaddrinfo(host[0] ? host : NULL, colon + 1, &hints, &found);
    if (error) {
        log_line("cannot listen on %s: %s", address, gai_strerror(error));
    }
    return error ? NULL : found;
}

/* localhost has two addresses, and every client tries the IPv4 one. */
static const struct addrinfo *prefer_ipv4(const struct addrinfo *found)
{
    for (const struct addrinfo *each = found; each; each = each->ai_next) {
        if (each->ai_family == AF_INET) {
            return each;
        }
    }
    return found;
}

static bool bind_and_name(listener *listener, const struct addrinfo *chosen)
{
    struct sockaddr_storage bound;
    socklen_t size = sizeof bound;
    char host[NI_MAXHOST];
    char port[NI_MAXSERV];
    int socket = listener->socket;
    if (setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(socket, chosen->ai_addr, chosen->ai_addrlen) != 0 || listen(socket, SOMAXCONN) != 0 ||
        getsockname(socket, (struct sockaddr *)&bound, &size) != 0 ||
        getnameinfo((struct sockaddr *)&bound, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
        return false;
    }
    bool six = chosen->ai_family == AF_INET6;
    snprintf(listener->address, sizeof listener->address, "%s%s%s:%s", six ? "[" : "", host,
             six ? "]" : "", port);
    return true;
}

static bool listen_at(listener *listener, const struct addrinfo *chosen, const char *address)
{
    listener->socket = socket(chosen->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (listener->socket != -1 && bind_and_name(listener, chosen)) {
        return true;
    }
    log_line("cannot listen on %s: %s; choose another address with --listen", address,
             strerrordesc_np(errno));
    if (listener->socket != -1) {
        close(listener->socket);
    }
    return false;
}

bool listener_open(listener *listener, const char *address, bool may_expose)
{
    struct addrinfo *found = resolve(address);
    if (!found) {
        return false;
    }
    const struct addrinfo *chosen = prefer_ipv4(found);
    listener->loopback = is_loopback(chosen->ai_addr);
    bool allowed = listener->loopback || may_expose;
    if (!allowed) {
        log_line("%s is beyond loopback, where anyone could read and delete; give --token-file, or "
                 "--no-auth if the network is trusted",
                 address);
    }
    bool listening = allowed && listen_at(listener, chosen, address);
    freeaddrinfo(found);
    return listening;
}
