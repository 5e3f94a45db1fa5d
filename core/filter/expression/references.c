/* What the names in an expression stand for: states, controls, readings, time and parameters. */
#include <math.h>

#include "core/filter/expression/parse_internal.h"
#include "core/numeric/special.h"

/* The subscript of an array of `size` values. One that depends on i may be cyclic. */
static uint32_t check_index(parser *p, word name, double index, size_t size, bool cyclic)
{
    if (!isfinite(index) || index != floor(index)) {
        return lt_parse_fail(p, name.start, "the index of %.*s must be a whole number",
                             QUOTED(name));
    }
    if (cyclic) {
        double remainder = fmod(index, (double)size);
        return (uint32_t)(remainder < 0 ? remainder + (double)size : remainder);
    }
    if (index < 0 || index >= (double)size) {
        return lt_parse_fail(p, name.start,
                             "%.*s[%.15g] does not exist: the index runs from 0 to %zu",
                             QUOTED(name), index, size - 1);
    }
    return (uint32_t)index;
}

/* Reads a subscript up to its "]" into the node's `index` or `indices`. Returns the highest. */
static size_t parse_subscript(parser *p, word name, size_t size, lt_node *node)
{
    lt_graph *graph = p->graph;
    lt_node_id id = lt_parse_comparison(p);
    lt_parse_expect(p, "]", "\"]\"");
    if (graph->status != LT_OK) {
        return 0;
    }
    const lt_node *subscript = &graph->nodes[id];
    if (subscript->kind == LT_NODE_CONSTANT) {
        node->index = check_index(p, name, subscript->constant, size, false);
        return node->index;
    }
    if (subscript->kind != LT_NODE_TABLE) {
        return lt_parse_fail(p, name.start, "the index of %.*s may use only numbers, params and i",
                             QUOTED(name));
    }
    uint32_t *indices = lt_graph_table(graph, sizeof(*indices));
    size_t highest = 0;
    node->shifted = true;
    for (size_t i = 0; indices && i < graph->source->outputs; i++) {
        indices[i] = check_index(p, name, subscript->table[i], size, node->kind != LT_NODE_CONTROL);
        node->index = indices[0];
        node->shifted &= indices[i] == (indices[0] + i) % size;
        highest = lt_max(highest, indices[i]);
    }
    node->indices = indices;
    node->varies = true;
    return highest;
}

static lt_node_id parse_parameter_element(parser *p, word name, const lt_parameter *parameter)
{
    lt_node node = {.kind = LT_NODE_TABLE};
    parse_subscript(p, name, parameter->count, &node);
    if (!node.indices) {
        return lt_graph_constant(p->graph, parameter->values[node.index]);
    }
    double *table = lt_graph_table(p->graph, sizeof(*table));
    for (size_t i = 0; table && i < p->graph->source->outputs; i++) {
        table[i] = parameter->values[node.indices[i]];
    }
    return lt_graph_add(p->graph, (lt_node){LT_NODE_TABLE, .varies = true, .table = table});
}

lt_node_id lt_parse_element(parser *p, word name)
{
    lt_graph *graph = p->graph;
    const lt_expression_source *source = graph->source;
    const lt_name *own = lt_names_find(graph, name.start, (size_t)name.length);
    lt_node node;
    if (word_is(name, "x")) {
        node = (lt_node){LT_NODE_STATE, .varies = true, .moves = true};
        parse_subscript(p, name, source->states, &node);
    } else if (word_is(name, "u")) {
        node = (lt_node){.kind = LT_NODE_CONTROL};
        size_t highest = parse_subscript(p, name, LT_EXPRESSION_MAX_CONTROLS, &node);
        graph->controls = lt_max(graph->controls, highest + 1);
    } else if (word_is(name, "z") && source->measurements > 0) {
        node = (lt_node){.kind = LT_NODE_MEASUREMENT};
        size_t highest = parse_subscript(p, name, source->measurements, &node);
        graph->measurements = lt_max(graph->measurements, highest + 1);
    } else if (own && own->parameter) {
        return parse_parameter_element(p, name, own->parameter);
    } else {
        return lt_parse_fail(p, name.start,
                             "\"%.*s\" cannot be indexed here: only x, u, a list in params and, in "
                             "log_likelihood, z can",
                             QUOTED(name));
    }
    return lt_graph_add(graph, node);
}

static lt_node_id index_table(lt_graph *graph)
{
    double *table = lt_graph_table(graph, sizeof(*table));
    for (size_t i = 0; table && i < graph->source->outputs; i++) {
        table[i] = (double)i;
    }
    return lt_graph_add(graph, (lt_node){LT_NODE_TABLE, .varies = true, .table = table});
}

/* A constant operand is given unspread, so that the slope's arithmetic on it is done now. */
static lt_node_id slope_variable(const parser *p, char letter)
{
    const lt_node *nodes = p->graph->nodes;
    lt_node_id id = letter == 'y' ? p->of : nodes[p->of].operands[letter - 'a'];
    return nodes[id].kind == LT_NODE_SPREAD ? nodes[id].operands[0] : id;
}

static lt_node_id resolve_own_name(parser *p, word name)
{
    const lt_expression_source *source = p->graph->source;
    const lt_name *own = lt_names_find(p->graph, name.start, (size_t)name.length);
    const lt_parameter *parameter = own ? own->parameter : NULL;
    if (own && !parameter) {
        return lt_graph_add(
            p->graph, (lt_node){LT_NODE_STATE, .varies = true, .moves = true, .index = own->state});
    }
    if (parameter && parameter->count == 1) {
        return lt_graph_constant(p->graph, parameter->values[0]);
    }
    if (parameter || word_is(name, "x") || word_is(name, "u") ||
        (word_is(name, "z") && source->measurements > 0)) {
        return lt_parse_fail(p, name.start, "\"%.*s\" is a list: write %.*s[0]", QUOTED(name),
                             QUOTED(name));
    }
    return lt_parse_fail(
        p, name.start,
        "unknown name \"%.*s\"; use a state's name, x[0], u[0], t, dt or pi, or define "
        "it in params",
        QUOTED(name));
}

lt_node_id lt_parse_name(parser *p, word name)
{
    if (word_is(name, "pi")) {
        return lt_graph_constant(p->graph, LT_PI);
    }
    if (p->in_slope) {
        return slope_variable(p, name.start[0]);
    }
    if (word_is(name, "t") || word_is(name, "dt")) {
        return lt_graph_add(p->graph,
                            (lt_node){.kind = word_is(name, "t") ? LT_NODE_TIME : LT_NODE_STEP});
    }
    if (word_is(name, "i") && p->graph->source->indexed) {
        return index_table(p->graph);
    }
    return resolve_own_name(p, name);
}
