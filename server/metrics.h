/* Counts and times of requests, and GET /metrics. Labels come from the route table and the status
 * code, never from a request, so their number is bounded. */
#ifndef SERVER_METRICS_H
#define SERVER_METRICS_H

#include "api/api.h"

typedef struct metrics metrics;

/* NULL when memory is short. Destroy accepts NULL. */
metrics *metrics_create(const api *api);
void metrics_destroy(metrics *metrics);

/* Counts a request whose response is ready. Any thread may call it. */
void metrics_count(metrics *metrics, const request *request, double seconds);

request_handler metrics_answer;

#endif
