/* The likelihood of one series under one regression and one choice of differences, as a function of
 * the ARMA coefficients alone: the regression and sigma are solved for at each point. It is
 * prepared once, and then serves any number of orders without allocating. */
#ifndef LATENT_SERIES_LIKELIHOOD_INTERNAL_H
#define LATENT_SERIES_LIKELIHOOD_INTERNAL_H

#include "core/numeric/optimize.h"
#include "core/series/predictor_internal.h"
#include "core/series/schur_internal.h"

/* A series and its regression's terms, made ready for the filters. */
typedef struct {
    /* The terms that are not redundant, then y. They are differenced unless there are gaps, which
     * are NaN in y. Their differences are orthogonal and have a mean square of 1. */
    double *columns;
    size_t count;
    size_t width;
    bool gaps;
    double *basis; /* width × width, lower: row i makes the series' own column i from `columns` */

    bool *redundant; /* one for each of the form's terms */
    size_t used;
    bool exact; /* y is zero but for rounding */
} lt_design;

typedef struct {
    lt_task *task;
    lt_design design;
    lt_arima_order order; /* the one in use; set it freely within the largest */
    bool held;            /* leave the regression where it stands, which is faster when wide */

    lt_minimizer *minimizer;
    lt_schur *schur;
    lt_predictor *predictor; /* only with gaps */
    double *armas;           /* LT_LANES × LT_ARIMA_MAX_ARMA */
    double *gamma;
    double *innovations;
    double *gram; /* the Cholesky factor of Xᵀ Σ⁻¹ X at the last point */
} lt_likelihood;

/* Fails as lt_arima_fit. Everything is kept in `arena`. */
lt_status lt_design_build(lt_task *task, lt_arena *arena, const lt_series *series,
                          const lt_arima_form *form, lt_design *design);

/* The form's order is the largest that will be used, and the first in use. */
lt_status lt_likelihood_prepare(lt_task *task, lt_arena *arena, const lt_series *series,
                                const lt_arima_form *form, lt_likelihood *likelihood);

/* The cost, ½ log(squares / n) + ½ log det Σ / n in the design's unit, as a function of a point. */
lt_objective lt_likelihood_objective(lt_likelihood *likelihood);

/* The cost at one point, which also leaves `gram`. Not finite where it cannot be computed. */
double lt_likelihood_cost(lt_likelihood *likelihood, const double *point);

/* Moves `point` to an invertible local minimum of the cost. Fails as lt_minimize. */
lt_status lt_likelihood_maximize(lt_likelihood *likelihood, size_t max_iter, double tol,
                                 double *point, lt_minimum *minimum);

/* Sets `used`, the log-likelihood and the criteria that follow from a cost. */
void lt_likelihood_score(const lt_likelihood *likelihood, double cost, lt_arima_estimate *estimate);

#endif
