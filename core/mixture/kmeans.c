/* Lloyd's algorithm, with Hamerly's bounds (Making k-means even faster, 2010).
 *
 * Each row keeps an upper bound on the distance to its centre and a lower bound on the distance to
 * any other. While the first is below the second the row cannot move, and is not even read; and
 * only rows that move change the clusters' sums. The rounds give what Lloyd's would.
 */
#include "core/mixture/kmeans.h"

#include <float.h>
#include <string.h>

#include "core/mixture/nearest_internal.h"
#include "core/numeric/special.h"

#define UNASSIGNED SIZE_MAX
#define PARTITION_TOLERANCE 1e-4

typedef struct {
    lt_task *task;
    lt_matrix data;
    size_t k;
    double tol;
    double *origin; /* the mean, from which sums are taken */
    double spread;  /* the sum of squared distances from it */
    double *centers;
    double *tallies; /* k × (cols + 1): each cluster's sum and then its size */
    double *drift;   /* how far each centre moved in the last round */
    size_t fastest;  /* the centre that moved most */
    double runner_up_drift;
    size_t *labels;
    double *upper;
    double *lower;
    bool any_moved;
    lt_screen screen;
    lt_sweep sweep; /* changes to `tallies`, then the number of rows that moved */
} lloyd;

static const double *lloyd_row(const lloyd *run, size_t row)
{
    return run->data.values + row * run->data.cols;
}

static lt_matrix lloyd_centers(const lloyd *run)
{
    return (lt_matrix){run->centers, run->k, run->data.cols};
}

static double lloyd_own_distance(const lloyd *run, size_t row)
{
    size_t cols = run->data.cols;
    return lt_squared_distance(lloyd_row(run, row), run->centers + run->labels[row] * cols, cols);
}

static void lloyd_tally(const lloyd *run, size_t row, double sign, double *tallies)
{
    size_t cols = run->data.cols;
    const double *x = lloyd_row(run, row);
    double *tally = tallies + run->labels[row] * (cols + 1);
#pragma omp simd
    for (size_t j = 0; j < cols; j++) {
        tally[j] += sign * (x[j] - run->origin[j]);
    }
    tally[cols] += sign;
}

static void lloyd_move(const lloyd *run, size_t row, size_t label, double *tallies)
{
    if (run->labels[row] != UNASSIGNED) {
        lloyd_tally(run, row, -1, tallies);
    }
    run->labels[row] = label;
    lloyd_tally(run, row, 1, tallies);
}

/* Loosens the slab's bounds by the centres' drift, and lists the rows that might have moved. */
static size_t lloyd_list_doubtful(const lloyd *run, const lt_span *slab, size_t *rows)
{
    size_t count = 0;
    for (size_t row = slab->begin; row < slab->end; row++) {
        size_t label = run->labels[row];
        if (label != UNASSIGNED) {
            run->upper[row] += run->drift[label];
            run->lower[row] -=
                label == run->fastest ? run->runner_up_drift : run->drift[run->fastest];
        }
        rows[count] = row;
        count += label == UNASSIGNED || run->upper[row] >= run->lower[row];
    }
    return count;
}

static void lloyd_slab(const void *user, const lt_span *slab)
{
    const lloyd *run = user;
    size_t rows[LT_SLAB_ROWS] = {0};
    size_t count = lloyd_list_doubtful(run, slab, rows);
    lt_nearest found;
    lt_nearest_bound(&run->screen, rows, count, slab->scratch, &found);
    for (size_t i = 0; i < count; i++) {
        run->upper[rows[i]] = sqrt(found.first[i]);
        run->lower[rows[i]] = sqrt(found.second[i]);
        if (found.nearest[i] != run->labels[rows[i]]) {
            lloyd_move(run, rows[i], found.nearest[i], slab->sum);
            slab->sum[run->sweep.sum_count - 1]++;
        }
    }
}

/* The objective is minus the inertia, from Σ |x - c|² = Σ |x|² - 2 c·Σx + n |c|². */
static lt_status lloyd_expect(void *user, double *objective)
{
    lloyd *run = user;
    size_t cols = run->data.cols;
    lt_screen_refresh(&run->screen);
    LT_TRY(lt_sweep_run(&run->sweep, lloyd_slab, run));
    lt_add_scaled(run->tallies, 1, run->sweep.sums, run->k * (cols + 1));
    run->any_moved = run->sweep.sums[run->sweep.sum_count - 1] > 0;
    *objective = -run->spread;
    for (size_t c = 0; c < run->k; c++) {
        const double *tally = run->tallies + c * (cols + 1);
        for (size_t j = 0; j < cols; j++) {
            double center = run->centers[c * cols + j] - run->origin[j];
            *objective += center * (2 * tally[j] - tally[cols] * center);
        }
    }
    return LT_OK;
}

/* Gives an empty cluster the row that lies farthest from its centre and is not alone there. */
static void lloyd_refill(lloyd *run, size_t empty)
{
    size_t cols = run->data.cols;
    size_t farthest = 0;
    double most = -1;
    for (size_t row = 0; row < run->data.rows; row++) {
        double distance = lloyd_own_distance(run, row);
        if (distance > most && run->tallies[run->labels[row] * (cols + 1) + cols] > 1) {
            most = distance;
            farthest = row;
        }
    }
    lloyd_move(run, farthest, empty, run->tallies);
    run->upper[farthest] = INFINITY;
    run->any_moved = true;
}

static void lloyd_rank_drift(lloyd *run)
{
    run->fastest = 0;
    run->runner_up_drift = 0;
    for (size_t c = 1; c < run->k; c++) {
        double slower = fmin(run->drift[c], run->drift[run->fastest]);
        run->runner_up_drift = fmax(run->runner_up_drift, slower);
        run->fastest = run->drift[c] > run->drift[run->fastest] ? c : run->fastest;
    }
}

static lt_status lloyd_maximize(void *user)
{
    lloyd *run = user;
    size_t cols = run->data.cols;
    for (size_t c = 0; c < run->k; c++) {
        if (lt_cancelled(run->task)) {
            return LT_CANCELLED;
        }
        if (run->tallies[c * (cols + 1) + cols] == 0) {
            lloyd_refill(run, c);
        }
    }
    for (size_t c = 0; c < run->k; c++) {
        const double *tally = run->tallies + c * (cols + 1);
        double *center = run->centers + c * cols;
        double squared = 0;
        for (size_t j = 0; j < cols; j++) {
            double moved = run->origin[j] + tally[j] / tally[cols];
            squared += (moved - center[j]) * (moved - center[j]);
            center[j] = moved;
        }
        run->drift[c] = sqrt(squared);
    }
    lloyd_rank_drift(run);
    return LT_OK;
}

static bool lloyd_has_settled(const void *user)
{
    const lloyd *run = user;
    double variance = run->spread / run->data.rows / run->data.cols;
    return !run->any_moved || lt_dot(run->drift, run->drift, run->k) <= run->tol * variance;
}

static void lloyd_forget(lloyd *run)
{
    memset(run->tallies, 0, run->k * (run->data.cols + 1) * sizeof(double));
    for (size_t row = 0; row < run->data.rows; row++) {
        run->labels[row] = UNASSIGNED;
    }
}

static lt_status lloyd_start(void *user, lt_random *random)
{
    lloyd *run = user;
    lloyd_forget(run);
    return lt_kmeans_seed(run->task, run->data, run->k, random, run->centers);
}

/* The caller has set the task, data, k, centers and labels. */
static lt_status lloyd_solve(lloyd *run, lt_arena *work, const lt_kmeans_options *options,
                             bool quiet, lt_em_outcome *outcome)
{
    size_t n = run->data.rows;
    size_t cols = run->data.cols;
    run->tol = options->em.tol;
    run->origin = LT_ARRAY(work, double, cols);
    run->tallies = LT_MATRIX(work, double, run->k, cols + 1);
    run->drift = LT_ARRAY(work, double, run->k);
    run->upper = LT_ARRAY(work, double, n);
    run->lower = LT_ARRAY(work, double, n);
    run->sweep =
        lt_sweep_plan(run->task, work, n, run->k * (cols + 1) + 1, lt_nearest_scratch_rows(cols));
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    for (size_t row = 0; row < n; row++) {
        lt_add_scaled(run->origin, 1.0 / n, lloyd_row(run, row), cols);
    }
    for (size_t row = 0; row < n; row++) {
        run->spread += lt_squared_distance(lloyd_row(run, row), run->origin, cols);
    }
    run->screen = (lt_screen){run->data, lloyd_centers(run), run->origin};
    LT_TRY(lt_screen_open(run->task, work, &run->screen));
    if (options->init) {
        memcpy(run->centers, options->init, run->k * cols * sizeof(double));
        lloyd_forget(run);
    }
    lt_em_problem problem = {
        .name = "k-means",
        .size = quiet ? 0 : run->k,
        .parameters = run->centers,
        .parameter_count = run->k * cols,
        .user = run,
        .start = options->init ? NULL : lloyd_start,
        .expect = lloyd_expect,
        .maximize = lloyd_maximize,
        .has_settled = lloyd_has_settled,
    };
    return lt_em_run(run->task, &problem, &options->em, outcome);
}

lt_status lt_kmeans_partition(lt_task *task, lt_matrix data, size_t k, size_t max_iter,
                              lt_random *random, double *centers, size_t *labels)
{
    lt_arena work = {0};
    lt_task quiet = {.pool = task->pool, .cancel = task->cancel};
    lloyd run = {.task = &quiet, .data = data, .k = k, .centers = centers, .labels = labels};
    lt_kmeans_options options = {
        .em = {.max_iter = max_iter, .tol = PARTITION_TOLERANCE, .seed = lt_random_bits(random)}};
    lt_em_outcome outcome;
    lt_status status = lloyd_solve(&run, &work, &options, true, &outcome);
    lt_arena_release(&work);
    if (status == LT_NUMERIC) {
        return lt_fail(task, status, NULL, "squares of the data overflow; rescale it");
    }
    return status;
}

/* Scores the result as Pelleg and Moore do (X-means, 2000), so that sizes can be compared. */
static void kmeans_score(const lloyd *run, lt_kmeans *result)
{
    size_t n = run->data.rows;
    double cells = (double)n * run->data.cols;
    result->inertia = lt_mixture_sum(run->upper, n);
    for (size_t row = 0; row < n; row++) {
        result->sizes[run->labels[row]]++;
    }
    double resolution = DBL_EPSILON * (run->spread > 0 ? run->spread : 1);
    result->variance =
        (result->inertia > resolution * DBL_EPSILON ? result->inertia : resolution) / cells;
    lt_mixture_summary *summary = &result->summary;
    summary->log_likelihood = -0.5 * cells * (LT_LOG_2PI + log(result->variance) + 1);
    for (size_t c = 0; c < run->k; c++) {
        double size = result->sizes[c];
        summary->log_likelihood += size > 0 ? size * log(size / n) : 0;
    }
    summary->free_parameters = run->k * (run->data.cols + 1);
    summary->observations = n;
}

static lt_status kmeans_solve(lloyd *run, lt_arena *work, const lt_kmeans_options *options,
                              lt_kmeans *result)
{
    size_t *order = LT_ARRAY(work, size_t, run->k);
    run->labels = LT_ARRAY(work, size_t, run->data.rows);
    LT_TRY(lloyd_solve(run, work, options, false, &result->summary.em));
    if (!options->init) {
        lt_rows_order(run->centers, run->k, run->data.cols, order);
        lt_rows_permute(run->centers, run->k, run->data.cols, order);
    }
    LT_TRY(lt_kmeans_assign(run->task, lloyd_centers(run), run->data, run->labels, run->upper));
    kmeans_score(run, result);
    return LT_OK;
}

lt_status lt_kmeans_fit(lt_task *task, lt_arena *arena, lt_matrix data,
                        const lt_kmeans_options *options, lt_kmeans *result)
{
    size_t k = options->n_clusters;
    LT_TRY(lt_rows_check_distinct(task, data, k, "n_clusters"));
    *result = (lt_kmeans){
        .count = k,
        .centers = LT_MATRIX(arena, double, k, data.cols),
        .sizes = LT_ARRAY(arena, size_t, k),
    };
    if (arena->failed) {
        return LT_NO_MEMORY;
    }
    lt_arena work = {0};
    lloyd run = {.task = task, .data = data, .k = k, .centers = result->centers};
    lt_status status = kmeans_solve(&run, &work, options, result);
    lt_arena_release(&work);
    return status;
}

double lt_kmeans_memory(size_t rows, size_t cols)
{
    const double per_row = 20 * sizeof(double); /* bounds, labels and the seeding's candidates */
    return rows * (per_row + (double)cols * sizeof(float));
}
