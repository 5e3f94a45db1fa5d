/* The concentrated likelihood. With X the regression's terms and y beside them, a filter gives
 * G = [X y]ᵀ Σ⁻¹ [X y] and log det Σ. The last pivot of G's Cholesky factor is then the root of the
 * generalised least-squares residual, and
 *
 *     -log likelihood / n = ½ log(squares / n) + ½ log det Σ / n + ½ (1 + log 2π).
 *
 * Without gaps the filter is Schur's recursion, with a gradient's points in the lanes of a vector.
 */
#include <math.h>
#include <string.h>

#include "core/numeric/special.h"
#include "core/series/likelihood_internal.h"

static const double GRADIENT_STEP = 1e-7; /* for forward differences */

enum {
    FIRST_RETREAT_BITS = 12
};

lt_status lt_likelihood_prepare(lt_task *task, lt_arena *arena, const lt_series *series,
                                const lt_arima_form *form, lt_likelihood *likelihood)
{
    *likelihood = (lt_likelihood){.task = task, .order = form->order};
    LT_TRY(lt_design_build(task, arena, series, form, &likelihood->design));
    size_t width = likelihood->design.width;
    likelihood->minimizer = lt_minimizer_create(arena, lt_arima_arma_count(&form->order));
    likelihood->schur = lt_schur_create(arena, &form->order, width);
    likelihood->armas = LT_MATRIX(arena, double, LT_LANES, LT_ARIMA_MAX_ARMA);
    likelihood->gram = LT_MATRIX(arena, double, width, width);
    if (likelihood->design.gaps) {
        likelihood->gamma = LT_ARRAY(arena, double, lt_arima_state_size(&form->order));
        likelihood->innovations = LT_ARRAY(arena, double, width);
        likelihood->predictor = LT_ARRAY(arena, lt_predictor, 1);
        if (arena->failed ||
            !lt_predictor_init(likelihood->predictor, arena, &form->order, width)) {
            return LT_NO_MEMORY;
        }
    }
    return arena->failed ? LT_NO_MEMORY : LT_OK;
}

static lt_columns columns_in_use(const lt_likelihood *likelihood)
{
    const lt_design *design = &likelihood->design;
    size_t skipped = likelihood->held ? design->width - 1 : 0;
    return (lt_columns){design->columns + skipped * design->count, design->count,
                        design->width - skipped};
}

/* What lt_schur_outcome gives, for a series with gaps. */
static double gaps_filter(lt_likelihood *likelihood, const lt_columns *columns, size_t lane)
{
    size_t width = columns->width;
    const double *y = columns->values + (width - 1) * columns->count;
    double *innovations = likelihood->innovations;
    lt_predictor *predictor = likelihood->predictor;
    lt_schur_autocovariances(likelihood->schur, lane, likelihood->gamma);
    lt_predictor_start(predictor, &likelihood->order, likelihood->armas + lane * LT_ARIMA_MAX_ARMA,
                       likelihood->gamma, width);
    memset(likelihood->gram, 0, width * width * sizeof(double));
    double log_det = 0;
    for (size_t t = 0; t < columns->count; t++) {
        if (lt_cancelled(likelihood->task)) {
            return NAN;
        }
        if (isnan(y[t])) {
            lt_predictor_advance(predictor, NULL);
            continue;
        }
        double variance = lt_predictor_variance(predictor);
        for (size_t c = 0; c < width; c++) {
            innovations[c] =
                columns->values[c * columns->count + t] - lt_predictor_mean(predictor, c);
            lt_add_scaled(likelihood->gram + c * width, innovations[c] / variance, innovations,
                          c + 1);
        }
        log_det += variance == 1 || isinf(variance) ? 0 : log(variance);
        lt_predictor_advance(predictor, innovations);
    }
    return log_det;
}

/* The costs of the first `sets` rows of `armas`. */
static void costs_compute(lt_likelihood *likelihood, size_t sets, double *costs)
{
    lt_columns columns = columns_in_use(likelihood);
    bool gaps = likelihood->design.gaps;
    double n = likelihood->design.used;
    double *gram = likelihood->gram;
    lt_arima_order order = gaps ? likelihood->order : lt_arima_arma_of(&likelihood->order);
    lt_schur_load(likelihood->schur, &order, likelihood->armas, sets);
    bool filtered = gaps || lt_schur_filter(likelihood->task, likelihood->schur, &columns);
    for (size_t lane = 0; lane < sets; lane++) {
        double log_det = gaps ? gaps_filter(likelihood, &columns, lane)
                              : lt_schur_outcome(likelihood->schur, lane, columns.width, gram);
        costs[lane] = NAN;
        if (filtered && lt_cholesky(gram, columns.width) == LT_OK) {
            double root = gram[columns.width * columns.width - 1];
            costs[lane] = 0.5 * (log(root * root / n) + log_det / n);
        }
    }
}

double lt_likelihood_cost(lt_likelihood *likelihood, const double *point)
{
    double cost;
    lt_arma_from_point(&likelihood->order, point, likelihood->armas);
    costs_compute(likelihood, 1, &cost);
    return cost;
}

/* Cost number 0 is at the point itself, and number i + 1 a little way along axis i. */
static double cost_and_gradient(void *user, const double *point, double *gradient)
{
    lt_likelihood *likelihood = user;
    size_t count = lt_arima_arma_count(&likelihood->order);
    double costs[LT_ARIMA_MAX_ARMA + 1];
    double moved[LT_ARIMA_MAX_ARMA];
    for (size_t first = 0; first <= count; first += LT_LANES) {
        size_t sets = lt_min(LT_LANES, count + 1 - first);
        for (size_t lane = 0; lane < sets; lane++) {
            memcpy(moved, point, count * sizeof(*point));
            if (first + lane > 0) {
                moved[first + lane - 1] += GRADIENT_STEP;
            }
            lt_arma_from_point(&likelihood->order, moved,
                               likelihood->armas + lane * LT_ARIMA_MAX_ARMA);
        }
        costs_compute(likelihood, sets, costs + first);
    }
    for (size_t i = 0; i < count; i++) {
        gradient[i] = (costs[i + 1] - costs[0]) / GRADIENT_STEP;
    }
    return costs[0];
}

lt_objective lt_likelihood_objective(lt_likelihood *likelihood)
{
    return (lt_objective){.n = lt_arima_arma_count(&likelihood->order),
                          .value_and_gradient = cost_and_gradient,
                          .user = likelihood};
}

/* As lt_arma_invert. Hard against a unit root, the rounding of a reflection can leave the cost
 * undefined, and then the point retreats toward white noise. */
static bool point_invert(lt_likelihood *likelihood, double *point)
{
    if (!lt_arma_invert(&likelihood->order, point)) {
        return false;
    }
    for (int bits = FIRST_RETREAT_BITS;
         bits >= 0 && !isfinite(lt_likelihood_cost(likelihood, point)); bits -= 2) {
        for (size_t i = 0; i < lt_arima_arma_count(&likelihood->order); i++) {
            point[i] -= ldexp(point[i], -bits);
        }
    }
    return true;
}

/* A search that ends among moving averages that are not invertible goes on from their mirror image,
 * for it may have stalled where a root and its reflection meet. */
lt_status lt_likelihood_maximize(lt_likelihood *likelihood, size_t max_iter, double tol,
                                 double *point, lt_minimum *minimum)
{
    lt_objective objective = lt_likelihood_objective(likelihood);
    lt_minimize_options options = {.max_iter = max_iter, .tol = tol};
    LT_TRY(
        lt_minimize(likelihood->task, likelihood->minimizer, &objective, &options, point, minimum));
    if (!point_invert(likelihood, point)) {
        return LT_OK;
    }
    lt_status status =
        lt_minimize(likelihood->task, likelihood->minimizer, &objective, &options, point, minimum);
    point_invert(likelihood, point);
    return status == LT_NUMERIC ? LT_OK : status; /* no gradient there: the first search stands */
}

void lt_likelihood_score(const lt_likelihood *likelihood, double cost, lt_arima_estimate *estimate)
{
    const lt_design *design = &likelihood->design;
    double n = design->used;
    double k = lt_arima_arma_count(&likelihood->order) + design->width; /* sigma counts */
    double unit = design->basis[design->width * design->width - 1];
    estimate->used = design->used;
    estimate->log_likelihood = -n * (cost + log(unit) + 0.5 * (1 + LT_LOG_2PI));
    estimate->aic = 2 * k - 2 * estimate->log_likelihood;
    estimate->aicc = n > k + 1 ? estimate->aic + 2 * k * (k + 1) / (n - k - 1) : INFINITY;
    estimate->bic = estimate->aic + k * (log(n) - 2);
}
