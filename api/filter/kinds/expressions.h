/* The part of a definition that is written as expressions, for the kinds that take them. */
#ifndef API_FILTER_KINDS_EXPRESSIONS_H
#define API_FILTER_KINDS_EXPRESSIONS_H

#include "api/filter/kind.h"
#include "core/filter/nonlinear.h"

/* f, ode, substeps, h, params */
extern const option expression_options[];

/* What a kind's method asks of the expressions. */
typedef struct {
    bool dynamics_derivatives;
    bool measurement_derivatives;
    bool random; /* f may draw */
} expression_needs;

/* draft_read_system, and then the system's expressions. */
bool draft_read_nonlinear(filter_draft *draft, limit_id limit, expression_needs needs);

/* Compiles option `source.field`, a text, a list of them or {"each": text}, if it was given. The
 * caller sets the source's flags and `measurements`, and in `outputs` how many "each" stands for.
 */
bool draft_compile(filter_draft *draft, lt_expression_source source,
                   const lt_expressions **compiled);

/* Gives the filter its method and a lasting copy of its settings. */
bool draft_set_method(filter_draft *draft, const lt_filter_method *method, const void *settings,
                      size_t size);

#endif
