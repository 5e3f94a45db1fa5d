/* The order of the decisions: no noise, too short, seasons, differences, ARMA orders, the fit. */
#include <math.h>
#include <string.h>

#include "core/series/search_internal.h"
#include "core/series/statistics.h"

static const double MOSTLY_ZERO = 0.75;

enum {
    LEAST_SEARCHED = 6, /* observed values */

    /* Candidates are ranked on this many of the latest values, and only the winner sees them all.
     * Gaps make a step cost m² instead of m. */
    SCREENED_VALUES = 3000,
    SCREENED_VALUES_WITH_GAPS = 720,
    SCREENED_SEASONS = 10,

    /* With more terms than this, candidates share one least-squares regression. */
    MAX_SEARCHED_TERMS = 8,
};

typedef struct {
    lt_task *task;
    lt_arena *scratch;
    const lt_series *series;
    const lt_arima_request *request;
    size_t observed;
    lt_arima_form form;
    double *adjusted; /* the series less its Fourier terms and regressors, as last estimated */
    bool exact;       /* and they left nothing */
    double start[LT_ARIMA_MAX_ARMA];
} plan;

void lt_arima_set_trend(lt_arima_form *form, lt_trend trend)
{
    size_t differences = form->order.d + form->order.D;
    form->mean = differences == 0 && trend != LT_TREND_NONE;
    form->drift = (differences == 1 && trend == LT_TREND_CONSTANT) ||
                  (differences <= 1 && trend == LT_TREND_DRIFT);
}

static size_t given_or(size_t given, size_t otherwise)
{
    return given == LT_CHOOSE ? otherwise : given;
}

static bool period_is_short(double period)
{
    return period == floor(period) && period <= LT_ARIMA_MAX_CHOSEN_PERIOD;
}

lt_arima_form lt_arima_largest_form(const lt_arima_request *request, size_t count)
{
    const lt_arima_order *order = &request->order;
    const lt_arima_order *largest = &request->largest;
    double first = request->seasons[0].period;
    size_t period = order->period > 0 || !period_is_short(first) ? order->period : (size_t)first;
    lt_arima_form form = {
        .order = {given_or(order->p, largest->p), given_or(order->d, LT_ARIMA_MAX_DIFFERENCES),
                  given_or(order->q, largest->q), given_or(order->P, largest->P),
                  given_or(order->D, 1), given_or(order->Q, largest->Q), period},
        .mean = true,
        .drift = true,
        .regressor_count = request->regressor_count,
    };
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        const lt_season *season = &request->seasons[i];
        double chosen = 2 * season->period > count ? 0 : season->period / 2;
        form.seasons[i].period = season->period;
        form.seasons[i].harmonics =
            given_or(season->harmonics, (size_t)fmin(chosen, LT_MAX_CHOSEN_HARMONICS));
    }
    return form;
}

/* Sets `adjusted` by least squares after the given differences. */
static lt_status regression_remove(plan *plan, lt_arima_order differences)
{
    const lt_series *series = plan->series;
    lt_arima_form form = plan->form;
    form.order = differences;
    form.mean = false;
    form.drift = false;
    if (lt_arima_regression_count(&form) == 0) {
        return LT_OK;
    }
    lt_arima_set_trend(&form, LT_TREND_CONSTANT);
    lt_arima_estimate estimate;
    LT_TRY(
        lt_arima_fit(plan->task, plan->scratch, series, &form, &(lt_arima_options){0}, &estimate));
    plan->exact = estimate.exact;
    lt_arima terms = estimate.model;
    terms.coefficients += form.mean || form.drift;
    terms.form.mean = false;
    terms.form.drift = false;
    for (size_t t = 0; t < series->count; t++) {
        const double *regressors = lt_series_row(series, form.regressor_count, t);
        plan->adjusted[t] = series->values[t] - lt_arima_effect(&terms, t, regressors);
    }
    return LT_OK;
}

/* Fourier terms are used when a season that the seasonal part cannot take stands out. They then
 * take the short season too, and its difference is not needed. */
static lt_status harmonics_choose(plan *plan)
{
    lt_arima_form *form = &plan->form;
    lt_season seasons[LT_MAX_SEASONS] = {0};
    bool needed = false;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        double period = form->seasons[i].period;
        seasons[i].period = 2 * period <= plan->series->count ? period : 0;
        needed |= seasons[i].period > 0 && period != (double)form->order.period;
    }
    if (!needed) {
        return LT_OK;
    }
    LT_TRY(lt_fourier_choose(plan->task, plan->adjusted, plan->series->count, seasons));
    size_t terms = 0;
    needed = false;
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        terms += 2 * seasons[i].harmonics;
        needed |= seasons[i].harmonics > 0 && seasons[i].period != (double)form->order.period;
    }
    if (!needed || terms + form->regressor_count + LEAST_SEARCHED > plan->observed) {
        return LT_OK;
    }
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        form->seasons[i].harmonics = seasons[i].harmonics;
    }
    form->order.D = given_or(form->order.D, 0);
    return regression_remove(plan, (lt_arima_order){0});
}

static lt_status seasons_settle(plan *plan)
{
    lt_arima_order *order = &plan->form.order;
    double first = plan->form.seasons[0].period;
    if (order->period == 0 && period_is_short(first)) {
        order->period = (size_t)first;
    }
    if (order->period < 2) {
        *order = (lt_arima_order){.p = order->p, .d = order->d, .q = order->q};
    }
    if (2 * first > plan->series->count) {
        lt_warn(plan->task,
                "the series is shorter than two seasons of %g steps, so its season "
                "cannot be estimated",
                first);
    }
    LT_TRY(regression_remove(plan, (lt_arima_order){0}));
    return plan->request->seasons[0].harmonics == LT_CHOOSE ? harmonics_choose(plan) : LT_OK;
}

/* The latest `most` observed values of `adjusted`, and the gaps between them. */
static lt_series adjusted_tail(const plan *plan, size_t most)
{
    size_t first = plan->series->count;
    for (size_t taken = 0; first > 0 && taken < lt_min(most, plan->observed); first--) {
        taken += !isnan(plan->adjusted[first - 1]);
    }
    return (lt_series){plan->adjusted + first, plan->series->count - first};
}

static lt_status orders_search(plan *plan, lt_arena *arena, lt_arima_choice *choice)
{
    lt_arima_form *form = &plan->form;
    size_t seasons = SCREENED_SEASONS * form->order.period;
    lt_series tail = adjusted_tail(plan, lt_max(SCREENED_VALUES, seasons));
    size_t screened = lt_summarize(tail.values, tail.count).observed;
    if (screened < tail.count && form->order.period > 1) {
        screened = lt_max(SCREENED_VALUES_WITH_GAPS, seasons);
    }
    if (screened >= plan->observed && lt_arima_regression_count(form) <= MAX_SEARCHED_TERMS) {
        return lt_arima_search(plan->task, arena, plan->series, plan->request, form, plan->start,
                               choice);
    }
    LT_TRY(regression_remove(plan, lt_arima_differences_of(&form->order)));
    tail = adjusted_tail(plan, screened);
    lt_arima_form bare = {.order = form->order};
    LT_TRY(lt_arima_search(plan->task, arena, &tail, plan->request, &bare, plan->start, choice));
    form->order = bare.order;
    form->mean = bare.mean;
    form->drift = bare.drift;
    return LT_OK;
}

static void zeros_warn(const plan *plan)
{
    size_t zeros = 0;
    for (size_t t = 0; t < plan->series->count; t++) {
        zeros += plan->series->values[t] == 0;
    }
    if (zeros >= MOSTLY_ZERO * plan->observed) {
        lt_warn(plan->task, "the series is mostly zeros, which normal intervals describe poorly; "
                            "consider summing it over longer periods");
    }
}

static lt_status form_choose(plan *plan, lt_arena *arena, lt_arima_choice *choice)
{
    lt_arima_order *order = &plan->form.order;
    if (plan->observed < LEAST_SEARCHED) {
        lt_warn(plan->task, "choosing a model takes %d values or more, so a naive one is used",
                LEAST_SEARCHED);
        bool can_walk = plan->observed > plan->form.regressor_count + 1;
        *order = (lt_arima_order){.d = given_or(order->d, can_walk)};
        lt_arima_set_trend(&plan->form, plan->request->trend);
        return LT_OK;
    }
    zeros_warn(plan);
    LT_TRY(lt_progress(plan->task, "seasons", 0));
    LT_TRY(seasons_settle(plan));
    if (plan->exact) {
        *order = (lt_arima_order){0};
        lt_arima_set_trend(&plan->form, plan->request->trend);
        return LT_OK;
    }
    lt_series span = adjusted_tail(plan, plan->observed);
    LT_TRY(lt_arima_choose_differences(span.values, span.count, order));
    LT_TRY(lt_progress(plan->task, "order search", 0));
    return orders_search(plan, arena, choice);
}

static void outcome_warn(const plan *plan, const lt_arima_estimate *estimate)
{
    lt_trend trend = plan->request->trend;
    const lt_arima_form *form = &plan->form;
    if ((trend == LT_TREND_CONSTANT || trend == LT_TREND_DRIFT) && !form->mean && !form->drift) {
        lt_warn(plan->task, "two differences remove any mean or drift, so the trend is left out");
    } else if (trend == LT_TREND_CONSTANT && form->drift) {
        lt_warn(plan->task, "the constant of a differenced series is given as its drift");
    }
    if (!estimate->converged) {
        lt_warn(plan->task, "the likelihood was still rising after %zu iterations; raise max_iter",
                plan->request->max_iter);
    }
    if (estimate->exact) {
        lt_warn(plan->task, "the model leaves no error, so its intervals have no width");
    }
}

static lt_status plan_run(plan *plan, lt_arena *arena, lt_arima_choice *choice)
{
    const lt_arima_request *request = plan->request;
    const lt_arima_order *order = &request->order;
    lt_arima_options options = {request->max_iter, request->tol, .std_errors = true};
    if (order->p == LT_CHOOSE && order->P == LT_CHOOSE && order->d == LT_CHOOSE &&
        order->D == LT_CHOOSE && request->trend == LT_TREND_AUTO) {
        LT_TRY(lt_arima_fit_exact(plan->task, arena, plan->series, request, &choice->estimate));
        if (choice->estimate.exact) {
            return LT_OK;
        }
    }
    if (order->p == LT_CHOOSE || order->P == LT_CHOOSE) {
        LT_TRY(form_choose(plan, arena, choice));
        options.start = plan->start;
    } else {
        lt_arima_set_trend(&plan->form, request->trend);
    }
    LT_TRY(lt_progress(plan->task, "likelihood", 0));
    LT_TRY(lt_arima_fit(plan->task, arena, plan->series, &plan->form, &options, &choice->estimate));
    outcome_warn(plan, &choice->estimate);
    return LT_OK;
}

lt_status lt_arima_choose(lt_task *task, lt_arena *arena, const lt_series *series,
                          const lt_arima_request *request, lt_arima_choice *choice)
{
    lt_arena scratch = {0};
    plan plan = {
        .task = task,
        .scratch = &scratch,
        .series = series,
        .request = request,
        .form = {.order = request->order, .regressor_count = request->regressor_count},
        .adjusted = LT_ARRAY(&scratch, double, series->count),
    };
    if (!plan.adjusted) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < LT_MAX_SEASONS; i++) {
        const lt_season *season = &request->seasons[i];
        plan.form.seasons[i] = (lt_season){season->period, given_or(season->harmonics, 0)};
    }
    for (size_t t = 0; t < series->count; t++) {
        bool observed = lt_series_observed(series, request->regressor_count, t);
        plan.adjusted[t] = observed ? series->values[t] : NAN;
        plan.observed += observed;
    }
    *choice = (lt_arima_choice){0};
    lt_status status = plan.observed > 0 ? plan_run(&plan, arena, choice)
                                         : lt_fail(task, LT_INVALID, "data",
                                                   "every value of the series is missing");
    lt_arena_release(&scratch);
    return status;
}
