#include "api/filter/definition.h"

#include <stdlib.h>

#include "api/filter/filters.h"
#include "api/format/emit.h"

static bool kind_refuse(scope *scope, const char *name)
{
    suggestion nearest = {0};
    buffer known = {0};
    for (size_t i = 0; filter_kind_at(i); i++) {
        suggestion_offer(&nearest, name, filter_kind_at(i)->name);
        buffer_printf(&known, "%s%s", i > 0 ? ", " : "", filter_kind_at(i)->name);
    }
    const char *names = buffer_move(&known, &scope->arena).data;
    if (nearest.best) {
        return refuse(scope, HTTP_INVALID, "kind", "unknown kind \"%.60s\"; did you mean \"%s\"?",
                      name, nearest.best);
    }
    return names && refuse(scope, HTTP_INVALID, "kind",
                           "unknown kind \"%.60s\"; the filters are %s", name, names);
}

/* The first kind is the default. */
static const filter_kind *kind_find(scope *scope, const option_source *source)
{
    const char *name = NULL;
    if (!options_peek(scope, source, "kind", &name)) {
        return NULL;
    }
    for (size_t i = 0; filter_kind_at(i); i++) {
        if (!name || strcmp(filter_kind_at(i)->name, name) == 0) {
            return filter_kind_at(i);
        }
    }
    kind_refuse(scope, name);
    return NULL;
}

/* Where the option that was refused is another kind's, says so. */
static void refusal_improve(scope *scope, const filter_kind *kind, const option_set *set)
{
    char field[PROBLEM_FIELD_SIZE];
    memcpy(field, scope->problem.field, sizeof field);
    if (scope->problem.status != HTTP_INVALID || option_set_find(set, field)) {
        return;
    }
    for (size_t i = 0; filter_kind_at(i); i++) {
        if (option_set_find(&filter_kind_at(i)->options, field)) {
            suggestion nearest = {0};
            for (const option *each = kind->options.groups[0]; each && each->name; each++) {
                suggestion_offer(&nearest, field, each->name);
            }
            scope_describe(scope, HTTP_INVALID, field,
                           "\"%s\" is an option of kinds such as %s, but not of %s; set kind%s%s",
                           field, filter_kind_at(i)->name, kind->name,
                           nearest.best ? ", or use " : "", nearest.best ? nearest.best : "");
            return;
        }
    }
}

static option_set kind_options(const filter_kind *kind)
{
    return option_set_join((option_set){{filter_common_options}}, kind->options);
}

static const filter_kind *kind_read(scope *scope, const option_source *source, option_set more,
                                    options *options, buffer *text)
{
    const filter_kind *kind = kind_find(scope, source);
    if (!kind) {
        return NULL;
    }
    option_set own = kind_options(kind);
    option_set all = option_set_join(own, more);
    if (!options_read(scope, &all, source, options)) {
        refusal_improve(scope, kind, &all);
        return NULL;
    }
    emit_object(text, NULL);
    for (size_t i = 0; i < options->count; i++) {
        const option_value *value = &options->values[i];
        const char *name = value->declared->name;
        if (value->json.data && option_set_find(&own, name) && strcmp(name, "model") != 0) {
            emit_json(text, name, value->json);
        }
    }
    emit_object_end(text);
    return kind;
}

bool definition_read(scope *scope, const option_source *source, option_set more, options *options,
                     span *text)
{
    buffer written = {0};
    if (!kind_read(scope, source, more, options, &written)) {
        return false;
    }
    *text = buffer_move(&written, &scope->arena);
    return text->data != NULL;
}

static bool definition_build(scope *scope, span object, filter_definition *definition)
{
    options options;
    buffer text = {0};
    definition->kind =
        kind_read(scope, &(option_source){.object = object}, (option_set){0}, &options, &text);
    definition->text = buffer_move(&text, &definition->arena);
    if (!definition->kind || !definition->text.data) {
        return false;
    }
    lt_filter *filter = &definition->filter;
    filter->system.dt = option_number(&options, "dt");
    filter->system.gate = option_number(&options, "gate");
    filter->system.max_rejections = option_count(&options, "max_rejections");
    filter->system.seed = option_count(&options, "seed");
    definition->history = option_count(&options, "history");
    filter_draft draft = {scope, &options, &definition->arena, filter};
    if (!definition->kind->build(&draft)) {
        return false;
    }
    definition->states = draft.states;
    definition->measurements = draft.measurements;
    definition->symbols = draft.symbols;
    definition->symbol_count = draft.symbol_count;
    return name_index_build(&definition->arena, draft.measurements, filter->system.measurements,
                            &definition->measurement_index) &&
           name_index_build(&definition->arena, draft.symbols, draft.symbol_count,
                            &definition->symbol_index) &&
           scope_check(scope, lt_filter_prepare(filter, &definition->arena, &scope->task));
}

filter_definition *definition_create(scope *scope, span object)
{
    filter_definition *definition = calloc(1, sizeof *definition);
    if (!definition) {
        return NULL;
    }
    atomic_init(&definition->references, 1);
    if (!definition_build(scope, object, definition)) {
        definition_release(definition);
        return NULL;
    }
    return definition;
}

filter_definition *definition_retain(filter_definition *definition)
{
    atomic_fetch_add(&definition->references, 1);
    return definition;
}

void definition_release(filter_definition *definition)
{
    if (definition && atomic_fetch_sub(&definition->references, 1) == 1) {
        lt_arena_release(&definition->arena);
        free(definition);
    }
}

static bool source_names(const option_source *source, const char *name)
{
    for (size_t i = 0; i < source->parameter_count; i++) {
        if (strcmp(source->parameters[i].name, name) == 0) {
            return true;
        }
    }
    return source->object.data && scan_member(source->object, name).data;
}

/* Keeps only the members of `base` that are among `taken`, unless that is NULL. */
static span members_merge(scope *scope, span base, const option_set *taken,
                          const option_source *changes)
{
    buffer merged = {0};
    emit_object(&merged, NULL);
    for (scan_walk at = scan_enter(base); scan_next(&at);) {
        const char *name = scan_text(scope, at.key);
        if (name && !source_names(changes, name) && (!taken || option_set_find(taken, name))) {
            emit_json(&merged, name, at.value);
        }
    }
    span object = changes->object.data ? changes->object : span_of("{}");
    for (scan_walk at = scan_enter(object); scan_next(&at);) {
        const char *name = scan_text(scope, at.key);
        if (name) {
            emit_json(&merged, name, at.value);
        }
    }
    emit_object_end(&merged);
    merged.failed |= scope->arena.failed;
    return buffer_move(&merged, &scope->arena);
}

span definition_merge(scope *scope, span base, const option_source *changes)
{
    return members_merge(scope, base, NULL, changes);
}

span definition_inherit(scope *scope, span base, const option_source *changes)
{
    if (!source_names(changes, "kind")) {
        return definition_merge(scope, base, changes);
    }
    const filter_kind *kind = kind_find(scope, changes);
    if (!kind) {
        return (span){0};
    }
    option_set taken = kind_options(kind);
    return members_merge(scope, base, &taken, changes);
}
