/* A request's claims, and how they become one write to the store.
 *
 * Each change expects the version that the one before it left, so a failed commit takes with it
 * all that was built on it. A name that was only read gets a change that checks its version, when
 * there is any doubt: while earlier changes are still on their way, or when other daemons write
 * too.
 */
#include "api/engine/claim.h"

#include "api/base/thread.h"
#include "api/engine/registry.h"

typedef struct holding {
    claim claim;        /* first, so that a claim is its holding */
    resident *resident; /* NULL for a staged change */
    store_change change;
    bool changed;
    bool rewritten;
    struct holding *next;
} holding;

static void hold(job *job, holding *held)
{
    held->next = job->holdings;
    job->holdings = held;
    job->holding_count++;
}

static bool refuse_absent(scope *scope, const resident_type *type, const char *name)
{
    return refuse(scope, HTTP_NOT_FOUND, NULL, "there is no %s called \"%s\"; a PUT creates it",
                  type->noun, name);
}

/* Claiming */

/* What the store holds and this daemon cannot use is damaged, or over a limit since lowered. */
static bool keep_damage(scope *scope, holding *held, const problem *failure)
{
    if (failure->status == HTTP_BUSY) {
        scope->problem = *failure;
        return false;
    }
    problem *damage = lt_arena_copy(&scope->arena, failure, 1, sizeof *failure);
    if (damage && damage->status != HTTP_TOO_LARGE) {
        damage->status = HTTP_DAMAGED;
    }
    held->claim.damage = damage;
    return damage != NULL;
}

static bool load(request *request, holding *held)
{
    resident *resident = held->resident;
    if (resident->object) {
        resident->type->destroy(resident->object);
    }
    resident->object = NULL;
    resident->version = 0;
    store_view *view = NULL;
    store_status status =
        store_view_open(request->store, resident->type->space, resident->name, &view);
    if (status != STORE_OK) {
        resident->loaded = status == STORE_ABSENT;
        return resident->loaded || scope_check_store(&request->scope, status);
    }
    /* A scope of its own, so that a replay's warnings and memory do not reach the request. */
    scope loading;
    engine_open_scope(request->engine, &loading);
    resident->version = view->version;
    resident->object = resident->type->load(&loading, view);
    resident->loaded = resident->object != NULL;
    store_view_close(view);
    bool usable = resident->loaded || keep_damage(&request->scope, held, scope_failure(&loading));
    scope_clear(&loading);
    return usable;
}

static claim *begin_claim(request *request, resident *resident, holding *held)
{
    resident->holding = held;
    held->resident = resident;
    if (!resident->loaded && !load(request, held)) {
        registry_give_back(request->engine->registry, resident, false, true);
        return NULL;
    }
    held->claim.name = resident->name;
    held->claim.exists = resident->version != 0;
    held->claim.object = resident->object;
    held->change = (store_change){.space = resident->type->space,
                                  .name = resident->name,
                                  .expected = resident->version,
                                  .version = resident->version};
    hold(job_of(request), held);
    return &held->claim;
}

claim *request_claim(request *request, const resident_type *type, const char *name)
{
    job *job = job_of(request);
    holding *held = job->pause ? NULL : LT_ARRAY(&request->scope.arena, holding, 1);
    if (!held) {
        return NULL;
    }
    resident *resident = NULL;
    bool may_load = request->lane != LANE_NETWORK;
    switch (registry_take(request->engine->registry, job, type, name, may_load, &resident)) {
    case TAKEN:
        return begin_claim(request, resident, held);
    case TAKEN_BEFORE:
        return &resident->holding->claim;
    case TAKE_BUSY:
        job->pause = PAUSE_CLAIM;
        job->awaited = resident;
        break;
    case TAKE_COLD:
        request_need_lane(request, LANE_WORKER);
        break;
    case TAKE_NO_MEMORY:
        break;
    }
    return NULL;
}

void *claim_object(request *request, const claim *claim)
{
    if (claim->damage) {
        request->scope.problem = *claim->damage;
    } else if (!claim->object) {
        refuse_absent(&request->scope, ((const holding *)claim)->resident->type, claim->name);
    }
    return claim->object;
}

store_view *request_view(request *request, const resident_type *type, const char *name)
{
    if (!request_need_lane(request, LANE_WORKER)) {
        return NULL;
    }
    store_view *view = NULL;
    store_status status = store_view_open(request->store, type->space, name, &view);
    if (status == STORE_ABSENT) {
        refuse_absent(&request->scope, type, name);
        return NULL;
    }
    return scope_check_store(&request->scope, status) ? view : NULL;
}

/* Changing */

store_change *claim_change(request *request, claim *claim)
{
    holding *held = (holding *)claim;
    if (!held->changed || held->change.version == 0) {
        held->changed = true;
        held->change.version = store_new_version(request->store);
    }
    return &held->change;
}

store_change *claim_replace(request *request, claim *claim, void *object)
{
    resident *resident = ((holding *)claim)->resident;
    if (resident->object) {
        resident->type->destroy(resident->object);
    }
    resident->object = object;
    resident->loaded = true;
    *claim = (struct claim){.name = claim->name, .exists = object != NULL, .object = object};
    return claim_change(request, claim);
}

void claim_delete(request *request, claim *claim)
{
    claim_replace(request, claim, NULL)->version = 0;
}

store_change *claim_rewrite(request *request, claim *claim)
{
    ((holding *)claim)->rewritten = true;
    return claim_change(request, claim);
}

bool request_stage(request *request, store_change change)
{
    holding *held = LT_ARRAY(&request->scope.arena, holding, 1);
    if (held) {
        *held = (holding){.change = change, .changed = true};
        hold(job_of(request), held);
    }
    return held != NULL;
}

/* Committing */

bool claims_change_anything(const job *job)
{
    for (const holding *held = job->holdings; held && job->succeeded; held = held->next) {
        if (held->changed) {
            return true;
        }
    }
    return false;
}

bool claims_prepare(job *job)
{
    engine *engine = job->request.engine;
    if (!job->holdings) {
        return true;
    }
    store_change *changes = LT_ARRAY(&job->request.scope.arena, store_change, job->holding_count);
    if (!changes) {
        return false;
    }
    size_t count = 0;
    for (holding *held = job->holdings; held; held = held->next) {
        const store_change *change = &held->change;
        if (held->changed && job->succeeded) {
            changes[count++] = *change;
        } else if (held->resident && (store_is_shared(engine->store) ||
                                      registry_in_doubt(engine->registry, held->resident))) {
            changes[count++] =
                (store_change){change->space, change->name, change->expected, change->expected};
        }
    }
    job->write.changes = changes;
    job->write.change_count = count;
    return true;
}

void claims_release(job *job, bool submitted)
{
    for (holding *held = job->holdings; held; held = held->next) {
        if (!held->resident) {
            continue;
        }
        bool stored = held->changed && job->succeeded && submitted;
        if (stored) {
            held->resident->version = held->change.version;
        }
        bool stale = held->rewritten || (held->changed && !stored);
        registry_give_back(job->request.engine->registry, held->resident, submitted, stale);
    }
    if (!submitted) {
        job->holdings = NULL;
        job->holding_count = 0;
    }
}

void claims_settle(job *job, store_status outcome)
{
    engine *engine = job->request.engine;
    for (holding *held = job->holdings; held; held = held->next) {
        if (outcome == STORE_OK && held->changed && job->succeeded) {
            engine_wake(engine, held->change.space, held->change.name);
        }
        if (held->resident) {
            registry_settle(engine->registry, held->resident, outcome != STORE_OK);
        }
    }
    job->holdings = NULL;
    job->holding_count = 0;
}

static void post_outcome(store_write *write, store_status status)
{
    job *job = (struct job *)((char *)write - offsetof(struct job, write));
    job->outcome = status;
    sem_post(write->user);
}

bool request_unclaim(request *request)
{
    job *job = job_of(request);
    if (!claims_prepare(job)) {
        return false;
    }
    if (job->write.change_count == 0) {
        claims_release(job, false);
        return true;
    }
    if (!request_need_lane(request, LANE_WORKER)) {
        return false;
    }
    sem_t checked;
    sem_init(&checked, 0, 0);
    job->write.done = post_outcome;
    job->write.user = &checked;
    store_submit(request->store, &job->write);
    claims_release(job, true);
    semaphore_wait(&checked);
    sem_destroy(&checked);
    claims_settle(job, job->outcome);
    job->write = (store_write){0};
    if (job->outcome != STORE_OK && job_may_retry(job, false)) {
        job->pause = PAUSE_LANE;
    }
    return scope_check_store(&request->scope, job->outcome);
}
