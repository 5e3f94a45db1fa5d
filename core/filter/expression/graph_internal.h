/* The stages of the expression compiler, and what passes between them:
 *
 *     text --parse.c--> graph --compile.c--> programs for values and partials --> run.c
 *
 * A graph holds one text at a time. Its nodes come after their operands.
 */
#ifndef LATENT_FILTER_EXPRESSION_GRAPH_INTERNAL_H
#define LATENT_FILTER_EXPRESSION_GRAPH_INTERNAL_H

#include "core/filter/expression.h"
#include "core/filter/expression/operations_internal.h"

enum {
    LT_MAX_REGISTERS = 4096
};

typedef enum {
    LT_NODE_CONSTANT,
    LT_NODE_OPERATION,
    LT_NODE_SPREAD, /* its operand, which is the same in every lane, copied to each */
    LT_NODE_TIME,
    LT_NODE_STEP,
    LT_NODE_STATE,
    LT_NODE_CONTROL,
    LT_NODE_MEASUREMENT,
    LT_NODE_TABLE, /* a known number for each i: i itself, a parameter, or a function of those */
    LT_NODE_NORMAL,
    LT_NODE_UNIFORM,
    LT_NODE_STORE, /* its operand, written to output `index` */
} lt_node_kind;

typedef uint32_t lt_node_id;

/* A lane is a point or, in an indexed expression, a pair of an index i and a point. */
typedef struct {
    lt_node_kind kind;
    bool varies; /* from lane to lane; if not, it is computed once for all */
    bool moves;  /* with the states, so that it has a derivative */
    uint32_t arity;
    lt_node_id operands[LT_MAX_ARITY]; /* in a program, these are registers */
    uint32_t target;                   /* in a program, the register of the result */
    const lt_operation *operation;
    double constant;
    const double *table;
    uint32_t index;          /* the component to read, unless it depends on i ... */
    const uint32_t *indices; /* ... and is this for each i */
    bool shifted;            /* indices[i] is (index + i) modulo the states */
} lt_node;

/* A name that the source defines. */
typedef struct {
    const char *text;
    const lt_parameter *parameter; /* NULL for a state */
    uint32_t state;
} lt_name;

/* After a failure `status` keeps it, and every builder gives node 0. */
typedef struct {
    lt_task *task;
    lt_arena *keep;    /* for what the program will point to */
    lt_arena *scratch; /* for the nodes */
    const lt_expression_source *source;
    const lt_name *names; /* sorted */
    size_t name_count;
    lt_node *nodes;
    size_t count;
    size_t capacity;
    size_t controls;
    size_t measurements;
    bool draws;
    lt_status status;
} lt_graph;

typedef struct {
    lt_node *nodes;
    size_t count;
    size_t registers;
} lt_program;

struct lt_expressions {
    lt_expression_shape shape;
    bool indexed;
    lt_program values;
    lt_program linearization;
    lt_partial *pattern;
};

/* graph.c */
lt_node_id lt_graph_add(lt_graph *graph, lt_node node);
lt_node_id lt_graph_constant(lt_graph *graph, double value);
lt_node_id lt_graph_call(lt_graph *graph, const lt_operation *operation,
                         const lt_node_id *operands);
lt_node_id lt_graph_binary(lt_graph *graph, const char *name, lt_node_id a, lt_node_id b);
void lt_graph_store(lt_graph *graph, lt_node_id value, size_t output);

/* Room for a value per index i in the kept arena; NULL after a failure. */
void *lt_graph_table(lt_graph *graph, size_t size);

/* names.c: fills in the graph's names, and finds one (NULL if unknown) that need not be terminated.
 */
lt_status lt_names_collect(lt_graph *graph);
const lt_name *lt_names_find(const lt_graph *graph, const char *text, size_t length);

/* parse.c: the source's text number `which`, and a slope of the operation at `node`. */
lt_node_id lt_parse_text(lt_graph *graph, size_t which);
lt_node_id lt_parse_slope(lt_graph *graph, const char *slope, lt_node_id node);

#endif
