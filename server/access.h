/* Who may ask: tokens, and the checks that keep a web page from driving a local daemon. */
#ifndef SERVER_ACCESS_H
#define SERVER_ACCESS_H

#include "server/flags.h"
#include "server/tokens.h"

typedef struct {
    const settings *settings;
    tokens *tokens; /* NULL: none is needed */
    bool exposed;   /* listening beyond loopback */
} access_policy;

/* A request's headers, each NULL when absent. */
typedef struct {
    const char *host;
    const char *origin;
    const char *authorization;
} credentials;

/* Whether --cors-origin names this origin. */
bool access_shares_with(const access_policy *policy, const char *origin);

/* A 403 for a foreign Origin and, without tokens, for a foreign Host. */
bool access_check_source(const access_policy *policy, const credentials *given, scope *scope);

/* A 401 or 403 unless the token gives what is `needed`. */
bool access_check_token(const access_policy *policy, const credentials *given, route_access needed,
                        scope *scope);

#endif
