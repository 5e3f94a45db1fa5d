/* The actions that every fitted model of series shares, over a small table of methods. */
#ifndef API_MODEL_SERIES_FORECASTER_H
#define API_MODEL_SERIES_FORECASTER_H

#include "api/model/series/timeline.h"
#include "core/series/predictions.h"
#include "core/series/transform.h"

typedef struct forecaster forecaster;

/* Predictions are steps × outputs, on the transformed scale. The regressors of the steps to come
 * are the timeline's rows ahead, which the caller has checked. The caller releases `scratch`. */
typedef struct {
    /* The `horizon` steps after the timeline. */
    lt_status (*forecast)(lt_task *task, lt_arena *scratch, const forecaster *self, size_t horizon,
                          const lt_predictions *predictions);

    /* Each of the timeline's steps from those before it; NaN where there is no prediction. */
    lt_status (*follow)(lt_task *task, lt_arena *scratch, const forecaster *self,
                        const lt_predictions *predictions);

    /* Estimates the coefficients anew from the steps before `origin`, and forecasts from there. */
    lt_status (*rehearse)(lt_task *task, lt_arena *scratch, const forecaster *self, size_t origin,
                          size_t horizon, const lt_predictions *predictions);

    /* Draws futures of `horizon` steps. */
    lt_status (*simulate)(lt_task *task, lt_arena *scratch, const forecaster *self, size_t horizon,
                          const lt_paths *paths);
} forecaster_methods;

/* A model of one timeline. */
struct forecaster {
    const forecaster_methods *methods;
    const void *model;
    const timeline_layout *layout;
    timeline *line;
    lt_transform transform;
    size_t period;     /* of the seasonal naive forecast; from 1 */
    size_t state_size; /* a simulated path keeps this many numbers beside its own */
    double fit_bytes;  /* what the methods take for themselves, at most */
};

/* The forecasters of one model. There is at least one, and all have the same layout. */
typedef struct {
    forecaster *items;
    size_t count;
} forecaster_set;

/* The name in the `series` column for one output. */
static inline const char *forecaster_name(const forecaster *self, size_t output)
{
    return self->line->name ? self->line->name : self->layout->names[output];
}

/* Each action's own options. All have `series`, which keeps only the named groups. */
extern const option forecaster_forecast_options[];
extern const option forecaster_sample_options[];
extern const option forecaster_history_options[];
extern const option forecaster_backtest_options[];

/* Applies `series`: a 404 for a name that is not there. */
bool forecasters_select(model_call *call, forecaster_set *set);

typedef bool forecaster_action(model_call *call, const forecaster_set *set);

forecaster_action forecasters_forecast;
forecaster_action forecasters_sample;
forecaster_action forecasters_history;
forecaster_action forecasters_backtest;

/* For a forecast's is_quick, in multiplications: what a network thread can spare, which is about a
 * tenth of a millisecond, and what printing one row is worth. */
enum {
    QUICK_FORECAST_COST = 400000,
    FORECAST_ROW_COST = 2000,
};

#define REFIT_OPTION                                                              \
    {                                                                             \
        "refit_every", OPTION_COUNT,                                              \
            .min = 1, .max = INFINITY,                                            \
            .help = "Fits again in the background after this many appended steps" \
    }

#define SERIES_OPTION                                                                             \
    {                                                                                             \
        "series", OPTION_NAMES, .help = "With group_by, the series to answer for; by default all" \
    }

#endif
