/* The names of a filter's states and measurements, and the history's columns that they make. */
#include <stdio.h>
#include <stdlib.h>

#include "api/filter/definition.h"

/* The words of an observation and of an expression. */
static const char *const RESERVED[] = {"t", "dt", "pi"};

/* x_0, x_1, ... in one allocation. */
static const char *const *names_number(lt_arena *arena, char letter, size_t count)
{
    size_t room = (size_t)snprintf(NULL, 0, "%c_%zu", letter, count) + 1;
    const char **names = lt_arena_alloc(arena, count, 1, sizeof *names + room);
    for (size_t i = 0; names && i < count; i++) {
        char *name = (char *)(names + count) + i * room;
        snprintf(name, room, "%c_%zu", letter, i);
        names[i] = name;
    }
    return names;
}

static bool is_reserved(const char *name)
{
    for (size_t i = 0; i < LT_COUNT(RESERVED); i++) {
        if (strcmp(name, RESERVED[i]) == 0) {
            return true;
        }
    }
    return false;
}

bool component_name_is_valid(const char *name)
{
    return name[0] != '\0' && strlen(name) <= LONGEST_COMPONENT_NAME && !is_reserved(name);
}

static bool name_check(scope *scope, const char *field, const char *name)
{
    if (is_reserved(name)) {
        return refuse(scope, HTTP_INVALID, field,
                      "\"%s\" has a meaning of its own, so %s cannot use it; choose another name",
                      name, field);
    }
    return component_name_is_valid(name) ||
           refuse(scope, HTTP_INVALID, field, "each name in %s must have 1 to %d bytes", field,
                  LONGEST_COMPONENT_NAME);
}

static const char *const *names_read(filter_draft *draft, const char *field, char letter,
                                     size_t count)
{
    const option_value *given = option_get(draft->options, field);
    if (!given->given) {
        return names_number(draft->arena, letter, count);
    }
    if (given->name_count != count) {
        scope_describe(draft->scope, HTTP_INVALID, field,
                       "%s lists %zu names, but there are %zu %s", field, given->name_count, count,
                       field);
        return NULL;
    }
    size_t bytes = count * sizeof(char *);
    for (size_t i = 0; i < count; i++) {
        if (!name_check(draft->scope, field, given->names[i])) {
            return NULL;
        }
        bytes += strlen(given->names[i]) + 1;
    }
    const char **names = lt_arena_alloc(draft->arena, bytes, 1, 1);
    char *text = names ? (char *)(names + count) : NULL;
    for (size_t i = 0; names && i < count; i++) {
        names[i] = text;
        text = stpcpy(text, given->names[i]) + 1;
    }
    return names;
}

const char **history_names(scope *scope, const lt_system *system, const char *const *states,
                           const char *const *measurements)
{
    const char **names = LT_ARRAY(&scope->arena, const char *, history_width(system));
    if (!names) {
        return NULL;
    }
    const char **next = names;
    *next++ = "step";
    *next++ = "t";
    for (size_t i = 0; i < system->states; i++) {
        *next++ = states[i];
        *next++ = scope_format(scope, "%s_std", states[i]);
    }
    for (size_t i = 0; i < system->measurements; i++) {
        *next++ = scope_format(scope, "observed_%s", measurements[i]);
    }
    *next++ = "nis";
    *next = "rejected";
    return scope->arena.failed ? NULL : names;
}

static int name_compare(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* A name that occurs twice, or NULL. Sorts the names. */
static const char *name_repeated(const char **names, size_t count)
{
    qsort(names, count, sizeof *names, name_compare);
    for (size_t i = 1; i < count; i++) {
        if (strcmp(names[i - 1], names[i]) == 0) {
            return names[i];
        }
    }
    return NULL;
}

static bool collisions_check(const filter_draft *draft)
{
    scope *scope = draft->scope;
    const lt_system *system = &draft->filter->system;
    const char **measurements =
        lt_arena_copy(&scope->arena, draft->measurements, system->measurements, sizeof(char *));
    const char **columns = history_names(scope, system, draft->states, draft->measurements);
    if (!measurements || !columns) {
        return false;
    }
    const char *twice = name_repeated(measurements, system->measurements);
    if (twice) {
        return refuse(scope, HTTP_INVALID, "measurements",
                      "two measurements are called \"%s\"; rename one", twice);
    }
    twice = name_repeated(columns, history_width(system));
    return !twice ||
           refuse(scope, HTTP_INVALID, "states",
                  "the history would have two columns called \"%s\"; rename the state", twice);
}

bool draft_name(filter_draft *draft)
{
    const lt_system *system = &draft->filter->system;
    draft->states = names_read(draft, "states", 'x', system->states);
    draft->measurements =
        draft->states ? names_read(draft, "measurements", 'z', system->measurements) : NULL;
    bool named =
        option_given(draft->options, "states") || option_given(draft->options, "measurements");
    return draft->measurements && (!named || collisions_check(draft));
}
