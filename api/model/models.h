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
 * A failure changes nothing. Needs LANE_WORKER. `members`, which may be NULL, gets the kind's part
 * of the answer. */
bool claim_append(request *request, claim *claim, const table *data, buffer *members);

/* The last part of the action's path. */
const char *model_action_name(model_action_id id);

extern const option model_get_options[];
extern const option model_import_options[];
extern const option sample_options[];

request_handler model_put, model_get, model_list, model_delete, model_cancel, model_events;
request_handler model_export, model_import;
request_handler model_get_embedding, model_observe;
request_handler model_transform, model_inverse_transform, model_predict, model_sample;
request_handler model_forecast, model_history, model_backtest;
request_handler embed_once, forecast_once;

#endif
