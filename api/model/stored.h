/* A named model, in memory and in the store.
 *
 * In STORE_MODEL, the summary says how the latest fit stands, the body is the version that serves
 * (empty before the first), and the log holds the tables appended since that body was written.
 * While a fit is pending, STORE_FIT holds its request under the same name. The two always change in
 * one commit.
 */
#ifndef API_MODEL_STORED_H
#define API_MODEL_STORED_H

#include "api/model/models.h"
#include "api/model/version.h"

/* The numbers are stored. A pending fit is "running" while it is leased, and "queued" otherwise. */
typedef enum {
    FIT_PENDING = 0,
    FIT_READY = 1,
    FIT_FAILED = 2,
    FIT_CANCELLED = 3,
} fit_state;

enum {
    KIND_NAME_SIZE = 64
};

typedef struct {
    char kind[KIND_NAME_SIZE];
    fit_state state;
    uint64_t fit;     /* the latest fit, by its version in STORE_FIT */
    uint64_t serving; /* the fit that serves, or 0 */
    problem failure;  /* when FIT_FAILED */
} fit_status;

typedef struct {
    fit_status status;
    model_version *version; /* NULL until a fit has finished */
    size_t body_position;   /* of the stored body */
    buffer tail;            /* the log: a u64 size and the bytes of each entry */
} stored_model;

bool status_decode(scope *scope, span summary, fit_status *status);

/* Stages a new status, and leaves the model to be loaded again. NULL on failure. */
store_change *model_set_status(request *request, claim *claim, const fit_status *status);

/* Stages `bytes` as the version that serves, from the fit with that number. */
bool model_set_version(request *request, claim *claim, const char *kind, uint64_t fit, span bytes);

/* Stages the name's pending fit, if it has one, to be replaced by `*next`, or with NULL deleted.
 * The caller fills in `summary` and `body`; this sets the rest. */
bool model_set_fit(request *request, const claim *claim, store_change *next);

/* `version`, which this consumes, brought up to date with the appends that came after it. */
model_version *model_catch_up(scope *scope, const stored_model *model, model_version *version);

/* A reference to the version that serves under the request's name, known to be durable. The claim
 * has ended, and the caller releases the reference. */
model_version *model_acquire(request *request);

#endif
