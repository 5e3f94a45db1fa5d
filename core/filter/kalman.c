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

/* A step with a whole reading, for constant sizes. */
LT_INLINE void step_sized(size_t n, size_t m, const lt_system *system, const lt_step *step,
                          const double *F, const double *H, double *belief, lt_outcome *outcome)
{
    double small[SMALL_WORK_SIZE];
    double *work = small;
    double *expected = work_take(&work, m);
    mean_predict(n, system, step, F, belief, work);
    covariance_predict(n, step, F, 1, belief, work);
    product(LT_NT, 1, m, n, 1, belief, H, 0, expected);
    joseph_update(n, m, m, system, step, H, expected, belief, outcome, work);
    if (n > 1 && !covariance_is_definite(belief + n, n, pivot_rounding(1, n), work)) {
        lt_covariance_guard(belief + n, n, step->work);
    }
}

/* A point that moves in a plane. */
LT_VECTORIZED static void step_planar(const lt_system *system, const lt_step *step, const double *F,
                                      const double *H, double *belief, lt_outcome *outcome)
{
    step_sized(4, 2, system, step, F, H, belief, outcome);
}

static void step_any(const lt_system *system, const lt_step *step, const double *F, const double *H,
                     double *belief, lt_outcome *outcome, double *work)
{
    size_t n = system->states;
    double *expected = work_take(&work, system->measurements);
    mean_predict(n, system, step, F, belief, work);
    lt_gaussian_predict(system, step, F, 1, belief, work);
    if (step->observed == 0) {
        lt_covariance_guard(belief + n, n, work);
        return;
    }
    lt_operator_apply(&step->H, belief, 1, expected);
    lt_gaussian_update(system, step, H, expected, belief, outcome, work);
}

/* The three commonest sizes are compiled on their own. */
static lt_status kalman_step(const lt_filter *filter, const lt_step *step, double *belief,
                             lt_outcome *outcome)
{
    const lt_system *system = &filter->system;
    double *work = step->work;
    const double *F = dense_rows(&step->F, &work);
    const double *H = dense_rows(&step->H, &work);
    size_t n = system->states;
    size_t whole = step->observed == system->measurements ? step->observed : 0;
    if (n == 4 && whole == 2) {
        step_planar(system, step, F, H, belief, outcome);
    } else if (n == 2 && whole == 1) {
        step_sized(2, 1, system, step, F, H, belief, outcome);
    } else if (n == 1 && whole == 1) {
        step_sized(1, 1, system, step, F, H, belief, outcome);
    } else {
        step_any(system, step, F, H, belief, outcome, work);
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
