/* The lattice of steps and states on which a hidden Markov model is evaluated. */
#ifndef LATENT_MIXTURE_HMM_INTERNAL_H
#define LATENT_MIXTURE_HMM_INTERNAL_H

#include "core/mixture/gaussians_internal.h"
#include "core/mixture/hmm.h"

/* Rows of the lattice are padded with zeros to a multiple of this. */
enum {
    LT_QUAD = 4
};

typedef double lt_quad
    __attribute__((vector_size(LT_QUAD * sizeof(double)), aligned(8), may_alias));

/* What a pass finds in a run of sequences. */
typedef struct {
    double log_likelihood;
    size_t failure; /* the first row, from 1, that the pass could not cross; 0 for none */
    double *moves;  /* states × width: expected transitions */
    double *work;   /* 2 rows */
} lt_tally;

typedef struct {
    lt_task *task;
    const lt_hmm *model;
    lt_sequences data;
    size_t width;
    size_t *bounds; /* where each sequence starts, and the last ends */

    /* The model, padded: as probabilities for the scaled pass, as logarithms for the others. */
    double *start;
    double *forward;   /* width × width: the transition matrix */
    double *backward;  /* its transpose */
    double *by_symbol; /* (symbols + 1) × width; the last row is for a missing symbol */
    lt_densities densities;
    bool in_logs;

    double *evidence; /* steps × width: each state's likelihood of the step; a pass destroys it */
    double *posteriors; /* steps × width: each state's probability, given its whole sequence */
    size_t *path;       /* for Viterbi's pass */

    lt_sweep observing;
    size_t grain;      /* of sequences, to a tally */
    lt_tally *tallies; /* after a pass, the first holds the totals */
} lt_lattice;

/* Checks the symbols, and takes memory from `arena`. */
lt_status lt_lattice_open(lt_lattice *lattice, lt_task *task, lt_arena *arena, const lt_hmm *model,
                          lt_sequences data);

/* Fills `posteriors` and the totals for the model as it now is. */
lt_status lt_lattice_smooth(lt_lattice *lattice);

/* A pass over the sequence in rows [begin, end). It gives up when the task is cancelled. */
typedef void lt_chain_pass(const lt_lattice *lattice, size_t begin, size_t end, lt_tally *tally);

/* Forward-backward. The scaled form fails, rather than be inexact, where probabilities underflow;
 * it leaves `moves` still to be multiplied by the transition matrix. */
lt_chain_pass lt_chain_smooth_scaled;
lt_chain_pass lt_chain_smooth_logs;

/* Viterbi, on logarithms. */
lt_chain_pass lt_chain_decode;

#endif
