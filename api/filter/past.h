/* A filter's past, read from the store with no claim, so that it holds no observation up.
 * It is the filter as it stood at one moment. Open it on LANE_WORKER or later, and close it before
 * claiming anything. To change the definition afterwards, see live_amend.
 */
#ifndef API_FILTER_PAST_H
#define API_FILTER_PAST_H

#include "api/filter/live.h"

typedef struct {
    scope *scope;
    store_view *view;
    live_filter *filter; /* for its definition: its state is only the snapshot */
    journal_shape shape;
    uint64_t first; /* the steps that the history holds; none when first > last */
    uint64_t last;

    /* What ran the step that was last run again: the definition of its time. */
    filter_definition *era;
    size_t era_index;
    lt_arena era_arena;
    lt_runner runner;
} filter_past;

/* Of the request's name. After a failure there is nothing to close. */
bool past_open(request *request, filter_past *past);
void past_close(filter_past *past);

/* Visits the rows from step `from` on. */
bool past_scan(filter_past *past, uint64_t from, journal_visitor *visit, void *user);

/* The rest need a method that can smooth, and refuse another with a 422 on `field`. */

/* Gets each step's smoothed estimate, the latest first. */
typedef void smoothed_visitor(void *user, uint64_t step, const double *x, const double *std);

/* Smooths from the last step back to `from`, a segment at a time. */
bool past_smooth(filter_past *past, const char *field, uint64_t from, smoothed_visitor *visit,
                 void *user);

typedef struct {
    const double *start; /* the state before the first of them, for lt_filter_estimate or _step */
    const lt_observation *observations;
    const bool *rejected;
    size_t count;
} past_inputs;

/* The last `most` observations of the history, or all of it, in the scope's arena. */
bool past_read_inputs(filter_past *past, const char *field, size_t most, past_inputs *inputs);

#endif
