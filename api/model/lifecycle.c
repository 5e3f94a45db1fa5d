/* The routes that make, describe, follow, cancel, move and delete named models. */
#include <stdio.h>

#include "api/engine/answer.h"
#include "api/model/fit.h"
#include "api/model/runner.h"
#include "api/model/stored.h"

#define LOOK_AGAIN_SECONDS 5.0 /* a lease that runs out wakes nobody */

const option model_get_options[] = {
    {"wait", OPTION_NUMBER, .fallback = "0", .min = 0, .max = INFINITY,
     .help = "Seconds to wait for a pending fit"},
    {0},
};

const option model_import_options[] = {
    {"replace", OPTION_FLAG, .fallback = "false", .help = "Replace a model of this name"},
    {0},
};

/* Describing */

static bool emit_progress(request *request, const char *name, buffer *out)
{
    store_view *view = NULL;
    store_status status = store_view_open(request->store, STORE_FIT, name, &view);
    bool running = status == STORE_OK && view->leased;
    double fraction = 0;
    const char *stage = NULL;
    if (running) {
        fit_note_read(view->note, &fraction, &stage);
    }
    emit_text(out, "status", running ? "running" : "queued");
    emit_number(out, "progress", fraction);
    emit_text(out, "stage", stage);
    store_view_close(status == STORE_OK ? view : NULL);
    return status == STORE_ABSENT || scope_check_store(&request->scope, status);
}

static bool emit_status(request *request, const char *name, const fit_status *status, buffer *out)
{
    static const char *const words[] = {
        [FIT_READY] = "ready", [FIT_FAILED] = "failed", [FIT_CANCELLED] = "cancelled"};
    emit_text(out, "kind", status->kind);
    emit_flag(out, "serving", status->serving != 0);
    if (status->state == FIT_PENDING) {
        return emit_progress(request, name, out);
    }
    emit_text(out, "status", words[status->state]);
    emit_number(out, "progress", status->state == FIT_READY);
    if (status->state == FIT_FAILED) {
        emit_object(out, "error");
        emit_problem(out, &status->failure);
        emit_object_end(out);
    }
    return true;
}

static void emit_version(buffer *out, const model_version *version)
{
    emit_object(out, "options");
    if (version) {
        option_set own = model_option_set(version->model.kind);
        options_emit(out, &version->model.options, &own, true);
    }
    emit_object_end(out);
    emit_object(out, "result");
    emit_json(out, NULL, version ? version->model.result : span_of(""));
    emit_object_end(out);
    emit_texts(out, "warnings", version ? version->warnings->texts : NULL,
               version ? version->warnings->cols : 0);
}

static bool describe(request *request, const fit_status *status, const model_version *version)
{
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    emit_text(out, "name", request->name);
    bool described = emit_status(request, request->name, status, out);
    emit_version(out, version);
    emit_object_end(out);
    return described;
}

static bool describe_listed(request *request, const char *name, span summary, buffer *out)
{
    fit_status status;
    return status_decode(&request->scope, summary, &status) &&
           emit_status(request, name, &status, out);
}

bool model_list(request *request)
{
    return answer_names(request, STORE_MODEL, "models", describe_listed);
}

/* Whether to go on waiting; if so the claim has ended, and the handler returns false. */
static bool keeps_waiting(request *request, const stored_model *model, double seconds)
{
    double left = seconds - request_age(request);
    if (model->status.state != FIT_PENDING || left <= 0 || request_stopping(request)) {
        return false;
    }
    request_sleep(request, fmin(left, LOOK_AGAIN_SECONDS));
    return true;
}

static stored_model *claim_model(request *request, claim **claimed)
{
    *claimed = request_claim(request, &model_type, request->name);
    return *claimed ? claim_object(request, *claimed) : NULL;
}

bool model_get(request *request)
{
    options options;
    if (!request_options(request, NULL, false, &options)) {
        return false;
    }
    request_watch(request, STORE_MODEL, request->name);
    claim *claim = NULL;
    const stored_model *model = claim_model(request, &claim);
    return model && !keeps_waiting(request, model, option_number(&options, "wait")) &&
           describe(request, &model->status, model->version);
}

bool model_events(request *request)
{
    uint64_t *last_sent = request_keep(request, sizeof *last_sent);
    request_watch(request, STORE_MODEL, request->name);
    claim *claim = NULL;
    const stored_model *model = last_sent ? claim_model(request, &claim) : NULL;
    if (!model) {
        return false;
    }
    buffer members = {0};
    emit_text(&members, "name", request->name);
    bool described = emit_status(request, request->name, &model->status, &members);
    span news = buffer_move(&members, &request->scope.arena);
    bool pending = model->status.state == FIT_PENDING;
    if (!described || !news.data || !request_unclaim(request)) {
        return false;
    }
    request_stream(request, false);
    request->response.streaming = pending;
    if (span_hash(news, 0) != *last_sent) {
        buffer *out = &request->response.body;
        *last_sent = span_hash(news, 0);
        event_begin(out, ++request->memo, pending ? "progress" : "done");
        emit_object(out, NULL);
        emit_json(out, NULL, news);
        emit_object_end(out);
        event_end(out);
    }
    return true;
}

/* Fitting */

typedef struct {
    uint64_t fit;
    uint64_t served; /* the fit that served when this one was asked for, or 0 */
    double seconds;
} awaited_fit;

/* The caller is told of the failure, so nothing need be kept of it. */
static bool withdraw_failed_fit(request *request, claim *claim, const stored_model *model)
{
    request->scope.problem = model->status.failure;
    request_answer_problem(request);
    if (!model->version) {
        claim_delete(request, claim);
        return true;
    }
    uint64_t serving = model->status.serving;
    fit_status before = {.state = FIT_READY, .fit = serving, .serving = serving};
    snprintf(before.kind, sizeof before.kind, "%s", model->version->model.kind->name);
    return model_set_status(request, claim, &before) != NULL;
}

static bool answer_pending(request *request, const fit_status *status, const model_version *version)
{
    request->response.status = HTTP_ACCEPTED;
    request->response.header = "Location";
    request->response.header_value = request->path;
    return describe(request, status, version);
}

/* When a later PUT has taken the place of this one's fit, that fit is the one waited for. */
static bool await_fit(request *request)
{
    const awaited_fit *awaited = request->context;
    request_watch(request, STORE_MODEL, request->name);
    claim *claim = request_claim(request, &model_type, request->name);
    if (!claim || (claim->damage && !claim_object(request, claim))) {
        return false;
    }
    const stored_model *model = claim->object;
    const fit_status *status = model ? &model->status : NULL;
    if (status && (status->serving == awaited->fit ||
                   (status->state == FIT_READY && status->serving != awaited->served))) {
        request->response.status = awaited->served ? HTTP_OK : HTTP_CREATED;
        return describe(request, status, model->version);
    }
    if (status && status->state == FIT_PENDING) {
        return !keeps_waiting(request, model, awaited->seconds) &&
               answer_pending(request, status, model->version);
    }
    if (status && status->state == FIT_FAILED && status->fit == awaited->fit) {
        return withdraw_failed_fit(request, claim, model);
    }
    return refuse(&request->scope, HTTP_CONFLICT, NULL,
                  "another request cancelled, replaced or deleted this fit before it finished");
}

static bool count_name(void *count, const char *name, store_bytes summary)
{
    (void)name, (void)summary;
    ++*(size_t *)count;
    return true;
}

static bool admit_fit(request *request)
{
    scope *scope = &request->scope;
    size_t pending = 0;
    return scope_check_store(scope,
                             store_list(request->store, STORE_FIT, "", count_name, &pending)) &&
           (pending < scope->limits->of[LIMIT_QUEUE] ||
            refuse(scope, HTTP_BUSY, NULL,
                   "%zu fits are pending already (limit queue, --max-queue); try again later",
                   pending));
}

bool model_put(request *request)
{
    scope *scope = &request->scope;
    input input = request_input(request);
    fit_order order;
    const model_kind *kind = fit_kind(scope, &input, NULL);
    awaited_fit *awaited = request_keep(request, sizeof *awaited);
    if (!kind || !awaited || !fit_read(scope, &input, kind, (option_set){{wait_options}}, &order) ||
        !admit_fit(request)) {
        return false;
    }
    span summary = fit_summary(scope, request->query, request->query_count);
    claim *claim = summary.data ? request_claim(request, &model_type, request->name) : NULL;
    store_change fit = {
        .summary = {summary.data, summary.size},
        .body = {request->upload.data ? request->upload.data : "", request->upload.size},
    };
    if (!claim || !model_set_fit(request, claim, &fit)) {
        return false;
    }
    const stored_model *old = claim->object;
    fit_status status = {.fit = fit.version, .serving = old ? old->status.serving : 0};
    snprintf(status.kind, sizeof status.kind, "%s", kind->name);
    *awaited = (awaited_fit){status.fit, status.serving, option_number(&order.options, "wait")};
    if (awaited->seconds > 0) {
        request_then(request, await_fit);
    }
    return model_set_status(request, claim, &status) &&
           answer_pending(request, &status, old ? old->version : NULL);
}

bool model_cancel(request *request)
{
    claim *claim = NULL;
    const stored_model *model = claim_model(request, &claim);
    if (!model) {
        return false;
    }
    fit_status status = model->status;
    if (status.state == FIT_PENDING) {
        status.state = FIT_CANCELLED;
        if (!model_set_fit(request, claim, NULL) || !model_set_status(request, claim, &status)) {
            return false;
        }
    }
    return describe(request, &status, model->version);
}

bool model_delete(request *request)
{
    claim *claim = request_claim(request, &model_type, request->name);
    if (!claim || (!claim->exists && !claim_object(request, claim)) ||
        !model_set_fit(request, claim, NULL)) {
        return false;
    }
    claim_delete(request, claim);
    request->response.status = HTTP_NO_CONTENT;
    return true;
}

/* Moving between daemons */

bool model_export(request *request)
{
    model_version *version = model_acquire(request);
    if (version) {
        request->response.type = "application/octet-stream";
        buffer_add(&request->response.body, version->bytes.data, version->bytes.size);
        version_release(version);
    }
    return version != NULL;
}

static bool import_version(request *request, const model_version *version, bool replace)
{
    claim *claim = request_claim(request, &model_type, request->name);
    if (!claim) {
        return false;
    }
    if (claim->exists && !replace) {
        return refuse(&request->scope, HTTP_CONFLICT, NULL,
                      "model \"%s\" exists; add ?replace=true to replace it", request->name);
    }
    fit_status status = {.state = FIT_READY, .serving = store_new_version(request->store)};
    snprintf(status.kind, sizeof status.kind, "%s", version->model.kind->name);
    request->response.status = claim->exists ? HTTP_OK : HTTP_CREATED;
    return model_set_fit(request, claim, NULL) &&
           model_set_version(request, claim, status.kind, status.serving, request->body.content) &&
           describe(request, &status, version);
}

bool model_import(request *request)
{
    scope *scope = &request->scope;
    options options;
    span upload = request->body.content;
    if (!request_options(request, NULL, false, &options) || !scope_reserve(scope, upload.size)) {
        return false;
    }
    model_version *version = version_create(scope, upload.data ? upload : span_of(""));
    if (!version) {
        return scope_failure(scope)->status != HTTP_BUSY &&
               refuse(scope, HTTP_INVALID, NULL,
                      "the body is not a model's export from this release or an earlier one; send "
                      "the file whole, with --data-binary");
    }
    bool imported = import_version(request, version, option_flag(&options, "replace"));
    version_release(version);
    return imported;
}
