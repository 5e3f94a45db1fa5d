/* The parts shared by the latent-class models: the parallel pass, the softmax, and ordering. */
#include "core/mixture/mixture_internal.h"

#include <float.h>
#include <string.h>

#include "core/numeric/simd.h"

#define SUM_TOLERANCE 2e-3

/* Squares and products of what the exponential returns stay clear of the slow subnormal range. */
#define LEAST_EXPONENT (-300.0)

lt_sweep lt_sweep_plan(lt_task *task, lt_arena *arena, size_t rows, size_t sum_count,
                       size_t scratch_rows)
{
    lt_blocks blocks = {rows, LT_SLAB_ROWS, scratch_rows * LT_SLAB_ROWS};
    return (lt_sweep){task, blocks, sum_count, LT_ARRAY(arena, double, sum_count)};
}

lt_status lt_sweep_run(const lt_sweep *sweep, lt_slab_body *body, const void *user)
{
    lt_blocks blocks = sweep->blocks;
    blocks.body = body;
    blocks.user = user;
    return lt_blocks_sum(sweep->task, &blocks, sweep->sum_count, sweep->sums);
}

/* exp(x) for x <= 0, without branches: x = n log 2 + r with |r| <= log 2 / 2 (Cody and Waite), and
 * Taylor's series for exp(r). Adding 1.5 · 2⁵² rounds to n and leaves it in the low bits. */
LT_INLINE double exp_of_negative(double x)
{
    static const double inverse_factorials[] = {
        1.0 / 479001600,
        1.0 / 39916800,
        1.0 / 3628800,
        1.0 / 362880,
        1.0 / 40320,
        1.0 / 5040,
        1.0 / 720,
        1.0 / 120,
        1.0 / 24,
        1.0 / 6,
        1.0 / 2,
        1,
        1,
    };
    const double rounder = 0x1.8p52;
    const double log2_high = 0x1.62e42feep-1;
    const double log2_low = 0x1.a39ef35793c76p-33;
    double bounded = x < LEAST_EXPONENT ? LEAST_EXPONENT : x;
    union {
        double number;
        uint64_t bits;
    } power = {bounded * M_LOG2E + rounder};
    double n = power.number - rounder;
    double r = bounded - n * log2_high - n * log2_low;
    double series = 0;
#pragma GCC unroll 16
    for (size_t i = 0; i < LT_COUNT(inverse_factorials); i++) {
        series = series * r + inverse_factorials[i];
    }
    power.bits = (power.bits + 1023) << 52;
    return x < LEAST_EXPONENT ? 0 : series * power.number;
}

LT_VECTORIZED static void columns_exp(double *restrict logs, size_t k, size_t count,
                                      double *restrict shifts)
{
    memcpy(shifts, logs, count * sizeof(double));
    for (size_t c = 1; c < k; c++) {
        for (size_t i = 0; i < count; i++) {
            shifts[i] = logs[c * count + i] > shifts[i] ? logs[c * count + i] : shifts[i];
        }
    }
    for (size_t c = 0; c < k; c++) {
        for (size_t i = 0; i < count; i++) {
            logs[c * count + i] = exp_of_negative(logs[c * count + i] - shifts[i]);
        }
    }
}

void lt_columns_exp(double *logs, size_t k, size_t count, double *shifts)
{
    columns_exp(logs, k, count, shifts);
}

/* Divides each column by its sum, and gives the sums' reciprocals. */
LT_VECTORIZED static void columns_normalize(double *restrict values, size_t k, size_t count,
                                            double *restrict scales)
{
    memcpy(scales, values, count * sizeof(double));
    for (size_t c = 1; c < k; c++) {
        for (size_t i = 0; i < count; i++) {
            scales[i] += values[c * count + i];
        }
    }
    for (size_t i = 0; i < count; i++) {
        scales[i] = 1 / scales[i];
    }
    for (size_t c = 0; c < k; c++) {
        for (size_t i = 0; i < count; i++) {
            values[c * count + i] *= scales[i];
        }
    }
}

double lt_columns_softmax(double *logs, size_t k, size_t count, double *log_sums)
{
    double scales[LT_SLAB_ROWS];
    columns_exp(logs, k, count, log_sums);
    columns_normalize(logs, k, count, scales);
    for (size_t i = 0; i < count; i++) {
        log_sums[i] -= log(scales[i]);
    }
    return lt_mixture_sum(log_sums, count);
}

void lt_membership_fill(const lt_membership *membership, const lt_span *slab, double *logs,
                        size_t k)
{
    lt_columns_softmax(logs, k, slab->size, membership->log_density + slab->begin);
    lt_transpose(logs, k, slab->size, membership->probabilities + slab->begin * k);
    for (size_t i = slab->begin; i < slab->end; i++) {
        const double *row = membership->probabilities + i * k;
        size_t best = 0;
        for (size_t c = 1; c < k; c++) {
            best = row[c] > row[best] ? c : best;
        }
        membership->clusters[i] = best;
    }
}

double lt_mixture_sum(const double *values, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        sum += values[i];
    }
    return sum;
}

void lt_labels_spread(const size_t *labels, size_t k, size_t count, double *weights)
{
    memset(weights, 0, k * count * sizeof(double));
    for (size_t i = 0; i < count; i++) {
        weights[labels[i] * count + i] = 1;
    }
}

static int rows_compare(const double *a, const double *b, size_t cols)
{
    for (size_t j = 0; j < cols; j++) {
        if (a[j] != b[j]) {
            return a[j] < b[j] ? -1 : 1;
        }
    }
    return 0;
}

/* By insertion: k² comparisons are few beside the n k of one round of a fit. */
void lt_rows_order(const double *keys, size_t k, size_t cols, size_t *order)
{
    for (size_t i = 0; i < k; i++) {
        size_t place = i;
        while (place > 0 &&
               rows_compare(keys + i * cols, keys + order[place - 1] * cols, cols) < 0) {
            order[place] = order[place - 1];
            place--;
        }
        order[place] = i;
    }
}

void lt_rows_permute(double *values, size_t k, size_t cols, const size_t *order)
{
    for (size_t i = 0; i < k; i++) {
        /* A row wanted from an earlier place has been swapped away from it. */
        size_t from = order[i];
        while (from < i) {
            from = order[from];
        }
        for (size_t j = 0; j < cols; j++) {
            double displaced = values[i * cols + j];
            values[i * cols + j] = values[from * cols + j];
            values[from * cols + j] = displaced;
        }
    }
}

lt_status lt_rows_check_distinct(lt_task *task, lt_matrix data, size_t k, const char *field)
{
    if (k == 0) {
        return lt_fail(task, LT_INVALID, field, "%s must be at least 1", field);
    }
    lt_arena arena = {0};
    const double **seen = LT_ARRAY(&arena, const double *, lt_min(k, data.rows));
    if (!seen) {
        return LT_NO_MEMORY;
    }
    size_t distinct = 0;
    for (size_t i = 0; i < data.rows && distinct < k && !lt_cancelled(task); i++) {
        const double *row = data.values + i * data.cols;
        size_t match = 0;
        while (match < distinct && rows_compare(row, seen[match], data.cols) != 0) {
            match++;
        }
        if (match == distinct) {
            seen[distinct++] = row;
        }
    }
    lt_arena_release(&arena);
    if (lt_cancelled(task)) {
        return LT_CANCELLED;
    }
    if (distinct < k) {
        return lt_fail(
            task, LT_INVALID, field,
            "%s is %zu, but the data has only %zu distinct row%s; ask for no more than that", field,
            k, distinct, distinct == 1 ? "" : "s");
    }
    return LT_OK;
}

lt_status lt_probabilities_check(lt_task *task, const char *field, double *values, size_t rows,
                                 size_t cols)
{
    for (size_t i = 0; i < rows; i++) {
        double *row = values + i * cols;
        double sum = 0;
        for (size_t j = 0; j < cols; j++) {
            if (!(row[j] >= 0)) {
                return lt_fail(task, LT_INVALID, field,
                               "%s holds %g, but a probability cannot be negative", field, row[j]);
            }
            sum += row[j];
        }
        if (fabs(sum - 1) > SUM_TOLERANCE && rows == 1) {
            return lt_fail(task, LT_INVALID, field, "%s must sum to 1, not %g", field, sum);
        }
        if (fabs(sum - 1) > SUM_TOLERANCE) {
            return lt_fail(task, LT_INVALID, field,
                           "each row of %s must sum to 1, but row %zu sums to %g", field, i + 1,
                           sum);
        }
        /* A row that is right to rounding is kept as it was written. */
        for (size_t j = 0; j < cols && fabs(sum - 1) > cols * DBL_EPSILON; j++) {
            row[j] /= sum;
        }
    }
    return LT_OK;
}
