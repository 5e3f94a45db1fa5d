/* The operators and functions of the expression language. */
#ifndef LATENT_FILTER_EXPRESSION_OPERATIONS_INTERNAL_H
#define LATENT_FILTER_EXPRESSION_OPERATIONS_INTERNAL_H

#include <stddef.h>

enum {
    LT_MAX_ARITY = 3
};

/* y[k] = op(a[k], b[k], c[k]). y may be one of the operands; unused ones are not read. */
typedef void lt_kernel(double *y, const double *a, const double *b, const double *c, size_t count);

typedef struct {
    const char *name;
    size_t arity;
    lt_kernel *kernel;
    /* The derivative by each operand, as an expression in the operands a, b, c and the result y.
     * NULL where it is zero. */
    const char *slopes[LT_MAX_ARITY];
} lt_operation;

/* NULL when there is none. `name` need not be terminated. */
const lt_operation *lt_operation_find(const char *name, size_t length);

#endif
