/* The part of the `nmf` kind that `lsi` builds on. */
#ifndef API_MODEL_KINDS_NMF_H
#define API_MODEL_KINDS_NMF_H

#include "api/model/kinds/maps.h"
#include "core/embed/nmf.h"

/* All but `n_components` and the start. */
extern const option nmf_options[];

lt_nmf_options nmf_read_options(const model_call *call, size_t count);

/* Fits X, stores the model, emits all of its result but `components`, and sets the embedding. */
bool nmf_fit_operand(model_call *call, const lt_operand *X, const lt_nmf_options *settings,
                     lt_matrix *components);

/* Sets the call's matrix to the weights of X's rows under the stored model. */
bool nmf_embed(model_call *call, const lt_operand *X);

#endif
