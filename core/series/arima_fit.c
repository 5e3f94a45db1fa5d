/* Fits an ARIMA model of a given form: the search, the regression, and standard errors. */
#include <math.h>
#include <string.h>

#include "core/series/likelihood_internal.h"

/* Above this many steps × terms², the regression and the ARMA part are improved in turns. Their
 * estimates are independent in the limit, so on such long series a few turns reach the optimum. */
static const double WIDE_WORK = 2e6;
static const double SENSITIVITY_STEP = 1e-6;
static const double SAME_OPTIMUM = 1e-6; /* a difference of costs */

enum {
    TURNS = 3
};

typedef struct {
    lt_likelihood likelihood;
    lt_arena *scratch;
    size_t arma_count;
    size_t count; /* of coefficients */
    bool wide;
    double point[LT_ARIMA_MAX_ARMA];
    double *shift; /* width: the regression on the design's columns */
} fit;

/* Replaces b (n) by L⁻ᵀ b, where L is the top left of a matrix with rows `stride` apart. */
static void solve_transposed(const double *L, size_t stride, double *b, size_t n)
{
    for (size_t i = n; i-- > 0;) {
        b[i] /= L[i * stride + i];
        for (size_t j = 0; j < i; j++) {
            b[j] -= L[i * stride + j] * b[i];
        }
    }
}

/* The cost at `point` with the regression free, which is left in `shift`. */
static double regression_solve(fit *fit, const double *point)
{
    lt_likelihood *likelihood = &fit->likelihood;
    size_t width = likelihood->design.width;
    likelihood->held = false;
    double cost = lt_likelihood_cost(likelihood, point);
    likelihood->held = fit->wide;
    memcpy(fit->shift, likelihood->gram + (width - 1) * width, (width - 1) * sizeof(double));
    solve_transposed(likelihood->gram, width, fit->shift, width - 1);
    return cost;
}

/* Takes `shift` out of the design's y, so that holding the regression holds it there. */
static void regression_absorb(fit *fit)
{
    lt_design *design = &fit->likelihood.design;
    size_t terms = design->width - 1;
    double *weights = design->basis + terms * design->width;
    for (size_t c = 0; c < terms; c++) {
        lt_add_scaled(design->columns + terms * design->count, -fit->shift[c],
                      design->columns + c * design->count, design->count);
        weights[c] += weights[terms] * fit->shift[c];
    }
}

/* Replaces weights of the design's columns by those of the form's own terms, in place. */
static void weights_restore(const fit *fit, double *weights)
{
    const lt_design *design = &fit->likelihood.design;
    size_t kept = design->width - 1;
    solve_transposed(design->basis, design->width, weights, kept);
    for (size_t c = fit->count - fit->arma_count; c-- > 0;) {
        weights[c] = design->redundant[c] ? 0 : weights[--kept];
    }
}

/* All the coefficients at `point`, given its `shift`. */
static void coefficients_write(const fit *fit, const double *point, double *coefficients)
{
    const lt_design *design = &fit->likelihood.design;
    size_t terms = design->width - 1;
    const double *weights = design->basis + terms * design->width;
    double *beta = coefficients + fit->arma_count;
    lt_arma_from_point(&fit->likelihood.order, point, coefficients);
    for (size_t c = 0; c < terms; c++) {
        beta[c] = weights[c] + weights[terms] * fit->shift[c];
    }
    weights_restore(fit, beta);
}

/* From the given start, else from white noise; and from a second start when that search fails or
 * runs out of iterations. */
static lt_status search_from_starts(fit *fit, const lt_arima_options *options, lt_minimum *minimum)
{
    lt_likelihood *likelihood = &fit->likelihood;
    if (options->start) {
        lt_arma_to_point(&likelihood->order, options->start, fit->point);
    }
    lt_status status =
        lt_likelihood_maximize(likelihood, options->max_iter, options->tol, fit->point, minimum);
    if (status == LT_CANCELLED || (status == LT_OK && minimum->converged)) {
        return status;
    }
    double other[LT_ARIMA_MAX_ARMA] = {0.5};
    lt_minimum second;
    if (lt_likelihood_maximize(likelihood, options->max_iter, options->tol, other, &second) ==
            LT_OK &&
        (status != LT_OK || second.value < minimum->value - SAME_OPTIMUM)) {
        memcpy(fit->point, other, sizeof(other));
        *minimum = second;
        return LT_OK;
    }
    return status;
}

static lt_status search(fit *fit, const lt_arima_options *options, lt_minimum *minimum)
{
    lt_likelihood *likelihood = &fit->likelihood;
    likelihood->held = fit->wide;
    LT_TRY(search_from_starts(fit, options, minimum));
    for (size_t turn = 1; fit->wide && turn < TURNS; turn++) {
        if (!isfinite(regression_solve(fit, fit->point))) {
            return LT_NUMERIC;
        }
        regression_absorb(fit);
        LT_TRY(lt_likelihood_maximize(likelihood, options->max_iter, options->tol, fit->point,
                                      minimum));
    }
    return LT_OK;
}

/* Adds the diagonal of sigma² (Xᵀ Σ⁻¹ X)⁻¹, from the `gram` at the optimum. */
static void regression_variances_add(const fit *fit, double sigma, double *work, double *variances)
{
    size_t width = fit->likelihood.design.width;
    for (size_t c = 0; c + 1 < width; c++) {
        memset(work, 0, fit->count * sizeof(*work));
        work[c] = sigma;
        solve_transposed(fit->likelihood.gram, width, work, width - 1);
        weights_restore(fit, work);
        for (size_t i = fit->arma_count; i < fit->count; i++) {
            variances[i] += work[i - fit->arma_count] * work[i - fit->arma_count];
        }
    }
}

/* Adds the diagonal of J (n H)⁻¹ Jᵀ, where H is the cost's Hessian and J has the derivatives of all
 * the coefficients along the point's axes. With the regression's own part, that is the inverse of
 * the whole information matrix. LT_NUMERIC when H is not positive definite. */
static lt_status search_variances_add(fit *fit, const double *coefficients, double *variances)
{
    lt_likelihood *likelihood = &fit->likelihood;
    size_t n = fit->arma_count;
    double *hessian = LT_MATRIX(fit->scratch, double, n, n);
    double *slopes = LT_MATRIX(fit->scratch, double, n, fit->count);
    if (fit->scratch->failed) {
        return LT_NO_MEMORY;
    }
    lt_objective objective = lt_likelihood_objective(likelihood);
    LT_TRY(lt_hessian(likelihood->task, likelihood->minimizer, &objective, fit->point, hessian));
    LT_TRY(lt_cholesky(hessian, n));
    for (size_t axis = 0; axis < n; axis++) {
        double moved[LT_ARIMA_MAX_ARMA];
        double *slope = slopes + axis * fit->count;
        memcpy(moved, fit->point, sizeof(moved));
        moved[axis] += SENSITIVITY_STEP;
        if (!fit->wide && !isfinite(regression_solve(fit, moved))) {
            return LT_NUMERIC;
        }
        coefficients_write(fit, moved, slope);
        for (size_t i = 0; i < fit->count; i++) {
            slope[i] = (slope[i] - coefficients[i]) / SENSITIVITY_STEP;
        }
    }
    lt_solve_lower(hessian, n, slopes, fit->count);
    for (size_t i = 0; i < n * fit->count; i++) {
        variances[i % fit->count] += slopes[i] * slopes[i] / likelihood->design.used;
    }
    return LT_OK;
}

/* `sigma` is the maximum-likelihood one. Where the optimum is flat or on an edge, the ARMA
 * coefficients have no standard errors. */
static lt_status std_errors_compute(fit *fit, lt_arena *arena, double sigma,
                                    lt_arima_estimate *estimate)
{
    double *errors = LT_ARRAY(arena, double, fit->count);
    double *work = LT_ARRAY(fit->scratch, double, fit->count);
    if (!errors || !work) {
        return LT_NO_MEMORY;
    }
    lt_status status = LT_NUMERIC;
    if (!estimate->exact) {
        regression_variances_add(fit, sigma, work, errors);
        status = search_variances_add(fit, estimate->model.coefficients, errors);
    }
    for (size_t i = 0; i < fit->count; i++) {
        bool unknown = estimate->redundant[i] || (i < fit->arma_count && status != LT_OK);
        errors[i] = unknown ? NAN : sqrt(errors[i]);
    }
    estimate->std_errors = errors;
    return status == LT_NUMERIC ? LT_OK : status;
}

static lt_status estimate_write(fit *fit, lt_arena *arena, bool std_errors,
                                lt_arima_estimate *estimate)
{
    const lt_design *design = &fit->likelihood.design;
    double *coefficients = LT_ARRAY(arena, double, fit->count);
    bool *redundant = LT_ARRAY(arena, bool, fit->count);
    if (!coefficients || !redundant) {
        return LT_NO_MEMORY;
    }
    size_t corner = design->width * design->width - 1;
    double cost = 0;
    double sigma = design->basis[corner];
    double correction = 1;
    if (!design->exact) {
        cost = regression_solve(fit, fit->point);
        sigma *= fit->likelihood.gram[corner] / sqrt(design->used);
        correction = design->used / (design->used + 1.0 - design->width - fit->arma_count);
    }
    coefficients_write(fit, fit->point, coefficients);
    memcpy(redundant + fit->arma_count, design->redundant, fit->count - fit->arma_count);
    lt_likelihood_score(&fit->likelihood, cost, estimate);
    estimate->model.coefficients = coefficients;
    estimate->model.sigma = sigma * sqrt(correction);
    estimate->redundant = redundant;
    estimate->exact = design->exact;
    if (!isfinite(estimate->log_likelihood + estimate->model.sigma) ||
        !lt_all_finite(coefficients, fit->count)) {
        return LT_NUMERIC;
    }
    return std_errors ? std_errors_compute(fit, arena, sigma, estimate) : LT_OK;
}

static lt_status fit_run(fit *fit, lt_arena *arena, const lt_arima_options *options,
                         lt_arima_estimate *estimate)
{
    const lt_design *design = &fit->likelihood.design;
    size_t estimated = fit->arma_count + design->width - 1;
    if (design->used <= estimated && (fit->arma_count > 0 || design->used > 1)) {
        return lt_fail(fit->likelihood.task, LT_INVALID, "data",
                       "%zu values are left after differencing, too few for %zu coefficients; "
                       "send more data, or ask for a smaller model",
                       design->used, estimated);
    }
    fit->shift = LT_ARRAY(fit->scratch, double, design->width);
    if (!fit->shift) {
        return LT_NO_MEMORY;
    }
    double terms = design->width - 1.0;
    fit->wide = terms * terms * design->count > WIDE_WORK;
    lt_minimum minimum = {.converged = true};
    if (!design->exact && fit->arma_count > 0) {
        LT_TRY(search(fit, options, &minimum));
    }
    estimate->converged = minimum.converged;
    return estimate_write(fit, arena, options->std_errors, estimate);
}

lt_status lt_arima_fit(lt_task *task, lt_arena *arena, const lt_series *series,
                       const lt_arima_form *form, const lt_arima_options *options,
                       lt_arima_estimate *estimate)
{
    lt_arena scratch = {0};
    fit fit = {.scratch = &scratch,
               .arma_count = lt_arima_arma_count(&form->order),
               .count = lt_arima_coefficient_count(form)};
    *estimate = (lt_arima_estimate){.model.form = *form};
    lt_status status = lt_likelihood_prepare(task, &scratch, series, form, &fit.likelihood);
    if (status == LT_OK) {
        status = fit_run(&fit, arena, options, estimate);
    }
    lt_arena_release(&scratch);
    if (lt_cancelled(task)) {
        return LT_CANCELLED;
    }
    if (status == LT_NUMERIC) {
        return lt_fail(task, status, "data",
                       "the likelihood overflows on this series; rescale it, or try another order");
    }
    return status;
}
