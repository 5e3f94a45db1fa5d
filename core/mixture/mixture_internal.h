/* The parts from which the latent-class models are built.
 *
 * Rows are handled a slab at a time, and transposed, so that every inner loop runs along the rows
 * and fills its vectors however few the columns or components are.
 */
#ifndef LATENT_MIXTURE_MIXTURE_INTERNAL_H
#define LATENT_MIXTURE_MIXTURE_INTERNAL_H

#include "core/mixture/mixture.h"
#include "core/numeric/blocks.h"

enum {
    LT_SLAB_ROWS = 128
};

/* A component with less weight than this many rows is left as it is by an M step. */
#define LT_EMPTY_MASS 1e-10

typedef void lt_slab_body(const void *user, const lt_span *slab);

/* A parallel pass over slabs of rows that adds up statistics, and may be run many times. */
typedef struct {
    lt_task *task;
    lt_blocks blocks;
    size_t sum_count;
    double *sums; /* of the last run */
} lt_sweep;

/* `scratch_rows` counts runs of LT_SLAB_ROWS doubles. The caller tests the arena. */
lt_sweep lt_sweep_plan(lt_task *task, lt_arena *arena, size_t rows, size_t sum_count,
                       size_t scratch_rows);
lt_status lt_sweep_run(const lt_sweep *sweep, lt_slab_body *body, const void *user);

/* Replaces each column of `logs` (k × count) by its exponentials divided by the largest, whose
 * logarithm goes to `shifts`. Ratios under 1e-130 may become 0. count <= LT_SLAB_ROWS. */
void lt_columns_exp(double *logs, size_t k, size_t count, double *shifts);

/* Likewise, but divided by their sum, whose logarithm goes to `log_sums`. Returns Σ log_sums. */
double lt_columns_softmax(double *logs, size_t k, size_t count, double *log_sums);

/* Fills a slab's part of `membership` from joint log densities (k × count), which it destroys. */
void lt_membership_fill(const lt_membership *membership, const lt_span *slab, double *logs,
                        size_t k);

double lt_mixture_sum(const double *values, size_t count);

/* The order in which the rows of `keys` (k × cols) ascend, ties going to later columns. */
void lt_rows_order(const double *keys, size_t k, size_t cols, size_t *order);

/* Puts row order[i] of `values` (k × cols) at place i. */
void lt_rows_permute(double *values, size_t k, size_t cols, const size_t *order);

/* LT_INVALID, naming `field`, unless `data` has at least `k` distinct rows and k is not 0. */
lt_status lt_rows_check_distinct(lt_task *task, lt_matrix data, size_t k, const char *field);

/* Labels the rows by a quiet run of k-means, as the start of another model. Fills `centers`
 * (k × cols) and `labels`. The data has at least k distinct rows. */
lt_status lt_kmeans_partition(lt_task *task, lt_matrix data, size_t k, size_t max_iter,
                              lt_random *random, double *centers, size_t *labels);

/* Fills `weights` (k × count) with 1 where a row has that label and 0 elsewhere. */
void lt_labels_spread(const size_t *labels, size_t k, size_t count, double *weights);

#endif
