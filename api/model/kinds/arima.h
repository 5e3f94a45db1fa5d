/* What the files of the `arima` kind share. */
#ifndef API_MODEL_KINDS_ARIMA_H
#define API_MODEL_KINDS_ARIMA_H

#include "api/model/series/forecaster.h"
#include "core/series/arima_auto.h"
#include "core/series/arima_forecast.h"

/* The model of one timeline, whose columns are the value and then the regressors. */
typedef struct {
    bool fitted; /* false for a group that failed, or that came after the fit */
    lt_arima model;
    lt_transform transform;
    const double *state; /* the values of an lt_arima_state after the timeline's last step */
    size_t fitted_steps; /* the timeline's length when it was last fitted */
} arima_series;

typedef struct {
    timeline_set lines; /* by name */
    arima_series *items;
} arima_set;

/* The shortest season, in steps; 1 when there is none. */
static inline double arima_period(const lt_arima_form *form)
{
    return form->order.period > 1 ? form->order.period : fmax(form->seasons[0].period, 1);
}

/* arima_options.c */

extern const option arima_options[];
extern const option arima_search_options[];

/* What the options ask of every series. */
bool arima_request_read(scope *scope, const options *options, size_t regressor_count,
                        lt_arima_request *request);

/* Completes a request with the seasons of one series' calendar, and checks its size. */
bool arima_request_settle(scope *scope, const options *options, const timeline *line,
                          lt_arima_request *request);

bool arima_transform_read(scope *scope, const options *options, lt_transform *transform);

/* arima_store.c */

bool arima_store(model_call *call, const arima_set *set);
bool arima_load(const model_call *call, arima_set *set);

/* About how many multiplications one step of every series' forecast takes, from the record alone.
 */
double arima_step_cost(const fitted *model);

/* arima_result.c */

/* The members that describe one series' fit, given its standardised one-step errors. */
void arima_emit(scope *scope, buffer *out, const timeline_layout *layout, const timeline *line,
                const arima_series *series, const lt_arima_choice *choice, const double *residuals);

/* arima_actions.c */

/* `count` steps from `first` as core/ takes them: transformed, and apart from the regressors. */
bool arima_steps(lt_arena *arena, const timeline_layout *layout, const timeline *line,
                 const lt_transform *transform, size_t first, size_t count, lt_series *steps);

bool arima_forecast(model_call *call);
bool arima_forecast_is_quick(const model_call *call);
bool arima_sample(model_call *call);
bool arima_history(model_call *call);
bool arima_backtest(model_call *call);

#endif
