/* The routes that create, describe, list and delete filters. */
#include "api/filter/lifecycle.h"

#include "api/engine/answer.h"
#include "api/filter/feed.h"
#include "api/filter/filters.h"
#include "api/model/models.h"

#define DESCRIBING_COST 4.0 /* nanoseconds for a byte of the answer, or a double of the state */

const option filter_replace_options[] = {
    {"replace", OPTION_FLAG, .fallback = "false",
     .help = "Replace a filter of this name, and forget its history"},
    {0},
};

bool filter_describe(request *request, const options *options, const live_filter *filter)
{
    scope *scope = &request->scope;
    const filter_definition *definition = filter->definition;
    const lt_filter *core = &definition->filter;
    bool covariance = estimate_wants_covariance(options, core->system.states);
    double size = estimate_text_size(&core->system, covariance) + definition->text.size;
    lt_runner runner;
    estimate estimate;
    if (!lane_for_work(request, DESCRIBING_COST * (size + core->belief_size)) ||
        !scope_reserve(scope, lt_runner_bytes(core)) ||
        !estimate_open(scope, core, covariance, &estimate) ||
        !scope_check(scope, lt_runner_open(&runner, core, &scope->arena, &scope->task)) ||
        !estimate_take(scope, &runner, filter->state, filter->dated, &estimate)) {
        return false;
    }
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    emit_text(out, "name", request->name);
    emit_text(out, "kind", definition->kind->name);
    emit_json(out, "definition", definition->text);
    emit_texts(out, "states", definition->states, core->system.states);
    emit_texts(out, "measurements", definition->measurements, core->system.measurements);
    emit_object(out, "estimate");
    estimate_emit(out, &estimate, covariance);
    emit_object_end(out);
    emit_warnings(out, scope);
    emit_object_end(out);
    return true;
}

bool filter_get(request *request)
{
    options options;
    if (!request_options(request, NULL, false, &options)) {
        return false;
    }
    claim *claim = request_claim(request, &filter_type, request->name);
    const live_filter *filter = claim ? claim_object(request, claim) : NULL;
    return filter && filter_describe(request, &options, filter);
}

bool filter_delete(request *request)
{
    claim *claim = request_claim(request, &filter_type, request->name);
    if (!claim || (!claim->exists && !claim_object(request, claim))) {
        return false;
    }
    claim_delete(request, claim);
    request->response.status = HTTP_NO_CONTENT;
    return true;
}

static bool listed_describe(request *request, const char *name, span bytes, buffer *out)
{
    (void)name;
    filter_summary summary;
    if (!summary_read(&request->scope, bytes, &summary)) {
        return false;
    }
    emit_text(out, "kind", summary.kind);
    emit_count(out, "n_states", summary.shape.states);
    emit_count(out, "n_measurements", summary.shape.measurements);
    return true;
}

bool filter_list(request *request)
{
    return answer_names(request, STORE_FILTER, "filters", listed_describe);
}

/* Creating */

static const option_set put_options = {{filter_replace_options, filter_estimate_options}};

/* Puts the members of the named model's definition beneath those of `source`. */
static bool model_resolve(request *request, const char *name, option_source *source)
{
    scope *scope = &request->scope;
    if (!name_is_valid(name)) {
        return refuse(scope, HTTP_INVALID, "model", "\"%.60s\" cannot be a model's name", name);
    }
    claim *claim = request_claim(request, &model_type, name);
    const fitted *model = claim ? claim_fitted(request, claim) : NULL;
    if (claim && !claim->exists) {
        return refuse(scope, HTTP_INVALID, "model", "there is no model called \"%s\"; fit it first",
                      name);
    }
    if (!model) {
        return false;
    }
    if (!record_find(&model->state, "filter_definition")) {
        return refuse(scope, HTTP_INVALID, "model",
                      "model \"%s\" is of kind %s, which defines no filter; state_space and hmm do",
                      name, model->kind->name);
    }
    const char *text = record_text(scope, &model->state, "filter_definition");
    span object;
    if (!text || !scan_check(scope, span_of(text), &object) ||
        scan_type_of(object) != SCAN_OBJECT) {
        return record_damaged(scope, "filter_definition");
    }
    source->object = definition_inherit(scope, object, source);
    return source->object.data != NULL;
}

/* A definition that names a model, as it was given: the model may later change or go. */
static span model_reference(scope *scope, const option_source *source)
{
    buffer given = {0};
    emit_object(&given, NULL);
    for (size_t i = 0; i < source->parameter_count; i++) {
        const parameter *parameter = &source->parameters[i];
        if (!option_set_find(&put_options, parameter->name)) {
            emit_text(&given, parameter->name, parameter->value);
        }
    }
    emit_object_end(&given);
    span object = buffer_move(&given, &scope->arena);
    return object.data ? definition_merge(scope, object, &(option_source){.object = source->object})
                       : object;
}

/* Whether a stored definition, read as it would be today, has this standard text. */
static bool definition_is(scope *scope, span stored, span text)
{
    options options;
    span standard;
    return stored.data && !scan_member(stored, "model").data &&
           definition_read(scope, &(option_source){.object = stored}, (option_set){0}, &options,
                           &standard) &&
           scan_equal(standard, text);
}

static bool is_created_by(const live_filter *filter, span reference)
{
    return filter && reference.data && filter->created.data &&
           scan_equal(filter->created, reference);
}

bool filter_refuse_taken(request *request, const char *how)
{
    return refuse(&request->scope, HTTP_CONFLICT, NULL,
                  "filter \"%s\" exists%s; add ?replace=true to replace it and forget its history",
                  request->name, how);
}

static bool filter_create(request *request, claim *claim, const options *options, span text,
                          span reference)
{
    scope *scope = &request->scope;
    filter_definition *definition = definition_create(scope, text);
    live_filter *filter = definition ? live_create(scope, definition, reference) : NULL;
    definition_release(definition);
    bool taken = claim->exists && !option_flag(options, "replace");
    if (!filter || (taken && !filter_refuse_taken(request, " with another definition")) ||
        !filter_describe(request, options, filter)) {
        live_destroy(filter);
        return false;
    }
    request->response.status = claim->exists ? HTTP_OK : HTTP_CREATED;
    return live_install(request, claim, filter) != NULL;
}

static bool source_open(request *request, option_source *source, const char **model)
{
    const body *body = &request->body;
    if (body->format != BODY_EMPTY &&
        (body->format != BODY_JSON || scan_type_of(body->content) != SCAN_OBJECT)) {
        return refuse(&request->scope, HTTP_INVALID, NULL,
                      "a filter's definition is a JSON object; its data goes to .../observations");
    }
    if (body->format == BODY_JSON && scan_member(body->content, "data").data) {
        return refuse(&request->scope, HTTP_INVALID, "data",
                      "a filter's definition holds no data; POST that to .../observations");
    }
    return request_source(request, true, source) &&
           options_peek(&request->scope, source, "model", model);
}

bool filter_put(request *request)
{
    scope *scope = &request->scope;
    option_source source;
    const char *model = NULL;
    if (!source_open(request, &source, &model)) {
        return false;
    }
    span reference = model ? model_reference(scope, &source) : (span){0};
    claim *claim = request_claim(request, &filter_type, request->name);
    if (!claim || (model && !reference.data)) {
        return false;
    }
    const live_filter *old = claim->object;
    if (is_created_by(old, reference) && source.parameter_count == 0 &&
        !scan_member(reference, "replace").data) {
        return filter_describe(request, NULL, old);
    }
    options options;
    span text;
    if ((model && !model_resolve(request, model, &source)) ||
        !definition_read(scope, &source, put_options, &options, &text)) {
        return false;
    }
    bool same =
        old && !option_flag(&options, "replace") &&
        (is_created_by(old, reference) || definition_is(scope, old->definition->text, text) ||
         definition_is(scope, old->created, text));
    if (scope->arena.failed || scope->problem.status != 0) {
        return false;
    }
    return same ? filter_describe(request, &options, old)
                : filter_create(request, claim, &options, text, reference);
}
