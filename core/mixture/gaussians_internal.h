/* The E and M steps of a set of normal distributions, a slab of rows at a time. */
#ifndef LATENT_MIXTURE_GAUSSIANS_INTERNAL_H
#define LATENT_MIXTURE_GAUSSIANS_INTERNAL_H

#include "core/mixture/gaussians.h"
#include "core/mixture/mixture_internal.h"

/* Whether the covariances have entries off the diagonal. */
static inline bool lt_gaussians_correlate(const lt_gaussians *gaussians)
{
    return gaussians->type <= LT_COVARIANCE_TIED && gaussians->dimension > 1;
}

/* The length of one component's factor, or of its second moments. */
static inline size_t lt_gaussians_factor_size(const lt_gaussians *gaussians)
{
    return gaussians->dimension * (lt_gaussians_correlate(gaussians) ? gaussians->dimension : 1);
}

/* The distributions, factored for evaluation. */
typedef struct {
    const lt_gaussians *of;
    double *whiteners; /* each component's L⁻¹ for L Lᵀ its covariance: d × d, or a diagonal */
    double *log_peaks; /* each one's log density at its mean */
    double *root;      /* workspace */
} lt_densities;

/* The caller tests the arena. */
lt_densities lt_densities_plan(lt_arena *arena, const lt_gaussians *gaussians);

/* Factors the covariances as they now are. LT_NUMERIC when one is singular. */
lt_status lt_densities_refresh(lt_task *task, const lt_densities *densities);

/* The log densities (k × count) of `columns` (d × count). `scratch` holds 2 d × count numbers. */
void lt_densities_evaluate(const lt_densities *densities, const double *columns, size_t count,
                           double *scratch, double *logs);

/* Refreshes, and warns when a component's variance in some direction is little more than `floor`.
 * `noun` is what the model calls a component. */
lt_status lt_densities_warn_of_collapse(lt_task *task, const lt_densities *densities, double floor,
                                        const char *noun);

/* The length of the sums below. They start with each component's total weight. */
size_t lt_gaussians_sum_count(const lt_gaussians *gaussians);

/* Adds the moments of `columns` (d × count) under `weights` (k × count). Scratch is as above. */
void lt_gaussians_accumulate(const lt_gaussians *gaussians, const double *columns,
                             const double *weights, size_t count, double *scratch, double *sums);

/* The M step, with `floor` added to every variance. Destroys all but the weights in `sums`. */
void lt_gaussians_update(const lt_gaussians *gaussians, double *sums, double floor);

/* Whether some component has the weight of too few rows to determine its covariance. */
bool lt_gaussians_any_starved(const lt_gaussians *gaussians, const double *sums);

/* Sets the distributions to those of a partition of `data`: by the nearest of `means` when that is
 * not NULL, and else by k-means. `shares` gets the fraction of the rows in each part. */
lt_status lt_gaussians_start(lt_task *task, const lt_gaussians *gaussians, lt_matrix data,
                             const double *means, double floor, lt_random *random, double *shares);

size_t lt_gaussians_free_parameters(const lt_gaussians *gaussians);

/* Sorts the components by their means, and gives the order that it applied. */
void lt_gaussians_sort(const lt_gaussians *gaussians, size_t *order);

#endif
