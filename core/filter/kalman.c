/* The Kalman filter in covariance form (Kalman, 1960):
 *     x = F x + B u,            P = F P Fᵀ + Q,
 *     S = H P Hᵀ + R,           K = P Hᵀ S⁻¹,
 *     x = x + K (z - H x),      P = (I - K H) P (I - K H)ᵀ + K R Kᵀ.
 * A step allocates nothing.
 */
#include "core/filter/kalman_internal.h"

lt_status lt_kalman_prepare(lt_filter *filter, lt_arena *arena, lt_task *task)
{
    (void)arena;
    const lt_system *system = &filter->system;
    size_t n = system->states;
    size_t m = system->measurements;
    if (system->F.structure == LT_ABSENT && system->A.structure == LT_ABSENT) {
        return lt_fail(task, LT_INVALID, "F", "the Kalman filter needs linear dynamics, F or A");
    }
    if (system->H.structure == LT_ABSENT) {
        return lt_fail(task, LT_INVALID, "H", "the Kalman filter needs the measurement matrix H");
    }
    lt_gaussian_measure_up(filter);
    filter->work_size += n * n + m * n + m;
    return LT_OK;
}

LT_INLINE void means_advance(size_t n, size_t m, const lt_system *system, const lt_step *step,
                             const double *F, const double *H, double *x, double *expected,
                             double *work)
{
    mean_predict(n, system, step, F, x, work);
    product(LT_NT, 1, m, n, 1, x, H, 0, expected);
}

static lt_status kalman_step(const lt_filter *filter, const lt_step *step, double *belief,
                             lt_outcome *outcome)
{
    const lt_system *system = &filter->system;
    size_t n = system->states;
    size_t m = system->measurements;
    double *work = step->work;
    const double *F = dense_rows(&step->F, &work);
    const double *H = dense_rows(&step->H, &work);
    double *expected = work_take(&work, m);
    if (n == 4 && m == 2) { /* a point that moves in a plane, the commonest size by far */
        means_advance(4, 2, system, step, F, H, belief, expected, work);
    } else {
        means_advance(n, m, system, step, F, H, belief, expected, work);
    }
    lt_gaussian_predict(system, step, F, 1, belief, work);
    if (step->observed > 0) {
        lt_gaussian_update(system, step, H, expected, belief, outcome, work);
    }
    return LT_OK;
}

static lt_status kalman_measure(const lt_filter *filter, const lt_step *step, const double *belief,
                                double *mean, double *variances)
{
    const lt_system *system = &filter->system;
    double *work = step->work;
    const double *H = dense_rows(&step->H, &work);
    lt_operator_apply(&step->H, belief, 1, mean);
    lt_wrap_angles(system->measurement_angles, mean, system->measurements);
    lt_gaussian_reading_variances(system, H, &step->R, belief + system->states, variances);
    return LT_OK;
}

const lt_filter_method lt_kalman = {
    .prepare = lt_kalman_prepare,
    .start = lt_gaussian_start,
    .step = kalman_step,
    .moments = lt_gaussian_moments,
    .measure = kalman_measure,
    .smooth = lt_gaussian_smooth,
    .widen = lt_gaussian_widen,
    .accepts = lt_gaussian_accepts,
};
