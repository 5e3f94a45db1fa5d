/* Turns each text's graph into straight-line code over a few registers, once for its value and once
 * for its value and gradient. The gradient is taken in reverse mode, so it costs a small multiple
 * of the value and has an entry only for the states that the text reads. */
#include <string.h>

#include "core/filter/expression/graph_internal.h"

/* Node 0 is a placeholder, so 0 means "none" wherever a node is expected. */
enum {
    NONE = 0
};

/* An array that grows in the scratch arena. */
typedef struct {
    void *items;
    size_t count;
    size_t capacity;
} list;

typedef struct {
    list code; /* of lt_node */
    size_t registers;
} draft;

typedef struct {
    lt_graph graph;
    draft values;
    draft linearization;
    list pattern; /* of lt_partial */
} compiler;

static void append(lt_graph *graph, list *to, const void *item, size_t size)
{
    if (to->count == to->capacity) {
        size_t capacity = 2 * to->capacity + 16;
        void *items = lt_arena_alloc(graph->scratch, capacity, 1, size);
        if (!items) {
            graph->status = LT_NO_MEMORY;
            return;
        }
        if (to->count > 0) {
            memcpy(items, to->items, to->count * size);
        }
        to->items = items;
        to->capacity = capacity;
    }
    memcpy((char *)to->items + to->count++ * size, item, size);
}

/* For each node, the last one that needs it on the way to a store; NONE if nothing does. */
static void find_last_uses(const lt_graph *graph, lt_node_id *last_use)
{
    for (lt_node_id id = (lt_node_id)graph->count - 1; id > NONE; id--) {
        const lt_node *node = &graph->nodes[id];
        if (node->kind == LT_NODE_STORE) {
            last_use[id] = id;
        }
        for (size_t k = 0; last_use[id] != NONE && k < node->arity; k++) {
            if (last_use[node->operands[k]] == NONE) {
                last_use[node->operands[k]] = id;
            }
        }
    }
}

/* Appends the graph's live nodes, giving each a register that is free from there to its last use.
 * `vacant` has room for a register per node. */
static void assign_registers(lt_graph *graph, lt_node_id *last_use, uint32_t *vacant,
                             draft *program)
{
    size_t vacancies = 0;
    uint32_t opened = 0;
    for (lt_node_id id = NONE + 1; id < graph->count; id++) {
        if (last_use[id] == NONE) {
            continue;
        }
        lt_node step = graph->nodes[id];
        for (size_t k = 0; k < step.arity; k++) {
            lt_node_id operand = step.operands[k];
            step.operands[k] = graph->nodes[operand].target;
            if (last_use[operand] == id) {
                last_use[operand] = NONE;
                vacant[vacancies++] = step.operands[k];
            }
        }
        if (step.kind != LT_NODE_STORE) {
            step.target = vacancies > 0 ? vacant[--vacancies] : opened++;
            graph->nodes[id].target = step.target;
        }
        append(graph, &program->code, &step, sizeof(step));
    }
    program->registers = lt_max(program->registers, opened);
}

static void emit(lt_graph *graph, draft *program)
{
    if (graph->status != LT_OK) {
        return;
    }
    lt_arena local = {0};
    lt_node_id *last_use = LT_ARRAY(&local, lt_node_id, graph->count);
    uint32_t *vacant = LT_ARRAY(&local, uint32_t, graph->count);
    if (last_use && vacant) {
        find_last_uses(graph, last_use);
        assign_registers(graph, last_use, vacant, program);
    } else {
        graph->status = LT_NO_MEMORY;
    }
    lt_arena_release(&local);
    if (graph->status == LT_OK && program->registers > LT_MAX_REGISTERS) {
        graph->status = lt_fail(graph->task, LT_INVALID, graph->source->field,
                                "an expression in %s has too many terms to differentiate",
                                graph->source->field);
    }
}

/* Stores the derivative of text `which` by the state that `read` reads, and notes its place. */
static void store_partial(compiler *c, size_t which, lt_node read, lt_node_id derivative)
{
    const lt_expression_source *source = c->graph.source;
    size_t rows = source->indexed ? source->outputs : 1;
    lt_graph_store(&c->graph, derivative, (source->outputs + c->pattern.count) / rows);
    for (size_t i = 0; i < rows; i++) {
        lt_partial place = {(uint32_t)(which + i), read.indices ? read.indices[i] : read.index};
        append(&c->graph, &c->pattern, &place, sizeof(place));
    }
}

/* adjoints[operand] += adjoints[id] × ∂node / ∂operand */
static void pass_back(lt_graph *graph, lt_node_id id, lt_node_id *adjoints)
{
    lt_node node = graph->nodes[id];
    for (size_t k = 0; k < node.arity; k++) {
        lt_node_id operand = node.operands[k];
        if (!graph->nodes[operand].moves || !node.operation->slopes[k]) {
            continue;
        }
        lt_node_id slope = lt_parse_slope(graph, node.operation->slopes[k], id);
        lt_node_id share = lt_graph_binary(graph, "chain *", adjoints[id], slope);
        adjoints[operand] = adjoints[operand] == NONE
                                ? share
                                : lt_graph_binary(graph, "+", adjoints[operand], share);
    }
}

static void differentiate(compiler *c, size_t which, lt_node_id root)
{
    lt_graph *graph = &c->graph;
    if (graph->status != LT_OK || !graph->nodes[root].moves) {
        return;
    }
    lt_node_id *adjoints = LT_ARRAY(graph->scratch, lt_node_id, (size_t)root + 1);
    if (!adjoints) {
        graph->status = LT_NO_MEMORY;
        return;
    }
    adjoints[root] = lt_graph_constant(graph, 1);
    for (lt_node_id id = root; id > NONE && graph->status == LT_OK; id--) {
        if (adjoints[id] == NONE) {
            continue;
        }
        if (graph->nodes[id].kind == LT_NODE_STATE) {
            store_partial(c, which, graph->nodes[id], adjoints[id]);
        } else {
            pass_back(graph, id, adjoints);
        }
    }
}

static void compile_text(compiler *c, size_t which)
{
    lt_graph *graph = &c->graph;
    graph->count = 0;
    lt_graph_constant(graph, 0);
    lt_node_id root = lt_parse_text(graph, which);
    lt_graph_store(graph, root, which);
    emit(graph, &c->values);
    if (graph->source->differentiate) {
        differentiate(c, which, root);
        emit(graph, &c->linearization);
    }
}

static lt_program keep_program(lt_arena *arena, const draft *program)
{
    const list *code = &program->code;
    lt_node *nodes =
        code->count > 0 ? lt_arena_copy(arena, code->items, code->count, sizeof(lt_node)) : NULL;
    return (lt_program){nodes, code->count, program->registers};
}

static lt_status keep_expression(const compiler *c, const lt_expressions **compiled)
{
    const lt_graph *graph = &c->graph;
    const lt_expression_source *source = graph->source;
    lt_expressions *expression = LT_ARRAY(graph->keep, lt_expressions, 1);
    if (!expression) {
        return LT_NO_MEMORY;
    }
    expression->shape = (lt_expression_shape){
        .states = source->states,
        .outputs = source->outputs,
        .controls = graph->controls,
        .measurements = graph->measurements,
        .partials = c->pattern.count,
        .work = c->values.code.count * (source->indexed ? source->outputs : 1),
        .draws = graph->draws,
    };
    expression->indexed = source->indexed;
    expression->values = keep_program(graph->keep, &c->values);
    expression->linearization = keep_program(graph->keep, &c->linearization);
    if (c->pattern.count > 0) {
        expression->pattern =
            lt_arena_copy(graph->keep, c->pattern.items, c->pattern.count, sizeof(lt_partial));
    }
    *compiled = expression;
    return graph->keep->failed ? LT_NO_MEMORY : LT_OK;
}

lt_status lt_expressions_compile(lt_task *task, lt_arena *arena, const lt_expression_source *source,
                                 const lt_expressions **compiled)
{
    if (source->outputs == 0 || source->states == 0) {
        return lt_fail(task, LT_INVALID, source->field,
                       "%s needs at least one expression and one state", source->field);
    }
    size_t texts = source->indexed ? 1 : source->outputs;
    size_t length = 0;
    for (size_t which = 0; which < texts; which++) {
        length += strlen(source->texts[which]);
    }
    if (length > LT_EXPRESSION_MAX_TOTAL) {
        return lt_fail(task, LT_INVALID, source->field,
                       "%s may have at most %d characters in all; write a repeated pattern once, "
                       "as {\"each\": \"...\"}",
                       source->field, LT_EXPRESSION_MAX_TOTAL);
    }
    lt_arena scratch = {0};
    compiler c = {.graph = {.task = task, .keep = arena, .scratch = &scratch, .source = source}};
    c.graph.status = lt_names_collect(&c.graph);
    for (size_t which = 0; which < texts && c.graph.status == LT_OK; which++) {
        compile_text(&c, which);
    }
    lt_status status = c.graph.status == LT_OK ? keep_expression(&c, compiled) : c.graph.status;
    lt_arena_release(&scratch);
    return status;
}

const lt_expression_shape *lt_expressions_shape_of(const lt_expressions *expression)
{
    return &expression->shape;
}

const lt_partial *lt_expressions_pattern(const lt_expressions *expression)
{
    return expression->pattern;
}
