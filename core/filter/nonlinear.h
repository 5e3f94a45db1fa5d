/* The methods for systems whose dynamics or measurement may be expressions. Each takes matrices as
 * well. A filter's `settings` points to the structure declared above its method.
 * docs/nonlinear-filters.md compares them. */
#ifndef LATENT_FILTER_NONLINEAR_H
#define LATENT_FILTER_NONLINEAR_H

#include "core/filter/expression.h"
#include "core/filter/filter.h"
#include "core/filter/resample.h"

/* The extended Kalman filter, and 3DVAR, which holds the predicted covariance at P0. Their
 * expressions must be compiled with `differentiate`. */
typedef struct {
    double inflation; /* multiplies the propagated covariance, before Q is added */
} lt_extended_settings;

extern const lt_filter_method lt_extended;
extern const lt_filter_method lt_var3d;

/* The unscented Kalman filter, with scaled sigma points. */
typedef struct {
    double inflation;
    double alpha;
    double beta;
    double kappa;
} lt_unscented_settings;

extern const lt_filter_method lt_unscented;

/* Where states and measurements lie, for the LETKF. */
typedef struct {
    double radius; /* the Gaspari-Cohn half-width: a reading has no effect from twice as far */
    size_t dimensions;
    const double *state_positions;       /* n × dimensions */
    const double *measurement_positions; /* m × dimensions */
    const double *periods;               /* for each dimension; 0 where it is not cyclic */
} lt_localization;

/* Ensemble Kalman filters: the EnKF, the ETKF and the LETKF. */
typedef struct {
    size_t members;
    double inflation; /* multiplies the covariance after each update */
    bool rotate;      /* mix the members at random after each update, keeping their moments */
    bool perturb;     /* EnKF: give each member its own noisy copy of the reading */
    lt_localization localization; /* LETKF; a radius of 0 is none */
} lt_ensemble_settings;

extern const lt_filter_method lt_enkf;
extern const lt_filter_method lt_etkf;
extern const lt_filter_method lt_letkf;

/* The particle filter. Its outcome's `extra` is the effective sample size. */
typedef struct {
    size_t particles;
    lt_resampler resampler;
    double threshold; /* resample when the effective size is below this share of the particles */
    double jitter;    /* the kernel that parts copies, as a multiple of Scott's bandwidth */
    bool optimal;     /* propose with the reading in view; h needs `differentiate` */
    const lt_expressions *log_likelihood; /* its outputs add up; NULL for the Gaussian of R */
} lt_particle_settings;

extern const lt_filter_method lt_particle;

#endif
