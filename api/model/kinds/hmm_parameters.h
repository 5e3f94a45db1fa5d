/* A hidden Markov model's parameters as options and as JSON, for the model and the live filter. */
#ifndef API_MODEL_KINDS_HMM_PARAMETERS_H
#define API_MODEL_KINDS_HMM_PARAMETERS_H

#include "api/base/options.h"
#include "core/mixture/hmm.h"

/* emission_type, symbols, start, transition, emission, means, covariances, covariance_type */
extern const option hmm_parameter_options[];

typedef struct {
    lt_hmm model;
    bool gaussian;

} hmm_parameters;

/* Whether the options ask for normal emissions, outright or by giving their parameters. */
bool hmm_options_are_gaussian(const options *options);

/* Reads and checks the parameters that are given, into `arena`. The caller has set `gaussian`, and
 * those of the model's sizes that it knows; the rest come from the options, or stay 0. */
bool hmm_parameters_read(scope *scope, lt_arena *arena, const options *options,
                         hmm_parameters *parameters);

/* A 422 that names the first parameter that is absent. `advice` ends it. */
bool hmm_parameters_need_all(scope *scope, const hmm_parameters *parameters, const char *advice);

/* Writes them as the members that hmm_parameters_read takes. */
void hmm_parameters_emit(buffer *out, const hmm_parameters *parameters);

#endif
