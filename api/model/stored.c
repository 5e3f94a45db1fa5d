#include "api/model/stored.h"

#include <stdio.h>
#include <stdlib.h>

#include "api/base/table_record.h"

enum {
    APPENDS_PER_BODY = 32, /* the most that loading replays, unless a fit is pending */
    LARGEST_STATUS = 599,
};

/* The summary */

static store_bytes status_encode(scope *scope, const fit_status *status)
{
    const uint64_t fits[] = {status->fit, status->serving};
    record stored = {0};
    record_put_text(scope, &stored, "kind", status->kind);
    record_put_number(scope, &stored, "state", status->state);
    record_put(scope, &stored, "fits", RECORD_BYTES, fits, 1, sizeof fits);
    if (status->state == FIT_FAILED) {
        record_put_number(scope, &stored, "status", status->failure.status);
        record_put_number(scope, &stored, "line", status->failure.line);
        record_put_text(scope, &stored, "field", status->failure.field);
        record_put_text(scope, &stored, "detail", status->failure.detail);
    }
    span bytes = record_encode(scope, &stored);
    return (store_bytes){bytes.data, bytes.size};
}

static bool copy_text(scope *scope, const record *stored, const char *name, char *to, size_t size)
{
    const char *text = record_text(scope, stored, name);
    snprintf(to, size, "%s", text ? text : "");
    return text != NULL;
}

static bool failure_decode(scope *scope, const record *stored, problem *failure)
{
    size_t status = 0;
    bool read = record_count(scope, stored, "status", LARGEST_STATUS, &status) &&
                record_count(scope, stored, "line", SIZE_MAX, &failure->line) &&
                copy_text(scope, stored, "field", failure->field, sizeof failure->field) &&
                copy_text(scope, stored, "detail", failure->detail, sizeof failure->detail);
    failure->status = (http_status)status;
    return read;
}

bool status_decode(scope *scope, span summary, fit_status *status)
{
    record stored;
    size_t state = 0;
    cursor fits = {0};
    if (!record_decode(scope, summary, &stored) ||
        !copy_text(scope, &stored, "kind", status->kind, sizeof status->kind) ||
        !record_count(scope, &stored, "state", FIT_CANCELLED, &state) ||
        !record_bytes(scope, &stored, "fits", &fits.rest)) {
        return false;
    }
    status->state = (fit_state)state;
    status->fit = cursor_u64(&fits);
    status->serving = cursor_u64(&fits);
    return state != FIT_FAILED || failure_decode(scope, &stored, &status->failure);
}

/* Loading */

static void model_destroy(void *object)
{
    stored_model *model = object;
    version_release(model->version);
    buffer_release(&model->tail);
    free(model);
}

static size_t model_bytes(const void *object)
{
    const stored_model *model = object;
    const model_version *version = model->version;
    size_t bytes = sizeof *model + model->tail.capacity;
    if (version) {
        bytes += version->arena.bytes + answers_bytes(&version->forecasts);
        bytes += version->memory ? version->bytes.size : 0;
    }
    return bytes;
}

static bool add_to_tail(void *tail, const store_entry *entry)
{
    buffer_add_u64(tail, entry->bytes.size);
    buffer_add(tail, entry->bytes.data, entry->bytes.size);
    return true;
}

static model_version *replay(scope *caller, model_version *version, span entry)
{
    scope step;
    scope_open(&step, caller->limits, NULL, caller->task.pool);
    table data;
    model_version *next = table_decode(&step, entry, &data)
                              ? version_append(&step, version, &data, NULL, NULL)
                              : NULL;
    if (!next) {
        caller->problem = *scope_failure(&step);
    }
    scope_clear(&step);
    version_release(version);
    return next;
}

model_version *model_catch_up(scope *scope, const stored_model *model, model_version *version)
{
    cursor in = {buffer_span(&model->tail)};
    for (size_t position = model->body_position; version && in.rest.size > 0; position++) {
        size_t size = cursor_u64(&in);
        span entry = {cursor_take(&in, size), size};
        if (position == version->position) {
            version = replay(scope, version, entry);
        }
    }
    return version;
}

static bool load_version(scope *scope, store_view *view, stored_model *model)
{
    void *body = NULL;
    size_t size = 0;
    if (!scope_check_store(scope, store_view_body(view, &body, &size))) {
        return false;
    }
    model->version = version_adopt(scope, body, size);
    if (!model->version) {
        return false;
    }
    model->body_position = model->version->position;
    store_status status =
        store_view_scan(view, model->body_position + 1, add_to_tail, &model->tail);
    if (!scope_check_store(scope, status) || model->tail.failed) {
        return false;
    }
    model->version = model_catch_up(scope, model, model->version);
    return model->version != NULL;
}

static void *model_load(scope *scope, store_view *view)
{
    stored_model *model = calloc(1, sizeof *model);
    span summary = {view->summary.data, view->summary.size};
    if (model && !(status_decode(scope, summary, &model->status) &&
                   (!model->status.serving || load_version(scope, view, model)))) {
        model_destroy(model);
        return NULL;
    }
    return model;
}

const resident_type model_type = {STORE_MODEL, "model", model_load, model_destroy, model_bytes};

/* Reading */

const fitted *claim_fitted(request *request, const claim *claim)
{
    const stored_model *model = claim_object(request, claim);
    if (!model) {
        return NULL;
    }
    if (model->version) {
        return &model->version->model;
    }
    scope_describe(&request->scope, HTTP_CONFLICT, NULL, "model \"%s\" %s", claim->name,
                   model->status.state == FIT_PENDING
                       ? "is not fitted yet; GET it with ?wait=60, then try again"
                       : "has no finished fit; GET it to see why, and PUT it again");
    return NULL;
}

model_version *model_acquire(request *request)
{
    const claim *claim = request_claim(request, &model_type, request->name);
    if (!claim || !claim_fitted(request, claim)) {
        return NULL;
    }
    model_version *version = version_retain(((stored_model *)claim->object)->version);
    if (!request_unclaim(request)) {
        version_release(version);
        return NULL;
    }
    return version;
}

/* Changing */

store_change *model_set_status(request *request, claim *claim, const fit_status *status)
{
    store_change *change = claim_rewrite(request, claim);
    change->summary = status_encode(&request->scope, status);
    if (!status->serving) {
        change->body = (store_bytes){"", 0};
        change->clear_log = true;
    }
    return change->summary.data ? change : NULL;
}

bool model_set_version(request *request, claim *claim, const char *kind, uint64_t fit, span bytes)
{
    fit_status status = {.state = FIT_READY, .fit = fit, .serving = fit};
    snprintf(status.kind, sizeof status.kind, "%s", kind);
    store_change *change = bytes.data ? model_set_status(request, claim, &status) : NULL;
    if (change) {
        change->body = (store_bytes){bytes.data, bytes.size};
        change->clear_log = true;
    }
    return change != NULL;
}

/* A damaged model cannot say whether it has a fit, so the store is asked. */
static bool find_pending_fit(request *request, const claim *claim, uint64_t *fit)
{
    const stored_model *model = claim->object;
    *fit = model && model->status.state == FIT_PENDING ? model->status.fit : 0;
    if (!claim->damage) {
        return true;
    }
    store_view *view = NULL;
    store_status status = store_view_open(request->store, STORE_FIT, claim->name, &view);
    if (status == STORE_OK) {
        *fit = view->version;
        store_view_close(view);
    }
    return status == STORE_ABSENT || scope_check_store(&request->scope, status);
}

bool model_set_fit(request *request, const claim *claim, store_change *next)
{
    store_change deletion = {0};
    store_change *change = next ? next : &deletion;
    change->space = STORE_FIT;
    change->name = lt_arena_text(&request->scope.arena, claim->name, strlen(claim->name));
    change->version = next ? store_new_version(request->store) : 0;
    return change->name && find_pending_fit(request, claim, &change->expected) &&
           (change->expected == change->version || request_stage(request, *change));
}

/* A fit with no request of its own: the runner fits again what the model holds. */
static bool queue_refit(request *request, const claim *claim, store_change *change)
{
    stored_model *model = claim->object;
    store_change refit = {.summary = {"", 0}, .body = {"", 0}};
    if (!model_set_fit(request, claim, &refit)) {
        return false;
    }
    model->status.state = FIT_PENDING;
    model->status.fit = refit.version;
    change->summary = status_encode(&request->scope, &model->status);
    return change->summary.data != NULL;
}

/* While a fit is pending the log is kept whole, for a refit must catch up from where it began. */
static bool store_append(scope *scope, stored_model *model, span entry, store_change *change)
{
    const model_version *version = model->version;
    if (version->position - model->body_position >= APPENDS_PER_BODY &&
        model->status.state != FIT_PENDING) {
        model->body_position = version->position;
        buffer_release(&model->tail);
        change->clear_log = true;
        change->body.size = version->bytes.size;
        change->body.data = lt_arena_copy(&scope->arena, version->bytes.data, change->body.size, 1);
        return change->body.data != NULL;
    }
    store_entry added = {version->position, {entry.data, entry.size}};
    add_to_tail(&model->tail, &added);
    change->entries = lt_arena_copy(&scope->arena, &added, 1, sizeof added);
    change->entry_count = 1;
    return change->entries && !model->tail.failed;
}

bool claim_append(request *request, claim *claim, const table *data, buffer *members)
{
    scope *scope = &request->scope;
    stored_model *model = claim->object;
    bool refit_due = false;
    span entry = claim_fitted(request, claim) ? table_encode(scope, data) : (span){0};
    model_version *next =
        entry.data ? version_append(scope, model->version, data, &refit_due, members) : NULL;
    if (!next) {
        return false;
    }
    version_release(model->version);
    model->version = next;
    store_change *change = claim_change(request, claim);
    bool stored =
        store_append(scope, model, entry, change) &&
        (!refit_due || model->status.state == FIT_PENDING || queue_refit(request, claim, change));
    scope->arena.failed |= !stored; /* so that no caller can commit the half-made change */
    return stored;
}
