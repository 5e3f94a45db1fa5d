/* Finding one factor's rows while the other factor is fixed: a convex problem for each row. */
#include <math.h>
#include <string.h>

#include "core/embed/nmf_internal.h"
#include "core/numeric/blocks.h"
#include "core/numeric/nnls.h"
#include "core/numeric/simd.h"

enum {
    LANES = 32, /* rows that coordinate descent takes abreast */
    SWEEPS = 6, /* they cost little beside the products with X that they follow */
    KL_MAX_SWEEPS = 1000,
    BLOCK_WORK = 1 << 22,
    MAX_GRAIN = 512,
};

static const double KL_TOLERANCE = 1e-7;

typedef struct {
    const lt_nmf_objective *objective;
    const lt_nmf_problem *problem;
    const double *other;
    const double *gram;     /* k × k, or for the KL loss `other`'s k column sums */
    const double *products; /* rows × k */
    double *rows;
    bool afresh;
} update;

static size_t grain_for(size_t work_per_row)
{
    return lt_min(BLOCK_WORK / (work_per_row + 1) + 1, MAX_GRAIN);
}

/* A shared Gram matrix: coordinate descent (HALS; Cichocki and Phan, 2009) */

/* w_c ← max(0, w_c + (b_c - l1 - l2 w_c - Σ_l G_cl w_l) / (G_cc + l2)), in every lane. */
LT_INLINE void sweep_lanes(const update *job, const double *b, double *w)
{
    size_t k = job->objective->count;
    double l2 = job->objective->l2;
    for (size_t c = 0; c < k; c++) {
        const double *G = job->gram + c * k;
        double descent[LANES];
        for (size_t i = 0; i < LANES; i++) {
            descent[i] = b[c * LANES + i] - l2 * w[c * LANES + i];
        }
        for (size_t l = 0; l < k; l++) {
#pragma omp simd
            for (size_t i = 0; i < LANES; i++) {
                descent[i] -= G[l] * w[l * LANES + i];
            }
        }
        double step = G[c] + l2 > 0 ? 1 / (G[c] + l2) : 0;
#pragma omp simd
        for (size_t i = 0; i < LANES; i++) {
            double moved = w[c * LANES + i] + step * descent[i];
            w[c * LANES + i] = moved > 0 ? moved : 0;
        }
    }
}

LT_VECTORIZED static void sweep_block(const void *user, const lt_span *block)
{
    const update *job = user;
    size_t k = job->objective->count;
    double *w = block->scratch;
    double *b = w + k * LANES;
    for (size_t first = block->begin; first < block->end; first += LANES) {
        size_t lanes = lt_min(LANES, block->end - first);
        for (size_t i = 0; i < LANES; i++) {
            size_t at = (first + lt_min(i, lanes - 1)) * k;
            for (size_t c = 0; c < k; c++) {
                w[c * LANES + i] = job->rows[at + c];
                b[c * LANES + i] = job->products[at + c] - job->objective->l1;
            }
        }
        for (size_t sweep = 0; sweep < SWEEPS; sweep++) {
            sweep_lanes(job, b, w);
        }
        for (size_t i = 0; i < lanes; i++) {
            for (size_t c = 0; c < k; c++) {
                job->rows[(first + i) * k + c] = w[c * LANES + i];
            }
        }
    }
}

lt_status lt_nmf_sweep(const lt_task *task, const lt_nmf_objective *objective, const double *gram,
                       const double *products, size_t count, double *rows)
{
    size_t k = objective->count;
    update job = {objective, .gram = gram, .products = products, .rows = rows};
    size_t grain = (grain_for(k * k) + LANES - 1) / LANES * LANES;
    return lt_blocks_run(task, &(lt_blocks){count, grain, 2 * k * LANES, sweep_block, &job});
}

/* The Frobenius loss, solved exactly */

static void add_to_diagonal(double *G, size_t k, double value)
{
    for (size_t c = 0; c < k; c++) {
        G[c * k + c] += value;
    }
}

/* Replaces a row's products with `other` by its solution. */
static void solve_row(const lt_nmf_objective *objective, const double *G, double *row,
                      double *scratch)
{
    for (size_t c = 0; c < objective->count; c++) {
        row[c] -= objective->l1;
    }
    lt_nnls(G, row, objective->count, row, scratch);
}

static void solve_complete_block(const void *user, const lt_span *block)
{
    const update *job = user;
    for (size_t i = block->begin; i < block->end; i++) {
        solve_row(job->objective, job->gram, job->rows + i * job->objective->count, block->scratch);
    }
}

static lt_status solve_complete(const lt_task *task, update *job, double *gram)
{
    const lt_operand *X = &job->problem->X;
    size_t k = job->objective->count;
    LT_TRY(lt_blocks_cross(task, X->cols, job->other, k, job->other, k, gram));
    add_to_diagonal(gram, k, job->objective->l2);
    LT_TRY(lt_operand_multiply(task, X, false, job->other, k, job->rows));
    if (!lt_all_finite(job->rows, X->rows * k)) {
        return LT_NUMERIC;
    }
    lt_blocks pass = {X->rows, grain_for(k * k * k), lt_nnls_scratch(k), solve_complete_block, job};
    return lt_blocks_run(task, &pass);
}

static void solve_partial_block(const void *user, const lt_span *block)
{
    const update *job = user;
    const lt_sparse *X = &job->problem->X.sparse;
    size_t k = job->objective->count;
    double *G = block->scratch + lt_nnls_scratch(k);
    double *A = G + k * k;
    for (size_t i = block->begin; i < block->end; i++) {
        size_t first = X->starts[i];
        size_t m = X->starts[i + 1] - first;
        for (size_t j = 0; j < m; j++) {
            memcpy(A + j * k, job->other + X->columns[first + j] * k, k * sizeof *A);
        }
        lt_multiply(LT_TN, k, k, m, 1, A, A, 0, G);
        lt_multiply(LT_NN, 1, k, m, 1, X->values + first, A, 0, job->rows + i * k);
        add_to_diagonal(G, k, job->objective->l2);
        solve_row(job->objective, G, job->rows + i * k, block->scratch);
    }
}

/* The Kullback-Leibler loss */

/* A row's m positive entries, with the matching rows of the other factor as the columns of A. */
typedef struct {
    size_t m;
    double *x;
    double *y;      /* the fitted values */
    double *A;      /* k × m */
    double *totals; /* k: the other factor's sums over all the entries present, zeros too */
} kl_row;

static kl_row gather_kl_row(const update *job, size_t i, double *scratch)
{
    const lt_sparse *X = &job->problem->X.sparse;
    size_t k = job->objective->count;
    size_t m = 0;
    for (size_t at = X->starts[i]; at < X->starts[i + 1]; at++) {
        m += X->values[at] > 0;
    }
    kl_row row = {m, scratch + k, scratch + k + m, scratch + k + 2 * m, scratch};
    memcpy(row.totals, job->gram, k * sizeof *row.totals);
    for (size_t at = X->starts[i], j = 0; at < X->starts[i + 1]; at++) {
        const double *other = job->other + X->columns[at] * k;
        if (job->problem->partial) {
            lt_add_scaled(row.totals, 1, other, k);
        }
        if (X->values[at] > 0) {
            for (size_t c = 0; c < k; c++) {
                row.A[c * m + j] = other[c];
            }
            row.x[j++] = X->values[at];
        }
    }
    return row;
}

/* A Newton step in one coordinate (Hsieh and Dhillon, 2011), made safe. Upwards the curvature h
 * only falls, so Newton's step cannot overshoot. Downwards by s it stays under h / (1 - s M)², with
 * M the largest a / y, and that bound has its minimum at g / (h + g M). Returns the new value. */
LT_INLINE double step_kl(const lt_nmf_objective *objective, const kl_row *row, size_t c, double w)
{
    const double *a = row->A + c * row->m;
    const double *x = row->x;
    double *y = row->y;
    double pull = 0;
    double curvature = objective->l2;
    double steepest = 0;
#pragma omp simd reduction(+ : pull, curvature) reduction(max : steepest)
    for (size_t j = 0; j < row->m; j++) {
        double ratio = a[j] / (y[j] > LT_NMF_FLOOR * x[j] ? y[j] : LT_NMF_FLOOR * x[j]);
        pull += x[j] * ratio;
        curvature += x[j] * ratio * ratio;
        steepest = ratio > steepest ? ratio : steepest;
    }
    double gradient = row->totals[c] + objective->l1 + objective->l2 * w - pull;
    double divisor = curvature + (gradient > 0 ? gradient * steepest : 0);
    double moved = divisor > 0 ? w - gradient / divisor : 0;
    moved = moved > 0 ? moved : 0;
    if (moved != w) {
#pragma omp simd
        for (size_t j = 0; j < row->m; j++) {
            y[j] += (moved - w) * a[j];
        }
    }
    return moved;
}

/* Gives every component an equal share of the row's total, and returns that total. */
static double start_kl_row(const kl_row *row, size_t k, bool afresh, double *w)
{
    double mass = 0;
    for (size_t j = 0; j < row->m; j++) {
        mass += row->x[j];
    }
    for (size_t c = 0; afresh && c < k; c++) {
        w[c] = row->totals[c] > 0 ? mass / k / row->totals[c] : 0;
    }
    lt_multiply(LT_NN, 1, row->m, k, 1, w, row->A, 0, row->y);
    return mass;
}

LT_VECTORIZED static void solve_kl_block(const void *user, const lt_span *block)
{
    const update *job = user;
    size_t k = job->objective->count;
    for (size_t i = block->begin; i < block->end; i++) {
        double *w = job->rows + i * k;
        kl_row row = gather_kl_row(job, i, block->scratch);
        double mass = start_kl_row(&row, k, job->afresh, w);
        double shifted = INFINITY;
        size_t sweeps = job->afresh ? KL_MAX_SWEEPS : 1;
        for (size_t sweep = 0; sweep < sweeps && shifted > KL_TOLERANCE * mass; sweep++) {
            shifted = 0;
            for (size_t c = 0; c < k; c++) {
                double moved = step_kl(job->objective, &row, c, w[c]);
                shifted += fabs(moved - w[c]) * row.totals[c];
                w[c] = moved;
            }
        }
    }
}

static lt_status update_by_entries(const lt_task *task, update *job, double *totals)
{
    const lt_sparse *X = &job->problem->X.sparse;
    size_t k = job->objective->count;
    size_t longest = 0;
    for (size_t i = 0; i < X->rows; i++) {
        longest = lt_max(longest, X->starts[i + 1] - X->starts[i]);
    }
    for (size_t j = 0; !job->problem->partial && j < X->cols; j++) {
        lt_add_scaled(totals, 1, job->other + j * k, k);
    }
    lt_blocks pass = {
        .count = X->rows,
        .grain = grain_for((lt_sparse_count(X) / lt_max(X->rows, 1) + k) * k * k),
        .scratch = lt_nnls_scratch(k) + k * k + longest * (k + 2),
        .body = job->objective->loss == LT_NMF_KL ? solve_kl_block : solve_partial_block,
        .user = job,
    };
    return lt_blocks_run(task, &pass);
}

static lt_status update_rows(const lt_task *task, const lt_nmf_problem *problem,
                             const double *other, bool afresh, double *rows)
{
    lt_arena work = {0};
    double *gram = LT_MATRIX(&work, double, problem->objective.count, problem->objective.count);
    if (!gram) {
        return LT_NO_MEMORY;
    }
    update job = {&problem->objective, problem, other, gram, .rows = rows, .afresh = afresh};
    lt_status status = lt_nmf_shares_gram(problem) ? solve_complete(task, &job, gram)
                                                   : update_by_entries(task, &job, gram);
    lt_arena_release(&work);
    return status;
}

lt_status lt_nmf_solve_rows(const lt_task *task, const lt_nmf_problem *problem, const double *other,
                            double *rows)
{
    return update_rows(task, problem, other, true, rows);
}

lt_status lt_nmf_improve_rows(const lt_task *task, const lt_nmf_problem *problem,
                              const double *other, double *rows)
{
    return update_rows(task, problem, other, false, rows);
}
