/* ARIMA models in a record. Beside the timelines, with one row a series:
 *
 *   forms         fitted, p, d, q, P, D, Q, period, mean, drift, transform, and each season's
 * harmonics numbers       sigma, lambda, steps at the last fit, and each season's period
 *
 * and with the fitted series one after another, `coefficients` and `states`.
 */
#include "api/model/kinds/arima.h"

enum {
    FORM_TRANSFORM = 10,
    FORM_HARMONICS = 11,
    FORM_SIZE = FORM_HARMONICS + LT_MAX_SEASONS,
    NUMBERS_PERIODS = 3,
    NUMBERS_SIZE = NUMBERS_PERIODS + LT_MAX_SEASONS,
    COST_OF_A_TERM = 100, /* a sine, in multiplications */
};

static void series_pack(const arima_series *series, uint32_t *form, double *numbers)
{
    const lt_arima_form *own = &series->model.form;
    const lt_arima_order *order = &own->order;
    const size_t packed[FORM_HARMONICS] = {
        series->fitted,
        order->p,
        order->d,
        order->q,
        order->P,
        order->D,
        order->Q,
        order->period,
        own->mean,
        own->drift,
        series->transform.kind,
    };
    for (size_t i = 0; i < FORM_HARMONICS; i++) {
        form[i] = (uint32_t)packed[i];
    }
    numbers[0] = series->model.sigma;
    numbers[1] = series->transform.lambda;
    numbers[2] = series->fitted_steps;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        form[FORM_HARMONICS + i] = (uint32_t)own->seasons[i].harmonics;
        numbers[NUMBERS_PERIODS + i] = own->seasons[i].period;
    }
}

static bool series_unpack(const uint32_t *form, const double *numbers, const timeline *line,
                          arima_series *series)
{
    if (!lt_all_finite(numbers, NUMBERS_SIZE) || form[FORM_TRANSFORM] > LT_TRANSFORM_BOX_COX ||
        numbers[0] < 0 || numbers[2] < 0 || numbers[2] > line->count) {
        return false;
    }
    lt_arima_form *own = &series->model.form;
    series->fitted = form[0];
    own->order = (lt_arima_order){form[1], form[2], form[3], form[4], form[5], form[6], form[7]};
    own->mean = form[8];
    own->drift = form[9];
    series->model.sigma = numbers[0];
    series->transform = (lt_transform){(lt_transform_kind)form[FORM_TRANSFORM], numbers[1]};
    series->fitted_steps = (size_t)numbers[2];
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        own->seasons[i] = (lt_season){numbers[NUMBERS_PERIODS + i], form[FORM_HARMONICS + i]};
    }
    return lt_arima_form_valid(own) && numbers[NUMBERS_PERIODS] < UINT32_MAX;
}

bool arima_store(model_call *call, const arima_set *set)
{
    scope *scope = call->scope;
    size_t count = set->lines.count;
    size_t coefficient_count = 0;
    size_t state_count = 0;
    for (size_t i = 0; i < count; i++) {
        const lt_arima_form *form = &set->items[i].model.form;
        coefficient_count += set->items[i].fitted ? lt_arima_coefficient_count(form) : 0;
        state_count += set->items[i].fitted ? lt_arima_state_count(&form->order) : 0;
    }
    uint32_t *forms = LT_MATRIX(&scope->arena, uint32_t, count, FORM_SIZE);
    double *numbers = LT_MATRIX(&scope->arena, double, count, NUMBERS_SIZE);
    double *coefficients = LT_ARRAY(&scope->arena, double, coefficient_count);
    double *states = LT_ARRAY(&scope->arena, double, state_count);
    if (!forms || !numbers || !coefficients || !states) {
        return false;
    }
    record_put(scope, &call->state, "forms", RECORD_INDICES, forms, count, FORM_SIZE);
    record_put(scope, &call->state, "numbers", RECORD_DOUBLES, numbers, count, NUMBERS_SIZE);
    record_put(scope, &call->state, "coefficients", RECORD_DOUBLES, coefficients, 1,
               coefficient_count);
    record_put(scope, &call->state, "states", RECORD_DOUBLES, states, 1, state_count);
    for (size_t i = 0; i < count; i++) {
        const arima_series *series = &set->items[i];
        const lt_arima_form *form = &series->model.form;
        series_pack(series, forms + i * FORM_SIZE, numbers + i * NUMBERS_SIZE);
        if (series->fitted) {
            coefficients = mempcpy(coefficients, series->model.coefficients,
                                   lt_arima_coefficient_count(form) * sizeof(double));
            states =
                mempcpy(states, series->state, lt_arima_state_count(&form->order) * sizeof(double));
        }
    }
    return timelines_store(call, &set->lines);
}

/* The next `count` numbers of an item, or NULL when it has too few. */
static const double *numbers_take(const record_item *item, size_t *used, size_t count)
{
    if (count > item->cols - *used) {
        return NULL;
    }
    *used += count;
    return item->doubles + *used - count;
}

bool arima_load(const model_call *call, arima_set *set)
{
    scope *scope = call->scope;
    const record *state = &call->model->state;
    if (!timelines_load(call, &set->lines)) {
        return false;
    }
    size_t count = set->lines.count;
    const record_item *forms = record_need(scope, state, "forms", RECORD_INDICES, count, FORM_SIZE);
    const double *numbers = record_doubles(scope, state, "numbers", count, NUMBERS_SIZE);
    const record_item *coefficients =
        record_need(scope, state, "coefficients", RECORD_DOUBLES, 1, RECORD_ANY);
    const record_item *states = record_need(scope, state, "states", RECORD_DOUBLES, 1, RECORD_ANY);
    set->items = LT_ARRAY(&scope->arena, arima_series, count);
    if (!forms || !numbers || !coefficients || !states || !set->items) {
        return false;
    }
    size_t coefficients_used = 0;
    size_t states_used = 0;
    for (size_t i = 0; i < count; i++) {
        arima_series *series = &set->items[i];
        lt_arima_form *form = &series->model.form;
        form->regressor_count = set->lines.layout.width - 1;
        if (!series_unpack(forms->indices + i * FORM_SIZE, numbers + i * NUMBERS_SIZE,
                           &set->lines.items[i], series)) {
            return record_damaged(scope, "forms");
        }
        if (series->fitted) {
            series->model.coefficients =
                numbers_take(coefficients, &coefficients_used, lt_arima_coefficient_count(form));
            series->state = numbers_take(states, &states_used, lt_arima_state_count(&form->order));
            if (!series->model.coefficients || !series->state) {
                return record_damaged(scope, "states");
            }
        }
    }
    return (set->lines.layout.outputs == 1 && states_used > 0) || record_damaged(scope, "forms");
}

double arima_step_cost(const fitted *model)
{
    const record_item *coefficients = record_find(&model->state, "coefficients");
    const record_item *states = record_find(&model->state, "states");
    const record_item *forms = record_find(&model->state, "forms");
    if (!coefficients || !states || !forms) {
        return INFINITY;
    }
    return states->cols + (double)COST_OF_A_TERM * coefficients->cols +
           (double)FORECAST_ROW_COST * forms->rows;
}
