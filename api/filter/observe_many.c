/* POST /v1/observations: observations for many filters, each with a result of its own.
 * They are sorted by filter, so that each filter is claimed once and has one change stored.
 */
#include <stdlib.h>

#include "api/filter/filters.h"
#include "api/filter/reading.h"
#include "api/format/emit.h"

#define RESULT_COST 2000.0 /* nanoseconds, to claim a filter and write an estimate */

enum {
    ERRAND_BYTES = 1024 /* an errand, its claim, and a problem as its result */
};

const option filter_many_options[] = {
    {"time_unit", OPTION_CHOICE, .choices = "s|ms|us|ns",
     .help = "Declares numeric times to be Unix times in this unit"},
    {"date_format", OPTION_TEXT, .help = "How dates are spelt, as for strptime: %d/%m/%Y"},
    {0},
};

typedef struct {
    size_t place; /* in the request */
    span json;
    const char *name; /* "" when it names no filter */
    claim *claim;
} errand;

typedef struct {
    size_t begin;
    size_t end;
} extent;

typedef struct {
    request *request;
    options options;
    errand *errands;
    size_t count;
    buffer texts;    /* the results, in the order in which they were made */
    extent *results; /* in the request's order */
} batch;

static int errand_compare(const void *a, const void *b)
{
    const errand *first = a;
    const errand *second = b;
    int order = strcmp(first->name, second->name);
    return order != 0 ? order : (first->place > second->place) - (first->place < second->place);
}

static bool list_find(request *request, options *options, span *list)
{
    span content = request->body.content;
    bool json = request->body.format == BODY_JSON;
    bool object = json && scan_type_of(content) == SCAN_OBJECT;
    span data = object ? scan_member(content, "data") : (span){0};
    if (object && !data.data) {
        const char *wrapped =
            scope_format(&request->scope, "[%.*s]", (int)content.size, content.data);
        content = span_of(wrapped ? wrapped : "[]");
    }
    *list = data.data ? data : content;
    return !request->scope.arena.failed && request_options(request, NULL, data.data, options) &&
           ((json && scan_type_of(*list) == SCAN_LIST) ||
            refuse(&request->scope, HTTP_INVALID, NULL,
                   "send a JSON list of observations, such as [{\"filter\": \"a\", \"z\": 1.5}]"));
}

static bool errands_read(batch *batch)
{
    scope *scope = &batch->request->scope;
    span list;
    if (!list_find(batch->request, &batch->options, &list)) {
        return false;
    }
    batch->count = scan_count(list);
    if (!lane_for_work(batch->request, batch->count * RESULT_COST) ||
        !scope_reserve(scope, (double)batch->count * ERRAND_BYTES)) {
        return false;
    }
    batch->errands = LT_ARRAY(&scope->arena, errand, batch->count);
    batch->results = LT_ARRAY(&scope->arena, extent, batch->count);
    size_t place = 0;
    for (scan_walk at = scan_enter(list); !scope->arena.failed && scan_next(&at); place++) {
        span name =
            scan_type_of(at.value) == SCAN_OBJECT ? scan_member(at.value, "filter") : (span){0};
        const char *text =
            name.data && scan_type_of(name) == SCAN_TEXT ? scan_text(scope, name) : NULL;
        batch->errands[place] = (errand){place, at.value, text && name_is_valid(text) ? text : ""};
    }
    if (scope->arena.failed) {
        return false;
    }
    qsort(batch->errands, batch->count, sizeof *batch->errands, errand_compare);
    return true;
}

static bool errands_claim(batch *batch)
{
    double work = 0;
    double text = 0;
    for (size_t i = 0; i < batch->count; i++) {
        errand *errand = &batch->errands[i];
        if (errand->name[0] == '\0') {
            continue;
        }
        bool again = i > 0 && strcmp(errand[-1].name, errand->name) == 0;
        errand->claim =
            again ? errand[-1].claim : request_claim(batch->request, &filter_type, errand->name);
        if (!errand->claim) {
            return false;
        }
        const live_filter *filter = errand->claim->object;
        if (filter) {
            const lt_system *system = &filter->definition->filter.system;
            work += feed_cost(filter->definition) + RESULT_COST;
            text += estimate_text_size(system,
                                       estimate_wants_covariance(&batch->options, system->states));
        }
    }
    return lane_for_work(batch->request, work) && scope_reserve(&batch->request->scope, 3 * text);
}

/* Writes an errand's result: its estimate, or with NULL the scope's problem, which then is no more.
 * False when that is the whole request's problem. */
static bool result_write(batch *batch, const errand *errand, const estimate *estimate)
{
    scope *scope = &batch->request->scope;
    buffer *out = &batch->texts;
    if (!estimate && scope_failure(scope)->status == HTTP_BUSY) {
        return false;
    }
    emit_object(out, NULL);
    size_t begin = out->size;
    emit_text(out, "filter", errand->claim ? errand->name : NULL);
    if (estimate) {
        emit_count(out, "status", HTTP_OK);
        estimate_emit(out, estimate, estimate_wants_covariance(&batch->options, estimate->states));
    } else {
        emit_problem(out, &scope->problem);
        scope->problem = (problem){0};
    }
    emit_warnings(out, scope);
    scope->warning_count = 0;
    batch->results[errand->place] = (extent){begin, out->size};
    emit_object_end(out);
    return !out->failed;
}

static bool errand_feed(const errand *errand, reading_parser *parser, feed *feed)
{
    reading_parts parts = {0};
    reading reading;
    span stray = reading_split(errand->json, "filter", &parts);
    return (!stray.data || reading_refuse_member(parser->scope, stray)) &&
           reading_parse(parser, &parts, &reading) && feed_step(feed, &reading);
}

/* Runs errands that all name one filter, or all none. */
static bool group_run(batch *batch, const errand *errands, size_t count)
{
    request *request = batch->request;
    scope *scope = &request->scope;
    claim *claim = errands->claim;
    live_filter *filter = claim ? claim->object : NULL;
    reading_parser parser;
    feed feed;
    if (filter) {
        size_t states = filter->definition->filter.system.states;
        if (!reading_parser_open(&parser, scope, filter->definition, &batch->options) ||
            !feed_open(&feed, scope, filter, count,
                       estimate_wants_covariance(&batch->options, states))) {
            return false;
        }
        feed.forgiving = true;
    }
    for (size_t i = 0; i < count; i++) {
        bool fed =
            claim
                ? claim_object(request, claim) && filter && errand_feed(&errands[i], &parser, &feed)
                : refuse(scope, HTTP_INVALID, "filter",
                         "each observation must be an object whose `filter` is a valid name");
        if (!result_write(batch, &errands[i], fed ? &feed.estimate : NULL)) {
            return false;
        }
    }
    return !filter || feed_commit(&feed, request, claim);
}

static bool errands_run(batch *batch)
{
    size_t end = 0;
    for (size_t begin = 0; begin < batch->count; begin = end) {
        while (end < batch->count && batch->errands[end].claim == batch->errands[begin].claim) {
            end++;
        }
        if (!group_run(batch, batch->errands + begin, end - begin)) {
            return false;
        }
    }
    buffer *out = &batch->request->response.body;
    emit_object(out, NULL);
    emit_list(out, "results");
    for (size_t i = 0; i < batch->count; i++) {
        extent result = batch->results[i];
        emit_object(out, NULL);
        emit_json(out, NULL, (span){batch->texts.data + result.begin, result.end - result.begin});
        emit_object_end(out);
    }
    emit_list_end(out);
    emit_object_end(out);
    return true;
}

bool filter_observe_many(request *request)
{
    batch batch = {request};
    bool done = errands_read(&batch) && errands_claim(&batch) && errands_run(&batch);
    buffer_release(&batch.texts);
    return done;
}
