/* A cloud of points that stands for a distribution: what ensembles and particles share.
 * Nothing here forms a square of the states unless the system or the caller already has one. */
#ifndef LATENT_FILTER_CLOUD_INTERNAL_H
#define LATENT_FILTER_CLOUD_INTERNAL_H

#include "core/filter/dynamics.h"
#include "core/filter/nonlinear.h"

/* A view. Row i holds component i of every point. */
typedef struct {
    double *values;
    size_t rows;
    size_t count;
    const double *weights; /* they add up to 1; NULL for an equally weighted sample */
} lt_cloud;

/* Each use of random numbers in a step has a stream of its own. Stored filters replay them, so the
 * numbers must not change. */
typedef enum {
    LT_DRAW_START = 1,
    LT_DRAW_DYNAMICS = 2,
    LT_DRAW_PROCESS = 3,
    LT_DRAW_READING = 4,
    LT_DRAW_ROTATION = 5,
    LT_DRAW_PARENTS = 6,
    LT_DRAW_JITTER = 7,
} lt_draw;

static inline uint64_t lt_draw_seed(const lt_system *system, uint64_t step, lt_draw use)
{
    return lt_random_mix(system->seed, lt_random_mix(step, use));
}

static inline double *lt_cloud_row(const lt_cloud *cloud, size_t row)
{
    return cloud->values + row * cloud->count;
}

/* cloud.c: statistics */

double lt_cloud_mean(const lt_cloud *cloud, size_t row);

/* Without weights the divisor is count - 1. */
double lt_cloud_variance(const lt_cloud *cloud, size_t row, double mean);

/* Subtracts each row's mean, and keeps it in `means` unless that is NULL. */
void lt_cloud_center(const lt_cloud *cloud, double *means);

/* Each value becomes offsets[row] + factor × itself. `offsets` may be NULL. */
void lt_cloud_shift(const lt_cloud *cloud, double factor, const double *offsets);

/* Scales a centred cloud A so that its covariance is A Aᵀ. */
void lt_cloud_standardize(const lt_cloud *anomalies);

/* Multiplies the covariance by `factor`. */
void lt_cloud_inflate(const lt_cloud *cloud, double factor);

/* Moves the rows that `angles` (may be NULL) marks by whole turns to within π of their circular
 * mean, after which ordinary means and covariances apply. */
void lt_cloud_align(const lt_cloud *cloud, const bool *angles);

/* The covariance (rows × rows). `work` has the cloud's size. */
void lt_cloud_covariance(const lt_cloud *cloud, double *P, double *work);

/* The mean and the variances of a cloud that is aligned. */
void lt_cloud_moments(const lt_cloud *cloud, const bool *angles, double *mean, double *variances);

/* propagate.c: motion and noise */

/* What a method of clouds derives once. */
typedef struct {
    lt_operator P0_root;
    lt_operator Q_root;
} lt_cloud_roots;

lt_status lt_cloud_roots_find(const lt_system *system, lt_arena *arena, lt_cloud_roots *roots);

/* Fills the cloud with standard normal draws. */
void lt_cloud_draw(lt_pool *pool, uint64_t seed, const lt_cloud *cloud);

/* cloud += root × draws, where the draws have the cloud's shape. */
void lt_cloud_add(const lt_cloud *cloud, const lt_operator *root, const double *draws);

/* Draws from N(x0, P0). The sample's mean is exactly x0, and where it has more points than a
 * modest number of states, its covariance is exactly P0. `work` has the cloud's size. */
lt_status lt_cloud_start(const lt_system *system, const lt_cloud_roots *roots,
                         const lt_cloud *cloud, double *work, lt_task *task);

/* Applies the step's dynamics, without Q. */
lt_status lt_cloud_move(const lt_system *system, const lt_step *step, const lt_cloud *cloud);

/* Adds the step's process noise; `centered` noise leaves the mean alone. `work` has the cloud's
 * size. */
lt_status lt_cloud_diffuse(const lt_system *system, const lt_cloud_roots *roots,
                           const lt_step *step, const lt_cloud *cloud, bool centered, double *work);

/* Fills `readings` (m × count) with what each point would read, aligned. */
lt_status lt_cloud_observe(const lt_system *system, const lt_step *step, const lt_cloud *cloud,
                           const lt_cloud *readings);

/* As a method's `measure`. `work` holds m × count. */
lt_status lt_cloud_measure(const lt_system *system, const lt_step *step, const lt_cloud *cloud,
                           double *mean, double *variances, double *work);

#endif
