/* Hidden Markov models with categorical or normal emissions (Rabiner, 1989).
 *
 * A pass over T steps with k states costs O(T k²) time and 2 T k doubles. Sequences run in
 * parallel. No length of sequence, and no zero or tiny probability, makes a result underflow.
 */
#ifndef LATENT_MIXTURE_HMM_H
#define LATENT_MIXTURE_HMM_H

#include "core/mixture/gaussians.h"

/* A view of arrays that someone else owns. Only a fit writes to them. */
typedef struct {
    size_t states;
    double *start;            /* of the state at a sequence's first step */
    double *transition;       /* states × states; a row is the state left */
    size_t symbols;           /* 0 for normal emissions */
    const char *const *names; /* the symbols', for messages; NULL when they have only numbers */
    double *emission;         /* states × symbols */
    lt_gaussians gaussians;
} lt_hmm;

/* Sequences end to end. A step is a symbol's number, or a point; NaN is missing. */
typedef struct {
    lt_matrix steps;
    const size_t *lengths; /* each at least 1, and summing to the rows */
    size_t count;

} lt_sequences;

typedef struct {
    /* The sizes, and those parts of the start that are given and valid; the rest are NULL. With
     * `emission` or the means there is one run. With no part at all the states come back sorted. */
    lt_hmm initial;
    double reg_covar; /* added to every variance */
    lt_em_options em; /* `tol` is on the log-likelihood of all the data */
} lt_hmm_options;

/* Baum-Welch. The model lives in `arena`. LT_INVALID for a number that is no symbol's, for a point
 * that is partly missing, and for a sequence that the start makes impossible. */
lt_status lt_hmm_fit(lt_task *task, lt_arena *arena, lt_sequences data,
                     const lt_hmm_options *options, lt_hmm *model, lt_mixture_summary *summary);

typedef struct {
    size_t *path;          /* the caller's, for each step: the likeliest run of states */
    double *probabilities; /* the caller's, steps × states: given the whole sequence */
    double log_likelihood;
    double path_log_probability; /* of the path and the data together */
} lt_hmm_decoding;

/* LT_INVALID for a number that is no symbol's, and for an impossible sequence. */
lt_status lt_hmm_decode(lt_task *task, const lt_hmm *model, lt_sequences data,
                        lt_hmm_decoding *decoding);

/* Draws one sequence of n steps: its states, and its symbols' numbers or its points. */
lt_status lt_hmm_sample(lt_task *task, const lt_hmm *model, size_t n, uint64_t seed, size_t *states,
                        double *steps);

/* Describes a step, counted from 1, that no state can explain, and is LT_INVALID. `sequence` names
 * its sequence, and `symbol` is ignored for normal emissions. */
lt_status lt_hmm_refuse(lt_task *task, const char *field, const lt_hmm *model, double symbol,
                        const char *sequence, size_t step);

/* log Σ exp(a[i] + b[i]): the product of two vectors held as logarithms, -∞ included. */
double lt_log_dot(const double *a, const double *b, size_t count);

static inline size_t lt_hmm_step_size(const lt_hmm *model)
{
    return model->symbols > 0 ? 1 : model->gaussians.dimension;
}

#endif
