/* The updates of an ensemble. Each takes the centred members A (n × N) and evidence, and leaves the
 * updated members less the old mean. Workspace comes from `arena`. */
#ifndef LATENT_FILTER_ANALYSIS_INTERNAL_H
#define LATENT_FILTER_ANALYSIS_INTERNAL_H

#include "core/filter/ensemble/evidence_internal.h"

/* analysis.c. The evidence is white. */

/* The EnKF's, with the evidence's factor. `D` (p × N) holds each member's perturbation of the
 * reading, and is destroyed. */
lt_status lt_analysis_gain(const lt_cloud *A, const lt_evidence *evidence, const double *factor,
                           double *D, lt_arena *arena);

/* The ETKF's. */
lt_status lt_analysis_transform(const lt_cloud *A, const lt_evidence *evidence, lt_arena *arena);

/* Mixes centred members by a uniformly random rotation that keeps their mean and covariance.
 * `work` has their size. */
lt_status lt_analysis_rotate(const lt_cloud *A, uint64_t seed, double *work, lt_arena *arena);

/* neighborhood.c */

/* The measurements in order along the first dimension. */
typedef struct {
    const lt_localization *localization;
    size_t count;
    struct lt_site *sites;
    size_t most; /* that any state has within reach along that dimension */
} lt_site_index;

lt_status lt_site_index_build(const lt_system *system, const lt_localization *localization,
                              lt_arena *arena, lt_site_index *index);

/* Lists the measurements that reach `state`, with their weights in (0, 1]. Returns how many. */
size_t lt_site_index_near(const lt_site_index *index, size_t state, size_t *measurements,
                          double *weights);

/* local.c */

/* The LETKF's. The evidence is white if the step's R is diagonal, and otherwise as gathered. */
lt_status lt_analysis_local(const lt_cloud *A, const lt_evidence *evidence, const lt_step *step,
                            const lt_site_index *index, lt_arena *arena);

#endif
