/* A set of normal distributions: the components of a mixture, or the emissions of a chain. */
#ifndef LATENT_MIXTURE_GAUSSIANS_H
#define LATENT_MIXTURE_GAUSSIANS_H

#include "core/mixture/mixture.h"

/* With the shape of `covariances` for k components in d dimensions. The numbers are stored. */
typedef enum {
    LT_COVARIANCE_FULL,      /* k × d × d */
    LT_COVARIANCE_TIED,      /* d × d, shared */
    LT_COVARIANCE_DIAGONAL,  /* k × d */
    LT_COVARIANCE_SPHERICAL, /* k */
} lt_covariance_type;

/* A view of arrays that someone else owns. Only a fit writes to them. */
typedef struct {
    size_t count;
    size_t dimension;
    lt_covariance_type type;
    double *means; /* count × dimension */
    double *covariances;
} lt_gaussians;

/* How many numbers `covariances` holds. */
size_t lt_gaussians_covariance_size(const lt_gaussians *gaussians);

/* Component c's covariance of coordinates i and j, whatever the type. */
double lt_gaussians_covariance(const lt_gaussians *gaussians, size_t c, size_t i, size_t j);

/* LT_INVALID, naming `field`, unless every covariance is symmetric and positive definite. */
lt_status lt_gaussians_check(lt_task *task, const lt_gaussians *gaussians, const char *field);

typedef struct {
    double log_density;
    double distance; /* Mahalanobis's, squared */
} lt_marginal;

/* How component c fits the coordinates of `x` that are not NaN; NaNs if its covariance is singular.
 * Costs O(d³) for full covariances. `scratch` holds lt_gaussians_marginal_scratch numbers. */
lt_marginal lt_gaussians_marginal(const lt_gaussians *gaussians, size_t c, const double *x,
                                  double *scratch);
size_t lt_gaussians_marginal_scratch(const lt_gaussians *gaussians);

/* Draws row i of `rows` (n × dimension) from component components[i]. */
lt_status lt_gaussians_sample(lt_task *task, const lt_gaussians *gaussians,
                              const size_t *components, size_t n, lt_random *random, double *rows);

#endif
