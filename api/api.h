/* The API as the server sees it: requests in, responses out, and no sockets.
 * api/engine/engine.h has the calls that make and run a request. */
#ifndef API_API_H
#define API_API_H

#include "api/engine/engine.h"

typedef struct api {
    engine engine; /* first, so that a request's engine is its api */
    struct runners *runners;
    route *routes; /* the API's own, then the server's */
    size_t route_count;
    void *server; /* for the handlers of the server's routes */
} api;

/* `server_routes` ends with {0}, and may be NULL. NULL on failure, with the reason in `error`. */
api *api_create(const engine_config *config, const route *server_routes, void *server, char *error,
                size_t error_size);

/* Interrupts fits, which go on at the next start, and ends streams and waits. */
void api_stop(api *api);

/* No request may be left. Accepts NULL. */
void api_destroy(api *api);

static inline api *api_of(const request *request)
{
    return (api *)request->engine;
}

/* Sets a request's route and name from its method and path; or its problem: 404, 405 or 422. */
bool api_route(request *request);

/* "GET, PUT": the methods that a request's path has. NULL when memory is short. */
const char *api_allowed_methods(request *request);

size_t api_running_fits(api *api);

#endif
