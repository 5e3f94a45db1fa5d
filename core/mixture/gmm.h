/* Gaussian mixtures, fitted by EM from a k-means partition or from a given start. */
#ifndef LATENT_MIXTURE_GMM_H
#define LATENT_MIXTURE_GMM_H

#include "core/mixture/gaussians.h"

typedef struct {
    double *weights;
    lt_gaussians components;
} lt_gmm;

typedef struct {
    size_t n_components;
    lt_covariance_type covariance_type;
    double reg_covar; /* added to every variance */
    lt_em_options em; /* `tol` is on the mean log-likelihood of a row */

    /* Parts of the start, each valid or NULL. Without `means`, the components come back sorted. */
    const double *weights;
    const double *means;
    const double *covariances;
} lt_gmm_options;

/* The data is finite. The model lives in `arena`. LT_INVALID for too few distinct rows, and
 * LT_NUMERIC when a covariance becomes singular in spite of `reg_covar`. */
lt_status lt_gmm_fit(lt_task *task, lt_arena *arena, lt_matrix data, const lt_gmm_options *options,
                     lt_gmm *model, lt_mixture_summary *summary);

lt_status lt_gmm_predict(lt_task *task, const lt_gmm *model, lt_matrix data,
                         const lt_membership *membership);

/* Draws n rows, and says which component gave each. */
lt_status lt_gmm_sample(lt_task *task, const lt_gmm *model, size_t n, uint64_t seed,
                        size_t *clusters, double *rows);

#endif
