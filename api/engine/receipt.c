/* Idempotency keys. The answer to a keyed write is stored in the same commit as its changes, under
 * the method, the path and the key, with a fingerprint of the query and the body. */
#include <stdlib.h>

#include "api/base/record.h"
#include "api/engine/job.h"

enum {
    LONGEST_KEY = 255,
    LARGEST_STATUS = 599,
};

bool receipt_wanted(const job *job)
{
    const request *request = &job->request;
    return request->idempotency_key && request->route && request->route->access == ACCESS_WRITE;
}

static store_bytes key_of(request *request)
{
    const char *key = scope_format(&request->scope, "%s %s %s", request->method, request->path,
                                   request->idempotency_key);
    return (store_bytes){key, key ? strlen(key) : 0};
}

/* A form's boundary differs each time it is sent, so this takes the body once it is opened. */
static uint64_t fingerprint_of(const request *request)
{
    uint64_t sum = span_hash(request->body.content, 0);
    for (size_t i = 0; i < request->query_count + request->body.field_count; i++) {
        const parameter *each = i < request->query_count
                                    ? &request->query[i]
                                    : &request->body.fields[i - request->query_count];
        sum += span_hash(span_of(each->value), span_hash(span_of(each->name), 0));
    }
    return sum;
}

static bool answer_again(job *job, span stored)
{
    scope *scope = &job->request.scope;
    response *response = &job->request.response;
    record receipt;
    span fingerprint;
    span body;
    size_t status = 0;
    if (!stored.data || !record_decode(scope, stored, &receipt) ||
        !record_bytes(scope, &receipt, "fingerprint", &fingerprint) ||
        !record_bytes(scope, &receipt, "body", &body) ||
        !record_count(scope, &receipt, "status", LARGEST_STATUS, &status)) {
        return false;
    }
    if (cursor_u64(&(cursor){fingerprint}) != job->fingerprint) {
        return refuse(scope, HTTP_INVALID, "Idempotency-Key",
                      "this Idempotency-Key was used with another body or query; use a new key");
    }
    response->status = (http_status)status;
    response->type = status >= HTTP_UNREADABLE ? PROBLEM_TYPE : response->type;
    response->header = status == HTTP_ACCEPTED ? "Location" : NULL;
    response->header_value = job->request.path;
    buffer_add(&response->body, body.data, body.size);
    return true;
}

bool receipt_replay(job *job, bool *replayed)
{
    request *request = &job->request;
    scope *scope = &request->scope;
    size_t length = strlen(request->idempotency_key);
    if (length == 0 || length > LONGEST_KEY) {
        return refuse(scope, HTTP_INVALID, "Idempotency-Key",
                      "an Idempotency-Key has 1 to %d characters", LONGEST_KEY);
    }
    store_bytes key = key_of(request);
    if (!key.data || !request_need_lane(request, LANE_WORKER)) {
        return false;
    }
    job->fingerprint = fingerprint_of(request);
    void *found = NULL;
    size_t size = 0;
    store_status status = store_find_receipt(request->store, key, &found, &size);
    if (status != STORE_OK) {
        return status == STORE_ABSENT || scope_check_store(scope, status);
    }
    *replayed = true;
    bool answered = answer_again(job, (span){found, size});
    free(found);
    return answered;
}

bool receipt_prepare(job *job)
{
    scope *scope = &job->request.scope;
    const response *response = &job->request.response;
    record receipt = {0};
    record_put(scope, &receipt, "fingerprint", RECORD_BYTES, &job->fingerprint, 1,
               sizeof job->fingerprint);
    record_put_number(scope, &receipt, "status", response->status);
    record_put(scope, &receipt, "body", RECORD_BYTES, response->body.data, 1, response->body.size);
    store_bytes key = key_of(&job->request);
    span stored = record_encode(scope, &receipt);
    if (stored.data) {
        job->write.receipt = (store_receipt){key, {stored.data, stored.size}, job->followed};
    }
    return stored.data != NULL;
}
