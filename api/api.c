#include "api/api.h"

#include <stdio.h>
#include <stdlib.h>

#include "api/model/runner.h"
#include "api/routes.h"

static size_t count_routes(const route *routes)
{
    size_t count = 0;
    while (routes && routes[count].method) {
        count++;
    }
    return count;
}

static bool join_routes(api *api, const route *server_routes)
{
    size_t own = count_routes(api_routes);
    api->route_count = own + count_routes(server_routes);
    api->routes = calloc(api->route_count + 1, sizeof *api->routes);
    for (size_t i = 0; api->routes && i < api->route_count; i++) {
        api->routes[i] = i < own ? api_routes[i] : server_routes[i - own];
    }
    return api->routes != NULL;
}

static void notify_runners(void *user)
{
    runners_notify(((api *)user)->runners);
}

api *api_create(const engine_config *config, const route *server_routes, void *server, char *error,
                size_t error_size)
{
    snprintf(error, error_size, "there is not enough memory to start");
    api *api = calloc(1, sizeof *api);
    if (!api) {
        return NULL;
    }
    api->engine = (engine){.config = *config, .on_fit = notify_runners, .user = api};
    api->server = server;
    api->runners = runners_create(&api->engine);
    if (!api->runners || !join_routes(api, server_routes) ||
        !engine_open(&api->engine, error, error_size) || !runners_start(api->runners)) {
        api_destroy(api);
        return NULL;
    }
    return api;
}

void api_stop(api *api)
{
    engine_stop(&api->engine);
    runners_stop(api->runners);
}

void api_destroy(api *api)
{
    if (!api) {
        return;
    }
    if (api->runners) {
        runners_stop(api->runners);
    }
    engine_close(&api->engine);
    runners_destroy(api->runners);
    free(api->routes);
    free(api);
}

size_t api_running_fits(api *api)
{
    return runners_busy(api->runners);
}
