/* What the filters share whose belief is a mean and a covariance: x (n), then P (n × n).
 * Any covariance may be singular. Nothing here allocates; `work` is lt_gaussian_work_size doubles.
 */
#ifndef LATENT_FILTER_GAUSSIAN_H
#define LATENT_FILTER_GAUSSIAN_H

#include "core/filter/filter.h"

/* Sets belief_size, link_size, work_size and cost, to which a method adds its own needs. */
void lt_gaussian_measure_up(lt_filter *filter);
size_t lt_gaussian_work_size(const lt_system *system);

/* These fit lt_filter_method. */
lt_status lt_gaussian_start(const lt_filter *filter, double *belief, double *work, lt_task *task);
void lt_gaussian_moments(const lt_filter *filter, const double *belief, double *work, double *x,
                         double *variances, double *P);
void lt_gaussian_widen(const lt_filter *filter, double *belief, double factor);
bool lt_gaussian_accepts(const lt_filter *filter, const double *belief);

/* The Rauch-Tung-Striebel step. The link is the predicted belief (x, then P with Q added), and then
 * Cov(predicted state, previous state) (n × n), which for linear dynamics is F P. */
lt_status lt_gaussian_smooth(const lt_filter *filter, const double *link, const double *later,
                             double *belief, double *work);

/* P = inflation F P Fᵀ + step->Q for a dense F, and the link if the step has one. The caller has
 * already moved the mean. */
void lt_gaussian_predict(const lt_system *system, const lt_step *step, const double *F,
                         double inflation, double *belief, double *work);

/* The update for a dense H (m × n) and the reading `expected` (m), with missing components, angles,
 * the gate and the outcome seen to. Call it only when something is observed. */
void lt_gaussian_update(const lt_system *system, const lt_step *step, const double *H,
                        const double *expected, double *belief, lt_outcome *outcome, double *work);

/* The same from moments: C = Cov(reading, state) (m × n), and the covariance S (m × m) of the
 * reading before step->R is added. */
void lt_gaussian_condition(const lt_system *system, const lt_step *step, const double *C,
                           const double *S, const double *expected, double *belief,
                           lt_outcome *outcome, double *work);

/* The variances (m) of a reading: the diagonal of H P Hᵀ + R, for a dense H. */
void lt_gaussian_reading_variances(const lt_system *system, const double *H, const lt_operator *R,
                                   const double *P, double *variances);

/* Replaces a symmetric positive semidefinite A (n × n; its lower triangle is read) by a lower
 * triangular L with L Lᵀ = A. A direction with no variance, to rounding, gives a zero column. */
void lt_semidefinite_cholesky(double *A, size_t n);

/* B (n × cols) = (L Lᵀ)⁻ B for such an L, with a generalised inverse when it is singular. */
void lt_semidefinite_solve(const double *L, size_t n, double *B, size_t cols);

#endif
