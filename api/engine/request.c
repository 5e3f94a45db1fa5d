/* A request's own parts: its upload, its input, and its response. */
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "api/base/thread.h"
#include "api/engine/job.h"
#include "api/format/emit.h"

enum {
    UNCOUNTED_UPLOAD = 64 << 10 /* so that a full budget does not refuse a single observation */
};

request *request_create(engine *engine, const request_owner *owner, void *data)
{
    job *job = calloc(1, sizeof *job);
    if (!job) {
        return NULL;
    }
    request *request = &job->request;
    job->owner = owner;
    job->owner_data = data;
    request->engine = engine;
    request->store = engine->store;
    request->response.file = -1;
    response_reset(&request->response);
    engine_open_scope(engine, &request->scope);
    engine_open_scope(engine, &job->upload_scope);
    request->scope.task.cancel = &job->abandoned;
    return request;
}

void request_destroy(request *request)
{
    if (request) {
        watch_end(job_of(request));
        job_drop_upload(job_of(request));
        lt_arena_release(&job_of(request)->kept);
        response_reset(&request->response);
        buffer_release(&request->response.body);
        scope_clear(&request->scope);
        free(request);
    }
}

/* The upload */

bool request_expect(request *request, size_t size)
{
    buffer *upload = &request->upload;
    if (!scope_within(&request->scope, LIMIT_BODY, size, NULL, "send less at a time")) {
        return false;
    }
    /* Pages that are never written cost nothing, so the budget is charged as the bytes arrive. */
    upload->data = malloc(size + 1);
    upload->capacity = upload->data ? size + 1 : 0;
    return upload->data != NULL;
}

bool request_receive(request *request, const char *data, size_t size)
{
    scope *held = &job_of(request)->upload_scope;
    double total = (double)request->upload.size + size;
    if (!scope_within(held, LIMIT_BODY, total, NULL, "send less at a time") ||
        (total > UNCOUNTED_UPLOAD && !scope_reserve(held, size))) {
        request->scope.problem = held->problem;
        return false;
    }
    buffer_add(&request->upload, data, size);
    return !request->upload.failed;
}

void job_drop_upload(job *job)
{
    buffer_release(&job->request.upload);
    scope_clear(&job->upload_scope);
}

void *request_keep(request *request, size_t size)
{
    if (!request->context) {
        request->context = lt_arena_alloc(&job_of(request)->kept, 1, 1, size);
    }
    return request->context;
}

/* Input */

bool name_is_valid(const char *name)
{
    size_t length = 0;
    while (isalnum((unsigned char)name[length]) ||
           (length > 0 && name[length] && strchr("._:-", name[length]))) {
        length++;
    }
    return name[length] == '\0' && length > 0 && length < STORE_NAME_SIZE;
}

static bool is_json_object(const body *body)
{
    return body->format == BODY_JSON && scan_type_of(body->content) == SCAN_OBJECT;
}

bool input_source(scope *scope, const input *input, bool members, option_source *source)
{
    const body *body = input->body;
    *source = (option_source){input->query, input->query_count};
    if (members && is_json_object(body)) {
        source->object = body->content;
    }
    if (body->field_count == 0) {
        return true;
    }
    source->parameter_count += body->field_count;
    parameter *both = LT_ARRAY(&scope->arena, parameter, source->parameter_count);
    for (size_t i = 0; both && i < source->parameter_count; i++) {
        both[i] = i < input->query_count ? input->query[i] : body->fields[i - input->query_count];
    }
    source->parameters = both;
    return both != NULL;
}

bool input_table(scope *scope, const input *input, const options *options, const table **data)
{
    body content = *input->body;
    *data = NULL;
    if (is_json_object(&content)) {
        content.content = scan_member(content.content, "data");
        if (!content.content.data || scan_type_of(content.content) == SCAN_NULL) {
            return true;
        }
    }
    if (content.format == BODY_EMPTY) {
        return true;
    }
    table *read = LT_ARRAY(&scope->arena, table, 1);
    *data = read;
    return read && table_read(scope, &content, options, read);
}

input request_input(const request *request)
{
    return (input){request->query, request->query_count, &request->body};
}

bool request_source(request *request, bool members, option_source *source)
{
    input input = request_input(request);
    return input_source(&request->scope, &input, members, source);
}

bool request_options(request *request, const option_set *more, bool members, options *options)
{
    option_source source;
    option_set set =
        more ? option_set_join(*more, request->route->options) : request->route->options;
    return request_source(request, members, &source) &&
           options_read(&request->scope, &set, &source, options);
}

bool request_table(request *request, const options *options, const table **data)
{
    input input = request_input(request);
    return input_table(&request->scope, &input, options, data);
}

/* The response */

bool scope_check_store(scope *scope, store_status status)
{
    static const struct {
        http_status status;
        const char *detail;
    } problems[] = {
        [STORE_ABSENT] = {HTTP_NOT_FOUND, "there is no such name"},
        [STORE_CONFLICT] = {HTTP_BUSY, "other daemons keep changing this name; try again"},
        [STORE_FULL] = {HTTP_FULL, "the store's disk is full, and nothing was changed; free space"},
        [STORE_UNAVAILABLE] = {HTTP_BUSY, "the store is unavailable; try again shortly"},
        [STORE_DAMAGED] = {HTTP_DAMAGED, "the store is damaged here; restore it from a backup"},
        [STORE_NO_MEMORY] = {HTTP_BUSY, "there is not enough memory; try again later"},
    };
    return status == STORE_OK ||
           refuse(scope, problems[status].status, NULL, "%s", problems[status].detail);
}

void response_reset(response *response)
{
    if (response->file != -1) {
        close(response->file);
    }
    buffer emptied = {response->body.data, 0, response->body.capacity};
    *response = (struct response){HTTP_OK, "application/json", emptied, .file = -1};
}

void request_answer_problem(request *request)
{
    const problem *problem = scope_failure(&request->scope);
    response *response = &request->response;
    response_reset(response);
    response->status = problem->status;
    response->type = PROBLEM_TYPE;
    emit_object(&response->body, NULL);
    emit_problem(&response->body, problem);
    emit_object_end(&response->body);
}

void request_stream(request *request, bool more)
{
    request->response.streaming = true;
    request->response.type = "text/event-stream";
    job_of(request)->stream_has_more = more;
}

void event_begin(buffer *out, uint64_t id, const char *type)
{
    buffer_printf(out, "id: %" PRIu64 "\nevent: %s\ndata: ", id, type);
}

void event_end(buffer *out)
{
    buffer_add_text(out, "\n\n");
}

/* Scheduling */

bool request_need_lane(request *request, lane lane)
{
    job *job = job_of(request);
    if (request->lane < lane && !job->pause) {
        request->lane = lane;
        job->pause = PAUSE_LANE;
    }
    return !job->pause;
}

double request_age(const request *request)
{
    return clock_seconds() - ((const job *)request)->arrived;
}

bool request_stopping(const request *request)
{
    return request->engine->stopping || ((const job *)request)->abandoned;
}

void request_then(request *request, request_handler *next)
{
    job_of(request)->then = next;
}

void request_abandon(request *request)
{
    job_of(request)->abandoned = true;
    watch_wake(job_of(request));
}
