/* Runs a compiled program over blocks of lanes, so that the cost of interpreting an operation is
 * shared by a few hundred values that stay in the first-level cache.
 *
 * In an indexed expression lane i × points + p is point p at index i. As the points are stored by
 * component, x[i + k] is then a run of consecutive memory however few the points are.
 */
#include <string.h>

#include "core/filter/expression/graph_internal.h"
#include "core/numeric/simd.h"

enum {
    MOST_LANES = 256,
    VECTOR_LANES = 8,
};

typedef struct {
    const lt_expression_inputs *inputs;
    const double *X;
    double *Y;
    size_t states;
    size_t points;
    size_t lanes;
    bool indexed;
    size_t begin; /* the block's first lane */
    size_t width;
} block;

LT_INLINE void fill(double *values, double value, size_t count)
{
#pragma omp simd
    for (size_t k = 0; k < count; k++) {
        values[k] = value;
    }
}

/* Lane (i, p) takes source[row × row_step + p × point_step], where the node gives the row for i. */
static void gather(const block *b, const lt_node *node, const double *source, size_t row_step,
                   size_t point_step, double *result)
{
    size_t i = b->begin / b->points;
    size_t point = b->begin % b->points;
    for (size_t done = 0; done < b->width; i++, point = 0) {
        size_t row = node->table ? i : (node->indices ? node->indices[i] : node->index);
        size_t run = lt_min(b->points - point, b->width - done);
        for (size_t k = 0; k < run; k++) {
            result[done++] = source[row * row_step + (point + k) * point_step];
        }
    }
}

/* Points into X where it can, and copies to `room` where it must. */
LT_INLINE const double *read_state(const block *b, const lt_node *node, double *room)
{
    size_t first = node->index * b->points + b->begin;
    if (!b->indexed) {
        return b->X + first;
    }
    size_t size = b->states * b->points;
    if (!node->shifted || b->width > size) {
        gather(b, node, b->X, b->points, 1, room);
        return room;
    }
    first %= size;
    if (first + b->width <= size) {
        return b->X + first;
    }
    size_t head = size - first;
    memcpy(room, b->X + first, head * sizeof(double));
    memcpy(room + head, b->X, (b->width - head) * sizeof(double));
    return room;
}

static void read_vector(const block *b, const lt_node *node, const double *vector, double *result)
{
    if (!node->varies) {
        result[0] = vector ? vector[node->index] : 0;
    } else if (vector) {
        gather(b, node, vector, 1, 0, result);
    } else {
        memset(result, 0, b->width * sizeof(double));
    }
}

static void read_input(const block *b, const lt_node *node, double *result)
{
    const lt_expression_inputs *inputs = b->inputs;
    switch (node->kind) {
    case LT_NODE_TIME:
        result[0] = inputs->t;
        break;
    case LT_NODE_STEP:
        result[0] = inputs->dt;
        break;
    case LT_NODE_CONTROL:
        read_vector(b, node, inputs->u, result);
        break;
    case LT_NODE_MEASUREMENT:
        read_vector(b, node, inputs->z, result);
        break;
    case LT_NODE_NORMAL:
        lt_random_normals(inputs->random, result, b->width);
        break;
    case LT_NODE_UNIFORM:
        for (size_t k = 0; k < b->width; k++) {
            result[k] = lt_random_uniform(inputs->random);
        }
        break;
    default:
        read_vector(b, node, node->table, result);
    }
}

/* Register r owns `stride` values of `storage`, and contents[r] is where its value lies now. */
LT_VECTORIZED static void run_block(const lt_program *program, const block *b, double *storage,
                                    size_t stride, const double **contents)
{
    for (const lt_node *node = program->nodes; node < program->nodes + program->count; node++) {
        double *room = storage + node->target * stride;
        const double *result = room;
        const double *first = contents[node->operands[0]];
        switch (node->kind) {
        case LT_NODE_OPERATION:
            node->operation->kernel(room, first, contents[node->operands[1]],
                                    contents[node->operands[2]], node->varies ? b->width : 1);
            break;
        case LT_NODE_CONSTANT:
            result = &node->constant;
            break;
        case LT_NODE_SPREAD:
            fill(room, first[0], b->width);
            break;
        case LT_NODE_STATE:
            result = read_state(b, node, room);
            break;
        case LT_NODE_STORE:
            memcpy(b->Y + node->index * b->lanes + b->begin, first, b->width * sizeof(double));
            continue;
        default:
            read_input(b, node, room);
        }
        contents[node->target] = result;
    }
}

static void run(const lt_expressions *expression, const lt_program *program, block b)
{
    _Alignas(64) double storage[LT_MAX_REGISTERS];
    const double *contents[LT_MAX_REGISTERS];
    size_t stride = lt_min(MOST_LANES, LT_MAX_REGISTERS / program->registers);
    if (stride > VECTOR_LANES) {
        stride -= stride % VECTOR_LANES;
    }
    for (size_t r = 0; r < program->registers; r++) {
        contents[r] = storage + r * stride;
    }
    b.states = expression->shape.states;
    b.indexed = expression->indexed;
    b.lanes = b.indexed ? expression->shape.outputs * b.points : b.points;
    for (b.begin = 0; b.begin < b.lanes; b.begin += stride) {
        b.width = lt_min(stride, b.lanes - b.begin);
        run_block(program, &b, storage, stride, contents);
    }
}

void lt_expressions_evaluate(const lt_expressions *expression, const lt_expression_inputs *inputs,
                             const double *X, size_t count, double *Y)
{
    run(expression, &expression->values, (block){inputs, X, Y, .points = count});
}

void lt_expressions_linearize(const lt_expressions *expression, const lt_expression_inputs *inputs,
                              const double *x, double *values)
{
    run(expression, &expression->linearization, (block){inputs, x, values, .points = 1});
}
