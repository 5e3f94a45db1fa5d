/* The solvers behind pca.h, which decompose the centred and scaled data Z without forming it. */
#ifndef LATENT_EMBED_PCA_INTERNAL_H
#define LATENT_EMBED_PCA_INTERNAL_H

#include "core/embed/pca.h"
#include "core/numeric/blocks.h"

/* Z[i][j] = (data[i][j] - mean[j]) × weight[j] */
typedef struct {
    lt_matrix data;
    const double *mean;
    const double *weight;
} lt_centered;

/* Writes `count` rows of Z, from row `first`. */
void lt_centered_rows(const lt_centered *Z, size_t first, size_t count, double *rows);

/* Writes `count` rows of some matrix, from row `first`. */
typedef void lt_row_reader(const void *source, size_t first, size_t count, double *rows);

/* Adds Aᵀ A to the lower triangle of the block's sum (cols × cols), where A is the block's rows,
 * and spoils the upper one. The block has lt_gram_scratch doubles of scratch. */
void lt_gram_add(lt_row_reader *read, const void *source, size_t cols, const lt_span *block);
size_t lt_gram_scratch(size_t rows, size_t cols);

/* The k largest squared singular values of Z, and its singular vectors on the shorter side as the
 * rows of `vectors` (k × min(rows, cols)). `solver` is not LT_PCA_AUTO. */
lt_status lt_pca_decompose(lt_task *task, const lt_centered *Z, lt_pca_solver solver,
                           const lt_pca_options *options, size_t k, double *squares,
                           double *vectors);

/* The k right singular vectors (k × cols) that belong to those `vectors`. */
lt_status lt_pca_components(const lt_task *task, const lt_centered *Z, const double *vectors,
                            size_t k, double *components);

#endif
