/* Multiple correspondence analysis: the matrix of indicators whose PCA it is.
 *
 * A variable becomes a column for each of its categories, holding y / p - 1, where y is 1 if the
 * row is in the category and 0 if not, and p is the share of rows that are. Every column has mean
 * 0, and that is what a missing value gets. Nothing here allocates or fails.
 */
#ifndef LATENT_EMBED_MCA_H
#define LATENT_EMBED_MCA_H

#include "core/embed/vocabulary.h"

/* Variable v has the categories starts[v] .. starts[v + 1] - 1, at least one. A table of `codes`
 * (rows × variables) holds their numbers, or LT_NO_WORD for a missing value. */
typedef struct {
    size_t variables;
    const uint32_t *starts;    /* variables + 1, from 0 */
    const double *frequencies; /* starts[variables] */
} lt_mca;

/* Each category's share of the rows in which its variable is present. */
void lt_mca_count(const lt_mca *mca, const uint32_t *codes, size_t rows, double *frequencies);

/* Fills `indicators` (rows × categories). */
void lt_mca_encode(const lt_mca *mca, const uint32_t *codes, size_t rows, double *indicators);

/* The likeliest category of a variable, from one row of approximate indicators. */
uint32_t lt_mca_decode(const lt_mca *mca, const double *indicators, size_t variable);

#endif
