/* POST /v1/filters/{name}/tune: a filter's noises, estimated from its own history. */
#ifndef API_FILTER_TUNE_H
#define API_FILTER_TUNE_H

#include "api/engine/request.h"

extern const option tune_options[]; /* apply, last, estimate, max_iter, tol */

/* LANE_COMPUTE, ACCESS_WRITE: tune_options */
request_handler filter_tune;

#endif
