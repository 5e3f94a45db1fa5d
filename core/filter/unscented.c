/* The unscented Kalman filter with the scaled sigma points of Wan and van der Merwe (2000):
 * x, and x ± √c times each column of P's Cholesky factor, where c = α² (n + κ).
 *
 * With dᵢ the image of point i less that of x, sᵢ its offset from x, and w = 1 / 2c, the usual
 * weighted sums reduce to
 *
 *     μ = w Σ dᵢ,    mean = image of x + μ,    cov = w Σ dᵢ dᵢᵀ + (β - α²) μ μᵀ,    cross = w Σ dᵢ
 * sᵢᵀ,
 *
 * which avoids the central weight, huge and negative when α is small. The transform of a matrix is
 * exact, so a linear part of the system takes the Kalman filter's cheaper route.
 */
#include <string.h>

#include "core/filter/dynamics.h"
#include "core/filter/gaussian.h"
#include "core/filter/nonlinear.h"
#include "core/numeric/linalg.h"

/* Of an interpreted operation, in nanoseconds: to dispatch it, and for each point. */
static const double DISPATCH_COST = 5;
static const double POINT_COST = 0.5;

/* With k = max(n, m). The last of the points is x itself. */
typedef struct {
    size_t points;
    double *offsets;    /* n × points */
    double *X;          /* n × points */
    double *Y;          /* m × points */
    double *mean;       /* k */
    double *covariance; /* k × k */
    double *cross;      /* k × n */
    double *rest;
} workspace;

static size_t own_work_size(const lt_system *system)
{
    size_t n = system->states;
    size_t k = lt_max(n, system->measurements);
    return (2 * n + system->measurements) * (2 * n + 1) + k * (1 + k + n);
}

static workspace workspace_of(const lt_system *system, double *work)
{
    size_t n = system->states;
    size_t k = lt_max(n, system->measurements);
    workspace w = {.points = 2 * n + 1, .offsets = work, .rest = work + own_work_size(system)};
    w.X = w.offsets + n * w.points;
    w.Y = w.X + n * w.points;
    w.mean = w.Y + system->measurements * w.points;
    w.covariance = w.mean + k;
    w.cross = w.covariance + k * k;
    return w;
}

static double spread_of(const lt_filter *filter)
{
    const lt_unscented_settings *settings = filter->settings;
    return settings->alpha * settings->alpha * (filter->system.states + settings->kappa);
}

static lt_status unscented_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    (void)arena;
    const lt_system *system = &filter->system;
    size_t n = system->states;
    if (!(spread_of(filter) > 0)) {
        return lt_fail(task, LT_INVALID, "kappa",
                       "alpha must be positive, and kappa above -%zu, the number of states negated",
                       n);
    }
    lt_gaussian_measure_up(filter);
    filter->work_size =
        own_work_size(system) + lt_max(filter->work_size, LT_MOVE_WORK * n * (2 * n + 1));
    filter->cost =
        2 * filter->cost + (DISPATCH_COST + POINT_COST * 2 * n) * lt_dynamics_operations(system);
    return LT_OK;
}

static void draw_points(const lt_filter *filter, const double *belief, const workspace *w)
{
    size_t n = filter->system.states;
    double scale = sqrt(spread_of(filter));
    double *L = memcpy(w->covariance, belief + n, n * n * sizeof *L);
    lt_semidefinite_cholesky(L, n);
    for (size_t i = 0; i < n; i++) {
        double *offsets = w->offsets + i * w->points;
        for (size_t j = 0; j < n; j++) {
            offsets[j] = scale * L[i * n + j];
            offsets[n + j] = -offsets[j];
        }
        offsets[2 * n] = 0;
        for (size_t j = 0; j < w->points; j++) {
            w->X[i * w->points + j] = belief[i] + offsets[j];
        }
    }
}

/* Turns images (rows × points) into the differences dᵢ, and leaves the image of x in w->mean. An
 * angle's difference is the one nearest its `guide`, or zero: a state's own offset is a guide that
 * keeps a spread of more than π from folding over. */
static void take_differences(const workspace *w, double *images, size_t rows, const bool *angles,
                             const double *guide)
{
    for (size_t i = 0; i < rows; i++) {
        double *row = images + i * w->points;
        w->mean[i] = row[w->points - 1];
        for (size_t j = 0; j < w->points; j++) {
            row[j] -= w->mean[i];
        }
        for (size_t j = 0; angles && angles[i] && j < w->points; j++) {
            double near = guide ? guide[i * w->points + j] : 0;
            row[j] = near + lt_wrap_angle(row[j] - near);
        }
    }
}

/* Completes the mean, covariance and cross-covariance from the differences D (rows × points). */
static void sum_moments(const lt_filter *filter, const workspace *w, const double *D, size_t rows)
{
    const lt_unscented_settings *settings = filter->settings;
    double weight = 0.5 / spread_of(filter);
    double central = settings->beta - settings->alpha * settings->alpha;
    size_t n = filter->system.states;
    double *shift = w->rest;
    for (size_t i = 0; i < rows; i++) {
        const double *row = D + i * w->points;
        shift[i] = 0;
        for (size_t j = 0; j < n; j++) {
            shift[i] += weight * (row[j] + row[n + j]);
        }
        w->mean[i] += shift[i];
    }
    lt_multiply(LT_NT, rows, n, w->points, weight, D, w->offsets, 0, w->cross);
    lt_multiply(LT_NT, rows, rows, w->points, weight, D, D, 0, w->covariance);
    lt_multiply(LT_NN, rows, rows, 1, central, shift, shift, 1, w->covariance);
}

static void store_prediction(const lt_filter *filter, const lt_step *step, const workspace *w,
                             double *belief)
{
    const lt_unscented_settings *settings = filter->settings;
    size_t n = filter->system.states;
    double *P = belief + n;
    memcpy(belief, w->mean, n * sizeof *belief);
    lt_wrap_angles(filter->system.state_angles, belief, n);
    for (size_t i = 0; i < n * n; i++) {
        P[i] = settings->inflation * w->covariance[i];
    }
    lt_operator_add(&step->Q, 1, P);
    lt_symmetrize(P, n);
    for (size_t i = 0; i < n; i++) {
        P[i * n + i] = P[i * n + i] < 0 ? 0 : P[i * n + i];
    }
    if (step->link) {
        memcpy(step->link, belief, (n + n * n) * sizeof *belief);
        memcpy(step->link + n + n * n, w->cross, n * n * sizeof *belief);
    }
}

static lt_status predict(const lt_filter *filter, const lt_step *step, const workspace *w,
                         double *belief)
{
    const lt_system *system = &filter->system;
    const lt_unscented_settings *settings = filter->settings;
    size_t n = system->states;
    if (step->F.structure != LT_ABSENT) {
        LT_TRY(lt_dynamics_linearize(system, step, belief, w->cross, w->rest));
        lt_wrap_angles(system->state_angles, belief, n);
        lt_gaussian_predict(system, step, w->cross, settings->inflation, belief, w->rest);
        return LT_OK;
    }
    draw_points(filter, belief, w);
    lt_dynamics_move(system, step, w->X, w->points, NULL, w->rest);
    LT_TRY(lt_dynamics_check(system, step, w->X, w->points));
    take_differences(w, w->X, n, system->state_angles, w->offsets);
    sum_moments(filter, w, w->X, n);
    store_prediction(filter, step, w, belief);
    return LT_OK;
}

/* The moments of h, from points drawn afresh so that they carry Q. */
static lt_status transform_reading(const lt_filter *filter, const lt_step *step, const workspace *w,
                                   const double *belief)
{
    const lt_system *system = &filter->system;
    draw_points(filter, belief, w);
    lt_dynamics_observe(system, step, w->X, w->points, w->Y);
    LT_TRY(lt_dynamics_check_reading(system, step, w->Y, w->points));
    take_differences(w, w->Y, system->measurements, system->measurement_angles, NULL);
    sum_moments(filter, w, w->Y, system->measurements);
    return LT_OK;
}

static lt_status unscented_step(const lt_filter *filter, const lt_step *step, double *belief,
                                lt_outcome *outcome)
{
    const lt_system *system = &filter->system;
    workspace w = workspace_of(system, step->work);
    LT_TRY(predict(filter, step, &w, belief));
    if (step->observed == 0) {
        return LT_OK;
    }
    if (step->H.structure != LT_ABSENT) {
        LT_TRY(lt_dynamics_linearize_reading(system, step, belief, w.mean, w.cross, w.rest));
        lt_gaussian_update(system, step, w.cross, w.mean, belief, outcome, w.rest);
        return LT_OK;
    }
    LT_TRY(transform_reading(filter, step, &w, belief));
    lt_gaussian_condition(system, step, w.cross, w.covariance, w.mean, belief, outcome, w.rest);
    return LT_OK;
}

static lt_status unscented_measure(const lt_filter *filter, const lt_step *step,
                                   const double *belief, double *mean, double *variances)
{
    if (step->H.structure != LT_ABSENT) {
        return lt_extended.measure(filter, step, belief, mean, variances);
    }
    const lt_system *system = &filter->system;
    size_t m = system->measurements;
    workspace w = workspace_of(system, step->work);
    LT_TRY(transform_reading(filter, step, &w, belief));
    for (size_t j = 0; j < m; j++) {
        mean[j] = w.mean[j];
        variances[j] = w.covariance[j * m + j] + lt_operator_at(&step->R, j, j);
    }
    lt_wrap_angles(system->measurement_angles, mean, m);
    return LT_OK;
}

const lt_filter_method lt_unscented = {
    .prepare = unscented_prepare,
    .start = lt_gaussian_start,
    .step = unscented_step,
    .moments = lt_gaussian_moments,
    .measure = unscented_measure,
    .smooth = lt_gaussian_smooth,
    .widen = lt_gaussian_widen,
    .accepts = lt_gaussian_accepts,
};
