/* Gives observations to a claimed filter. They go to a copy of its state and to rows of its log,
 * and the filter itself changes only at the commit: to refuse a batch is just not to commit it.
 */
#ifndef API_FILTER_FEED_H
#define API_FILTER_FEED_H

#include "api/filter/live.h"

/* An observation whose z is never NULL. */
typedef struct {
    lt_observation observation;
    bool dated; /* t is a date */
} reading;

typedef struct feed {
    scope *scope;
    live_filter *filter;
    lt_runner runner;
    journal_writer log;
    double *state;
    double *before; /* the state before this step, where that is needed */
    bool dated;
    bool forgiving;    /* a reading that fails leaves the feed as it was; the caller sets it */
    estimate estimate; /* after the last step */
} feed;

/* Moves the request to the lane that so many nanoseconds of work belong on. */
bool lane_for_work(request *request, double nanoseconds);

/* The work, in nanoseconds, of reading, taking and logging one observation. */
double feed_cost(const filter_definition *definition);

/* Readies a feed for about `count` readings. Its memory is the scope's. With `covariance`, its
 * estimates hold P. */
bool feed_open(feed *feed, scope *scope, live_filter *filter, size_t count, bool covariance);

/* A 409 for a time before the last, and a 422 for what else cannot be used. */
bool feed_step(feed *feed, const reading *reading);

/* Makes the steps the filter's, and stages them. Does nothing when there were none. */
bool feed_commit(feed *feed, request *request, claim *claim);

#endif
