/* The exact discrete form of dx/dt = A x + B u + w, where w has the spectral density Qc. */
#ifndef LATENT_FILTER_CONTINUOUS_H
#define LATENT_FILTER_CONTINUOUS_H

#include "core/filter/filter.h"

/* x' = F x + B u + noise of covariance Q, over `dt`. Q includes the system's own Q. A system
 * without A has only its Q here, Q + Qc dt. Diagonal matrices stay diagonal. */
typedef struct lt_transition {
    double dt;
    lt_operator F;
    lt_operator B;
    lt_operator Q;
} lt_transition;

/* The doubles that a transition's matrices take, and those that finding them takes. */
size_t lt_transition_size(const lt_system *system, const lt_operator *Q);
size_t lt_transition_work_size(const lt_system *system, const lt_operator *Q);

/* Finds the transition over dt >= 0, with `Q` in place of the system's. Its matrices lie in `room`.
 * It costs O(n³ log(|A| dt)), and an overflow leaves values that are not finite. */
void lt_transition_find(const lt_system *system, const lt_operator *Q, double dt, double *room,
                        double *work, lt_transition *transition);

#endif
