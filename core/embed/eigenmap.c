/* Laplacian eigenmaps (Belkin and Niyogi, 2003) of a connected graph, on several levels.
 *
 * The coordinates are the slowest modes of the random walk D⁻¹ W, after the constant one. On a
 * large graph their eigenvalues crowd against 1, and an eigensolver needs hundreds of passes to
 * part them. But the modes are smooth, so they survive the merging of neighbours: they are found on
 * a small merged graph, copied back, and smoothed by a few steps of the walk. The cost is linear in
 * the edges.
 */
#include <math.h>
#include <string.h>

#include "core/embed/chart_internal.h"
#include "core/numeric/eigen.h"

enum {
    SOLVED_ROWS = 1000, /* a graph no larger is not merged */
    LARGEST_GROUP = 8,
    ROWS_PER_MODE = 32, /* nor one with fewer than this for each mode, after merging */
    SMOOTHING_STEPS = 4,
    MOST_PRODUCTS = 1000,
};

static const double TOLERANCE = 1e-5;

static double row_sum(const lt_sparse *W, size_t i)
{
    double sum = 0;
    for (size_t e = W->starts[i]; e < W->starts[i + 1]; e++) {
        sum += W->values[e];
    }
    return sum;
}

/* The modes are D^-½ times the eigenvectors of the symmetric D^-½ W D^-½. */
static lt_status modes_solve(lt_task *task, lt_arena *work, const lt_sparse *W, size_t dims,
                             uint64_t seed, double *modes)
{
    size_t n = W->rows;
    lt_sparse A = *W;
    A.values = LT_ARRAY(work, double, lt_sparse_count(W));
    double *scales = LT_ARRAY(work, double, n);
    double *values = LT_ARRAY(work, double, dims + 1);
    double *vectors = LT_MATRIX(work, double, dims + 1, n);
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < n; i++) {
        scales[i] = 1 / sqrt(row_sum(W, i));
    }
    for (size_t i = 0; i < n; i++) {
        for (size_t e = W->starts[i]; e < W->starts[i + 1]; e++) {
            A.values[e] = scales[i] * W->values[e] * scales[W->columns[e]];
        }
    }
    lt_symmetric_operator walk = lt_eigen_sparse_operator(&A, -1);
    lt_eigen_options options = {dims + 1, TOLERANCE, MOST_PRODUCTS, seed};
    lt_eigen_outcome outcome; /* a start need not have converged */
    LT_TRY(lt_eigen_largest(task, &walk, &options, values, vectors, &outcome));
    for (size_t d = 0; d < dims; d++) {
        double *vector = vectors + (d + 1) * n;
        lt_eigen_fix_sign(vector, n);
        for (size_t i = 0; i < n; i++) {
            modes[i * dims + d] = scales[i] * vector[i];
        }
    }
    return LT_OK;
}

/* A row that is in no group yet starts one with its free neighbours that are not much weaker than
 * its average. With none of those it joins its strongest neighbour. Returns the number of groups.
 */
static size_t groups_form(const lt_sparse *W, uint32_t *group)
{
    const uint32_t alone = UINT32_MAX;
    memset(group, 0xff, W->rows * sizeof *group);
    uint32_t count = 0;
    for (size_t i = 0; i < W->rows; i++) {
        if (group[i] != alone) {
            continue;
        }
        double average = row_sum(W, i) / (double)(W->starts[i + 1] - W->starts[i]);
        size_t size = 1;
        size_t strongest = W->starts[i];
        group[i] = count;
        for (size_t e = W->starts[i]; e < W->starts[i + 1] && size < LARGEST_GROUP; e++) {
            size_t j = W->columns[e];
            bool stronger = W->columns[strongest] == i || W->values[e] > W->values[strongest];
            strongest = j != i && stronger ? e : strongest;
            if (group[j] == alone && W->values[e] >= average / 2) {
                group[j] = count;
                size++;
            }
        }
        if (size == 1 && group[W->columns[strongest]] < count) {
            group[i] = group[W->columns[strongest]];
        } else {
            count++;
        }
    }
    return count;
}

/* The weight between two groups is the sum of the weights between their members. */
static lt_status groups_merge(lt_arena *work, const lt_sparse *W, const uint32_t *group,
                              size_t groups, lt_sparse *merged)
{
    lt_sparse members;
    LT_TRY(lt_groups_list(work, group, W->rows, groups, &members));
    LT_TRY(lt_sparse_allocate(work, groups, groups, lt_sparse_count(W), merged));
    size_t *after = LT_ARRAY(work, size_t, groups); /* the latest entry in each column, plus 1 */
    if (!after) {
        return LT_NO_MEMORY;
    }
    size_t count = 0;
    for (size_t g = 0; g < groups; g++) {
        for (size_t m = members.starts[g]; m < members.starts[g + 1]; m++) {
            size_t i = members.columns[m];
            for (size_t e = W->starts[i]; e < W->starts[i + 1]; e++) {
                uint32_t other = group[W->columns[e]];
                if (after[other] <= merged->starts[g]) {
                    merged->columns[count++] = other;
                    after[other] = count;
                }
                merged->values[after[other] - 1] += W->values[e];
            }
        }
        merged->starts[g + 1] = count;
    }
    return LT_OK;
}

static lt_status modes_smooth(const lt_task *task, lt_arena *work, const lt_sparse *W, size_t dims,
                              double *modes)
{
    double *sums = LT_MATRIX(work, double, W->rows, dims);
    if (!sums) {
        return LT_NO_MEMORY;
    }
    for (int step = 0; step < SMOOTHING_STEPS; step++) {
        LT_TRY(lt_sparse_multiply(task, W, modes, dims, sums));
        for (size_t i = 0; i < W->rows; i++) {
            double degree = row_sum(W, i);
            for (size_t at = i * dims; at < (i + 1) * dims; at++) {
                modes[at] = (modes[at] + 2 * sums[at] / degree) / 3;
            }
        }
    }
    return LT_OK;
}

lt_status lt_groups_list(lt_arena *arena, const uint32_t *group, size_t rows, size_t groups,
                         lt_sparse *members)
{
    lt_sparse membership;
    LT_TRY(lt_sparse_allocate(arena, rows, groups, rows, &membership));
    for (size_t i = 0; i < rows; i++) {
        membership.columns[i] = group[i];
        membership.starts[i + 1] = i + 1;
    }
    return lt_sparse_transpose(&(lt_task){0}, arena, &membership, members);
}

lt_status lt_eigenmap(lt_task *task, lt_arena *work, const lt_sparse *W, size_t dims, uint64_t seed,
                      double *modes)
{
    uint32_t *group = LT_ARRAY(work, uint32_t, W->rows);
    if (!group) {
        return LT_NO_MEMORY;
    }
    size_t groups = W->rows > SOLVED_ROWS ? groups_form(W, group) : 0;
    if (groups < ROWS_PER_MODE * dims || groups == W->rows) {
        return modes_solve(task, work, W, dims, seed, modes);
    }
    lt_sparse merged;
    LT_TRY(groups_merge(work, W, group, groups, &merged));
    double *coarse = LT_MATRIX(work, double, groups, dims);
    LT_TRY(coarse ? lt_eigenmap(task, work, &merged, dims, seed, coarse) : LT_NO_MEMORY);
    for (size_t i = 0; i < W->rows; i++) {
        memcpy(modes + i * dims, coarse + group[i] * dims, dims * sizeof *modes);
    }
    return modes_smooth(task, work, W, dims, modes);
}
