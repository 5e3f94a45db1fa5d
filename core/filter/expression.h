/* Vector functions written as arithmetic text: compiled once, differentiated symbolically, and
 * evaluated over many points at a time. docs/expressions.md describes the language.
 *
 * A set of points is stored by component: row j of an (n × count) array holds component j of every
 * point. A compiled expression is immutable, so threads may share it. Evaluation allocates nothing
 * and cannot fail: arithmetic that leaves the real numbers gives NaN or infinity.
 */
#ifndef LATENT_FILTER_EXPRESSION_H
#define LATENT_FILTER_EXPRESSION_H

#include <stdbool.h>
#include <stddef.h>

#include "core/numeric/arena.h"
#include "core/numeric/random.h"
#include "core/numeric/task.h"

enum {
    LT_EXPRESSION_MAX_LENGTH = 8192,    /* characters of one text */
    LT_EXPRESSION_MAX_TOTAL = 1 << 19,  /* characters of all texts */
    LT_EXPRESSION_MAX_DEPTH = 64,       /* brackets, calls, signs and powers inside one another */
    LT_EXPRESSION_MAX_WORK = 1 << 22,   /* operations of an indexed text, times its indices */
    LT_EXPRESSION_MAX_CONTROLS = 10000, /* components of u */
};

typedef struct lt_expressions lt_expressions;

/* A named constant. Several values are read as name[j]. */
typedef struct {
    const char *name;
    const double *values;
    size_t count;
} lt_parameter;

typedef struct {
    const char *field; /* what errors call these texts; a string literal */
    const char *const *texts;
    size_t outputs;
    bool indexed; /* texts[0] stands for every output i, and x[...] is cyclic */

    size_t states;
    const char *const *state_names; /* may be NULL */
    size_t measurements;            /* how many z[j] may be read; usually none */
    const lt_parameter *parameters;
    size_t parameter_count;

    bool allow_random;  /* randn() and rand() */
    bool differentiate; /* prepare for lt_expressions_linearize */
} lt_expression_source;

/* What an expression reads besides the states. */
typedef struct {
    double t;
    double dt;
    const double *u;   /* NULL for zeros */
    const double *z;   /* needed when it reads z; a term that reads a NaN here counts as zero */
    lt_random *random; /* needed when it draws */
} lt_expression_inputs;

/* What the compiler found. */
typedef struct {
    size_t states;
    size_t outputs;
    size_t controls;     /* the highest j of any u[j], plus one */
    size_t measurements; /* likewise for z */
    size_t partials;     /* entries of the Jacobian that are not always zero */
    size_t work;         /* operations for one point */
    bool draws;
} lt_expression_shape;

/* One entry of a sparse Jacobian. Entries at the same place add up. */
typedef struct {
    uint32_t output;
    uint32_t state;
} lt_partial;

/* The expression lives in `arena` and keeps nothing of the source. LT_INVALID comes with a message
 * that gives the text's number, the position in it and the name at fault. */
lt_status lt_expressions_compile(lt_task *task, lt_arena *arena, const lt_expression_source *source,
                                 const lt_expressions **compiled);

const lt_expression_shape *lt_expressions_shape_of(const lt_expressions *expression);

/* The place of each of the shape's `partials`. */
const lt_partial *lt_expressions_pattern(const lt_expressions *expression);

/* Y (outputs × count) at the points X (states × count). They must not overlap. */
void lt_expressions_evaluate(const lt_expressions *expression, const lt_expression_inputs *inputs,
                             const double *X, size_t count, double *Y);

/* Fills `values` with the outputs at the one point x, followed by the partials. */
void lt_expressions_linearize(const lt_expressions *expression, const lt_expression_inputs *inputs,
                              const double *x, double *values);

#endif
