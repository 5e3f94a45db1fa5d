/* Three ways to the singular vectors of the centred data.
 *
 * Each works on T, which is Z if that is tall and Zᵀ if it is wide, a block of rows at a time.
 * So wide data needs no code of its own, and whatever is square has the shorter side's size.
 */
#include <lapacke.h>
#include <string.h>

#include "core/embed/pca_internal.h"
#include "core/numeric/blocks.h"
#include "core/numeric/eigen.h"
#include "core/numeric/linalg_internal.h"
#include "core/numeric/simd.h"

enum {
    MIN_BLOCK = 128, /* rows that repay a pass over the square matrix which they update */
    MIN_GRAM_BLOCK = 256,
    QR_PANEL = 32,
    DEFAULT_MAX_ITER = 1000,
};

static const double DEFAULT_TOLERANCE = 1e-10;

/* T, and a matrix X (cols × width) with the place for a product, for the passes that need them. */
typedef struct {
    const lt_centered *Z;
    bool transposed;
    size_t rows;
    size_t cols;
    const double *X;
    size_t width;
    double *product;
} tall;

static tall tall_view(const lt_centered *Z)
{
    size_t rows = Z->data.rows;
    size_t cols = Z->data.cols;
    return (tall){Z, rows < cols, lt_max(rows, cols), lt_min(rows, cols)};
}

LT_VECTORIZED static void center(const double *x, const double *mean, const double *weight,
                                 size_t count, double *z)
{
#pragma omp simd
    for (size_t j = 0; j < count; j++) {
        z[j] = (x[j] - mean[j]) * weight[j];
    }
}

void lt_centered_rows(const lt_centered *Z, size_t first, size_t count, double *rows)
{
    size_t cols = Z->data.cols;
    for (size_t i = 0; i < count; i++) {
        center(Z->data.values + (first + i) * cols, Z->mean, Z->weight, cols, rows + i * cols);
    }
}

static void read_rows(const void *source, size_t first, size_t count, double *rows)
{
    const tall *T = source;
    const lt_centered *Z = T->Z;
    if (!T->transposed) {
        lt_centered_rows(Z, first, count, rows);
        return;
    }
    for (size_t i = 0; i < T->cols; i++) {
        const double *x = Z->data.values + i * T->rows;
        for (size_t j = first; j < first + count; j++) {
            rows[(j - first) * T->cols + i] = (x[j] - Z->mean[j]) * Z->weight[j];
        }
    }
}

/* A pass whose scratch has room for a block of T and its product with X. The block is
 * half the usual size, so that it is still in the cache when BLAS reads it back. */
static lt_blocks pass_over(const tall *T, void (*body)(const void *, const lt_span *))
{
    size_t grain = lt_min(lt_max(lt_blocks_grain(T->cols) / 2, MIN_BLOCK), T->rows);
    return (lt_blocks){T->rows, grain, grain * (T->cols + T->width), body, T};
}

static lt_eigen_options eigen_options(const lt_pca_options *options, size_t k)
{
    return (lt_eigen_options){
        .count = k,
        .tolerance = options->tolerance > 0 ? options->tolerance : DEFAULT_TOLERANCE,
        .max_iter = options->max_iter > 0 ? options->max_iter : DEFAULT_MAX_ITER,
        .seed = options->seed,
        .stage = "components",
    };
}

/* T = Q R has R's singular values and right vectors, and R can be updated block by block. */
static lt_status solve_full(lt_task *task, lt_arena *work, const tall *T, size_t k, double *squares,
                            double *vectors)
{
    size_t s = T->cols;
    size_t grain = pass_over(T, NULL).grain;
    int panel = (int)lt_min(QR_PANEL, s);
    double *R = LT_MATRIX(work, double, s, s);
    double *block = LT_MATRIX(work, double, grain, s);
    double *columns = LT_MATRIX(work, double, s, grain);
    double *reflectors = LT_MATRIX(work, double, panel, s);
    double *scratch = LT_MATRIX(work, double, panel, s);
    double *U = LT_MATRIX(work, double, s, s);
    double *singular = LT_ARRAY(work, double, s);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t first = 0; first < T->rows; first += grain) {
        LT_TRY(lt_progress(task, "factorization", (double)first / T->rows));
        int count = (int)lt_min(grain, T->rows - first);
        read_rows(T, first, count, block);
        lt_transpose(block, count, s, columns);
        LT_TRY(lt_lapack_status(LAPACKE_dtpqrt_work(LAPACK_COL_MAJOR, count, (int)s, 0, panel, R,
                                                    (int)s, columns, count, reflectors, panel,
                                                    scratch)));
    }
    /* R is column-major, so lt_svd sees Rᵀ, whose left vectors are the ones wanted. */
    LT_TRY(lt_svd(R, s, s, U, singular, NULL));
    for (size_t i = 0; i < k; i++) {
        squares[i] = singular[i] * singular[i];
        for (size_t j = 0; j < s; j++) {
            vectors[i * s + j] = U[j * s + i];
        }
    }
    return LT_OK;
}

static void add_cross_products(const void *user, const lt_span *block)
{
    const tall *T = user;
    lt_gram_add(read_rows, T, T->cols, block);
}

static lt_status solve_covariance(lt_task *task, lt_arena *work, const tall *T,
                                  const lt_eigen_options *options, double *squares, double *vectors)
{
    size_t s = T->cols;
    double *C = LT_MATRIX(work, double, s, s);
    if (!C) {
        return LT_NO_MEMORY;
    }
    lt_blocks pass = pass_over(T, add_cross_products);
    pass.grain = lt_min(lt_max(pass.grain, MIN_GRAM_BLOCK), T->rows);
    pass.scratch = lt_gram_scratch(pass.grain, s);
    LT_TRY(lt_progress(task, "covariance", 0));
    LT_TRY(lt_blocks_sum(task, &pass, s * s, C));
    for (size_t i = 0; i < s; i++) {
        for (size_t j = 0; j < i; j++) {
            C[j * s + i] = C[i * s + j];
        }
    }
    lt_eigen_outcome outcome;
    LT_TRY(lt_eigen_dense(task, &(lt_matrix){C, s, s}, 0, options, squares, vectors, &outcome));
    lt_eigen_warn(task, &outcome);
    return LT_OK;
}

static void add_normal_product(const void *user, const lt_span *block)
{
    const tall *T = user;
    double *rows = block->scratch;
    double *image = rows + block->size * T->cols;
    read_rows(T, block->begin, block->size, rows);
    lt_multiply(LT_NN, block->size, T->width, T->cols, 1, rows, T->X, 0, image);
    lt_multiply(LT_TN, T->cols, T->width, block->size, 1, rows, image, 1, block->sum);
}

/* Y = Tᵀ T X, in one reading of the data. */
static lt_status apply_normal(const void *user, const lt_task *task, const double *X, size_t width,
                              double *Y)
{
    tall T = *(const tall *)user;
    T.X = X;
    T.width = width;
    lt_blocks pass = pass_over(&T, add_normal_product);
    return lt_blocks_sum(task, &pass, T.cols * width, Y);
}

static lt_status solve_randomized(lt_task *task, const tall *T, const lt_eigen_options *options,
                                  double *squares, double *vectors)
{
    lt_symmetric_operator normal = {T->cols, 0, apply_normal, T};
    lt_eigen_outcome outcome;
    LT_TRY(lt_eigen_largest(task, &normal, options, squares, vectors, &outcome));
    lt_eigen_warn(task, &outcome);
    return LT_OK;
}

lt_status lt_pca_decompose(lt_task *task, const lt_centered *Z, lt_pca_solver solver,
                           const lt_pca_options *options, size_t k, double *squares,
                           double *vectors)
{
    tall T = tall_view(Z);
    lt_eigen_options eigen = eigen_options(options, k);
    if (solver == LT_PCA_RANDOMIZED) {
        return solve_randomized(task, &T, &eigen, squares, vectors);
    }
    if (!lt_fits_lapack(T.cols, T.cols)) {
        return LT_NO_MEMORY;
    }
    lt_arena work = {0};
    lt_status status = solver == LT_PCA_FULL
                           ? solve_full(task, &work, &T, k, squares, vectors)
                           : solve_covariance(task, &work, &T, &eigen, squares, vectors);
    lt_arena_release(&work);
    return status;
}

/* Here X holds its vectors as rows, and so does the product. */
static void map_vectors(const void *user, const lt_span *block)
{
    const tall *T = user;
    double *rows = block->scratch;
    double *image = rows + block->size * T->cols;
    read_rows(T, block->begin, block->size, rows);
    lt_multiply(LT_NT, T->width, block->size, T->cols, 1, T->X, rows, 0, image);
    for (size_t i = 0; i < T->width; i++) {
        memcpy(T->product + i * T->rows + block->begin, image + i * block->size,
               block->size * sizeof *image);
    }
}

lt_status lt_pca_components(const lt_task *task, const lt_centered *Z, const double *vectors,
                            size_t k, double *components)
{
    tall T = tall_view(Z);
    if (!T.transposed) {
        memcpy(components, vectors, k * T.cols * sizeof *vectors);
        return LT_OK;
    }
    T.X = vectors;
    T.width = k;
    T.product = components;
    lt_blocks pass = pass_over(&T, map_vectors);
    LT_TRY(lt_blocks_run(task, &pass));
    /* v = Zᵀ u / σ, but QR in place of the division also gives a direction where σ is 0. */
    return lt_orthonormalize_rows(components, k, T.rows);
}
