/* The `backtest` action: forecasts from rolling origins in the past, scored against what followed
 * and beside the seasonal naive forecast. MASE is that of Hyndman and Koehler (2006): the absolute
 * error over the mean absolute seasonal difference before the origin. */
#include "api/base/forecast.h"
#include "api/model/series/forecaster.h"
#include "api/model/series/groups.h"

const option forecaster_backtest_options[] = {
    {"horizon", OPTION_COUNT, .fallback = "10", .min = 1, .max = INFINITY,
     .help = "Steps forecast from each origin; the default shrinks to a quarter of the series"},
    {"origins", OPTION_COUNT, .fallback = "10", .min = 1, .max = 10000,
     .help = "How many origins, at most; none is in the first half of the series"},
    {"stride", OPTION_COUNT, .min = 1, .max = INFINITY,
     .help = "Steps between origins; by default the horizon, or less to make room for them all"},
    LEVEL_OPTION,
    SERIES_OPTION,
    {0},
};

/* A tally is a row of sums: these, then how many values each band covered. */
enum {
    SCORED,
    SCALED, /* of those, how many had a scale for MASE */
    ABSOLUTE,
    SQUARED,
    MASE,
    SMAPE,
    NAIVE_MASE,
    NAIVE_SMAPE,
    COVERED,
};

static const struct {
    const char *name;
    size_t sum;
    size_t divisor;
} measures[] = {
    {"mase", MASE, SCALED},
    {"smape", SMAPE, SCORED},
    {"mae", ABSOLUTE, SCORED},
    {"rmse", SQUARED, SCORED},
    {"naive_mase", NAIVE_MASE, SCALED},
    {"naive_smape", NAIVE_SMAPE, SCORED},
};

typedef struct {
    const forecaster_set *set;
    band_set bands;
    size_t horizon;
    size_t origins;
    size_t stride; /* 0 to choose */
    size_t tally_size;
    double *tallies; /* forecasters × outputs × horizon, then one of them all */
} backtest;

static double value_at(const forecaster *self, size_t step, size_t output)
{
    return self->line->values[step * self->layout->width + output];
}

static double naive_scale(const forecaster *self, size_t output, size_t origin, size_t period)
{
    double sum = 0;
    size_t count = 0;
    for (size_t t = period; t < origin; t++) {
        double change = fabs(value_at(self, t, output) - value_at(self, t - period, output));
        sum += isnan(change) ? 0 : change;
        count += !isnan(change);
    }
    return count > 0 ? sum / count : 0;
}

/* The latest value before the origin at the same step of the season, or failing that at any. */
static double naive_forecast(const forecaster *self, size_t output, size_t origin, size_t h,
                             size_t period)
{
    for (size_t back = period - h % period; back <= origin; back += period) {
        if (!isnan(value_at(self, origin - back, output))) {
            return value_at(self, origin - back, output);
        }
    }
    return period > 1 ? naive_forecast(self, output, origin, h, 1) : NAN;
}

static double symmetric_percentage(double actual, double forecast)
{
    return actual == forecast ? 0 : 200 * fabs(actual - forecast) / (fabs(actual) + fabs(forecast));
}

static void origin_score(const backtest *test, const forecaster *self, size_t output, size_t origin,
                         const lt_predictions *predictions, double *tallies)
{
    size_t period = self->period < origin ? self->period : 1;
    double scale = naive_scale(self, output, origin, period);
    for (size_t h = 0; h < test->horizon; h++) {
        double *tally = tallies + h * test->tally_size;
        double mean = predictions->mean[h * self->layout->outputs + output];
        double std = predictions->std[h * self->layout->outputs + output];
        double actual = value_at(self, origin + h, output);
        double value = lt_transform_restore(&self->transform, mean);
        double naive = naive_forecast(self, output, origin, h, period);
        double error = fabs(actual - value);
        if (!isfinite(error + naive)) {
            continue;
        }
        tally[SCORED]++;
        tally[ABSOLUTE] += error;
        tally[SQUARED] += error * error;
        tally[SMAPE] += symmetric_percentage(actual, value);
        tally[NAIVE_SMAPE] += symmetric_percentage(actual, naive);
        if (scale > 0) {
            tally[SCALED]++;
            tally[MASE] += error / scale;
            tally[NAIVE_MASE] += fabs(actual - naive) / scale;
        }
        double miss = fabs(lt_transform_apply(&self->transform, actual) - mean);
        for (size_t b = 0; b < test->bands.count; b++) {
            tally[COVERED + b] += miss <= test->bands.z[b] * std;
        }
    }
}

/* Goes back from the latest origin, until one leaves too little to fit. */
static bool forecaster_test(scope *scope, void *user, size_t index)
{
    const backtest *test = user;
    const forecaster *self = &test->set->items[index];
    size_t outputs = self->layout->outputs;
    size_t earliest = (self->line->count + 1) / 2;
    if (self->line->count < earliest + test->horizon) {
        return refuse(scope, HTTP_INVALID, "horizon",
                      "a backtest fits at least half of the series, which leaves %zu of its %zu "
                      "steps; ask for a shorter horizon",
                      self->line->count - earliest, self->line->count);
    }
    size_t latest = self->line->count - test->horizon;
    size_t even = (latest - earliest) / lt_max(test->origins - 1, 1);
    size_t wanted = test->stride > 0 ? test->stride : lt_min(test->horizon, even);
    size_t stride = wanted > 0 ? wanted : 1;
    size_t origins = lt_min(test->origins, (latest - earliest) / stride + 1);
    lt_predictions predictions = {LT_MATRIX(&scope->arena, double, test->horizon, outputs),
                                  LT_MATRIX(&scope->arena, double, test->horizon, outputs)};
    if (!predictions.mean || !predictions.std || !scope_reserve(scope, self->fit_bytes)) {
        return false;
    }
    for (size_t k = 0; k < origins; k++) {
        size_t origin = latest - k * stride;
        lt_arena scratch = {0};
        lt_status status = self->methods->rehearse(&scope->task, &scratch, self, origin,
                                                   test->horizon, &predictions);
        lt_arena_release(&scratch);
        if (status != LT_OK) {
            return (k > 0 && (status == LT_INVALID || status == LT_NUMERIC)) ||
                   scope_check(scope, status);
        }
        for (size_t output = 0; output < outputs; output++) {
            size_t first = (index * outputs + output) * test->horizon;
            origin_score(test, self, output, origin, &predictions,
                         test->tallies + first * test->tally_size);
        }
    }
    return true;
}

/* Adds a measure as a column, and its value over all rows as a member. */
static bool measure_add(model_call *call, const backtest *test, const char *name, size_t sum,
                        size_t divisor)
{
    size_t count = call->rows.row_count;
    double *cells = name ? table_add_numbers(call->scope, &call->rows, name, COLUMN_NUMBER) : NULL;
    for (size_t row = 0; cells && row <= count; row++) {
        const double *tally = test->tallies + row * test->tally_size;
        double mean = tally[sum] / tally[divisor];
        double value = !isfinite(mean) ? NAN : sum == SQUARED ? sqrt(mean) : mean;
        if (row < count) {
            cells[row] = value;
        } else {
            emit_number(&call->out, name, value);
        }
    }
    return cells != NULL;
}

static bool answer_write(model_call *call, const backtest *test)
{
    scope *scope = call->scope;
    size_t outputs = test->set->items->layout->outputs;
    double *total = test->tallies + call->rows.row_count * test->tally_size;
    double *steps = table_add_numbers(scope, &call->rows, "step", COLUMN_NUMBER);
    const char **names = table_add_texts(scope, &call->rows, "series");
    double *counts = table_add_numbers(scope, &call->rows, "count", COLUMN_NUMBER);
    bool written = steps && names && counts;
    for (size_t row = 0; written && row < call->rows.row_count; row++) {
        size_t series = row / test->horizon;
        steps[row] = row % test->horizon + 1;
        names[row] = forecaster_name(&test->set->items[series / outputs], series % outputs);
        counts[row] = test->tallies[row * test->tally_size + SCORED];
        lt_add_scaled(total, 1, test->tallies + row * test->tally_size, test->tally_size);
    }
    emit_count(&call->out, "horizon", test->horizon);
    emit_number(&call->out, "count", total[SCORED]);
    for (size_t i = 0; written && i < LT_COUNT(measures); i++) {
        written = measure_add(call, test, measures[i].name, measures[i].sum, measures[i].divisor);
    }
    for (size_t b = 0; written && b < test->bands.count; b++) {
        const char *name = band_name(scope, "coverage", test->bands.levels[b]);
        written = measure_add(call, test, name, COVERED + b, SCORED);
    }
    return written;
}

static size_t horizon_read(const model_call *call, const forecaster_set *set)
{
    size_t horizon = option_count(call->options, "horizon");
    size_t longest = 0;
    for (size_t i = 0; i < set->count; i++) {
        longest = lt_max(longest, set->items[i].line->count);
    }
    return option_given(call->options, "horizon") ? horizon
                                                  : lt_min(horizon, lt_max(longest / 4, 1));
}

bool forecasters_backtest(model_call *call, const forecaster_set *set)
{
    scope *scope = call->scope;
    size_t series_count = set->count * set->items->layout->outputs;
    backtest test = {.set = set,
                     .horizon = horizon_read(call, set),
                     .origins = option_count(call->options, "origins"),
                     .stride = option_count(call->options, "stride")};
    if (!bands_read(call->scope, call->options, &test.bands) ||
        !forecast_admit(scope, test.horizon, series_count * (2 + test.bands.count / 4))) {
        return false;
    }
    call->rows = (table){.row_count = series_count * test.horizon, .named = true};
    test.tally_size = COVERED + test.bands.count;
    test.tallies = LT_MATRIX(&scope->arena, double, call->rows.row_count + 1, test.tally_size);
    series_outcome *outcomes = LT_ARRAY(&scope->arena, series_outcome, set->count);
    if (!test.tallies || !outcomes ||
        !series_run_each(scope, "backtest", set->count, forecaster_test, &test, outcomes)) {
        return false;
    }
    size_t failures = 0;
    for (size_t i = 0; i < set->count; i++) {
        failures += series_outcome_report(scope, set->items[i].line->name, &outcomes[i]);
    }
    if (failures == set->count) {
        return series_outcome_refuse(scope, set->items->line->name, outcomes);
    }
    return answer_write(call, &test);
}
