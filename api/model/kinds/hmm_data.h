/* A table as the steps of a hidden Markov model: symbols by their numbers, or points. */
#ifndef API_MODEL_KINDS_HMM_DATA_H
#define API_MODEL_KINDS_HMM_DATA_H

#include "api/model/kind.h"
#include "api/model/kinds/hmm_parameters.h"

/* Whether a fit's emissions are normal: by its options, or else because its data has fractions. */
bool hmm_data_is_gaussian(model_call *call, bool *gaussian);

bool hmm_data_points(model_call *call, lt_matrix *steps);

/* When `parameters` has no symbols yet, they are found in the data: the whole numbers from 0 to the
 * largest, or else the distinct values in order. A 422 names a symbol that is not among them. */
bool hmm_data_symbols(model_call *call, hmm_parameters *parameters, lt_matrix *steps);

#endif
