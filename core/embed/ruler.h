/* Squared distances to a fixed set of rows, in double precision.
 *
 * points.h serves the search for neighbours, where float32 is enough. This serves the methods whose
 * answer is a function of the distances themselves: each is good to about twelve digits.
 */
#ifndef LATENT_EMBED_RULER_H
#define LATENT_EMBED_RULER_H

#include "core/embed/points.h"

/* With LT_PRECOMPUTED a row lists its distances, and the reference's values are never read. */
typedef struct {
    lt_metric metric;
    lt_matrix reference; /* borrowed */
    const double *norms; /* the reference's squared lengths */
} lt_ruler;

/* Fails only with LT_NO_MEMORY. */
lt_status lt_ruler_prepare(lt_arena *arena, lt_metric metric, const lt_matrix *reference,
                           lt_ruler *ruler);

/* The squared distance from `row` to reference row j. */
double lt_ruler_pair(const lt_ruler *ruler, const double *row, size_t j);

/* Fills `squares` (count × the reference's rows) for `count` rows. */
void lt_ruler_measure(const lt_ruler *ruler, const double *rows, size_t count, double *squares);

/* How many rows to measure at once, so that a block is efficient and soon done. */
size_t lt_ruler_grain(const lt_ruler *ruler);

/* Every squared distance within the reference: symmetric, and zero on the diagonal.
 * LT_NUMERIC when one overflows. */
lt_status lt_ruler_all_pairs(lt_task *task, const lt_ruler *ruler, double *squares);

/* LT_INVALID, naming the entry, when a distance is negative, or when `pairs` is set and the matrix
 * is not square, symmetric and zero on its diagonal. */
lt_status lt_ruler_check_distances(lt_task *task, const lt_matrix *distances, bool pairs);

#endif
