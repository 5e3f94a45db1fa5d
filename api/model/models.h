/* The routes under /v1/models, the one-call fits, and what other parts of api/ need of models. */
#ifndef API_MODEL_MODELS_H
#define API_MODEL_MODELS_H

#include "api/engine/claim.h"
#include "api/model/kind.h"

extern const resident_type model_type;

/* The version that a claimed model serves, good while the claim lasts.
 * NULL with a 404, or with a 409 when no fit of it has finished. */
const fitted *claim_fitted(request *request, const claim *claim);

/* Appends rows to a claimed series model and stages the change, which one request may do once.
 * A failure changes nothing. Needs LANE_WORKER. */
bool claim_append(request *request, claim *claim, const table *data);

#endif
