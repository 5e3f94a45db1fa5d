/* The route table, and the routes that belong to neither filters nor models. */
#ifndef API_ROUTES_H
#define API_ROUTES_H

#include "api/engine/request.h"

/* Ends with {0}. */
extern const route api_routes[];

request_handler service_health, service_ready, service_describe, service_backup, service_openapi;

#endif
