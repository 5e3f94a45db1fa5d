#include "api/model/answers.h"

#include <stdlib.h>

enum {
    LARGEST_KEPT = 64 << 10
};

typedef struct kept_answer {
    const char *type;
    size_t question_size;
    size_t body_size;
    char bytes[]; /* the question, then the body */
} kept_answer;

static void add_part(buffer *question, const char *text)
{
    buffer_add(question, text, strlen(text) + 1);
}

/* All that the answer depends on beside the version. NULL data for a request with a body. */
static span question_of(request *request)
{
    if (request->upload.size > 0) {
        return (span){0};
    }
    buffer question = {0};
    add_part(&question, request->route->method);
    add_part(&question, request->route->path);
    add_part(&question, request->accept ? request->accept : "");
    for (size_t i = 0; i < request->query_count; i++) {
        add_part(&question, request->query[i].name);
        add_part(&question, request->query[i].value);
    }
    return buffer_move(&question, &request->scope.arena);
}

static bool answers(const kept_answer *answer, span question)
{
    return answer && answer->question_size == question.size &&
           memcmp(answer->bytes, question.data, question.size) == 0;
}

bool answers_recall(const kept_answers *kept, request *request)
{
    span question = question_of(request);
    for (size_t i = 0; question.data && i < ANSWERS_KEPT; i++) {
        const kept_answer *answer = kept->places[i];
        if (answers(answer, question)) {
            request->response.type = answer->type;
            buffer_add(&request->response.body, answer->bytes + question.size, answer->body_size);
            return true;
        }
    }
    return false;
}

void answers_keep(kept_answers *kept, request *request)
{
    const response *response = &request->response;
    const buffer *body = &response->body;
    if (kept->places[ANSWERS_KEPT - 1] || response->header || body->size > LARGEST_KEPT) {
        return;
    }
    span question = question_of(request);
    bool whole = question.data && body->data && !body->failed && !request->scope.arena.failed;
    kept_answer *answer = whole ? malloc(sizeof *answer + question.size + body->size) : NULL;
    if (!answer) {
        return;
    }
    *answer = (kept_answer){response->type, question.size, body->size};
    memcpy(answer->bytes, question.data, question.size);
    memcpy(answer->bytes + question.size, body->data, body->size);
    for (size_t i = 0; i < ANSWERS_KEPT; i++) {
        kept_answer *there = NULL;
        if (atomic_compare_exchange_strong(&kept->places[i], &there, answer)) {
            return;
        }
        if (answers(there, question)) {
            break;
        }
    }
    free(answer);
}

size_t answers_bytes(const kept_answers *kept)
{
    size_t bytes = 0;
    for (size_t i = 0; i < ANSWERS_KEPT; i++) {
        const kept_answer *answer = kept->places[i];
        bytes += answer ? sizeof *answer + answer->question_size + answer->body_size : 0;
    }
    return bytes;
}

void answers_release(kept_answers *kept)
{
    for (size_t i = 0; i < ANSWERS_KEPT; i++) {
        free(atomic_exchange(&kept->places[i], NULL));
    }
}
