/* Non-negative matrix factorisation: X ≈ W H with W, H >= 0.
 *
 * It minimises  loss(X, W H) + l1 (ΣW + ΣH) + ½ l2 (|W|² + |H|²)  over the entries that are
 * present, to a local minimum. An iteration costs O(k) for each entry, or O(k²) under the Frobenius
 * loss when some are missing. In a dense X, NaN is missing; in a sparse one, what is absent is
 * zero. The `transposed` of an operand is never read.
 */
#ifndef LATENT_EMBED_NMF_H
#define LATENT_EMBED_NMF_H

#include "core/numeric/svd.h"

/* The numbers are stored. */
typedef enum {
    LT_NMF_FROBENIUS, /* ½ Σ (x - y)² */
    LT_NMF_KL,        /* Σ x log(x / y) - x + y */
} lt_nmf_loss;

typedef struct {
    lt_nmf_loss loss;
    double l1;
    double l2;
    size_t count; /* k */
} lt_nmf_objective;

typedef struct {
    lt_nmf_objective objective;
    const double *start; /* H (k × cols), or NULL to start from the singular vectors */
    bool random_start;   /* instead of those */
    size_t max_iter;
    double tolerance; /* on the share by which ten iterations lower the objective */
    uint64_t seed;
} lt_nmf_options;

typedef struct {
    const double *components; /* H; without a `start`, the weightiest comes first */
    const double *embedding;  /* W (rows × k), just as lt_nmf_transform gives it */
    double error;             /* √(2 loss), which is |X - W H| under the Frobenius loss */
    size_t iterations;
    bool converged;
} lt_nmf;

/* The result is in `arena`. LT_INVALID, naming the entry, when X or the start has a negative one.
 * Warns when it does not converge. */
lt_status lt_nmf_fit(lt_task *task, lt_arena *arena, const lt_operand *X,
                     const lt_nmf_options *options, lt_nmf *nmf);

/* About the most memory that a fit or a transform takes, in bytes. */
double lt_nmf_memory(const lt_operand *X, const lt_nmf_objective *objective, size_t threads);

/* The best W (rows × k) for fixed `components` (k × cols), each row on its own. */
lt_status lt_nmf_transform(lt_task *task, const lt_nmf_objective *objective,
                           const double *components, const lt_operand *X, double *embedding);

/* Five-fold cross-validation over the entries of X. For each of `count` ranks, `errors` gets the
 * root mean square error on held-out entries. `*best` is the place of the smallest rank whose error
 * is about as low as any. */
lt_status lt_nmf_choose_rank(lt_task *task, const lt_matrix *X, const lt_nmf_options *options,
                             const size_t *ranks, size_t count, double *errors, size_t *best);

/* About the most memory that this takes, in bytes. */
double lt_nmf_rank_memory(const lt_matrix *X, size_t largest_rank, size_t threads);

#endif
