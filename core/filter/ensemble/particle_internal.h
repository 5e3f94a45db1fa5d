/* The particle filter's ways to take in a reading. */
#ifndef LATENT_FILTER_PARTICLE_INTERNAL_H
#define LATENT_FILTER_PARTICLE_INTERNAL_H

#include "core/filter/ensemble/evidence_internal.h"

typedef struct {
    const lt_filter *filter;
    const lt_step *step;
    lt_cloud particles; /* moved, with their weights before the reading */
    double *scores;     /* N: receives the log of each particle's factor of likelihood */
    double *work;       /* lt_proposal_work_rows × N */
    lt_arena *arena;
} lt_proposal;

size_t lt_proposal_work_rows(const lt_filter *filter);

/* Adds the process noise, and if anything is observed judges the reading. Unless it is rejected,
 * fills in the scores, which are finite or -∞. */
lt_status lt_propose(const lt_proposal *proposal, lt_outcome *outcome);

static inline bool lt_step_has_measurement(const lt_system *system, const lt_step *step)
{
    return system->h || step->H.structure != LT_ABSENT;
}

#endif
