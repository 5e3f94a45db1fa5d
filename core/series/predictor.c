/* The state is the forecasts of the next m values, as in Jones (1980), so the transition is a shift
 * that ends with the autoregression, differences included. The start is exactly diffuse: where R
 * gives the first values a variance of 10⁶, this takes the limit. */
#include <math.h>
#include <string.h>

#include "core/numeric/simd.h"
#include "core/series/predictor_internal.h"

static const double SETTLED = 1e-12;    /* the trace of `excess` */
static const double LEAST_PIVOT = 1e-6; /* diffuse directions hold ratios of small whole numbers */

bool lt_predictor_init(lt_predictor *predictor, lt_arena *arena, const lt_arima_order *largest,
                       size_t width)
{
    size_t m = lt_arima_state_size(largest);
    size_t lost = lt_arima_lost_steps(largest);
    double *block = LT_MATRIX(arena, double, width + m + lost + 2, m);
    if (!block) {
        return false;
    }
    predictor->excess = block;
    predictor->means = predictor->excess + m * m;
    predictor->diffuse = predictor->means + width * m;
    predictor->psi = predictor->diffuse + lost * m;
    predictor->gain = predictor->psi + m;
    return true;
}

/* x[0] = lags(B) x[0], from the values before it. */
LT_INLINE void extend(const lt_lags *lags, double *x)
{
    double sum = 0;
    for (size_t j = 0; j < lags->count; j++) {
        sum += lags->weights[j] * *(x - lags->lags[j]);
    }
    *x = sum;
}

/* The first m terms of ψ(B) = (1 + ma(B)) / (1 - ar(B)). Leaves ar(B) in the predictor. */
static void response_compute(lt_predictor *predictor, const lt_arima_order *order,
                             const double *arma)
{
    lt_lags ma;
    lt_lags_ma(order, arma, &ma);
    lt_lags_ar(order, arma, &predictor->ar);
    memset(predictor->psi, 0, predictor->m * sizeof(double));
    predictor->psi[0] = 1;
    for (size_t j = 0; j < ma.count; j++) {
        predictor->psi[ma.lags[j]] += ma.weights[j];
    }
    lt_lags_recur(&predictor->ar, predictor->psi, predictor->m, 1);
}

/* For the differenced process, E[i][j] = γ(|i - j|) - Σ ψ[k] ψ[k + |i - j|] over k <= min(i, j).
 * Summing it along both axes undoes the differences. */
static void excess_start(lt_predictor *predictor, const double *gamma)
{
    size_t m = predictor->m;
    double *E = predictor->excess;
    const double *psi = predictor->psi;
    for (size_t i = 0; i < m; i++) {
        for (size_t j = 0; j < m; j++) {
            double before = i > 0 && j > 0 ? E[(i - 1) * m + j - 1] : gamma[i + j];
            E[i * m + j] = before - psi[i] * psi[j];
        }
    }
    for (size_t i = 0; i < m; i++) {
        lt_lags_recur(&predictor->differences, E + i * m, m, 1);
    }
    for (size_t j = 0; j < m; j++) {
        lt_lags_recur(&predictor->differences, E + j, m, m);
    }
}

/* A basis of the sequences that differencing removes. */
static void diffuse_start(lt_predictor *predictor, size_t lost)
{
    size_t m = predictor->m;
    predictor->diffuse_count = lost;
    memset(predictor->diffuse, 0, lost * m * sizeof(double));
    for (size_t k = 0; k < lost; k++) {
        double *direction = predictor->diffuse + k * m;
        direction[k] = 1;
        for (size_t i = lost; i < m; i++) {
            extend(&predictor->differences, direction + i);
        }
    }
}

void lt_predictor_start(lt_predictor *predictor, const lt_arima_order *order, const double *arma,
                        const double *gamma, size_t width)
{
    lt_arima_order differences = lt_arima_differences_of(order);
    lt_arima_order stationary = lt_arima_arma_of(order);
    predictor->m = lt_arima_state_size(order);
    predictor->width = width;
    predictor->settled = false;
    memset(predictor->means, 0, width * predictor->m * sizeof(double));
    lt_lags_ar(&differences, arma, &predictor->differences);
    response_compute(predictor, &stationary, arma);
    excess_start(predictor, gamma);
    diffuse_start(predictor, lt_arima_lost_steps(order));
    response_compute(predictor, order, arma);
}

LT_INLINE double excess_trace(const lt_predictor *predictor)
{
    double trace = 0;
    for (size_t i = 0; i < predictor->m; i++) {
        trace += fabs(predictor->excess[i * predictor->m + i]);
    }
    return trace;
}

void lt_predictor_resume(lt_predictor *predictor, const lt_arima_order *order, const double *arma,
                         const double *saved, size_t width)
{
    size_t m = lt_arima_state_size(order);
    predictor->m = m;
    predictor->width = width;
    predictor->diffuse_count = 0;
    for (size_t c = 0; c < width; c++) {
        memcpy(predictor->means + c * m, saved, m * sizeof(double));
    }
    memcpy(predictor->excess, saved + m, m * m * sizeof(double));
    predictor->settled = excess_trace(predictor) == 0;
    response_compute(predictor, order, arma);
}

/* The diffuse direction that moves the next value most, or NULL when none does. */
static double *diffuse_pivot(const lt_predictor *predictor)
{
    double *pivot = NULL;
    for (size_t k = 0; k < predictor->diffuse_count; k++) {
        double *direction = predictor->diffuse + k * predictor->m;
        if (fabs(direction[0]) > (pivot ? fabs(pivot[0]) : LEAST_PIVOT)) {
            pivot = direction;
        }
    }
    return pivot;
}

double lt_predictor_variance(const lt_predictor *predictor)
{
    return diffuse_pivot(predictor) ? INFINITY : 1 + predictor->excess[0];
}

/* The observation is spent on fixing the direction `pivot`, scaled to g with g[0] = 1. Against the
 * ordinary update with gain k and variance F, the means move along g instead of k, and the
 * covariance keeps F (g - k)(g - k)ᵀ more. Both corrections are made here, ahead of that update. */
static void diffuse_resolve(lt_predictor *predictor, double *pivot, double variance,
                            const double *innovations)
{
    size_t m = predictor->m;
    double *g = predictor->diffuse + --predictor->diffuse_count * m;
    double lead = pivot[0];
    for (size_t i = 0; i < m; i++) {
        double scaled = pivot[i] / lead;
        pivot[i] = g[i];
        g[i] = scaled;
    }
    for (double *other = predictor->diffuse; other < g; other += m) {
        if (other[0] != 0) {
            lt_add_scaled(other, -other[0], g, m);
        }
    }
    lt_add_scaled(g, -1, predictor->gain, m);
    for (size_t c = 0; c < predictor->width; c++) {
        lt_add_scaled(predictor->means + c * m, innovations[c], g, m);
    }
    for (size_t i = 1; i < m; i++) {
        lt_add_scaled(predictor->excess + i * m, variance * g[i], g, m);
    }
}

static void diffuse_advance(lt_predictor *predictor)
{
    size_t last = predictor->m - 1;
    for (size_t k = 0; k < predictor->diffuse_count; k++) {
        double *direction = predictor->diffuse + k * predictor->m;
        memmove(direction, direction + 1, last * sizeof(double));
        extend(&predictor->differences, direction + last);
    }
}

/* E' = T (E + ψ ψᵀ - F k kᵀ) Tᵀ, where F is 0 for a missing step. */
LT_VECTORIZED static void excess_advance(lt_predictor *predictor, double variance)
{
    size_t m = predictor->m;
    size_t last = m - 1;
    double *E = predictor->excess;
    const double *psi = predictor->psi + 1;
    const double *gain = predictor->gain + 1;
    for (size_t i = 0; i < last; i++) {
        double *row = E + i * m;
        const double *next = row + m + 1;
        double added = psi[i];
        double removed = variance * gain[i];
#pragma omp simd
        for (size_t j = 0; j < last; j++) {
            row[j] = next[j] + (added * psi[j] - removed * gain[j]);
        }
    }
    double *bottom = E + last * m;
    memset(bottom, 0, m * sizeof(double));
    for (size_t k = 0; k < predictor->ar.count; k++) {
        const double *row = bottom - predictor->ar.lags[k] * m;
        double weight = predictor->ar.weights[k];
#pragma omp simd
        for (size_t j = 0; j < last; j++) {
            bottom[j] += weight * row[j];
        }
    }
    extend(&predictor->ar, bottom + last);
    for (size_t i = 0; i < last; i++) {
        E[i * m + last] = bottom[i];
    }
    predictor->settled = excess_trace(predictor) < SETTLED;
    if (predictor->settled) {
        memset(E, 0, m * m * sizeof(double));
    }
}

LT_VECTORIZED static void means_advance(lt_predictor *predictor, const double *gain,
                                        const double *innovations)
{
    size_t last = predictor->m - 1;
    for (size_t c = 0; c < predictor->width; c++) {
        double *a = predictor->means + c * predictor->m;
        double innovation = innovations ? innovations[c] : 0;
        for (size_t i = 0; i < last; i++) {
            a[i] = a[i + 1] + gain[i + 1] * innovation;
        }
        extend(&predictor->ar, a + last);
    }
}

void lt_predictor_advance(lt_predictor *predictor, const double *innovations)
{
    double *pivot = innovations ? diffuse_pivot(predictor) : NULL;
    if (!innovations) {
        means_advance(predictor, predictor->psi, NULL);
        excess_advance(predictor, 0);
    } else if (predictor->settled && !pivot) {
        means_advance(predictor, predictor->psi, innovations);
    } else {
        double variance = 1 + predictor->excess[0];
        for (size_t i = 0; i < predictor->m; i++) {
            predictor->gain[i] = (predictor->excess[i] + predictor->psi[i]) / variance;
        }
        if (pivot) {
            diffuse_resolve(predictor, pivot, variance, innovations);
        }
        means_advance(predictor, predictor->gain, innovations);
        excess_advance(predictor, variance);
    }
    diffuse_advance(predictor);
}

/* Moves the m forecasts on by one without shifting them: the newest takes `slot` from the oldest.
 * Its mean, its response and its covariances all follow from the others' by the autoregression. */
LT_VECTORIZED static void ring_extend(lt_predictor *predictor, size_t slot)
{
    size_t m = predictor->m;
    const lt_lags *ar = &predictor->ar;
    double *E = predictor->excess;
    double *row = E + slot * m;
    double mean = 0;
    double response = 0;
    double variance = 0;
    for (size_t k = 0; k < ar->count; k++) {
        size_t from = slot - ar->lags[k] + (slot < ar->lags[k] ? m : 0);
        double weight = ar->weights[k];
        mean += weight * predictor->means[from];
        response += weight * predictor->psi[from];
#pragma omp simd
        for (size_t j = 0; j < m; j++) {
            row[j] = (k > 0 ? row[j] : 0) + weight * E[from * m + j];
        }
    }
    for (size_t k = 0; k < ar->count; k++) {
        variance += ar->weights[k] * row[slot - ar->lags[k] + (slot < ar->lags[k] ? m : 0)];
    }
    row[slot] = variance;
    for (size_t j = 0; j < m; j++) {
        E[j * m + slot] = row[j];
    }
    predictor->means[slot] = mean;
    predictor->psi[slot] = response;
}

/* A value's variance is the state's own uncertainty about it, plus Σ ψ² for the noise to come. */
lt_status lt_predictor_look_ahead(const lt_task *task, lt_predictor *predictor, size_t horizon,
                                  double *means, double *variances)
{
    size_t m = predictor->m;
    double noise = 0;
    for (size_t h = 0; h < horizon; h++) {
        size_t slot = h % m;
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        if (h >= m) {
            ring_extend(predictor, slot);
        }
        noise += predictor->psi[slot] * predictor->psi[slot];
        means[h] = predictor->means[slot];
        variances[h] = noise + predictor->excess[slot * m + slot];
    }
    return LT_OK;
}
