/* System identification: the matrices of a state-space model, by maximum likelihood.
 *
 * For the Kalman filter, EM finds the neighbourhood of the maximum and BFGS then climbs it on the
 * exact score. One evaluation costs O(T (n + m)³) time and about 4 n² doubles for each step of the
 * longest sequence. Any other method has only its noises estimated, from differences of the
 * likelihood that it reports itself.
 */
#ifndef LATENT_FILTER_IDENTIFY_H
#define LATENT_FILTER_IDENTIFY_H

#include "core/filter/filter.h"
#include "core/numeric/linalg.h"

typedef enum {
    LT_PART_F,
    LT_PART_B,
    LT_PART_H,
    LT_PART_X0, /* n × 1 */
    LT_PART_Q,  /* the covariances start here */
    LT_PART_QC,
    LT_PART_R,
    LT_PART_P0,
    LT_PART_COUNT,
} lt_part;

/* "F", "B", ..., as string literals. */
extern const char *const lt_part_names[LT_PART_COUNT];

/* A part of a system, with its shape even when it is absent. */
lt_operator lt_system_part(const lt_system *system, lt_part part);

/* Sequences end to end, each of which starts from x0 and P0. */
typedef struct {
    const lt_observation *observations;
    const size_t *lengths;
    size_t count;
    const double *resumed; /* a state whose count of steps and times they go on from, or NULL */
} lt_recordings;

typedef struct {
    const lt_filter *start; /* its gate is not applied */
    const bool
        *free[LT_PART_COUNT]; /* the entries to estimate, or NULL; a covariance's symmetric */
    bool stationary;          /* P0 is the covariance that F and Q keep */
    lt_recordings data;
    size_t burn; /* for the Kalman filter: first steps of each sequence to condition on, not to
                    score */

    bool polish; /* otherwise EM alone, which leaves what it has no formula for */
    size_t max_iter;
    double tol; /* on the mean log-likelihood of a step */
} lt_identification;

typedef struct {
    lt_system system; /* the start's, with each part that was estimated dense */
    double log_likelihood;
    size_t free_parameters;
    size_t readings; /* the numbers that were observed and scored */
    size_t iterations;
    bool converged;
    bool exact; /* the readings have no noise, and so the likelihood has no maximum */
} lt_identified;

/* How many numbers are free; a covariance's pair of entries counts once. */
size_t lt_identify_free_count(const lt_identification *problem);

/* The bytes that lt_identify takes, for a caller that keeps a budget. */
double lt_identify_bytes(const lt_identification *problem);

/* The result lives in `arena` and borrows from the start. A free variance that starts at zero is
 * given a start from the data. LT_INVALID for a part that cannot be estimated, for too few
 * readings, and for a constant measurement whose noise is free.
 */
lt_status lt_identify(lt_task *task, lt_arena *arena, const lt_identification *problem,
                      lt_identified *result);

/* A stable system of `states` states with discrete dynamics, from which to start when nothing is
 * known: F, H, Q and R, with x0 zero and P0, the states' second moment, the identity. The
 * observations all have a z. It lives in `arena`. */
lt_status lt_identify_guess(lt_task *task, lt_arena *arena, lt_recordings data, size_t measurements,
                            size_t states, lt_system *system);

/* Whether a filter's innovations are as large as it expects, and independent. */
typedef struct {
    double log_likelihood;
    double mean_nis;        /* for each number observed: 1 when the noises are right */
    double nis_p_value;     /* two-sided */
    double autocorrelation; /* at lag 1: 0 when their balance is right */
    double whiteness_p_value;
} lt_consistency;

/* Runs a prepared filter over one sequence, gate and all, and says which readings it rejects. Those
 * count for nothing. `rejected` may be NULL. */
lt_status lt_filter_consistency(lt_task *task, const lt_filter *filter, lt_recordings data,
                                bool *rejected, lt_consistency *consistency);

#endif
