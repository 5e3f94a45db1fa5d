/* From a request's query and body to a fitted record: the part of a fit that is the same in the
 * background and in a one-call request. */
#ifndef API_MODEL_FIT_H
#define API_MODEL_FIT_H

#include "api/engine/request.h"
#include "api/model/kind.h"

extern const option fit_options[];  /* kind, seed */
extern const option wait_options[]; /* wait, as a PUT has it */

typedef struct {
    const model_kind *kind;
    options options;
    const table *data;
} fit_order;

/* A 422 that suggests the nearest name when there is no such kind. */
const model_kind *model_kind_find(scope *scope, const char *name);

/* The options that are stored with a model of this kind. */
option_set model_option_set(const model_kind *kind);

/* The kind that an input names, or `fallback`, which may be NULL to require one. */
const model_kind *fit_kind(scope *scope, const input *input, const char *fallback);

/* Reads the options, those of `more` too, and the data. */
bool fit_read(scope *scope, const input *input, const model_kind *kind, option_set more,
              fit_order *order);

/* Runs a kind's `fit` or `refit` on a prepared call. `*model` then lives in the call's scope, and
 * its state holds the embedding and labels too. */
bool fit_run(const model_kind *kind, model_function *fit, model_call *call, fitted *model);

/* Runs any function of a kind, and checks that what it left is complete and finite. The caller
 * releases `call->out`. */
bool model_run(model_function *function, model_call *call);

bool model_labels(scope *scope, const fitted *model, table *labels);

#endif
