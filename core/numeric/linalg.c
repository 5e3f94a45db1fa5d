/* Vectors and matrix products. Nothing here fails. */
#include "core/numeric/linalg.h"

#include <cblas.h>
#include <stdlib.h>
#include <string.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg_internal.h"
#include "core/numeric/parallel.h"
#include "core/numeric/simd.h"

enum {
    SMALL_PRODUCT = 128, /* multiplications that take less time than a call to BLAS */
    TILE = 16,
    MIN_BLOCK_ROWS = 128,
    BLOCK_PRODUCT = 1 << 22, /* multiplications that are worth waking a thread for */
};

LT_VECTORIZED static double sum_of_zeros(const double *values, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        sum += 0 * values[i];
    }
    return sum;
}

bool lt_all_finite(const double *values, size_t count)
{
    /* Zero times an infinity or a NaN is a NaN. */
    return sum_of_zeros(values, count) == 0;
}

LT_VECTORIZED static double dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

double lt_dot(const double *a, const double *b, size_t count)
{
    return dot(a, b, count);
}

LT_VECTORIZED static double squared_distance(const double *a, const double *b, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        sum += (a[i] - b[i]) * (a[i] - b[i]);
    }
    return sum;
}

double lt_squared_distance(const double *a, const double *b, size_t count)
{
    return squared_distance(a, b, count);
}

static int compare_values(const void *a, const void *b)
{
    double first = *(const double *)a;
    double second = *(const double *)b;
    return (first > second) - (first < second);
}

void lt_sort(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare_values);
}

LT_VECTORIZED static void add_scaled(double *y, double alpha, const double *x, size_t count)
{
#pragma omp simd
    for (size_t i = 0; i < count; i++) {
        y[i] += alpha * x[i];
    }
}

void lt_add_scaled(double *y, double alpha, const double *x, size_t count)
{
    add_scaled(y, alpha, x, count);
}

void lt_identity(double *A, size_t n)
{
    memset(A, 0, n * n * sizeof *A);
    for (size_t i = 0; i < n; i++) {
        A[i * n + i] = 1;
    }
}

void lt_transpose(const double *A, size_t rows, size_t cols, double *transposed)
{
    for (size_t top = 0; top < rows; top += TILE) {
        size_t bottom = lt_min(top + TILE, rows);
        for (size_t j = 0; j < cols; j++) {
            for (size_t i = top; i < bottom; i++) {
                transposed[j * rows + i] = A[i * cols + j];
            }
        }
    }
}

void lt_symmetrize(double *A, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < i; j++) {
            double mean = 0.5 * A[i * n + j] + 0.5 * A[j * n + i];
            A[i * n + j] = mean;
            A[j * n + i] = mean;
        }
    }
}

typedef struct {
    bool transpose_a, transpose_b;
    size_t m, n, k;
    double alpha, beta;
    const double *A, *B;
    double *C;
} product;

static product product_of(lt_transposition form, size_t m, size_t n, size_t k, double alpha,
                          const double *A, const double *B, double beta, double *C)
{
    bool transpose_a = form == LT_TN || form == LT_TT;
    bool transpose_b = form == LT_NT || form == LT_TT;
    return (product){transpose_a, transpose_b, m, n, k, alpha, beta, A, B, C};
}

static void multiply_by_loops(const product *p, size_t begin, size_t end)
{
    size_t a_row = p->transpose_a ? 1 : p->k;
    size_t a_step = p->transpose_a ? p->m : 1;
    size_t b_col = p->transpose_b ? p->k : 1;
    size_t b_step = p->transpose_b ? 1 : p->n;
    for (size_t i = begin; i < end; i++) {
        for (size_t j = 0; j < p->n; j++) {
            double sum = 0;
            for (size_t l = 0; l < p->k; l++) {
                sum += p->A[i * a_row + l * a_step] * p->B[j * b_col + l * b_step];
            }
            double *c = &p->C[i * p->n + j];
            *c = p->beta == 0 ? p->alpha * sum : p->alpha * sum + p->beta * *c;
        }
    }
}

/* y = alpha op(A) x + beta y, where op(A) is rows × cols. dgemm would first copy all of A. */
static void multiply_vector(bool transpose, int rows, int cols, double alpha, const double *A,
                            int stride, const double *x, double beta, double *y)
{
    if (beta == 0) {
        memset(y, 0, (size_t)rows * sizeof *y);
    }
    cblas_dgemv(CblasRowMajor, transpose ? CblasTrans : CblasNoTrans, transpose ? cols : rows,
                transpose ? rows : cols, alpha, A, stride, x, 1, beta, y, 1);
}

static void multiply_by_blas(const product *p, size_t begin, size_t end)
{
    int m = (int)(end - begin);
    int n = (int)p->n;
    int k = (int)p->k;
    int a_stride = p->transpose_a ? (int)p->m : k;
    int b_stride = p->transpose_b ? k : n;
    const double *A = p->A + (p->transpose_a ? begin : begin * p->k);
    double *C = p->C + begin * p->n;
    if (n == 1) {
        multiply_vector(p->transpose_a, m, k, p->alpha, A, a_stride, p->B, p->beta, C);
    } else if (p->m == 1) {
        multiply_vector(!p->transpose_b, n, k, p->alpha, p->B, b_stride, A, p->beta, C);
    } else {
        cblas_dgemm(CblasRowMajor, p->transpose_a ? CblasTrans : CblasNoTrans,
                    p->transpose_b ? CblasTrans : CblasNoTrans, m, n, k, p->alpha, A, a_stride,
                    p->B, b_stride, p->beta, C, n);
    }
}

static void multiply_rows(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const product *p = user;
    bool fits = lt_fits_blas(p->m) && lt_fits_blas(p->n) && lt_fits_blas(p->k);
    if (fits && (end - begin) * p->n * p->k > SMALL_PRODUCT) {
        multiply_by_blas(p, begin, end);
    } else {
        multiply_by_loops(p, begin, end);
    }
}

void lt_multiply(lt_transposition form, size_t m, size_t n, size_t k, double alpha, const double *A,
                 const double *B, double beta, double *C)
{
    product p = product_of(form, m, n, k, alpha, A, B, beta, C);
    multiply_rows(&p, 0, m, 0);
}

void lt_multiply_parallel(lt_pool *pool, lt_transposition form, size_t m, size_t n, size_t k,
                          double alpha, const double *A, const double *B, double beta, double *C)
{
    product p = product_of(form, m, n, k, alpha, A, B, beta, C);
    size_t grain = lt_max(MIN_BLOCK_ROWS, BLOCK_PRODUCT / lt_max(1, n * k));
    lt_parallel_for(pool, m, grain, multiply_rows, &p);
}
