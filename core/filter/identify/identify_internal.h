/* What the stages of system identification share. */
#ifndef LATENT_FILTER_IDENTIFY_INTERNAL_H
#define LATENT_FILTER_IDENTIFY_INTERNAL_H

#include "core/filter/identify.h"

/* One matrix, dense, and what the last evaluation learnt of it. */
typedef struct {
    size_t rows;
    size_t cols;
    const bool *free; /* NULL when it is held */
    double *values;
    double *score; /* the log-likelihood's derivative by each entry */

    /* For a covariance, the sum of the precisions with which the data sees its noise (rows × rows).
     * For coefficients, the sum of the second moments of what they multiply (cols × cols). */
    double *weight;
    double uses; /* the steps in that sum */
} lt_estimand;

typedef struct {
    lt_task *task;
    const lt_identification *problem;
    bool scored; /* whether the score is known, as it is for the Kalman filter */
    size_t steps;
    lt_estimand parts[LT_PART_COUNT];
    double *values; /* all the parts', in one run */
    size_t value_count;
    double *sums; /* all their scores and weights, likewise */
    size_t sum_count;
    double *tape; /* what the smoother needs of each step of a sequence */
    double *work; /* lt_search_work_size doubles */

    double log_likelihood; /* at the last evaluation */
    double best;           /* the highest so far, */
    double *best_values;   /* and where */
    lt_status failure;     /* of memory, in an evaluation that could not report it */
} lt_search;

static inline bool lt_part_is_covariance(lt_part part)
{
    return part >= LT_PART_Q;
}

/* The noise of the equation in which some coefficients stand. */
static inline lt_part lt_part_noise(lt_part part)
{
    static const lt_part noises[] = {
        [LT_PART_F] = LT_PART_Q,
        [LT_PART_B] = LT_PART_Q,
        [LT_PART_H] = LT_PART_R,
        [LT_PART_X0] = LT_PART_P0,
    };
    return noises[part];
}

size_t lt_search_work_size(const lt_system *system);
size_t lt_search_record_size(const lt_system *system);

/* The start's system, with the search's values for its free parts. */
lt_system lt_search_system(const lt_search *search);

/* Finds the log-likelihood at `values`, and when `scored` the scores and weights, in which P0
 * counts as fixed. LT_NUMERIC or LT_INVALID, with the reason in `task`, where the values make no
 * model. */
lt_status lt_search_evaluate(lt_search *search, lt_task *task);

/* Filters and smooths the first `most` steps of each sequence, for their log-likelihood, scores and
 * weights. Workspace comes from `arena`. */
lt_status lt_search_smooth(lt_search *search, const lt_runner *runner, lt_arena *arena,
                           size_t most);

/* Adds to the scores of F and Q what they owe to a stationary P0. */
void lt_search_score_stationary(lt_search *search);

/* Goes back to the best values, and evaluates them. */
lt_status lt_search_return(lt_search *search);

/* Replaces X by the solution of X = F X Fᵀ + (X as it was). LT_NUMERIC unless F is stable.
 * `work` holds 2 n² numbers. */
lt_status lt_lyapunov_solve(const double *F, size_t n, double *X, double *work);

/* Whether F's eigenvalues lie inside the unit circle. `work` holds 3 n² numbers. */
bool lt_dynamics_are_stable(const double *F, size_t n, double *work);

/* Whether a covariance's free entries form whole blocks that are independent of all the rest. */
bool lt_estimand_is_blocked(const lt_estimand *part);

/* The two stages. Each starts from the best values, and adds its iterations to the result. */
lt_status lt_search_em(lt_search *search, size_t max_iter, double tol, lt_identified *result);
lt_status lt_search_polish(lt_search *search, lt_identified *result);

/* Starts a state as a sequence of `data` does. */
lt_status lt_recordings_start(lt_runner *runner, const lt_recordings *data, double *state);

#endif
