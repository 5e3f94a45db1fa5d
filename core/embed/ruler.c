#include "core/embed/ruler.h"

#include <math.h>

#include "core/numeric/blocks.h"
#include "core/numeric/simd.h"

enum {
    BLOCK_WORK = 1 << 28, /* multiplications: a small fraction of a second */
    MAX_GRAIN = 128,
};

/* |a|² + |b|² - 2 a·b loses four digits when it is this small a share of its terms. */
static const double CANCELLATION = 1e-4;

/* The slack in a given matrix's symmetry, as a share of its largest entry: float32's rounding. */
static const double SYMMETRY_TOLERANCE = 1e-6;

lt_status lt_ruler_prepare(lt_arena *arena, lt_metric metric, const lt_matrix *reference,
                           lt_ruler *ruler)
{
    double *norms = LT_ARRAY(arena, double, reference->rows);
    if (!norms) {
        return LT_NO_MEMORY;
    }
    for (size_t j = 0; metric != LT_PRECOMPUTED && j < reference->rows; j++) {
        const double *row = reference->values + j * reference->cols;
        norms[j] = lt_dot(row, row, reference->cols);
    }
    *ruler = (lt_ruler){metric, *reference, norms};
    return LT_OK;
}

LT_VECTORIZED static double manhattan(const double *a, const double *b, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        sum += fabs(a[i] - b[i]);
    }
    return sum;
}

/* A row of zeros is at right angles to every row but another of zeros. */
static double cosine(double dot, double a_norm, double b_norm)
{
    if (a_norm == 0 || b_norm == 0) {
        return a_norm != b_norm;
    }
    return 1 - dot / (sqrt(a_norm) * sqrt(b_norm));
}

static double square(double x)
{
    return x * x;
}

double lt_ruler_pair(const lt_ruler *ruler, const double *row, size_t j)
{
    if (ruler->metric == LT_PRECOMPUTED) {
        return square(row[j]);
    }
    size_t cols = ruler->reference.cols;
    const double *other = ruler->reference.values + j * cols;
    switch (ruler->metric) {
    case LT_COSINE:
        return square(cosine(lt_dot(row, other, cols), lt_dot(row, row, cols), ruler->norms[j]));
    case LT_MANHATTAN:
        return square(manhattan(row, other, cols));
    default:
        return lt_squared_distance(row, other, cols);
    }
}

/* Turns one row's dot products with the reference into squared distances. */
static void finish_row(const lt_ruler *ruler, const double *row, double *squares)
{
    double norm = lt_dot(row, row, ruler->reference.cols);
    for (size_t j = 0; j < ruler->reference.rows; j++) {
        if (ruler->metric == LT_COSINE) {
            squares[j] = square(cosine(squares[j], norm, ruler->norms[j]));
            continue;
        }
        double terms = norm + ruler->norms[j];
        double quick = terms - 2 * squares[j];
        squares[j] = quick > CANCELLATION * terms ? quick : lt_ruler_pair(ruler, row, j);
    }
}

void lt_ruler_measure(const lt_ruler *ruler, const double *rows, size_t count, double *squares)
{
    size_t n = ruler->reference.rows;
    size_t cols = ruler->reference.cols;
    if (ruler->metric == LT_EUCLIDEAN || ruler->metric == LT_COSINE) {
        lt_multiply(LT_NT, count, n, cols, 1, rows, ruler->reference.values, 0, squares);
        for (size_t i = 0; i < count; i++) {
            finish_row(ruler, rows + i * cols, squares + i * n);
        }
        return;
    }
    for (size_t j = 0; j < n; j++) {
        for (size_t i = 0; i < count; i++) {
            squares[i * n + j] = lt_ruler_pair(ruler, rows + i * cols, j);
        }
    }
}

size_t lt_ruler_grain(const lt_ruler *ruler)
{
    size_t work = lt_max(ruler->reference.rows * ruler->reference.cols, 1);
    return lt_min(lt_max(BLOCK_WORK / work, 1), MAX_GRAIN);
}

typedef struct {
    const lt_ruler *ruler;
    double *squares;
} pair_table;

/* Measures a block against the rows up to its own end, and mirrors that across the diagonal. */
static void measure_pairs(const void *user, const lt_span *block)
{
    const pair_table *table = user;
    lt_ruler earlier = *table->ruler;
    size_t n = earlier.reference.rows;
    const double *rows = earlier.reference.values + block->begin * earlier.reference.cols;
    earlier.reference.rows = block->end;
    lt_ruler_measure(&earlier, rows, block->size, block->scratch);
    for (size_t j = 0; j < block->end; j++) {
        for (size_t i = lt_max(block->begin, j); i < block->end; i++) {
            double value = i == j ? 0 : block->scratch[(i - block->begin) * block->end + j];
            table->squares[i * n + j] = value;
            table->squares[j * n + i] = value;
        }
    }
}

lt_status lt_ruler_all_pairs(lt_task *task, const lt_ruler *ruler, double *squares)
{
    size_t n = ruler->reference.rows;
    size_t grain = lt_ruler_grain(ruler);
    lt_blocks pass = {n, grain, grain * n, measure_pairs, &(pair_table){ruler, squares}};
    LT_TRY(lt_progress(task, "distances", 0));
    LT_TRY(lt_blocks_run(task, &pass));
    if (!lt_all_finite(squares, n * n)) {
        return lt_fail(task, LT_NUMERIC, "data",
                       "the squared distances overflow; divide the numbers by a constant");
    }
    return LT_OK;
}

static lt_status check_pairs(lt_task *task, const double *D, size_t n, double slack)
{
    for (size_t i = 0; i < n; i++) {
        if (lt_cancelled(task)) {
            return LT_CANCELLED;
        }
        if (D[i * n + i] > slack) {
            return lt_fail(task, LT_INVALID, "data",
                           "the diagonal must be zero, but row %zu is at distance %g from itself; "
                           "give distances, not similarities",
                           i + 1, D[i * n + i]);
        }
        for (size_t j = 0; j < i; j++) {
            if (fabs(D[i * n + j] - D[j * n + i]) > slack) {
                return lt_fail(task, LT_INVALID, "data",
                               "the distances must be symmetric, but row %zu, column %zu is %g "
                               "and row %zu, column %zu is %g",
                               j + 1, i + 1, D[j * n + i], i + 1, j + 1, D[i * n + j]);
            }
        }
    }
    return LT_OK;
}

lt_status lt_ruler_check_distances(lt_task *task, const lt_matrix *distances, bool pairs)
{
    size_t cols = distances->cols;
    if (pairs && distances->rows != cols) {
        return lt_fail(task, LT_INVALID, "data",
                       "precomputed distances must be a square matrix, not %zu rows of %zu columns",
                       distances->rows, cols);
    }
    double largest = 0;
    for (size_t i = 0; i < distances->rows * cols; i++) {
        double distance = distances->values[i];
        if (distance < 0) {
            return lt_fail(task, LT_INVALID, "data",
                           "a distance cannot be negative, but row %zu, column %zu is %g",
                           i / cols + 1, i % cols + 1, distance);
        }
        largest = distance > largest ? distance : largest;
    }
    return pairs ? check_pairs(task, distances->values, cols, SYMMETRY_TOLERANCE * largest) : LT_OK;
}
