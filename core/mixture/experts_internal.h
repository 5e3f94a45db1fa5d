/* The densities of a mixture of experts, shared by its fit and its predictions. */
#ifndef LATENT_MIXTURE_EXPERTS_INTERNAL_H
#define LATENT_MIXTURE_EXPERTS_INTERNAL_H

#include "core/mixture/experts.h"
#include "core/mixture/mixture_internal.h"

/* Fills `columns` ((1 + cols) × count) with ones, and then the slab's rows transposed. */
void lt_experts_load(lt_matrix rows, const lt_span *slab, double *columns);

/* Adds to `logs` the log density of y under each expert's `means` (both k × count). */
void lt_experts_add_densities(const lt_experts *model, const double *y, const double *means,
                              size_t count, double *logs);

#endif
