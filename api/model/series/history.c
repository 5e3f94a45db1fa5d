/* The `history` action: each past step beside what the model expected of it. */
#include "api/base/forecast.h"
#include "api/model/series/forecaster.h"

const option forecaster_history_options[] = {
    LEVEL_OPTION,
    {"threshold", OPTION_NUMBER, .fallback = "3", .min = 0, .above_min = true, .max = INFINITY,
     .help = "A value is an anomaly when it is this many standard deviations from its prediction"},
    SERIES_OPTION,
    {0},
};

enum {
    FIXED_COLUMNS = 9 /* seven in the answer, and the predictions */
};

typedef struct {
    double *steps;
    double *times;
    const char **names;
    double *observed;
    double *values;
    double *stds; /* NULL under a transform */
    band_set bands;
    double *lower[MOST_BANDS];
    double *upper[MOST_BANDS];
    double *anomalies;
    double threshold;
    size_t next;
} history;

static bool columns_add(model_call *call, const forecaster *first, history *history)
{
    scope *scope = call->scope;
    table *rows = &call->rows;
    column_type time = first->line->calendar.dated ? COLUMN_DATE : COLUMN_NUMBER;
    history->steps = table_add_numbers(scope, rows, "step", COLUMN_NUMBER);
    history->times = table_add_numbers(scope, rows, "t", time);
    history->names = table_add_texts(scope, rows, "series");
    history->observed = table_add_numbers(scope, rows, "observed", COLUMN_NUMBER);
    history->values = table_add_numbers(scope, rows, "value", COLUMN_NUMBER);
    if (first->transform.kind == LT_TRANSFORM_NONE) {
        history->stds = table_add_numbers(scope, rows, "std", COLUMN_NUMBER);
    }
    for (size_t b = 0; b < history->bands.count; b++) {
        double level = history->bands.levels[b];
        const char *lower = band_name(scope, "lower", level);
        const char *upper = band_name(scope, "upper", level);
        if (!lower || !upper) {
            return false;
        }
        history->lower[b] = table_add_numbers(scope, rows, lower, COLUMN_NUMBER);
        history->upper[b] = table_add_numbers(scope, rows, upper, COLUMN_NUMBER);
    }
    history->anomalies = table_add_numbers(scope, rows, "anomaly", COLUMN_FLAG);
    return !scope->arena.failed;
}

static void row_add(history *history, const forecaster *self, size_t output, size_t step,
                    const lt_predictions *fits)
{
    const lt_transform *transform = &self->transform;
    double mean = fits->mean[step * self->layout->outputs + output];
    double std = fits->std[step * self->layout->outputs + output];
    double observed = self->line->values[step * self->layout->width + output];
    size_t row = history->next++;
    history->steps[row] = step + 1.0;
    history->times[row] = calendar_time(&self->line->calendar, step);
    history->names[row] = forecaster_name(self, output);
    history->observed[row] = observed;
    history->values[row] = lt_transform_restore(transform, mean);
    if (history->stds) {
        history->stds[row] = std;
    }
    for (size_t b = 0; b < history->bands.count; b++) {
        history->lower[b][row] = lt_transform_restore(transform, mean - history->bands.z[b] * std);
        history->upper[b][row] = lt_transform_restore(transform, mean + history->bands.z[b] * std);
    }
    history->anomalies[row] =
        fabs(lt_transform_apply(transform, observed) - mean) > history->threshold * std;
}

static bool rows_add(scope *scope, history *history, const forecaster *self)
{
    size_t outputs = self->layout->outputs;
    lt_predictions fits = {LT_MATRIX(&scope->arena, double, self->line->count, outputs),
                           LT_MATRIX(&scope->arena, double, self->line->count, outputs)};
    if (!fits.mean || !fits.std ||
        !scope_check(scope, self->methods->follow(&scope->task, &scope->arena, self, &fits))) {
        return false;
    }
    for (size_t output = 0; output < outputs; output++) {
        for (size_t step = 0; step < self->line->count; step++) {
            row_add(history, self, output, step, &fits);
        }
    }
    return true;
}

bool forecasters_history(model_call *call, const forecaster_set *set)
{
    scope *scope = call->scope;
    history history = {.threshold = option_number(call->options, "threshold")};
    double fit_bytes = 0;
    call->rows = (table){.named = true};
    for (size_t i = 0; i < set->count; i++) {
        call->rows.row_count += set->items[i].line->count * set->items[i].layout->outputs;
        fit_bytes = fmax(fit_bytes, set->items[i].fit_bytes);
    }
    if (!bands_read(call->scope, call->options, &history.bands)) {
        return false;
    }
    double cells = (double)call->rows.row_count * (FIXED_COLUMNS + 2 * history.bands.count);
    if (!scope_reserve(scope, sizeof(double) * cells + fit_bytes) ||
        !columns_add(call, set->items, &history)) {
        return false;
    }
    for (size_t i = 0; i < set->count; i++) {
        if (!rows_add(scope, &history, &set->items[i])) {
            return false;
        }
    }
    return true;
}
