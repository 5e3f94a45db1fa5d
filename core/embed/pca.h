/* Principal component analysis.
 *
 * The data is centred a block at a time and never copied whole. With s the shorter side of the
 * matrix and l the longer, the exact solvers take O(l s²) time and O(s²) memory; the randomized one
 * takes O(l s k) an iteration for k components. Data must be finite.
 */
#ifndef LATENT_EMBED_PCA_H
#define LATENT_EMBED_PCA_H

#include <stdint.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"

typedef enum {
    LT_PCA_AUTO,
    LT_PCA_FULL,       /* the SVD: resolves variances down to about 1e-26 of the largest */
    LT_PCA_COVARIANCE, /* eigenvectors of the s × s cross products: quicker, down to about 1e-13 */
    LT_PCA_RANDOMIZED, /* subspace iteration from a random start: for few components of a large s */
} lt_pca_solver;

/* Zeros are the defaults, but one of the first two must be set. */
typedef struct {
    size_t components; /* at most min(rows, cols) */
    double share;      /* when `components` is 0: keep the fewest that explain more than this */
    bool scale;        /* divide each column by its standard deviation */
    bool whiten;       /* give each coordinate unit variance */
    lt_pca_solver solver;
    double tolerance; /* this and the rest steer the iterative eigensolver: see eigen.h */
    size_t max_iter;
    uint64_t seed;
} lt_pca_options;

/* Variances have the divisor rows - 1. */
typedef struct {
    size_t features;
    size_t count;
    const double *mean;  /* features */
    const double *scale; /* features: the divisors; 1 when unscaled or constant */
    const double
        *components;        /* count × features: orthonormal, the largest entry of each positive */
    const double *variance; /* count, descending; 0 where it is rounding error alone */
    double total_variance;
    bool whiten;          /* a component without variance then has the coordinate 0 */
    lt_pca_solver solver; /* the one that was used */
} lt_pca;

/* The model's arrays are in `arena`. LT_INVALID for too many components, LT_NUMERIC on overflow.
 * Warns of constant data, and of what scaling or whitening had to leave out. */
lt_status lt_pca_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                     const lt_pca_options *options, lt_pca *pca);

/* About the most memory that lt_pca_fit takes on `threads` threads, in bytes. */
double lt_pca_memory(size_t rows, size_t cols, const lt_pca_options *options, size_t threads);

/* From data (rows × features) to coordinates (rows × count), and back. */
lt_status lt_pca_transform(const lt_task *task, const lt_pca *pca, const double *data, size_t rows,
                           double *coordinates);
lt_status lt_pca_inverse(const lt_task *task, const lt_pca *pca, const double *coordinates,
                         size_t rows, double *data);

#endif
