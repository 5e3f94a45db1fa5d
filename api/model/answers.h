/* The first few small answers that a model's version gave to a GET. A version never changes, so a
 * dashboard that polls it can be given the same bytes again, and most of a forecast's cost is in
 * printing them. A place is filled once and never emptied, so any thread may use these unlocked.
 * Zeroed, it is empty. */
#ifndef API_MODEL_ANSWERS_H
#define API_MODEL_ANSWERS_H

#include "api/engine/request.h"

enum {
    ANSWERS_KEPT = 4
};

typedef struct {
    _Atomic(struct kept_answer *) places[ANSWERS_KEPT];
} kept_answers;

/* Whether this request has been answered before; if so, the response is filled in. */
bool answers_recall(const kept_answers *kept, request *request);

/* Keeps the request's response, if it is small and there is a place and the memory for it. */
void answers_keep(kept_answers *kept, request *request);

size_t answers_bytes(const kept_answers *kept);
void answers_release(kept_answers *kept);

#endif
