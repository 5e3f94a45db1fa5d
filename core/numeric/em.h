/* The one loop of expectation-maximisation: restarts, stopping, progress and cancellation.
 *
 * A round is an E step and then an M step, and a run stops after the round whose E step found the
 * objective to have moved by less than `tol`. That is how scikit-learn and hmmlearn count, so from
 * one start all three return the same parameters. A `tol` of 0 runs exactly `max_iter` rounds.
 */
#ifndef LATENT_NUMERIC_EM_H
#define LATENT_NUMERIC_EM_H

#include "core/numeric/random.h"
#include "core/numeric/task.h"

typedef struct {
    size_t n_init; /* starts, of which the best is kept; 0 counts as 1 */
    size_t max_iter;
    double tol;
    uint64_t seed;
} lt_em_options;

typedef struct {
    const char *name;   /* a string literal, for progress and messages: "the mixture" */
    size_t size;        /* how many components or states, for a warning; 0 for no warning */
    double *parameters; /* all that the steps change and the result needs, in one run */
    size_t parameter_count;
    void *user;

    /* Chooses the first parameters; NULL when they are given, and then there is one run. */
    lt_status (*start)(void *user, lt_random *random);

    /* Gives the objective, to be maximised, at the parameters, and gathers what `maximize` needs.
     */
    lt_status (*expect)(void *user, double *objective);
    lt_status (*maximize)(void *user);

    /* A stopping rule, asked after each round, in place of the one on `tol`; may be NULL. */
    bool (*has_settled)(const void *user);

    /* Whether the last E step found a spurious maximum, which any sound run beats; may be NULL. */
    bool (*is_spurious)(const void *user);
} lt_em_problem;

typedef struct {
    double objective; /* at the parameters returned */
    size_t rounds;
    bool converged;
    bool spurious;
} lt_em_outcome;

/* Leaves the best run's parameters in the problem. Reaching max_iter is a warning. A run that fails
 * with LT_NUMERIC is passed over, unless all do. */
lt_status lt_em_run(lt_task *task, const lt_em_problem *problem, const lt_em_options *options,
                    lt_em_outcome *outcome);

#endif
