/* POST /v1/filters/{name}/observations: one observation, a list of them, or a table. */
#include <stdio.h>

#include "api/filter/filters.h"
#include "api/filter/reading.h"
#include "api/format/emit.h"

#define TEXT_COST 4.0 /* nanoseconds to write a byte of an estimate */

const option filter_observe_options[] = {
    {"z", OPTION_JSON,
     .help = "The reading: a number, a symbol, a list, an object by name, or null"},
    {"t", OPTION_JSON, .help = "The reading's time: a number or a date"},
    {"u", OPTION_NUMBERS, .help = "The control over the step"},
    {"dt", OPTION_NUMBER, .min = 0, .max = INFINITY, .help = "The length of the step"},
    {"F", OPTION_MATRIX, .help = "The dynamics, for this step only"},
    {"H", OPTION_MATRIX, .help = "The measurement matrix, for this step only"},
    {"Q", OPTION_MATRIX, .help = "The process noise, for this step only"},
    {"R", OPTION_MATRIX, .help = "The measurement noise, for this step only"},
    {"all", OPTION_FLAG, .help = "Add `estimates`, one for each observation"},
    {"controls", OPTION_NAMES, .help = "A table's columns of u; by default u, or u_0, u_1, ..."},
    {0},
};

/* A request's observations, on their way through one filter. */
typedef struct {
    request *request;
    const options *options; /* NULL for the plain observation, which has none */
    reading_parts parts;    /* the one observation, or what a batch's have in common */
    span list;              /* of observations, or NULL data */
    const table *table;     /* or NULL */
    size_t count;
    bool covariance;
    bool all;
    reading_parser parser;
    reading_columns columns;
    feed feed;
} intake;

static bool is_measurement(const filter_definition *definition, span key)
{
    return measurement_place_of_key(definition, key) < definition->filter.system.measurements;
}

/* Whether an object is a row of a table, which has its own names, rather than an observation. */
static bool is_table_row(const filter_definition *definition, span object)
{
    bool foreign = false;
    for (scan_walk at = scan_enter(object); scan_next(&at);) {
        if (reading_part_of(at.key) != PART_COUNT) {
            continue;
        }
        foreign = true;
        if (is_measurement(definition, at.key) || scan_text_is(at.key, "time") ||
            scan_text_is(at.key, "timestamp") || scan_text_is(at.key, "date")) {
            return true;
        }
    }
    return foreign && !scan_member(object, "z").data;
}

static bool is_observation_list(const filter_definition *definition, const options *options,
                                span value)
{
    if (scan_type_of(value) != SCAN_LIST || option_given(options, "columns") ||
        option_given(options, "time") || option_given(options, "controls") ||
        option_given(options, "labels")) {
        return false;
    }
    scan_walk first = scan_enter(value);
    return !scan_next(&first) || scan_type_of(first.value) != SCAN_OBJECT ||
           !is_table_row(definition, first.value);
}

/* Whether an object is one line of JSON Lines, keyed by the measurements' names. A measurement may
 * be called z or u, but those keys alone still make an observation. */
static bool is_lone_row(const filter_definition *definition, span object)
{
    for (scan_walk at = scan_enter(object); scan_next(&at);) {
        if (reading_part_of(at.key) == PART_COUNT && !scan_text_is(at.key, "data") &&
            is_measurement(definition, at.key)) {
            return true;
        }
    }
    return false;
}

/* Finds the observations in whatever the request holds. */
static bool intake_find(intake *intake, const filter_definition *definition, options *options)
{
    request *request = intake->request;
    scope *scope = &request->scope;
    body body = request->body;
    bool object = body.format == BODY_JSON && scan_type_of(body.content) == SCAN_OBJECT;
    if (object && is_lone_row(definition, body.content)) {
        const char *list = scope_format(scope, "[%.*s]", (int)body.content.size, body.content.data);
        body.content = span_of(list ? list : "[]");
        object = false;
    }
    if (scope->arena.failed || !request_options(request, NULL, object, options)) {
        return false;
    }
    intake->options = options;
    intake->parts = reading_parts_given(options);
    intake->all = option_flag(options, "all");
    body.content = object ? scan_member(body.content, "data") : body.content;
    if (body.format == BODY_EMPTY || !body.content.data) {
        return object || intake->parts.of[PART_Z].data ||
               refuse(scope, HTTP_INVALID, "z",
                      "there is no observation; send one as {\"z\": 1.5}");
    }
    if (intake->parts.of[PART_Z].data) {
        return refuse(scope, HTTP_INVALID, "z", "z and the data both give readings; keep one");
    }
    if (body.format == BODY_JSON && !object && scan_type_of(body.content) != SCAN_LIST) {
        intake->parts.of[PART_Z] = body.content;
        return true;
    }
    if (body.format == BODY_JSON && is_observation_list(definition, options, body.content)) {
        intake->list = body.content;
        intake->count = scan_count(body.content);
        return true;
    }
    table *read = LT_ARRAY(&scope->arena, table, 1);
    if (!read || !table_read(scope, &body, options, read)) {
        return false;
    }
    intake->table = read;
    intake->count = read->row_count;
    return true;
}

/* The usual request, {"z": ...} with no query, needs no options read. */
static bool is_plain(const request *request, reading_parts *parts)
{
    const body *body = &request->body;
    return request->query_count == 0 && body->field_count == 0 && body->format == BODY_JSON &&
           scan_type_of(body->content) == SCAN_OBJECT &&
           !reading_split(body->content, NULL, parts).data;
}

static bool intake_step(intake *intake, const reading *reading)
{
    if (!feed_step(&intake->feed, reading)) {
        return false;
    }
    if (intake->all) {
        buffer *out = &intake->request->response.body;
        emit_object(out, NULL);
        estimate_emit(out, &intake->feed.estimate, intake->covariance);
        emit_object_end(out);
    }
    return true;
}

/* Puts before the problem's detail where in the batch it arose. Always false. */
static bool problem_place(scope *scope, const char *place, size_t line)
{
    problem *problem = &scope->problem;
    if (place && (problem->status == HTTP_INVALID || problem->status == HTTP_CONFLICT)) {
        char detail[PROBLEM_DETAIL_SIZE];
        memcpy(detail, problem->detail, sizeof detail);
        snprintf(problem->detail, sizeof problem->detail, "%s: %s", place, detail);
        problem->line = line;
    }
    return false;
}

static bool parts_feed(intake *intake, const reading_parts *parts)
{
    reading reading;
    return reading_parse(&intake->parser, parts, &reading) && intake_step(intake, &reading);
}

static bool list_feed(intake *intake)
{
    scope *scope = &intake->request->scope;
    size_t number = 1;
    for (scan_walk at = scan_enter(intake->list); scan_next(&at); number++) {
        reading_parts parts = intake->parts;
        span stray = {0};
        if (scan_type_of(at.value) == SCAN_OBJECT) {
            stray = reading_split(at.value, NULL, &parts);
        } else {
            parts.of[PART_Z] = at.value;
        }
        if (stray.data ? !reading_refuse_member(scope, stray) : !parts_feed(intake, &parts)) {
            return problem_place(scope, scope_format(scope, "observation %zu", number), 0);
        }
    }
    return true;
}

static bool table_feed(intake *intake)
{
    scope *scope = &intake->request->scope;
    const table *table = intake->table;
    reading common;
    if (!reading_columns_find(&intake->parser, table, intake->options, &intake->columns) ||
        !reading_parse(&intake->parser, &intake->parts, &common)) {
        return false;
    }
    for (size_t row = 0; row < table->row_count; row++) {
        reading reading = common;
        if (!reading_from_row(&intake->parser, &intake->columns, row, &reading) ||
            !intake_step(intake, &reading)) {
            return problem_place(scope, table_place(scope, table, row), table_line(table, row));
        }
    }
    return true;
}

static bool one_feed(intake *intake)
{
    bool anything = false;
    for (reading_part part = 0; part < PART_COUNT; part++) {
        anything = anything || intake->parts.of[part].data;
    }
    if (!anything && !scan_member(intake->request->body.content, "z").data) {
        return refuse(&intake->request->scope, HTTP_INVALID, "z",
                      "there is no reading; give z, or \"z\": null to step without one");
    }
    return parts_feed(intake, &intake->parts);
}

/* Moves to the right lane, and readies the parser and the feed. */
static bool intake_open(intake *intake, live_filter *filter)
{
    request *request = intake->request;
    const filter_definition *definition = filter->definition;
    const lt_system *system = &definition->filter.system;
    intake->covariance = estimate_wants_covariance(intake->options, system->states);
    double text = estimate_text_size(system, intake->covariance);
    double all_text = intake->all ? intake->count * text : 0;
    return lane_for_work(request,
                         intake->count * feed_cost(definition) + (text + all_text) * TEXT_COST) &&
           (!intake->all || scope_reserve(&request->scope, 2 * all_text)) &&
           reading_parser_open(&intake->parser, &request->scope, definition, intake->options) &&
           feed_open(&intake->feed, &request->scope, filter, intake->count,
                     intake->covariance && (intake->all || intake->count == 1));
}

static bool last_emit(intake *intake)
{
    scope *scope = &intake->request->scope;
    feed *feed = &intake->feed;
    estimate last = feed->estimate;
    if (intake->count == 0 || (intake->covariance && !last.P)) {
        if (!estimate_open(scope, feed->runner.filter, intake->covariance, &last) ||
            !estimate_take(scope, &feed->runner, feed->state, feed->dated, &last)) {
            return false;
        }
    }
    estimate_emit(&intake->request->response.body, &last, intake->covariance);
    return true;
}

static bool intake_run(intake *intake)
{
    buffer *out = &intake->request->response.body;
    emit_object(out, NULL);
    if (intake->all) {
        emit_list(out, "estimates");
    }
    if (!(intake->table ? table_feed(intake)
                        : (intake->list.data ? list_feed : one_feed)(intake))) {
        return false;
    }
    if (intake->all) {
        emit_list_end(out);
    }
    if (!last_emit(intake)) {
        return false;
    }
    if (intake->table) {
        reading_columns_emit(out, &intake->feed.runner.filter->system, &intake->columns);
    }
    emit_warnings(out, &intake->request->scope);
    emit_object_end(out);
    return !out->failed;
}

bool filter_observe(request *request)
{
    claim *claim = request_claim(request, &filter_type, request->name);
    live_filter *filter = claim ? claim_object(request, claim) : NULL;
    if (!filter) {
        return false;
    }
    options options;
    intake intake = {request, .count = 1};
    return (is_plain(request, &intake.parts) ||
            intake_find(&intake, filter->definition, &options)) &&
           intake_open(&intake, filter) && intake_run(&intake) &&
           feed_commit(&intake.feed, request, claim);
}
