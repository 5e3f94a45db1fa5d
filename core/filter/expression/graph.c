/* Builds an expression's graph, and does on the way whatever arithmetic is already known. */
#include <math.h>
#include <string.h>

#include "core/filter/expression/graph_internal.h"

enum {
    FIRST_CAPACITY = 64,
    MOST_MULTIPLIED_POWER = 8,
};

static bool grow(lt_graph *graph)
{
    size_t capacity = lt_max(FIRST_CAPACITY, 2 * graph->capacity);
    lt_node *nodes = LT_ARRAY(graph->scratch, lt_node, capacity);
    if (!nodes) {
        graph->status = LT_NO_MEMORY;
        return false;
    }
    if (graph->count > 0) {
        memcpy(nodes, graph->nodes, graph->count * sizeof(*nodes));
    }
    graph->nodes = nodes;
    graph->capacity = capacity;
    return true;
}

lt_node_id lt_graph_add(lt_graph *graph, lt_node node)
{
    const lt_expression_source *source = graph->source;
    if (graph->status == LT_OK && source->indexed &&
        graph->count >= LT_EXPRESSION_MAX_WORK / source->outputs) {
        graph->status = lt_fail(graph->task, LT_INVALID, source->field,
                                "%s is too long for %zu indices: it may take %d operations in all",
                                source->field, source->outputs, LT_EXPRESSION_MAX_WORK);
    }
    if (graph->status != LT_OK || (graph->count == graph->capacity && !grow(graph))) {
        return 0;
    }
    graph->nodes[graph->count] = node;
    return (lt_node_id)graph->count++;
}

lt_node_id lt_graph_constant(lt_graph *graph, double value)
{
    return lt_graph_add(graph, (lt_node){.kind = LT_NODE_CONSTANT, .constant = value});
}

void *lt_graph_table(lt_graph *graph, size_t size)
{
    if (graph->status != LT_OK) {
        return NULL;
    }
    void *table = lt_arena_alloc(graph->keep, graph->source->outputs, 1, size);
    if (!table) {
        graph->status = LT_NO_MEMORY;
    }
    return table;
}

static lt_node_id spread(lt_graph *graph, lt_node_id id)
{
    if (graph->status != LT_OK || graph->nodes[id].varies) {
        return id;
    }
    return lt_graph_add(graph,
                        (lt_node){LT_NODE_SPREAD, .varies = true, .arity = 1, .operands = {id}});
}

void lt_graph_store(lt_graph *graph, lt_node_id value, size_t output)
{
    lt_node store = {LT_NODE_STORE, .varies = true, .arity = 1, .index = (uint32_t)output};
    store.operands[0] = spread(graph, value);
    lt_graph_add(graph, store);
}

/* The operation's result at index i, when every operand is a constant or a table. */
static double known_result(const lt_graph *graph, const lt_node *node, size_t i)
{
    double values[LT_MAX_ARITY] = {0};
    for (size_t k = 0; k < node->arity; k++) {
        const lt_node *operand = &graph->nodes[node->operands[k]];
        values[k] = operand->table ? operand->table[i] : operand->constant;
    }
    double result;
    node->operation->kernel(&result, &values[0], &values[1], &values[2], 1);
    return result;
}

static lt_node_id fold(lt_graph *graph, const lt_node *node)
{
    if (!node->varies) {
        return lt_graph_constant(graph, known_result(graph, node, 0));
    }
    double *table = lt_graph_table(graph, sizeof(double));
    for (size_t i = 0; table && i < graph->source->outputs; i++) {
        table[i] = known_result(graph, node, i);
    }
    return lt_graph_add(graph, (lt_node){LT_NODE_TABLE, .varies = true, .table = table});
}

static lt_node_id apply(lt_graph *graph, const lt_operation *operation, const lt_node_id *operands)
{
    if (graph->status != LT_OK) {
        return 0;
    }
    lt_node node = {LT_NODE_OPERATION, .operation = operation, .arity = (uint32_t)operation->arity};
    bool known = true;
    for (size_t k = 0; k < node.arity; k++) {
        const lt_node *operand = &graph->nodes[operands[k]];
        node.operands[k] = operands[k];
        node.varies |= operand->varies;
        node.moves |= operand->moves && operation->slopes[k];
        known &= operand->kind == LT_NODE_CONSTANT || operand->kind == LT_NODE_TABLE;
    }
    if (known) {
        return fold(graph, &node);
    }
    for (size_t k = 0; node.varies && k < node.arity; k++) {
        node.operands[k] = spread(graph, operands[k]);
    }
    return lt_graph_add(graph, node);
}

static lt_node_id multiply_out(lt_graph *graph, lt_node_id base, unsigned power)
{
    if (power == 1) {
        return base;
    }
    const lt_operation *times = lt_operation_find("*", 1);
    lt_node_id half = multiply_out(graph, base, power / 2);
    lt_node_id square = apply(graph, times, (lt_node_id[LT_MAX_ARITY]){half, half});
    return power % 2 == 0 ? square : apply(graph, times, (lt_node_id[LT_MAX_ARITY]){square, base});
}

/* The node's value if it is a constant, else NaN. */
static double constant_of(const lt_graph *graph, lt_node_id id)
{
    const lt_node *node = &graph->nodes[id];
    return node->kind == LT_NODE_CONSTANT ? node->constant : NAN;
}

lt_node_id lt_graph_call(lt_graph *graph, const lt_operation *operation, const lt_node_id *operands)
{
    if (graph->status != LT_OK) {
        return 0;
    }
    if (strcmp(operation->name, "pow") == 0 && graph->nodes[operands[0]].varies) {
        double power = constant_of(graph, operands[1]);
        if (power >= 1 && power <= MOST_MULTIPLIED_POWER && power == floor(power)) {
            return multiply_out(graph, operands[0], (unsigned)power);
        }
    }
    if (operation->arity == 2 && strchr(operation->name, '*')) {
        for (size_t k = 0; k < 2; k++) {
            if (constant_of(graph, operands[k]) == 1) {
                return operands[1 - k];
            }
        }
    }
    return apply(graph, operation, operands);
}

lt_node_id lt_graph_binary(lt_graph *graph, const char *name, lt_node_id a, lt_node_id b)
{
    const lt_operation *operation = lt_operation_find(name, strlen(name));
    return lt_graph_call(graph, operation, (lt_node_id[LT_MAX_ARITY]){a, b});
}
