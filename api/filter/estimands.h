/* The option `estimate` of tuning and of state-space models: which entries of a definition are
 * free, and how their estimates are written back into one. */
#ifndef API_FILTER_ESTIMANDS_H
#define API_FILTER_ESTIMANDS_H

#include "api/filter/definition.h"
#include "core/filter/identify.h"

/* clang-format off */
/* The options of the search, as lines of a group. `parts` begins the help of `estimate`. */
#define ESTIMATE_OPTIONS(parts)                                                                    \
    {"estimate", OPTION_JSON, .help = parts "; each whole, or as diag(Q), or as Q[0,1]"},          \
    {"max_iter", OPTION_COUNT, .fallback = "1000", .min = 1, .max = 1e8,                           \
     .help = "Iterations of the search, at most"},                                                 \
    {"tol", OPTION_NUMBER, .fallback = "1e-9", .min = 0, .max = INFINITY,                          \
     .help = "Stop when the mean log-likelihood of a step gains less"}
/* clang-format on */

/* What is estimated unless the caller says: R, and the process noise in the definition's form. */
const char *estimands_of_noise(const filter_definition *definition);

/* Sets the problem's start, free entries, max_iter and tol, with the polish on. `fallback` is a
 * text such as "Q,R", for when there is no `estimate`. */
bool estimands_read(scope *scope, const options *options, const char *fallback,
                    const filter_definition *definition, lt_identification *problem);

/* Writes one part of a system in full, as a member. */
void part_emit(scope *scope, buffer *out, const lt_system *system, lt_part part);

/* Writes the members that put the estimates into the definition. */
void estimands_emit(scope *scope, buffer *out, const filter_definition *definition,
                    const lt_identification *problem, const lt_system *estimated);

#endif
