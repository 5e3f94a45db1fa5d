/* What the two forms of the Kalman filter share. */
#ifndef LATENT_FILTER_KALMAN_INTERNAL_H
#define LATENT_FILTER_KALMAN_INTERNAL_H

#include "core/filter/gaussian_internal.h"
#include "core/filter/kalman.h"

/* Checks that the system is linear, and sets the sizes of the covariance form. */
lt_status lt_kalman_prepare(lt_filter *filter, lt_arena *arena, lt_task *task);

/* A's rows: its own values, or their expansion, taken from the workspace. */
LT_INLINE const double *dense_rows(const lt_operator *A, double **work)
{
    if (A->structure == LT_DENSE || A->rows == 1) {
        return A->values;
    }
    double *rows = work_take(work, A->rows * A->cols);
    lt_operator_expand(A, rows);
    return rows;
}

/* x = F x + drift, using n of `work`. */
LT_INLINE void mean_predict(size_t n, const lt_system *system, const lt_step *step, const double *F,
                            double *x, double *work)
{
    product(LT_NT, 1, n, n, 1, x, F, 0, work);
    for (size_t i = 0; i < n; i++) {
        x[i] = step->drift ? work[i] + step->drift[i] : work[i];
    }
    lt_wrap_angles(system->state_angles, x, n);
}

#endif
