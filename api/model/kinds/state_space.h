/* What the parts of the kind `state_space` share: its data, its fit, and its actions. */
#ifndef API_MODEL_KINDS_STATE_SPACE_H
#define API_MODEL_KINDS_STATE_SPACE_H

#include "api/filter/estimands.h"
#include "api/model/series/forecaster.h"

typedef struct {
    lt_recordings recordings;
    size_t steps;
    timeline_set series; /* of the last sequence */
    bool exact_times;    /* the observations have the rows' own times, and the timeline has none */
    bool drifts; /* too far from zero, or too slowly, for a stationary model with no intercept */
    double mean_square; /* of the readings; 1 when that is 0 */
} state_space_data;

/* Reads a fit's data, and leaves "drifts" and, with exact times, "dated" in the state. */
bool state_space_read(model_call *call, state_space_data *data);

/* Makes observations of the timeline's steps from `first` to `end`. A control that is missing is 0.
 * NULL for want of memory. */
lt_observation *state_space_observe(lt_arena *arena, const timeline_layout *layout,
                                    const timeline *line, size_t first, size_t end);

/* The search that a model's options ask for, from `definition`. With no dynamics given, the start
 * is stationary unless the data `drifts`. The caller adds the data. */
bool state_space_problem(scope *scope, const options *options, const filter_definition *definition,
                         bool drifts, lt_identification *problem);

/* Runs a filter over `count` observations, from `from` or when that is NULL from the start, and
 * keeps its state in the call's. */
bool state_space_advance(model_call *call, const lt_filter *filter, const double *from,
                         const lt_observation *observations, size_t count);

model_function state_space_forecast;
model_function state_space_history;
model_function state_space_backtest;
model_function state_space_append;

#endif
