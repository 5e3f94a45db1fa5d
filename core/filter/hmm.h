/* The forward filter of a hidden Markov model. Its settings are an lt_hmm.
 *
 * The estimate is the states' probabilities, and `start` applies at the first observation. A
 * reading is a symbol's number or a point. A symbol's forecast is each symbol's probability.
 *
 * For the gate, a point's nis is its squared Mahalanobis distance from the nearest state that can
 * be reached. A symbol's is the chi-square value, of one degree, whose tail is the probability of
 * all the symbols that were no likelier.
 */
#ifndef LATENT_FILTER_HMM_H
#define LATENT_FILTER_HMM_H

#include "core/filter/filter.h"
#include "core/mixture/hmm.h"

/* The belief is each state's log probability, with -1e300 for a probability of zero. */
extern const lt_filter_method lt_hmm_filter;

#endif
