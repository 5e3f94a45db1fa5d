/* One version of a model: its stored bytes, decoded. It never changes, and is shared by counting
 * references, so a request can go on with it while the name moves to a newer one.
 *
 * The bytes are the kind's state with five more items: ".kind", ".options" (JSON, as given),
 * ".result" (JSON), ".warnings" and ".position", the number of appends that the state includes.
 */
#ifndef API_MODEL_VERSION_H
#define API_MODEL_VERSION_H

#include "api/model/answers.h"
#include "api/model/kind.h"

typedef struct {
    fitted model;
    span bytes;
    const record_item *warnings;
    size_t position;
    lt_arena arena;
    void *memory; /* that `bytes` lies in, when it is not in the arena */
    kept_answers forecasts;
    atomic_size_t references;
} model_version;

/* The stored form of a fit that has just run in `scope`, whose warnings it keeps. */
span version_encode(scope *scope, const fitted *model, size_t position);

/* Both give one reference. The first copies the bytes; the second takes memory from malloc, and
 * frees it on failure too. */
model_version *version_create(scope *scope, span bytes);
model_version *version_adopt(scope *scope, void *memory, size_t size);

/* The next version: `version` with rows appended. `*refit_due` and `members`, the kind's part of
 * the answer, may be NULL. */
model_version *version_append(scope *scope, const model_version *version, const table *data,
                              bool *refit_due, buffer *members);

model_version *version_retain(model_version *version);

/* Accepts NULL. */
void version_release(model_version *version);

#endif
