/* A filter's definition: its JSON, and the filter of core/ that was built from it.
 * It never changes, and is counted, so that work on a copy of a state can outlast a claim.
 */
#ifndef API_FILTER_DEFINITION_H
#define API_FILTER_DEFINITION_H

#include "api/filter/kind.h"
#include "api/filter/name_index.h"

typedef struct {
    atomic_size_t references;
    lt_arena arena;
    span text; /* an object, with the defaults filled in and no `model` */
    const filter_kind *kind;
    lt_filter filter;
    const char *const *states;
    const char *const *measurements;
    const char *const *symbols; /* NULL unless z is a symbol */
    size_t symbol_count;
    name_index measurement_index;
    name_index symbol_index;
    uint64_t history;
} filter_definition;

/* Reads a definition's options, and `more` beside them, and gives the definition's standard text.
 * Two definitions are the same when those texts are equal as JSON. */
bool definition_read(scope *scope, const option_source *source, option_set more, options *options,
                     span *text);

/* Builds from a JSON object that names no model. NULL on failure. */
filter_definition *definition_create(scope *scope, span object);

filter_definition *definition_retain(filter_definition *definition);

/* Accepts NULL. */
void definition_release(filter_definition *definition);

/* The object of `changes`' members, and of those of `base` that neither it nor the query names. */
span definition_merge(scope *scope, span base, const option_source *changes);

/* As definition_merge, without the members of `base` that the merged kind does not take. */
span definition_inherit(scope *scope, span base, const option_source *changes);

enum {
    LONGEST_COMPONENT_NAME = 100
};

/* Whether a state or a measurement may be called so. */
bool component_name_is_valid(const char *name);

/* The history's columns: step, t, each state and its std, each measurement, nis and rejected. */
static inline size_t history_width(const lt_system *system)
{
    return 2 * system->states + system->measurements + 4;
}

const char **history_names(scope *scope, const lt_system *system, const char *const *states,
                           const char *const *measurements);

#endif
