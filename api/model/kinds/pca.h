/* The part of the `pca` kind that `mca` builds on. */
#ifndef API_MODEL_KINDS_PCA_H
#define API_MODEL_KINDS_PCA_H

#include "api/model/kinds/maps.h"
#include "core/embed/pca.h"

/* All but `scale`. */
extern const option pca_options[];

/* Fits `features`, stores the model, emits its result and sets the embedding. */
bool pca_fit_features(model_call *call, const lt_matrix *features);

/* The stored model, which must have `features` columns unless that is RECORD_ANY. */
bool pca_load(model_call *call, size_t features, lt_pca *pca);

/* Sets the call's matrix to the coordinates of `features`. */
bool pca_embed(model_call *call, const lt_pca *pca, const lt_matrix *features);

/* Sets the call's matrix to the features that the request's coordinates stand for. */
bool pca_reconstruct(model_call *call, const lt_pca *pca);

#endif
