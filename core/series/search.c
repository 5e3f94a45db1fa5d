/* The search over ARMA orders, by AICc under the exact likelihood. */
#include <math.h>
#include <string.h>

#include "core/series/likelihood_internal.h"
#include "core/series/search_internal.h"

/* A model with a root this near the unit circle forecasts erratically, and is passed over. For a
 * seasonal factor the margin compounds over the period, up to a year of months. */
static const double ROOT_MARGIN = 1.01;
static const double LONGEST_COMPOUNDING = 12;

/* Enough to rank candidates; the winner is refined afterwards. */
static const double SEARCH_TOL = 1e-5;

enum {
    FACTORS = 4, /* ar, ma, sar, sma */
    MAX_STEPWISE_CANDIDATES = 94,
    MAX_GRID_TOTAL = 5,
    MAX_CANDIDATES = 256, /* a whole grid, with and without a constant */
    SMALL_SAMPLE = 10,    /* starts from orders of 1 */
};

typedef struct {
    int orders[FACTORS];
    bool constant;
} place;

typedef struct {
    lt_task *task;
    size_t max_iter;
    int least[FACTORS];
    int most[FACTORS];
    bool allowed[2]; /* these three are indexed by `constant` */
    lt_arima_form forms[2];
    lt_likelihood likelihoods[2];

    lt_arima_candidate candidates[MAX_CANDIDATES];
    place places[MAX_CANDIDATES];
    size_t count;

    /* Whether steps have the constant. As in R, only a step drops it, not the win of the bare
     * start. */
    bool constant;
    place best;
    double best_aicc;
    double best_point[LT_ARIMA_MAX_ARMA];
} search;

/* The changes of (p, q) or of (P, Q) that a step tries, in order. */
static const int MOVES[][2] = {{-1, 0},  {0, -1}, {1, 0},  {0, 1},
                               {-1, -1}, {-1, 1}, {1, -1}, {1, 1}};

static void order_set(lt_arima_order *order, const int *orders)
{
    order->p = (size_t)orders[0];
    order->q = (size_t)orders[1];
    order->P = (size_t)orders[2];
    order->Q = (size_t)orders[3];
}

static bool place_is_new(const search *search, const place *at)
{
    for (size_t f = 0; f < FACTORS; f++) {
        if (at->orders[f] < search->least[f] || at->orders[f] > search->most[f]) {
            return false;
        }
    }
    for (size_t i = 0; i < search->count; i++) {
        const place *tried = &search->places[i];
        if (tried->constant == at->constant &&
            memcmp(tried->orders, at->orders, sizeof(at->orders)) == 0) {
            return false;
        }
    }
    return search->allowed[at->constant] && search->count < MAX_CANDIDATES;
}

/* The AICc of the likelihood's present order, searched from `point`. */
static double order_score(const search *search, lt_likelihood *likelihood, double *point)
{
    const lt_arima_order *order = &likelihood->order;
    size_t parameters = lt_arima_arma_count(order) + likelihood->design.width;
    lt_minimum minimum;
    if (likelihood->design.used <= parameters + 1 ||
        lt_likelihood_maximize(likelihood, search->max_iter, SEARCH_TOL, point, &minimum) !=
            LT_OK) {
        return INFINITY;
    }
    double arma[LT_ARIMA_MAX_ARMA];
    lt_arma_from_point(order, point, arma);
    double seasonal_margin = pow(ROOT_MARGIN, fmin(order->period, LONGEST_COMPOUNDING));
    if (!lt_arma_roots_exceed(order, arma, ROOT_MARGIN, seasonal_margin)) {
        return INFINITY;
    }
    lt_arima_estimate estimate;
    lt_likelihood_score(likelihood, minimum.value, &estimate);
    return estimate.aicc;
}

/* Fits a place unless it is out of bounds or known. Returns whether it is the new best. */
static bool place_try(search *search, place at)
{
    if (!place_is_new(search, &at) || lt_cancelled(search->task)) {
        return false;
    }
    lt_likelihood *likelihood = &search->likelihoods[at.constant];
    const lt_arima_form *form = &search->forms[at.constant];
    double point[LT_ARIMA_MAX_ARMA] = {0};
    order_set(&likelihood->order, at.orders);
    double aicc = order_score(search, likelihood, point);
    search->places[search->count] = at;
    search->candidates[search->count++] =
        (lt_arima_candidate){likelihood->order, form->mean, form->drift, aicc};
    if (aicc >= search->best_aicc) {
        return false;
    }
    search->best = at;
    search->best_aicc = aicc;
    memcpy(search->best_point, point, sizeof(point));
    return true;
}

static place place_within(const search *search, const int *orders, bool constant)
{
    place at = {.constant = search->allowed[constant] ? constant : !constant};
    for (size_t f = 0; f < FACTORS; f++) {
        at.orders[f] = orders[f] > search->most[f] ? search->most[f] : orders[f];
        at.orders[f] = orders[f] < search->least[f] ? search->least[f] : at.orders[f];
    }
    return at;
}

/* Moves to the first neighbour that is better: the seasonal orders, the others, the constant. */
static bool step_take(search *search)
{
    for (int first = FACTORS - 2; first >= 0; first -= 2) {
        for (size_t i = 0; i < LT_COUNT(MOVES); i++) {
            place next = search->best;
            next.constant = search->constant;
            next.orders[first] += MOVES[i][0];
            next.orders[first + 1] += MOVES[i][1];
            if (place_try(search, next)) {
                return true;
            }
        }
    }
    place toggled = search->best;
    toggled.constant = !search->constant;
    bool better = place_try(search, toggled);
    search->constant = better ? toggled.constant : search->constant;
    return better;
}

static void search_stepwise(search *search, size_t count)
{
    static const int USUAL[FACTORS] = {2, 2, 1, 1};
    static const int SMALL[FACTORS] = {1, 1, 0, 0};
    static const int SIMPLE[][FACTORS] = {{0, 0, 0, 0}, {1, 0, 1, 0}, {0, 1, 0, 1}};
    place_try(search, place_within(search, count < SMALL_SAMPLE ? SMALL : USUAL, true));
    for (size_t i = 0; i < LT_COUNT(SIMPLE); i++) {
        place_try(search, place_within(search, SIMPLE[i], true));
    }
    place_try(search, place_within(search, SIMPLE[0], false));
    search->constant = search->allowed[true];
    bool improved = true;
    while (improved && search->count < MAX_STEPWISE_CANDIDATES) {
        improved = step_take(search);
    }
}

/* Counts through the orders as an odometer does. False after the last. */
static bool grid_next(const search *search, int *orders)
{
    for (size_t f = 0; f < FACTORS; f++) {
        if (++orders[f] <= search->most[f]) {
            return true;
        }
        orders[f] = search->least[f];
    }
    return false;
}

static void search_grid(search *search)
{
    place at;
    memcpy(at.orders, search->least, sizeof(at.orders));
    do {
        int total = 0;
        for (size_t f = 0; f < FACTORS; f++) {
            total += at.orders[f] - search->least[f];
        }
        for (int constant = 0; constant < 2 && total <= MAX_GRID_TOTAL; constant++) {
            at.constant = constant;
            place_try(search, at);
        }
    } while (grid_next(search, at.orders));
}

/* An order takes at most a third of the series, and an ordinary one stops short of the season. */
static void bounds_set(search *search, const lt_arima_request *request, const lt_arima_order *order,
                       size_t count)
{
    const lt_arima_order *largest = &request->largest;
    size_t seasonal = order->period > 1 ? count / 3 / order->period : 0;
    size_t ordinary = seasonal > 0 ? lt_min(count / 3, order->period - 1) : count / 3;
    size_t given[FACTORS] = {order->p, order->q, order->P, order->Q};
    size_t most[FACTORS] = {lt_min(largest->p, ordinary), lt_min(largest->q, ordinary),
                            lt_min(largest->P, seasonal), lt_min(largest->Q, seasonal)};
    for (size_t f = 0; f < FACTORS; f++) {
        search->least[f] = given[f] == LT_CHOOSE ? 0 : (int)given[f];
        search->most[f] = (int)(given[f] == LT_CHOOSE ? most[f] : given[f]);
    }
}

static lt_status likelihoods_prepare(search *search, lt_arena *scratch, const lt_series *series,
                                     const lt_arima_form *form, lt_trend trend)
{
    bool automatic = trend == LT_TREND_AUTO;
    for (size_t constant = 0; constant < 2; constant++) {
        lt_arima_form *own = &search->forms[constant];
        *own = *form;
        order_set(&own->order, search->most);
        lt_arima_set_trend(own, !automatic ? trend : constant ? LT_TREND_CONSTANT : LT_TREND_NONE);
        search->allowed[constant] = constant == (size_t)(own->mean || own->drift);
        if (search->allowed[constant]) {
            LT_TRY(lt_likelihood_prepare(search->task, scratch, series, own,
                                         &search->likelihoods[constant]));
        }
    }
    return LT_OK;
}

lt_status lt_arima_search(lt_task *task, lt_arena *arena, const lt_series *series,
                          const lt_arima_request *request, lt_arima_form *form, double *arma,
                          lt_arima_choice *choice)
{
    search search = {.task = task, .max_iter = request->max_iter, .best_aicc = INFINITY};
    lt_arena scratch = {0};
    bounds_set(&search, request, &form->order, series->count);
    lt_status status = likelihoods_prepare(&search, &scratch, series, form, request->trend);
    if (status == LT_OK) {
        search.best = place_within(&search, search.least, true);
        if (request->stepwise) {
            search_stepwise(&search, series->count);
        } else {
            search_grid(&search);
        }
    }
    lt_arena_release(&scratch);
    LT_TRY(lt_cancelled(task) ? LT_CANCELLED : status);
    if (isinf(search.best_aicc)) {
        lt_warn(task, "no candidate model could be scored, so the simplest was used");
    }
    *form = search.forms[search.best.constant];
    order_set(&form->order, search.best.orders);
    lt_arma_from_point(&form->order, search.best_point, arma);
    choice->candidate_count = search.count;
    choice->candidates =
        lt_arena_copy(arena, search.candidates, search.count, sizeof(lt_arima_candidate));
    return choice->candidates ? LT_OK : LT_NO_MEMORY;
}
