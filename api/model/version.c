#include "api/model/version.h"

#include <stdlib.h>

#include "api/model/fit.h"

static void put_object(scope *scope, record *stored, const char *name, buffer *json)
{
    emit_object_end(json);
    span text = buffer_move(json, &scope->arena);
    scope->arena.failed |= !text.data;
    record_put(scope, stored, name, RECORD_BYTES, text.data, 1, text.size);
}

span version_encode(scope *scope, const fitted *model, size_t position)
{
    record stored = {0};
    record_put_all(scope, &stored, &model->state);
    record_put_text(scope, &stored, ".kind", model->kind->name);
    record_put_number(scope, &stored, ".position", position);
    record_put(scope, &stored, ".warnings", RECORD_TEXTS, scope->warnings, 1, scope->warning_count);

    buffer json = {0};
    option_set own = model_option_set(model->kind);
    emit_object(&json, NULL);
    options_emit(&json, &model->options, &own, false);
    put_object(scope, &stored, ".options", &json);
    emit_object(&json, NULL);
    emit_json(&json, NULL, model->result);
    put_object(scope, &stored, ".result", &json);
    return record_encode(scope, &stored);
}

static bool read_object(scope *scope, const record *stored, const char *name, span *object)
{
    span text;
    return (record_bytes(scope, stored, name, &text) && scan_check(scope, text, object) &&
            scan_type_of(*object) == SCAN_OBJECT) ||
           record_damaged(scope, name);
}

static bool decode(scope *scope, model_version *version)
{
    fitted *model = &version->model;
    if (!record_decode(scope, version->bytes, &model->state)) {
        return false;
    }
    const char *kind = record_text(scope, &model->state, ".kind");
    model->kind = kind ? model_kind_find(scope, kind) : NULL;
    if (!model->kind) {
        return false;
    }
    option_set own = model_option_set(model->kind);
    option_source source = {0};
    span result;
    version->warnings = record_need(scope, &model->state, ".warnings", RECORD_TEXTS, 1, RECORD_ANY);
    if (!version->warnings ||
        !record_count(scope, &model->state, ".position", SIZE_MAX, &version->position) ||
        !read_object(scope, &model->state, ".result", &result) ||
        !read_object(scope, &model->state, ".options", &source.object)) {
        return false;
    }
    model->result = (span){result.data + 1, result.size - 2};
    return options_read(scope, &own, &source, &model->options);
}

/* Decodes in a scope of its own, whose memory becomes the version's. */
static model_version *version_open(scope *caller, span bytes, void *memory)
{
    model_version *version = calloc(1, sizeof *version);
    if (!version) {
        free(memory);
        return NULL;
    }
    /* What was accepted once opens again, whatever the limits are now. */
    limits none;
    for (size_t i = 0; i < LIMIT_COUNT; i++) {
        none.of[i] = PTRDIFF_MAX;
    }
    scope own;
    scope_open(&own, &none, NULL, NULL);
    version->references = 1;
    version->memory = memory;
    version->bytes.size = bytes.size;
    version->bytes.data = memory ? memory : lt_arena_copy(&own.arena, bytes.data, bytes.size, 1);
    bool decoded = version->bytes.data && decode(&own, version) && !own.arena.failed;
    if (!decoded) {
        caller->problem = *scope_failure(&own);
    }
    lt_arena_adopt(&version->arena, &own.arena);
    if (!decoded) {
        version_release(version);
        return NULL;
    }
    return version;
}

model_version *version_create(scope *scope, span bytes)
{
    return bytes.data ? version_open(scope, bytes, NULL) : NULL;
}

model_version *version_adopt(scope *scope, void *memory, size_t size)
{
    return version_open(scope, (span){memory, size}, memory);
}

model_version *version_append(scope *scope, const model_version *version, const table *data,
                              bool *refit_due, buffer *members)
{
    const fitted *model = &version->model;
    model_function *append = model->kind->actions[ACTION_APPEND].run;
    if (!append) {
        scope_describe(scope, HTTP_INVALID, NULL,
                       "a %s model takes no observations; PUT it again to refit",
                       model->kind->name);
        return NULL;
    }
    static const options none;
    model_call call = {.scope = scope, .options = &none, .data = data, .model = model};
    record_put_all(scope, &call.state, &model->state);
    bool appended = !scope->arena.failed && model_run(append, &call);
    if (appended && members) {
        emit_json(members, NULL, buffer_span(&call.out));
    }
    buffer_release(&call.out);
    if (!appended) {
        return NULL;
    }
    if (refit_due) {
        *refit_due = call.refit_due && model->kind->refit;
    }
    record_put_number(scope, &call.state, ".position", version->position + 1);
    return version_create(scope, record_encode(scope, &call.state));
}

model_version *version_retain(model_version *version)
{
    version->references++;
    return version;
}

void version_release(model_version *version)
{
    if (version && atomic_fetch_sub(&version->references, 1) == 1) {
        answers_release(&version->forecasts);
        lt_arena_release(&version->arena);
        free(version->memory);
        free(version);
    }
}
