/* Makes a series and its regression ready for the likelihood: differenced, orthogonal and free of
 * units, so that the search sees the same numbers whatever the data's scale and offset. */
#include <math.h>
#include <string.h>

#include "core/series/likelihood_internal.h"
#include "core/series/statistics.h"

/* Shares of a column's largest value. */
static const double ROUNDING_LEVEL = 1e-13;
static const double REDUNDANT_LEVEL = 1e-11;

/* A projection that leaves less than this share of a column is repeated, for its rounding. */
static const double CANCELLATION = 1e-3;

/* The columns while they are being built. */
typedef struct {
    double *levels; /* width × count */
    double *white;  /* their differences, also `count` apart; `levels` itself without gaps */
    double *units;  /* what each column was divided by */
    size_t count;
    size_t width;
} draft;

/* Divides by a power of two, which is exact, so that the largest value is near 1. */
static double column_rescale(double *column, size_t count)
{
    double largest = 0;
    for (size_t t = 0; t < count; t++) {
        largest = fmax(largest, fabs(column[t]));
    }
    double unit = largest > 0 ? ldexp(1, ilogb(largest)) : 1;
    for (size_t t = 0; t < count; t++) {
        column[t] /= unit;
    }
    return unit;
}

static void draft_fill(draft *draft, const lt_series *series, const lt_arima_form *form,
                       size_t first)
{
    double *y = draft->levels + (draft->width - 1) * draft->count;
    for (size_t t = 0; t < draft->count; t++) {
        size_t step = first + t;
        y[t] = NAN;
        if (lt_series_observed(series, form->regressor_count, step)) {
            const double *regressors = lt_series_row(series, form->regressor_count, step);
            lt_arima_terms(form, step, regressors, draft->levels + t, draft->count);
            y[t] = series->values[step];
        }
    }
    for (size_t c = 0; c < draft->width; c++) {
        double *column = draft->levels + c * draft->count;
        draft->units[c] = column_rescale(column, draft->count);
        double offset = lt_arima_lost_steps(&form->order) > 0 ? column[0] : 0;
        for (size_t t = 0; t < draft->count; t++) {
            column[t] -= offset;
        }
    }
}

static void draft_difference(draft *draft, const lt_arima_order *order)
{
    for (size_t c = 0; c < draft->width; c++) {
        double *column = draft->levels + c * draft->count;
        size_t count = draft->count;
        for (size_t k = 0; k < order->d + order->D; k++) {
            count = lt_difference(column, count, k < order->d ? 1 : order->period);
        }
    }
}

/* Across gaps, the differences are the scaled innovations of the model with no ARMA part. */
static lt_status draft_whiten(lt_task *task, lt_arena *arena, draft *draft,
                              const lt_arima_order *order)
{
    lt_arima_order differences = lt_arima_differences_of(order);
    double *gamma = LT_ARRAY(arena, double, lt_arima_state_size(&differences));
    double *innovations = LT_ARRAY(arena, double, draft->width);
    draft->white = LT_MATRIX(arena, double, draft->width, draft->count);
    lt_predictor predictor;
    if (!lt_predictor_init(&predictor, arena, &differences, draft->width) || arena->failed) {
        return LT_NO_MEMORY;
    }
    gamma[0] = 1;
    lt_predictor_start(&predictor, &differences, gamma, gamma, draft->width);
    const double *y = draft->levels + (draft->width - 1) * draft->count;
    for (size_t t = 0, used = 0; t < draft->count; t++) {
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        double std = sqrt(lt_predictor_variance(&predictor));
        bool counts = !isnan(y[t]) && !isinf(std);
        for (size_t c = 0; c < draft->width; c++) {
            innovations[c] = draft->levels[c * draft->count + t] - lt_predictor_mean(&predictor, c);
            draft->white[c * draft->count + used] = counts ? innovations[c] / std : 0;
        }
        used += counts;
        lt_predictor_advance(&predictor, isnan(y[t]) ? NULL : innovations);
    }
    if (predictor.diffuse_count > 0) {
        return lt_fail(task, LT_INVALID, "seasonal_order",
                       "some steps of the season are observed too seldom for a seasonal "
                       "difference; set D to 0, or send more data");
    }
    return LT_OK;
}

static double root_mean_square(const double *values, size_t count)
{
    return sqrt(lt_dot(values, values, count) / count);
}

/* Takes from column c its projections on the first `kept` (modified Gram-Schmidt), and adds them to
 * `weights`. Returns the root mean square of what is left. */
static double column_project(draft *draft, size_t used, size_t c, size_t kept, double *weights)
{
    double *white = draft->white + c * draft->count;
    for (size_t k = 0; k < kept; k++) {
        double weight = lt_dot(white, draft->white + k * draft->count, used) / used;
        lt_add_scaled(white, -weight, draft->white + k * draft->count, used);
        if (draft->white != draft->levels) {
            lt_add_scaled(draft->levels + c * draft->count, -weight,
                          draft->levels + k * draft->count, draft->count);
        }
        weights[k] += weight * draft->units[c];
    }
    return root_mean_square(white, used);
}

static void column_keep(draft *draft, size_t c, size_t place, double size)
{
    for (size_t t = 0; t < draft->count; t++) {
        draft->levels[place * draft->count + t] = draft->levels[c * draft->count + t] / size;
    }
    for (size_t t = 0; draft->white != draft->levels && t < draft->count; t++) {
        draft->white[place * draft->count + t] = draft->white[c * draft->count + t] / size;
    }
}

static lt_status draft_orthogonalize(const lt_task *task, draft *draft, lt_design *design)
{
    size_t kept = 0;
    for (size_t c = 0; c < draft->width; c++) {
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        double *weights = design->basis + kept * draft->width;
        memset(weights, 0, draft->width * sizeof(*weights));
        double before = root_mean_square(draft->white + c * draft->count, design->used);
        double size = column_project(draft, design->used, c, kept, weights);
        if (size < CANCELLATION * before) {
            size = column_project(draft, design->used, c, kept, weights);
        }
        if (c + 1 == draft->width) {
            design->exact = size <= ROUNDING_LEVEL;
            size = fmax(size, ROUNDING_LEVEL);
        } else if (size <= REDUNDANT_LEVEL) {
            design->redundant[c] = true;
            continue;
        }
        weights[kept] = size * draft->units[c];
        column_keep(draft, c, kept++, size);
    }
    design->width = kept;
    return LT_OK;
}

/* Closes up the first `cols` entries of each row. */
static void rows_pack(double *values, size_t rows, size_t stride, size_t cols)
{
    for (size_t i = 1; i < rows; i++) {
        memmove(values + i * cols, values + i * stride, cols * sizeof(*values));
    }
}

/* Counts the observed steps, and finds the span [first, end) from the first to the last of them. */
static size_t observed_span(const lt_series *series, size_t regressor_count, size_t *first,
                            size_t *end)
{
    size_t observed = 0;
    for (size_t t = 0; t < series->count; t++) {
        if (lt_series_observed(series, regressor_count, t)) {
            *first = observed++ == 0 ? t : *first;
            *end = t + 1;
        }
    }
    return observed;
}

lt_status lt_design_build(lt_task *task, lt_arena *arena, const lt_series *series,
                          const lt_arima_form *form, lt_design *design)
{
    size_t first = 0;
    size_t end = 0;
    size_t observed = observed_span(series, form->regressor_count, &first, &end);
    size_t lost = lt_arima_lost_steps(&form->order);
    if (observed <= lost) {
        return lt_fail(task, LT_INVALID, "data",
                       "the series has %zu observed values and differencing takes %zu; send more "
                       "data, or difference less",
                       observed, lost);
    }
    draft draft = {.count = end - first, .width = lt_arima_regression_count(form) + 1};
    draft.levels = LT_MATRIX(arena, double, draft.width, draft.count);
    draft.white = draft.levels;
    draft.units = LT_ARRAY(arena, double, draft.width);
    *design = (lt_design){
        .columns = draft.levels,
        .count = observed < draft.count ? draft.count : observed - lost,
        .gaps = observed < draft.count,
        .basis = LT_MATRIX(arena, double, draft.width, draft.width),
        .redundant = LT_ARRAY(arena, bool, draft.width),
        .used = observed - lost,
    };
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    draft_fill(&draft, series, form, first);
    lt_arena scratch = {0};
    lt_status status = LT_OK;
    if (design->gaps) {
        status = draft_whiten(task, &scratch, &draft, &form->order);
    } else {
        draft_difference(&draft, &form->order);
    }
    if (status == LT_OK) {
        status = draft_orthogonalize(task, &draft, design);
    }
    rows_pack(design->columns, design->width, draft.count, design->count);
    rows_pack(design->basis, design->width, draft.width, design->width);
    lt_arena_release(&scratch);
    return status;
}
