#include "server/access.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>

enum {
    HOST_SIZE = 256
};

static bool list_has(const char *list, const char *word)
{
    size_t length = strlen(word);
    for (const char *at = list; at && *at; at += strspn(at, ", ")) {
        size_t size = strcspn(at, ", ");
        size_t without_slash = size - (size > 0 && at[size - 1] == '/');
        if (without_slash == length && strncasecmp(at, word, length) == 0) {
            return true;
        }
        at += size;
    }
    return false;
}

/* The name in "name:port" or "[address]:port". */
static void host_name(const char *host, char name[HOST_SIZE])
{
    bool bracketed = host[0] == '[';
    host += bracketed;
    snprintf(name, HOST_SIZE, "%.*s", (int)strcspn(host, bracketed ? "]" : ":"), host);
}

/* A page can point a name of its own at this machine, but cannot do so with an address. */
static bool host_is_ours(const access_policy *policy, const char *host)
{
    char name[HOST_SIZE];
    host_name(host, name);
    struct in_addr four;
    struct in6_addr six;
    if (inet_pton(AF_INET, name, &four) == 1 &&
        (policy->exposed || ntohl(four.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET)) {
        return true;
    }
    if (inet_pton(AF_INET6, name, &six) == 1 && (policy->exposed || IN6_IS_ADDR_LOOPBACK(&six))) {
        return true;
    }
    char listening[HOST_SIZE];
    host_name(policy->settings->listen, listening);
    return strcasecmp(name, "localhost") == 0 || strcasecmp(name, listening) == 0 ||
           list_has(policy->settings->allow_host, name);
}

bool access_shares_with(const access_policy *policy, const char *origin)
{
    return origin && list_has(policy->settings->cors_origin, origin);
}

static bool origin_is_host(const char *origin, const char *host)
{
    const char *separator = strstr(origin, "://");
    return separator && host && strcasecmp(separator + strlen("://"), host) == 0;
}

bool access_check_source(const access_policy *policy, const credentials *given, scope *scope)
{
    if (!policy->tokens && given->host && !host_is_ours(policy, given->host)) {
        return refuse(scope, HTTP_FORBIDDEN, "Host",
                      "without tokens this daemon does not answer to the Host \"%.100s\"; name it "
                      "in --allow-host, or use --token-file",
                      given->host);
    }
    if (given->origin && !origin_is_host(given->origin, given->host) &&
        !access_shares_with(policy, given->origin)) {
        return refuse(scope, HTTP_FORBIDDEN, "Origin",
                      "pages from the Origin \"%.100s\" may not call this daemon; name it in "
                      "--cors-origin",
                      given->origin);
    }
    return true;
}

/* "Token" is the scheme that InfluxDB's clients send. */
static const char *presented_token(const char *authorization)
{
    static const char *const schemes[] = {"Bearer ", "Token "};
    for (size_t i = 0; authorization && i < LT_COUNT(schemes); i++) {
        if (strncasecmp(authorization, schemes[i], strlen(schemes[i])) == 0) {
            const char *token = authorization + strlen(schemes[i]);
            return token + strspn(token, " ");
        }
    }
    return NULL;
}

bool access_check_token(const access_policy *policy, const credentials *given, route_access needed,
                        scope *scope)
{
    if (!policy->tokens || needed == ACCESS_OPEN) {
        return true;
    }
    const char *token = presented_token(given->authorization);
    grant grant = token ? tokens_check(policy->tokens, token) : GRANT_NONE;
    if (grant == GRANT_NONE) {
        return refuse(scope, HTTP_UNAUTHORIZED, "Authorization",
                      "%s; send the header Authorization: Bearer <token>",
                      token ? "the token is not known" : "a token is needed");
    }
    return grant == GRANT_WRITE || needed == ACCESS_READ ||
           refuse(scope, HTTP_FORBIDDEN, "Authorization", "this token is read-only");
}
