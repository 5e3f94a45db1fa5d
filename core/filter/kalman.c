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

/* A step in which k of the m components are observed. */
LT_INLINE void step_sized(size_t n, size_t m, size_t k, const lt_system *system,
                          const lt_step *step, double *belief, lt_outcome *outcome, double *work)
{
    double *spare = step->work;
    const double *F = dense_rows(&step->F, &spare);
    const double *H = dense_rows(&step->H, &spare);
    work = work ? work : spare;
    double *expected = work_take(&work, m);
    mean_predict(n, system, step, F, belief, work);
    covariance_predict(n, step, F, 1, belief, work);
    if (k > 0) {
        product(LT_NT, 1, m, n, 1, belief, H, 0, expected);
        joseph_update(n, m, k, system, step, H, expected, belief, outcome, work);
    }
    covariance_guard(belief + n, n, work);
}

/* The sizes of the usual trackers are compiled on their own, each as one function. */
#define STEP_AT(n, m)                                                                      \
    LT_VECTORIZED static void step_##n##_##m(const lt_system *system, const lt_step *step, \
                                             double *belief, lt_outcome *outcome)          \
    {                                                                                      \
        double small[SMALL_WORK_SIZE];                                                     \
        step_sized(n, m, m, system, step, belief, outcome, small);                         \
    }

STEP_AT(1, 1)
STEP_AT(2, 1)
STEP_AT(3, 1)
STEP_AT(4, 2)
STEP_AT(6, 2)
STEP_AT(6, 3)

LT_VECTORIZED static void step_any(const lt_system *system, const lt_step *step, double *belief,
                                   lt_outcome *outcome)
{
    step_sized(system->states, system->measurements, step->observed, system, step, belief, outcome,
               NULL);
}

static lt_status kalman_step(const lt_filter *filter, const lt_step *step, double *belief,
                             lt_outcome *outcome)
{
    static void (*const sized[][4])(const lt_system *, const lt_step *, double *, lt_outcome *) = {
        [1][1] = step_1_1, [2][1] = step_2_1, [3][1] = step_3_1,
        [4][2] = step_4_2, [6][2] = step_6_2, [6][3] = step_6_3,
    };
    const lt_system *system = &filter->system;
    size_t n = system->states;
    size_t m = system->measurements;
    if (step->observed == m && n < LT_COUNT(sized) && m < LT_COUNT(sized[0]) && sized[n][m]) {
        sized[n][m](system, step, belief, outcome);
    } else {
        step_any(system, step, belief, outcome);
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
