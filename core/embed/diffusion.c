/* The walk D⁻¹ K has the eigenvalues of the symmetric S = D^-½ K D^-½, and right eigenvectors
 * ψ = v / √π, where v are those of S and π is the stationary distribution. √π is itself S's first.
 */
#include "core/embed/diffusion.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/embed/neighbors.h"
#include "core/embed/ruler.h"
#include "core/numeric/blocks.h"

enum {
    MAX_RANK = 24,       /* above ln n for any n */
    SPARSE_ABOVE = 1000, /* rows, from which a dense kernel may be packed */
    SPARSE_SHARE = 8,    /* and is, when at most one entry in this many is not zero */
    ROW_GRAIN = 64,
};

/* exp(-40) is lost in the rounding of the diagonal's 1. */
static const double NEGLIGIBLE_EXPONENT = 40;

/* A second eigenvalue this close to 1 means that the walk does not cross some gap. */
static const double DISCONNECTED = 1e-10;

/* The squared distances, which become K and then S in place. A dense one has no `columns`. */
typedef lt_sparse kernel;

typedef struct {
    lt_task *task;
    lt_arena *arena;
    lt_arena work;
    const lt_matrix *data;
    const lt_diffusion_options *options;
    lt_diffusion *map;
    lt_ruler ruler;
    kernel K;
    double *reach;      /* rows: the squared distance to the neighbour that sets ε */
    double *stationary; /* rows: √π */
} fitting;

static size_t column_at(const kernel *K, size_t row, size_t at)
{
    return K->columns ? K->columns[at] : at - K->starts[row];
}

static lt_status for_rows(fitting *fit, void (*body)(const void *, const lt_span *))
{
    return lt_blocks_run(fit->task, &(lt_blocks){fit->data->rows, ROW_GRAIN, 0, body, fit});
}

static lt_status measure_all_pairs(fitting *fit)
{
    size_t n = fit->data->rows;
    fit->K = (kernel){n, n, LT_ARRAY(&fit->work, size_t, n + 1), NULL,
                      LT_MATRIX(&fit->work, double, n, n)};
    if (!fit->K.starts || !fit->K.values) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i <= n; i++) {
        fit->K.starts[i] = i * n;
    }
    fit->map->reference = *fit->data;
    return lt_ruler_all_pairs(fit->task, &fit->ruler, fit->K.values);
}

static void measure_edges(const void *user, const lt_span *block)
{
    const fitting *fit = user;
    const kernel *K = &fit->K;
    for (size_t i = block->begin; i < block->end; i++) {
        const double *row = fit->data->values + i * fit->data->cols;
        for (size_t at = K->starts[i]; at < K->starts[i + 1]; at++) {
            size_t j = K->columns[at];
            K->values[at] = i == j ? 0 : lt_ruler_pair(&fit->ruler, row, j);
        }
    }
}

static lt_status measure_neighbors(fitting *fit)
{
    size_t n = fit->data->rows;
    size_t k = fit->options->neighbors;
    lt_neighbors found;
    LT_TRY(
        lt_points_prepare(fit->task, fit->arena, *fit->data, fit->map->metric, &fit->map->points));
    LT_TRY(lt_neighbors_find(fit->task, &fit->work, &fit->map->points, k, LT_SEARCH_AUTO,
                             fit->options->eigen.seed, &found));
    LT_TRY(lt_sparse_allocate(&fit->work, n, n, n * (k + 1), &fit->K));
    for (size_t i = 0; i < n; i++) {
        uint32_t *columns = fit->K.columns + i * (k + 1);
        memcpy(columns, found.indices + i * k, k * sizeof *columns);
        columns[k] = (uint32_t)i;
        fit->K.starts[i + 1] = (i + 1) * (k + 1);
    }
    LT_TRY(for_rows(fit, measure_edges));
    lt_sparse directed = fit->K;
    return lt_sparse_symmetrize(fit->task, &fit->work, &directed, fmax, &fit->K);
}

/* Repeats of a row say nothing of the spacing, so distances of zero are passed over. */
static void find_reach(const void *user, const lt_span *block)
{
    const fitting *fit = user;
    const kernel *K = &fit->K;
    size_t rank = lt_min((size_t)ceil(log((double)K->rows)), MAX_RANK);
    for (size_t i = block->begin; i < block->end; i++) {
        double nearest[MAX_RANK + 1] = {0};
        size_t kept = 0;
        for (size_t at = K->starts[i]; at < K->starts[i + 1]; at++) {
            size_t place = kept;
            if (K->values[at] > 0) {
                for (; place > 0 && nearest[place - 1] > K->values[at]; place--) {
                    nearest[place] = nearest[place - 1];
                }
                nearest[place] = K->values[at];
                kept = lt_min(kept + 1, rank);
            }
        }
        fit->reach[i] = nearest[lt_max(kept, 1) - 1];
    }
}

static lt_status choose_epsilon(fitting *fit)
{
    size_t n = fit->data->rows;
    fit->reach = LT_ARRAY(&fit->work, double, n);
    if (!fit->reach) {
        return LT_NO_MEMORY;
    }
    LT_TRY(for_rows(fit, find_reach));
    lt_sort(fit->reach, n);
    size_t zeros = 0;
    while (zeros < n && fit->reach[zeros] == 0) {
        zeros++;
    }
    if (zeros == n) {
        lt_warn(fit->task, "each row's neighbours are all identical to it, so epsilon is set to 1");
    }
    fit->map->epsilon = zeros < n ? fit->reach[(zeros + n) / 2] : 1;
    return isfinite(fit->map->epsilon) ? LT_OK : LT_NUMERIC;
}

static void exponentiate(const void *user, const lt_span *block)
{
    const fitting *fit = user;
    const kernel *K = &fit->K;
    for (size_t at = K->starts[block->begin]; at < K->starts[block->end]; at++) {
        double exponent = K->values[at] / fit->map->epsilon;
        K->values[at] = exponent < NEGLIGIBLE_EXPONENT ? exp(-exponent) : 0;
    }
}

static void sum_rows(const kernel *K, double *sums)
{
    for (size_t i = 0; i < K->rows; i++) {
        double sum = 0;
        for (size_t at = K->starts[i]; at < K->starts[i + 1]; at++) {
            sum += K->values[at];
        }
        sums[i] = sum;
    }
}

/* K ← F K F with F = diag(sums^-power), which is left in `factors`. */
static void divide_both_sides(const kernel *K, const double *sums, double power, double *factors)
{
    for (size_t i = 0; i < K->rows; i++) {
        factors[i] = pow(sums[i], -power);
    }
    for (size_t i = 0; power != 0 && i < K->rows; i++) {
        for (size_t at = K->starts[i]; at < K->starts[i + 1]; at++) {
            K->values[at] *= factors[i] * factors[column_at(K, i, at)];
        }
    }
}

static lt_status normalize(fitting *fit)
{
    size_t n = fit->data->rows;
    double *damping = LT_ARRAY(fit->arena, double, n);
    double *sums = LT_ARRAY(&fit->work, double, n);
    fit->stationary = LT_ARRAY(&fit->work, double, n);
    if (!damping || !sums || !fit->stationary) {
        return LT_NO_MEMORY;
    }
    LT_TRY(for_rows(fit, exponentiate));
    sum_rows(&fit->K, sums);
    divide_both_sides(&fit->K, sums, fit->options->alpha, damping);
    LT_TRY(lt_progress(fit->task, "kernel", 0.5));
    sum_rows(&fit->K, sums);
    divide_both_sides(&fit->K, sums, 0.5, fit->stationary);
    double total = 0;
    for (size_t i = 0; i < n; i++) {
        total += sums[i];
    }
    for (size_t i = 0; i < n; i++) {
        fit->stationary[i] = sqrt(sums[i] / total);
    }
    fit->map->damping = damping;
    return lt_progress(fit->task, "kernel", 1);
}

/* A narrow kernel needs many products to converge, but is mostly zeros: this packs it in place. */
static lt_status pack_if_sparse(fitting *fit)
{
    kernel *K = &fit->K;
    size_t n = K->rows;
    size_t count = 0;
    for (size_t at = 0; at < n * n; at++) {
        count += K->values[at] != 0;
    }
    if (count * SPARSE_SHARE > n * n) {
        return LT_OK;
    }
    K->columns = LT_ARRAY(&fit->work, uint32_t, count);
    if (!K->columns) {
        return LT_NO_MEMORY;
    }
    count = 0;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            if (K->values[i * n + j] != 0) {
                K->columns[count] = (uint32_t)j;
                K->values[count++] = K->values[i * n + j];
            }
        }
        K->starts[i + 1] = count;
    }
    return LT_OK;
}

/* Gershgorin's discs for the walk, whose rows sum to 1, end at 2 P_ii - 1; and P_ii = S_ii. */
static double lower_bound(const kernel *S)
{
    double bound = 1;
    for (size_t i = 0; i < S->rows; i++) {
        for (size_t at = S->starts[i]; at < S->starts[i + 1]; at++) {
            bound = S->columns[at] == i ? fmin(bound, 2 * S->values[at] - 1) : bound;
        }
    }
    return bound;
}

static lt_status solve(fitting *fit, double *values, double *vectors)
{
    size_t n = fit->data->rows;
    lt_eigen_options eigen = fit->options->eigen;
    eigen.count++;
    if (!fit->K.columns && n > SPARSE_ABOVE) {
        LT_TRY(pack_if_sparse(fit));
    }
    lt_eigen_outcome outcome;
    if (fit->K.columns) {
        lt_symmetric_operator S = lt_eigen_sparse_operator(&fit->K, lower_bound(&fit->K));
        LT_TRY(lt_eigen_largest(fit->task, &S, &eigen, values, vectors, &outcome));
    } else {
        /* The Gaussian kernel of Euclidean distances is positive definite; others need not be. */
        double bound = fit->map->metric == LT_EUCLIDEAN ? 0 : -1;
        lt_matrix S = {fit->K.values, n, n};
        LT_TRY(lt_eigen_dense(fit->task, &S, bound, &eigen, values, vectors, &outcome));
    }
    lt_eigen_warn(fit->task, &outcome);
    return LT_OK;
}

/* When 1 is a repeated eigenvalue, √π is some mixture of its vectors. Plane rotations gather that
 * into the first vector, and leave the others orthogonal to it. */
static void gather_trivial(double *vectors, size_t count, size_t n, const double *stationary)
{
    double *first = vectors;
    for (double *other = vectors + n; other < vectors + count * n; other += n) {
        double a = lt_dot(first, stationary, n);
        double b = lt_dot(other, stationary, n);
        double length = hypot(a, b);
        for (size_t i = 0; length > 0 && i < n; i++) {
            double gathered = (a * first[i] + b * other[i]) / length;
            other[i] = (a * other[i] - b * first[i]) / length;
            first[i] = gathered;
        }
    }
}

static lt_status embed(fitting *fit)
{
    size_t n = fit->data->rows;
    size_t k = fit->map->count;
    double *values = LT_ARRAY(fit->arena, double, k + 1);
    double *vectors = LT_MATRIX(&fit->work, double, k + 1, n);
    double *embedding = LT_MATRIX(fit->arena, double, n, k);
    if (!values || !vectors || !embedding) {
        return LT_NO_MEMORY;
    }
    LT_TRY(solve(fit, values, vectors));
    gather_trivial(vectors, k + 1, n, fit->stationary);
    for (size_t c = 1; c <= k; c++) {
        values[c] = fabs(values[c]) > n * DBL_EPSILON ? fmin(values[c], 1) : 0;
        double decay = pow(fabs(values[c]), fit->options->time);
        for (size_t i = 0; i < n; i++) {
            vectors[c * n + i] *= decay / fit->stationary[i];
        }
        lt_eigen_fix_sign(vectors + c * n, n);
    }
    lt_transpose(vectors + n, k, n, embedding);
    if (values[1] > 1 - DISCONNECTED) {
        lt_warn(fit->task,
                "the graph is disconnected, so the first coordinates only tell its pieces "
                "apart; raise epsilon%s to join them",
                fit->map->neighbors > 0 ? " or n_neighbors" : "");
    }
    fit->map->eigenvalues = values + 1;
    fit->map->embedding = embedding;
    return LT_OK;
}

static lt_status run(fitting *fit)
{
    LT_TRY(lt_ruler_prepare(&fit->work, fit->map->metric, fit->data, &fit->ruler));
    LT_TRY(fit->map->neighbors > 0 ? measure_neighbors(fit) : measure_all_pairs(fit));
    if (fit->map->epsilon == 0) {
        LT_TRY(choose_epsilon(fit));
    }
    LT_TRY(normalize(fit));
    return embed(fit);
}

lt_status lt_diffusion_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                           const lt_diffusion_options *options, lt_diffusion *map)
{
    size_t count = options->eigen.count;
    if (count == 0 || count >= data->rows) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "n_components is %zu, which needs at least %zu rows, but there are %zu",
                       count, count + 1, data->rows);
    }
    if (options->neighbors >= data->rows) {
        return lt_fail(
            task, LT_INVALID, "n_neighbors",
            "n_neighbors is %zu, but a row has only %zu others; lower it or leave it out",
            options->neighbors, data->rows - 1);
    }
    if (options->metric == LT_PRECOMPUTED) {
        LT_TRY(lt_ruler_check_distances(task, data, true));
    }
    *map = (lt_diffusion){options->metric, data->rows, count, options->neighbors, options->epsilon};
    fitting fit = {task, arena, .data = data, .options = options, .map = map};
    lt_status status = run(&fit);
    lt_arena_release(&fit.work);
    return status;
}

double lt_diffusion_memory(size_t rows, size_t cols, const lt_diffusion_options *options)
{
    enum {
        BYTES_PER_EDGE = 100, /* the search's lists, and the copies made in symmetrising */
        BLOCKS = 5,
    };
    size_t count = lt_min(options->eigen.count + 1, rows);
    if (options->neighbors == 0) {
        return lt_eigen_dense_memory(rows, count);
    }
    double edges = (double)BYTES_PER_EDGE * lt_min(options->neighbors, rows);
    double vectors = (double)BLOCKS * sizeof(double) * lt_eigen_block_width(rows, count);
    return rows * (edges + vectors + (double)sizeof(float) * cols);
}
