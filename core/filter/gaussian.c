/* Prediction, update and smoothing of a mean and a covariance. A step costs O(n³ + n² m + m³). */
#include "core/filter/gaussian_internal.h"

size_t lt_gaussian_work_size(const lt_system *system)
{
    size_t n = system->states;
    size_t m = system->measurements;
    size_t update = 2 * m + 2 * m * m + 3 * m * n + n * n;
    size_t smooth = n + 4 * n * n;
    return lt_max(update, smooth);
}

void lt_gaussian_measure_up(lt_filter *filter)
{
    size_t n = filter->system.states;
    double size = n + filter->system.measurements;
    filter->belief_size = n + n * n;
    filter->link_size = n + 2 * n * n;
    filter->work_size = lt_gaussian_work_size(&filter->system);
    filter->cost = 100 + 8 * size * size + 0.1 * size * size * size;
}

lt_status lt_gaussian_start(const lt_filter *filter, double *belief, double *work, lt_task *task)
{
    (void)task;
    const lt_system *system = &filter->system;
    size_t n = system->states;
    memcpy(belief, system->x0, n * sizeof *belief);
    memset(work, 0, n * n * sizeof *work);
    lt_operator_add(&system->P0, 1, work);
    covariance_settle(work, n, belief + n);
    return LT_OK;
}

void lt_gaussian_moments(const lt_filter *filter, const double *belief, double *work, double *x,
                         double *variances, double *P)
{
    (void)work;
    size_t n = filter->system.states;
    for (size_t i = 0; i < n; i++) {
        x[i] = belief[i];
        variances[i] = belief[n + i * n + i];
    }
    if (P) {
        memcpy(P, belief + n, n * n * sizeof *P);
    }
}

void lt_gaussian_widen(const lt_filter *filter, double *belief, double factor)
{
    size_t n = filter->system.states;
    for (size_t i = 0; i < n * n; i++) {
        belief[n + i] *= factor;
    }
}

bool lt_gaussian_accepts(const lt_filter *filter, const double *belief)
{
    size_t n = filter->system.states;
    const double *P = belief + n;
    for (size_t i = 0; i < n; i++) {
        if (P[i * n + i] < 0) {
            return false;
        }
    }
    return true;
}

LT_VECTORIZED static void factor_any(double *A, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        double *row = A + i * n;
        for (size_t j = 0; j <= i; j++) {
            const double *above = A + j * n;
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (size_t l = 0; l < j; l++) {
                sum += row[l] * above[l];
            }
            double rest = row[j] - sum;
            if (j < i) {
                row[j] = above[j] == 0 ? 0 : rest / above[j];
            } else {
                row[j] = pivot_is_empty(rest, row[j], n) ? 0 : sqrt(rest);
            }
        }
        memset(row + i + 1, 0, (n - i - 1) * sizeof *row);
    }
}

void lt_semidefinite_cholesky(double *A, size_t n)
{
    factor_any(A, n);
}

__attribute__((noinline)) static bool is_definite(const double *P, size_t n, double slack,
                                                  double *work)
{
    return covariance_is_definite(P, n, slack, work);
}

/* The least variance that component j's covariances allow. */
static double variance_needed(const double *P, size_t n, size_t j)
{
    double needed = 0;
    for (size_t i = 0; i < n; i++) {
        double variance = P[i * n + i];
        double covariance = fabs(P[j * n + i]);
        needed = fmax(needed, variance > 0 ? covariance / variance * covariance : covariance);
    }
    return needed;
}

/* All variances are raised by one fraction, about the least that serves. Cutting the negative part
 * away instead would claim certainty where there is only rounding, and deafen the filter. */
void lt_covariance_guard(double *P, size_t n, double *work)
{
    const double growth = 8;
    double slack = pivot_rounding(1, n);
    if (is_definite(P, n, slack, work) || !lt_all_finite(P, n * n)) {
        return;
    }
    for (size_t j = 0; j < n; j++) {
        double needed = variance_needed(P, n, j);
        P[j * n + j] = needed > 2 * P[j * n + j] ? needed : P[j * n + j];
    }
    /* No correlation is now above √2, so from a slack of 2 n the diagonal dominates. */
    slack *= growth;
    while (slack < 2 * n && !is_definite(P, n, slack, work)) {
        slack *= growth;
    }
    for (size_t j = 0; j < n; j++) {
        P[j * n + j] += slack * P[j * n + j];
    }
}

static void solve_any(const double *L, size_t n, double *B, size_t cols)
{
    semidefinite_solve(L, n, false, B, cols);
    semidefinite_solve(L, n, true, B, cols);
}

void lt_semidefinite_solve(const double *L, size_t n, double *B, size_t cols)
{
    bool regular = true;
    for (size_t i = 0; i < n; i++) {
        regular = regular && L[i * n + i] > 0;
    }
    if (regular) {
        lt_solve_cholesky(L, n, B, cols);
    } else {
        solve_any(L, n, B, cols);
    }
}

/* With the gain G = Cov(state, prediction) P̄⁻ (Rauch, Tung and Striebel, 1965):
 *     x += G (x_later - x̄),    P += G (P_later - P̄) Gᵀ.
 * Both differences lie in the range of P̄, so any generalised inverse gives the same answer. */
lt_status lt_gaussian_smooth(const lt_filter *filter, const double *link, const double *later,
                             double *belief, double *work)
{
    size_t n = filter->system.states;
    double *change = work_take(&work, n + n * n);
    double *root = work_take(&work, n * n);
    double *gain = work_take(&work, n * n);
    double *half = work_take(&work, n * n);
    memcpy(root, link + n, n * n * sizeof *root);
    memcpy(gain, link + n + n * n, n * n * sizeof *gain);
    lt_semidefinite_cholesky(root, n);
    lt_semidefinite_solve(root, n, gain, n);

    for (size_t i = 0; i < n + n * n; i++) {
        change[i] = later[i] - link[i];
    }
    lt_wrap_angles(filter->system.state_angles, change, n);
    product(LT_NN, 1, n, n, 1, change, gain, 1, belief);
    lt_wrap_angles(filter->system.state_angles, belief, n);

    double *next = memcpy(root, belief + n, n * n * sizeof *root);
    product(LT_NN, n, n, n, 1, change + n, gain, 0, half);
    product(LT_TN, n, n, n, 1, gain, half, 1, next);
    covariance_settle(next, n, belief + n);
    return LT_OK;
}

void lt_gaussian_predict(const lt_system *system, const lt_step *step, const double *F,
                         double inflation, double *belief, double *work)
{
    covariance_predict(system->states, step, F, inflation, belief, work);
}

void lt_gaussian_update(const lt_system *system, const lt_step *step, const double *H,
                        const double *expected, double *belief, lt_outcome *outcome, double *work)
{
    joseph_update(system->states, system->measurements, step->observed, system, step, H, expected,
                  belief, outcome, work);
    lt_covariance_guard(belief + system->states, system->states, work);
}

/* K = Cᵀ S⁻¹,    x += K (z - expected),    P -= K C. */
void lt_gaussian_condition(const lt_system *system, const lt_step *step, const double *C,
                           const double *S, const double *expected, double *belief,
                           lt_outcome *outcome, double *work)
{
    size_t n = system->states;
    size_t m = system->measurements;
    size_t k = step->observed;
    double *residual = work_take(&work, k);
    double *spare = work_take(&work, k);
    double *total = work_take(&work, k * k);
    double *cross = work_take(&work, k * n);
    double *gain = work_take(&work, k * n);
    double *next = work_take(&work, n * n);
    innovation_form(system, m, k, step->z, expected, outcome, residual);
    observed_rows(step->z, m, C, n, cross);
    memset(total, 0, k * k * sizeof *total);
    observed_block_add(step->z, m, k, &(lt_operator){LT_DENSE, S, m, m}, total);
    observed_block_add(step->z, m, k, &step->R, total);
    if (!mean_update(n, k, step, total, cross, residual, spare, gain, belief, outcome)) {
        return;
    }
    lt_wrap_angles(system->state_angles, belief, n);
    memcpy(next, belief + n, n * n * sizeof *next);
    product(LT_TN, n, n, k, -1, gain, cross, 1, next);
    covariance_settle(next, n, belief + n);
    lt_covariance_guard(belief + n, n, next);
}

void lt_gaussian_reading_variances(const lt_system *system, const double *H, const lt_operator *R,
                                   const double *P, double *variances)
{
    size_t n = system->states;
    for (size_t i = 0; i < system->measurements; i++) {
        const double *h = H + i * n;
        double sum = 0;
        for (size_t j = 0; j < n; j++) {
            sum += h[j] == 0 ? 0 : h[j] * lt_dot(P + j * n, h, n);
        }
        variances[i] = (sum < 0 ? 0 : sum) + lt_operator_at(R, i, i);
    }
}
