/* Filters and models in memory, and the one way to change them.
 *
 * A request claims a name, and then has its object to itself until the handler returns. Nothing
 * blocks: a request that meets another's claim, or a name that must first be loaded, is rerun.
 * Claims end as the changes are queued, so the next request builds on them while they commit.
 *
 * No answer, refusals included, leaves before all that its request saw is durable and known to be
 * current. When a commit fails, or a handler fails after claim_change, the objects are dropped and
 * come back from the store.
 */
#ifndef API_ENGINE_CLAIM_H
#define API_ENGINE_CLAIM_H

#include "api/engine/request.h"

typedef struct {
    store_space space;
    const char *noun; /* "filter" */

    /* Builds the object in memory of its own. Runs off the network threads. NULL on failure. */
    void *(*load)(scope *scope, store_view *view);
    void (*destroy)(void *object);
    size_t (*bytes)(const void *object);
} resident_type;

typedef struct claim {
    const char *name;
    bool exists;
    void *object;          /* NULL when the name does not exist or is damaged */
    const problem *damage; /* why it did not load, or NULL; it can still be replaced or deleted */
} claim;

/* NULL means that the handler returns false. Claim every name before changing any. A second claim
 * of one name gives the same claim. */
claim *request_claim(request *request, const resident_type *type, const char *name);

/* The object; or NULL, with a 404 or the damage as the problem. */
void *claim_object(request *request, const claim *claim);

/* The change that will be stored for this name, with its versions set. The caller fills in what to
 * write, in memory that lasts as long as the scope. Call it once the object has changed for good:
 * a handler that undoes its own work and fails without it keeps the object in memory. */
store_change *claim_change(request *request, claim *claim);

/* Destroys the object, and takes ownership of a new one. Both imply claim_change. */
store_change *claim_replace(request *request, claim *claim, void *object);
void claim_delete(request *request, claim *claim);

/* As claim_change, when the object has not been changed to match: it is loaded again when next
 * claimed. */
store_change *claim_rewrite(request *request, claim *claim);

/* Adds to the commit a change to a name that is never kept in memory. */
bool request_stage(request *request, store_change change);

/* Ends the claims of a request that has changed nothing, so that it can compute at length on a copy
 * or a counted reference without holding others up. False means that the handler returns false. */
bool request_unclaim(request *request);

/* Opens a view for a handler that reads what is durable and needs no claim; 404 when absent.
 * Needs LANE_WORKER. The caller closes it. */
store_view *request_view(request *request, const resident_type *type, const char *name);

#endif
