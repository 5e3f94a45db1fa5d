/* What a filter says after a step: the answer to an observation, an event, and a history row. */
#ifndef API_FILTER_ESTIMATE_H
#define API_FILTER_ESTIMATE_H

#include "api/base/options.h"
#include "core/filter/filter.h"

/* NaN is "none". */
typedef struct {
    size_t states;
    size_t measurements;
    uint64_t step;
    double t;
    bool dated;
    double *x;
    double *std;
    double *P; /* NULL when it is not kept */
    const double *innovation;
    double nis;
    bool rejected;
    double log_likelihood;
    const char *extra_name; /* NULL when the method has no extra */
    double extra;
} estimate;

/* Whether an answer holds P: `covariance` if it is given (`options` may be NULL), else by size. */
bool estimate_wants_covariance(const options *options, size_t states);

/* Makes room for the estimates of a filter. */
bool estimate_open(scope *scope, const lt_filter *filter, bool covariance, estimate *estimate);

/* Fills it in from a state, which it then borrows. A 422 when it overflows. */
bool estimate_take(scope *scope, lt_runner *runner, const double *state, bool dated,
                   estimate *estimate);

/* Writes its members; P only with `covariance`, and when it is kept. */
void estimate_emit(buffer *out, const estimate *estimate, bool covariance);

/* About how much text that is. */
double estimate_text_size(const lt_system *system, bool covariance);

#endif
