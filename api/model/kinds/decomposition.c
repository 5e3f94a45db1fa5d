/* The `decomposition` kind. Its record has one timeline, and the three components as `parts`. */
#include "api/model/series/timeline.h"
#include "core/series/decompose.h"
#include "core/series/statistics.h"

enum {
    MOST_LAGS = 2000,
    PARTS = 3,
    BYTES_PER_STEP = 200, /* the parts, and their text in the result */
};

static const option decomposition_options[] = {
    {"period", OPTION_COUNT, .min = 2, .max = INFINITY,
     .help = "Steps in a season; by default from the dates"},
    {"seasonality", OPTION_CHOICE, .fallback = "additive", .choices = "additive|multiplicative",
     .help = "Whether the season and the remainder are added to the trend or multiply it"},
    {"lags", OPTION_COUNT, .min = 1, .max = MOST_LAGS,
     .help = "The last lag of acf and pacf; by default 10 log10 n, or two periods if that is more"},
    {"value", OPTION_NAMES, .help = "The column to decompose, when several could be it"},
    {0},
};

static const char *const part_names[PARTS] = {"trend", "seasonal", "remainder"};

static bool period_read(model_call *call, const timeline *line, size_t *period)
{
    double periods[LT_MAX_SEASONS] = {option_number(call->options, "period")};
    if (!option_given(call->options, "period") && calendar_periods(&line->calendar, periods) == 0) {
        return refuse(call->scope, HTTP_INVALID, "period",
                      "the data has no dates that show a season; give its length as period");
    }
    *period = (size_t)fmin(round(periods[0]), UINT32_MAX);
    return true;
}

static bool correlations_emit(model_call *call, const timeline *line, size_t period)
{
    scope *scope = call->scope;
    size_t usual = lt_min(lt_max((size_t)(10 * log10(line->count)), 2 * period), MOST_LAGS);
    size_t lags = option_given(call->options, "lags") ? option_count(call->options, "lags")
                                                      : lt_min(usual, line->count - 1);
    if (lags >= line->count) {
        return refuse(scope, HTTP_INVALID, "lags", "%zu steps have at most %zu lags; ask for fewer",
                      line->count, line->count - 1);
    }
    double *acf = LT_ARRAY(&scope->arena, double, lags + 1);
    double *pacf = LT_ARRAY(&scope->arena, double, lags);
    double *ar = LT_ARRAY(&scope->arena, double, lags);
    if (!acf || !pacf || !ar) {
        return false;
    }
    lt_autocorrelations(line->values, line->count, lags, acf);
    lt_partial_autocorrelations(acf, lags, pacf, ar);
    emit_numbers(&call->out, "acf", acf, lags + 1);
    emit_numbers(&call->out, "pacf", pacf, lags);
    return true;
}

static bool fit(model_call *call)
{
    scope *scope = call->scope;
    timeline_source source;
    timeline line;
    size_t period = 0;
    if (!timeline_source_of_value(call, &(selection){0}, &source) ||
        !timeline_read(scope, &source, &(row_group){.count = call->data->row_count}, NULL, &line) ||
        !period_read(call, &line, &period) ||
        !scope_reserve(scope, (double)BYTES_PER_STEP * line.count)) {
        return false;
    }
    size_t n = line.count;
    bool multiplicative = option_count(call->options, "seasonality") == 1;
    double *parts = LT_MATRIX(&scope->arena, double, PARTS, n);
    if (!parts ||
        !scope_check(scope, lt_decompose(&scope->task, line.values, n, period, multiplicative,
                                         &(lt_components){parts, parts + n, parts + 2 * n}))) {
        return false;
    }
    if (!lt_all_finite(line.values, n)) {
        scope_warn(scope, "missing values were filled in to find the trend, and have no remainder");
    }
    emit_count(&call->out, "period", period);
    for (size_t i = 0; i < PARTS; i++) {
        emit_numbers(&call->out, part_names[i], parts + i * n, n);
    }
    timeline_emit(scope, &call->out, &source.layout, &line);
    record_put(scope, &call->state, "parts", RECORD_DOUBLES, parts, PARTS, n);
    return correlations_emit(call, &line, period) &&
           timelines_store(call, &(timeline_set){source.layout, &line, 1});
}

static bool history(model_call *call)
{
    scope *scope = call->scope;
    timeline_set lines;
    if (!timelines_load(call, &lines)) {
        return false;
    }
    const timeline *line = lines.items;
    size_t n = line->count;
    const double *parts = record_doubles(scope, &call->model->state, "parts", PARTS, n);
    table *rows = &call->rows;
    *rows = (table){.row_count = n, .named = true};
    double *steps = table_add_numbers(scope, rows, "step", COLUMN_NUMBER);
    double *times =
        table_add_numbers(scope, rows, "t", line->calendar.dated ? COLUMN_DATE : COLUMN_NUMBER);
    column observed = {"observed", COLUMN_NUMBER, .numbers = line->values,
                       .stride = lines.layout.width};
    bool added = parts && steps && times && table_add(scope, rows, observed);
    for (size_t t = 0; added && t < n; t++) {
        steps[t] = t + 1.0;
        times[t] = calendar_time(&line->calendar, t);
    }
    for (size_t i = 0; added && i < PARTS; i++) {
        column part = {part_names[i], COLUMN_NUMBER, .numbers = parts + i * n, .stride = 1};
        added = table_add(scope, rows, part);
    }
    return added;
}

const model_kind decomposition_model = {
    .name = "decomposition",
    .summary = "Splits a series into trend, season and remainder, and gives its autocorrelations",
    .options = {{decomposition_options, timeline_options}},
    .fit = fit,
    .actions = {[ACTION_HISTORY] = {history}},
};
