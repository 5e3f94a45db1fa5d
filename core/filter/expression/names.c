/* The names of states and parameters, sorted so that a long list of them compiles quickly. */
#include <stdlib.h>
#include <string.h>

#include "core/filter/expression/graph_internal.h"

static int name_compare(const void *left, const void *right)
{
    return strcmp(((const lt_name *)left)->text, ((const lt_name *)right)->text);
}

static bool is_built_in(const char *text)
{
    static const char *const BUILT_IN[] = {"x", "u", "z", "i", "t", "dt", "pi"};
    for (size_t k = 0; k < LT_COUNT(BUILT_IN); k++) {
        if (strcmp(text, BUILT_IN[k]) == 0) {
            return true;
        }
    }
    return false;
}

lt_status lt_names_collect(lt_graph *graph)
{
    const lt_expression_source *source = graph->source;
    size_t states = source->state_names ? source->states : 0;
    size_t count = states + source->parameter_count;
    lt_name *names = LT_ARRAY(graph->scratch, lt_name, count);
    if (!names) {
        return LT_NO_MEMORY;
    }
    for (size_t j = 0; j < states; j++) {
        names[j] = (lt_name){source->state_names[j], NULL, (uint32_t)j};
    }
    for (size_t k = 0; k < source->parameter_count; k++) {
        names[states + k] = (lt_name){source->parameters[k].name, &source->parameters[k]};
    }
    qsort(names, count, sizeof *names, name_compare);
    for (size_t k = 0; k < count; k++) {
        bool repeated = k > 0 && name_compare(&names[k - 1], &names[k]) == 0;
        if (repeated || (names[k].parameter && is_built_in(names[k].text))) {
            return lt_fail(graph->task, LT_INVALID, "params",
                           "\"%s\" already has a meaning in expressions; rename it in params",
                           names[k].text);
        }
    }
    graph->names = names;
    graph->name_count = count;
    return LT_OK;
}

const lt_name *lt_names_find(const lt_graph *graph, const char *text, size_t length)
{
    size_t low = 0;
    size_t high = graph->name_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const lt_name *name = &graph->names[middle];
        int order = strncmp(name->text, text, length);
        if (order == 0 && name->text[length] == '\0') {
            return name;
        }
        if (order < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return NULL;
}
