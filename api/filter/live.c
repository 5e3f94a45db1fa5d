#include "api/filter/live.h"

#include <stdlib.h>

#include "api/format/date.h"
#include "core/numeric/linalg.h"

/* A segment is as long as lets the smoother hold one in this much memory, within bounds. */
enum {
    SEGMENT_BYTES = 32 << 20,
    SHORTEST_SEGMENT = 8,
    LONGEST_SEGMENT = 256,
};

/* In nanoseconds: reading a row back, and what a snapshot is reckoned to be worth. */
#define ROW_READING_COST 1000.0
#define SNAPSHOT_COST 1e6
#define SNAPSHOT_COST_PER_BYTE 20.0

#define MOST_STEPS ((size_t)1 << 52)

static size_t state_bytes(const filter_definition *definition)
{
    return lt_state_size(&definition->filter) * sizeof(double);
}

static span text_keep(live_filter *filter, span text)
{
    return (span){lt_arena_text(&filter->arena, text.data, text.size), text.size};
}

/* With a zeroed state. */
static live_filter *live_allocate(scope *scope, filter_definition *definition, span created)
{
    const lt_filter *core = &definition->filter;
    if (!scope_reserve(scope, 2.0 * state_bytes(definition) + lt_runner_bytes(core))) {
        return NULL;
    }
    live_filter *filter = calloc(1, sizeof *filter + state_bytes(definition));
    if (!filter) {
        return NULL;
    }
    filter->definition = definition_retain(definition);
    size_t fitting = SEGMENT_BYTES / (state_bytes(definition) + core->link_size * sizeof(double));
    filter->segment = lt_max(SHORTEST_SEGMENT, lt_min(fitting, LONGEST_SEGMENT));
    filter->created = created.data ? text_keep(filter, created) : created;
    if (filter->arena.failed) {
        live_destroy(filter);
        return NULL;
    }
    return filter;
}

live_filter *live_create(scope *scope, filter_definition *definition, span created)
{
    live_filter *filter = live_allocate(scope, definition, created);
    if (!filter) {
        return NULL;
    }
    lt_arena work = {0};
    lt_runner runner;
    bool started =
        scope_check(scope, lt_runner_open(&runner, &definition->filter, &work, &scope->task)) &&
        scope_check(scope, lt_filter_start(&runner, filter->state));
    lt_arena_release(&work);
    if (!started) {
        live_destroy(filter);
        return NULL;
    }
    return filter;
}

void live_destroy(void *filter)
{
    live_filter *live = filter;
    if (live) {
        definition_release(live->definition);
        lt_arena_release(&live->arena);
        free(live);
    }
}

journal_shape live_shape(const live_filter *filter)
{
    const lt_filter *core = &filter->definition->filter;
    return (journal_shape){core->system.states, core->system.measurements, core->system.controls,
                           lt_state_size(core), filter->segment};
}

uint64_t live_first_needed(const live_filter *filter)
{
    uint64_t kept = lt_max(filter->definition->history, 1); /* the last step is an event */
    uint64_t before = history_first(kept, live_step(filter)) - 1;
    before = lt_min(before, filter->snapshot);
    return before - before % filter->segment + 1;
}

/* Storing */

void live_record(scope *scope, const live_filter *filter, record *body)
{
    const filter_definition *definition = filter->definition;
    record_put(scope, body, "definition", RECORD_BYTES, definition->text.data, 1,
               definition->text.size);
    record_put(scope, body, "state", RECORD_DOUBLES, filter->state, 1,
               lt_state_size(&definition->filter));
    record_put_number(scope, body, "segment", filter->segment);
    record_put_number(scope, body, "dated", filter->dated);
    if (filter->created.data) {
        record_put(scope, body, "created", RECORD_BYTES, filter->created.data, 1,
                   filter->created.size);
    }
    if (filter->era_count == 0) {
        return;
    }
    const char **texts = LT_ARRAY(&scope->arena, const char *, filter->era_count);
    double *ends = LT_ARRAY(&scope->arena, double, filter->era_count);
    for (size_t i = 0; texts && ends && i < filter->era_count; i++) {
        texts[i] = filter->eras[i].text.data;
        ends[i] = filter->eras[i].until;
    }
    record_put(scope, body, "era_definitions", RECORD_TEXTS, texts, 1, filter->era_count);
    record_put(scope, body, "era_ends", RECORD_DOUBLES, ends, 1, filter->era_count);
}

static span summary_write(scope *scope, const live_filter *filter)
{
    const filter_definition *definition = filter->definition;
    journal_shape shape = live_shape(filter);
    record summary = {0};
    record_put_text(scope, &summary, "kind", definition->kind->name);
    record_put_number(scope, &summary, "states", shape.states);
    record_put_number(scope, &summary, "measurements", shape.measurements);
    record_put_number(scope, &summary, "controls", shape.controls);
    record_put_number(scope, &summary, "state_size", shape.state_size);
    record_put_number(scope, &summary, "history", lt_min(definition->history, MOST_STEPS));
    record_put_number(scope, &summary, "snapshot", filter->snapshot);
    if (definition->filter.method->extra) {
        record_put_text(scope, &summary, "extra", definition->filter.method->extra);
    }
    return record_encode(scope, &summary);
}

bool summary_read(scope *scope, span bytes, filter_summary *summary)
{
    record items;
    *summary = (filter_summary){0};
    journal_shape *shape = &summary->shape;
    if (!record_decode(scope, bytes, &items)) {
        return false;
    }
    summary->kind = record_text(scope, &items, "kind");
    summary->extra_name = record_find(&items, "extra") ? record_text(scope, &items, "extra") : NULL;
    return summary->kind && record_count(scope, &items, "states", INT32_MAX, &shape->states) &&
           record_count(scope, &items, "measurements", INT32_MAX, &shape->measurements) &&
           record_count(scope, &items, "controls", INT32_MAX, &shape->controls) &&
           record_count(scope, &items, "state_size", MOST_STEPS, &shape->state_size) &&
           record_count(scope, &items, "history", MOST_STEPS, &summary->history) &&
           record_count(scope, &items, "snapshot", MOST_STEPS, &summary->snapshot);
}

bool live_store(scope *scope, live_filter *filter, store_change *change)
{
    record items = {0};
    filter->snapshot = live_step(filter);
    live_record(scope, filter, &items);
    span body = record_encode(scope, &items);
    span summary = summary_write(scope, filter);
    change->body = (store_bytes){body.data, body.size};
    change->summary = (store_bytes){summary.data, summary.size};
    return body.data && summary.data;
}

bool live_snapshot_due(const live_filter *filter)
{
    const filter_definition *definition = filter->definition;
    double steps = live_step(filter) - filter->snapshot;
    double bytes = state_bytes(definition) + definition->text.size + filter->arena.bytes;
    return steps * (definition->filter.cost + ROW_READING_COST) >=
           SNAPSHOT_COST + SNAPSHOT_COST_PER_BYTE * bytes;
}

store_change *live_install(request *request, claim *claim, live_filter *filter)
{
    bool replaces = claim->exists;
    store_change *change = claim_replace(request, claim, filter);
    change->clear_log = replaces;
    return live_store(&request->scope, filter, change) ? change : NULL;
}

/* Amending */

/* The eras of `old` that its log still reaches, and then its present definition. */
static bool eras_inherit(live_filter *filter, const live_filter *old)
{
    filter->eras = LT_ARRAY(&filter->arena, filter_era, old->era_count + 1);
    uint64_t covered = live_first_needed(old) - 1;
    for (size_t i = 0; filter->eras && i <= old->era_count; i++) {
        filter_era era =
            i < old->era_count ? old->eras[i] : (filter_era){old->definition->text, live_step(old)};
        if (era.until > covered) {
            covered = era.until;
            filter->eras[filter->era_count++] =
                (filter_era){text_keep(filter, era.text), era.until};
        }
    }
    return !filter->arena.failed;
}

bool live_fits(const live_filter *filter, const filter_definition *other)
{
    const filter_definition *own = filter->definition;
    const lt_system *a = &own->filter.system;
    const lt_system *b = &other->filter.system;
    return own->filter.method == other->filter.method && a->states == b->states &&
           a->measurements == b->measurements && a->controls == b->controls &&
           own->filter.belief_size == other->filter.belief_size &&
           own->filter.link_size == other->filter.link_size && own->history == other->history &&
           own->symbol_count == other->symbol_count;
}

bool live_amend(request *request, claim *claim, span changes)
{
    scope *scope = &request->scope;
    const live_filter *old = claim_object(request, claim);
    if (!old) {
        return false;
    }
    span text = definition_merge(scope, old->definition->text, &(option_source){.object = changes});
    filter_definition *definition = text.data ? definition_create(scope, text) : NULL;
    bool fits = definition && (live_fits(old, definition) ||
                               refuse(scope, HTTP_CONFLICT, NULL,
                                      "a live filter cannot change its kind, sizes or history"));
    span created = old->created.data ? old->created : old->definition->text;
    live_filter *filter = fits ? live_allocate(scope, definition, created) : NULL;
    definition_release(definition);
    if (!filter || !eras_inherit(filter, old)) {
        live_destroy(filter);
        return false;
    }
    memcpy(filter->state, old->state, state_bytes(old->definition));
    filter->segment = old->segment;
    filter->dated = old->dated;
    return live_store(scope, filter, claim_replace(request, claim, filter));
}

/* Loading */

static bool object_check(scope *scope, span text, const char *name, span *object)
{
    if (scan_check(scope, text, object) && scan_type_of(*object) == SCAN_OBJECT) {
        return true;
    }
    /* A limit may have been lowered since the filter was made. */
    return scope->problem.status != HTTP_TOO_LARGE && record_damaged(scope, name);
}

static bool object_need(scope *scope, const record *body, const char *name, span *object)
{
    span text;
    return record_bytes(scope, body, name, &text) && object_check(scope, text, name, object);
}

static bool eras_restore(scope *scope, const record *body, live_filter *filter)
{
    if (!record_find(body, "era_definitions")) {
        return true;
    }
    const record_item *texts =
        record_need(scope, body, "era_definitions", RECORD_TEXTS, 1, RECORD_ANY);
    const double *ends = texts ? record_doubles(scope, body, "era_ends", 1, texts->cols) : NULL;
    filter->eras = ends ? LT_ARRAY(&filter->arena, filter_era, texts->cols) : NULL;
    if (!filter->eras) {
        return false;
    }
    for (size_t i = 0; i < texts->cols; i++) {
        span object;
        if (!texts->texts[i] || !(ends[i] > (i > 0 ? ends[i - 1] : 0)) ||
            ends[i] > live_step(filter)) {
            return record_damaged(scope, "era_ends");
        }
        if (!object_check(scope, span_of(texts->texts[i]), "era_definitions", &object)) {
            return false;
        }
        filter->eras[filter->era_count++] =
            (filter_era){text_keep(filter, object), (uint64_t)ends[i]};
    }
    return !filter->arena.failed;
}

static bool state_restore(scope *scope, const record *body, live_filter *filter)
{
    const lt_filter *core = &filter->definition->filter;
    const double *state = record_doubles(scope, body, "state", 1, lt_state_size(core));
    size_t dated = 0;
    if (!state || !record_count(scope, body, "dated", 1, &dated) ||
        !record_count(scope, body, "segment", LONGEST_SEGMENT, &filter->segment)) {
        return false;
    }
    double t = state[LT_STATE_T];
    double last_t = state[LT_STATE_LAST_T];
    if (filter->segment == 0 || !lt_filter_accepts(core, state) || (!isnan(t) && t != last_t) ||
        (dated && !date_in_range(last_t))) {
        return record_damaged(scope, "state");
    }
    memcpy(filter->state, state, state_bytes(filter->definition));
    filter->dated = dated;
    filter->snapshot = live_step(filter);
    return eras_restore(scope, body, filter);
}

live_filter *live_restore(scope *scope, const record *body)
{
    span text;
    span created = {0};
    if (!object_need(scope, body, "definition", &text) ||
        (record_find(body, "created") && !object_need(scope, body, "created", &created))) {
        return NULL;
    }
    /* What a definition warns of was said when it was new. */
    size_t warning_count = scope->warning_count;
    filter_definition *definition = definition_create(scope, text);
    scope->warning_count = warning_count;
    live_filter *filter = definition ? live_allocate(scope, definition, created) : NULL;
    definition_release(definition);
    if (filter && !state_restore(scope, body, filter)) {
        live_destroy(filter);
        return NULL;
    }
    return filter;
}

live_filter *live_read(scope *scope, store_view *view)
{
    void *bytes = NULL;
    size_t size = 0;
    record body;
    bool read = scope_check_store(scope, store_view_body(view, &bytes, &size)) &&
                record_decode(scope, (span){bytes, size}, &body);
    live_filter *filter = read ? live_restore(scope, &body) : NULL;
    free(bytes);
    return filter;
}

bool row_check(scope *scope, const filter_definition *definition, const journal_row *row)
{
    const lt_system *system = &definition->filter.system;
    const lt_observation *observation = &row->observation;
    double symbol = observation->z[0];
    bool known = !definition->symbols || isnan(symbol) ||
                 (symbol >= 0 && symbol < definition->symbol_count && symbol == floor(symbol));
    if (!known || (observation->u && !lt_all_finite(observation->u, system->controls))) {
        return record_damaged(scope, "log");
    }
    return scope_check(scope, lt_observation_check(system, observation, &scope->task));
}

typedef struct {
    scope *scope;
    live_filter *filter;
    lt_runner runner;
} replay;

static bool row_replay(void *user, const journal_row *row)
{
    replay *replay = user;
    live_filter *filter = replay->filter;
    filter->dated = row->estimate.dated;
    return row_check(replay->scope, filter->definition, row) &&
           scope_check(replay->scope,
                       lt_filter_step(&replay->runner, &row->observation, filter->state, NULL));
}

live_filter *live_load(scope *scope, store_view *view)
{
    replay replay = {scope, live_read(scope, view)};
    if (!replay.filter) {
        return NULL;
    }
    journal_shape shape = live_shape(replay.filter);
    const lt_filter *core = &replay.filter->definition->filter;
    if (!scope_check(scope, lt_runner_open(&replay.runner, core, &scope->arena, &scope->task)) ||
        !journal_scan(scope, view, &shape, replay.filter->snapshot + 1, row_replay, &replay)) {
        live_destroy(replay.filter);
        return NULL;
    }
    return replay.filter;
}

static void *resident_load(scope *scope, store_view *view)
{
    return live_load(scope, view);
}

static size_t resident_bytes(const void *object)
{
    const live_filter *filter = object;
    const filter_definition *definition = filter->definition;
    return sizeof *filter + filter->arena.bytes + state_bytes(definition) + sizeof *definition +
           definition->arena.bytes;
}

const resident_type filter_type = {STORE_FILTER, "filter", resident_load, live_destroy,
                                   resident_bytes};
