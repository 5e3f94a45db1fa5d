/* The routes of live filters. Beside each handler: the lane it starts on, and its option groups. */
#ifndef API_FILTER_FILTERS_H
#define API_FILTER_FILTERS_H

#include "api/engine/request.h"

extern const option filter_common_options[];   /* what every kind's definition may hold */
extern const option filter_replace_options[];  /* replace */
extern const option filter_estimate_options[]; /* covariance */
extern const option filter_observe_options[];  /* z, t, u, dt, F, H, Q, R, all, controls */
extern const option filter_history_options[];  /* smooth */
extern const option filter_forecast_options[]; /* horizon, of, u */
extern const option filter_event_options[];    /* after */
extern const option filter_many_options[];     /* time_unit */
extern const option filter_write_options[];    /* precision, template, ... */

/* LANE_WORKER: filter_replace_options, filter_estimate_options, filter_common_options */
request_handler filter_put;

/* LANE_NETWORK: filter_estimate_options */
request_handler filter_get;

/* LANE_NETWORK */
request_handler filter_delete;

/* LANE_WORKER: page_options */
request_handler filter_list;

/* LANE_NETWORK: filter_observe_options, filter_estimate_options, table_options */
request_handler filter_observe;

/* LANE_NETWORK: filter_many_options, filter_estimate_options */
request_handler filter_observe_many;

/* LANE_WORKER: filter_history_options, window_options, format_options */
request_handler filter_history;

/* LANE_WORKER: filter_forecast_options, level_options, format_options */
request_handler filter_forecast;

/* LANE_WORKER: filter_event_options */
request_handler filter_events;

/* LANE_WORKER */
request_handler filter_export;

/* LANE_WORKER, raw: filter_replace_options */
request_handler filter_import;

/* LANE_WORKER, raw: filter_write_options */
request_handler filter_write_lines;

#endif
