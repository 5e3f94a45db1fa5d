/* Draws a cloud, moves it and observes it. Points move in parallel, in tiles that stay in the cache
 * through every substep. A tile has its own random stream, so the threads do not matter. */
#include <string.h>

#include "core/filter/ensemble/cloud_internal.h"
#include "core/filter/gaussian.h"
#include "core/numeric/blocks.h"
#include "core/numeric/linalg.h"
#include "core/numeric/parallel.h"

/* These decide which numbers a point draws, so they must not change. */
enum {
    DRAWS_PER_STREAM = 16384,
    TILE_VALUES = 4096,
    FEWEST_TILE_POINTS = 8,
    MOST_MATCHED_STATES = 256,
};

/* Sums of squares lose digits as draws come near to dependent, and a second pass restores them. */
enum {
    MATCHING_PASSES = 2
};

/* A covariance that has passed lt_covariance_check always has such a root. */
static lt_status root_find(const lt_operator *A, lt_arena *arena, lt_operator *root)
{
    if (A->structure != LT_DENSE) {
        return lt_operator_root(A, arena, root);
    }
    double *L = lt_arena_copy(arena, A->values, A->rows * A->rows, sizeof *L);
    if (!L) {
        return LT_NO_MEMORY;
    }
    lt_semidefinite_cholesky(L, A->rows);
    *root = (lt_operator){LT_DENSE, L, A->rows, A->rows};
    return LT_OK;
}

lt_status lt_cloud_roots_find(const lt_system *system, lt_arena *arena, lt_cloud_roots *roots)
{
    LT_TRY(root_find(&system->P0, arena, &roots->P0_root));
    return root_find(&system->Q, arena, &roots->Q_root);
}

typedef struct {
    uint64_t seed;
    double *values;
} drawing;

static void draw_range(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const drawing *job = user;
    lt_random random = lt_random_stream(job->seed, begin);
    lt_random_normals(&random, job->values + begin, end - begin);
}

void lt_cloud_draw(lt_pool *pool, uint64_t seed, const lt_cloud *cloud)
{
    drawing job = {seed, cloud->values};
    lt_parallel_for(pool, cloud->rows * cloud->count, DRAWS_PER_STREAM, draw_range, &job);
}

void lt_cloud_add(const lt_cloud *cloud, const lt_operator *root, const double *draws)
{
    if (root->structure == LT_DENSE) {
        lt_multiply(LT_NN, cloud->rows, cloud->count, cloud->rows, 1, root->values, draws, 1,
                    cloud->values);
        return;
    }
    for (size_t i = 0; i < cloud->rows; i++) {
        lt_add_scaled(lt_cloud_row(cloud, i), lt_operator_at(root, i, i), draws + i * cloud->count,
                      cloud->count);
    }
}

/* Gives centred draws the identity as their sample covariance. `work` has their size. */
static lt_status match_covariance(const lt_cloud *draws, double *work)
{
    lt_arena arena = {0};
    double *L = LT_MATRIX(&arena, double, draws->rows, draws->rows);
    for (int pass = 0; L && pass < MATCHING_PASSES; pass++) {
        lt_cloud_covariance(draws, L, work);
        if (lt_cholesky(L, draws->rows) == LT_OK) {
            lt_solve_lower(L, draws->rows, draws->values, draws->count);
        }
    }
    lt_status status = L ? LT_OK : LT_NO_MEMORY;
    lt_arena_release(&arena);
    return status;
}

lt_status lt_cloud_start(const lt_system *system, const lt_cloud_roots *roots,
                         const lt_cloud *cloud, double *work, lt_task *task)
{
    lt_cloud draws = {work, cloud->rows, cloud->count};
    lt_cloud_draw(task->pool, lt_draw_seed(system, 0, LT_DRAW_START), &draws);
    lt_cloud_center(&draws, NULL);
    if (draws.rows < draws.count && draws.rows <= MOST_MATCHED_STATES) {
        LT_TRY(match_covariance(&draws, cloud->values));
    }
    lt_operator_apply(&roots->P0_root, draws.values, draws.count, cloud->values);
    lt_cloud_shift(cloud, 1, system->x0);
    return LT_OK;
}

typedef struct {
    const lt_system *system;
    const lt_step *step;
    const lt_cloud *cloud;
} motion;

static void move_tile(const void *user, const lt_span *tile)
{
    const motion *job = user;
    size_t n = job->cloud->rows;
    size_t bytes = tile->size * sizeof(double);
    uint64_t seed = lt_draw_seed(job->system, job->step->number, LT_DRAW_DYNAMICS);
    lt_random random = lt_random_stream(seed, tile->begin);
    double *X = tile->scratch;
    for (size_t i = 0; i < n; i++) {
        memcpy(X + i * tile->size, lt_cloud_row(job->cloud, i) + tile->begin, bytes);
    }
    lt_dynamics_move(job->system, job->step, X, tile->size, &random, X + n * tile->size);
    for (size_t i = 0; i < n; i++) {
        memcpy(lt_cloud_row(job->cloud, i) + tile->begin, X + i * tile->size, bytes);
    }
}

lt_status lt_cloud_move(const lt_system *system, const lt_step *step, const lt_cloud *cloud)
{
    size_t n = cloud->rows;
    size_t points = lt_min(cloud->count, lt_max(FEWEST_TILE_POINTS, TILE_VALUES / n));
    motion job = {system, step, cloud};
    lt_blocks pass = {cloud->count, points, (1 + LT_MOVE_WORK) * n * points, move_tile, &job};
    LT_TRY(lt_blocks_run(step->task, &pass));
    return lt_dynamics_check(system, step, cloud->values, cloud->count);
}

static bool is_zero(const lt_operator *covariance)
{
    for (size_t i = 0; covariance->structure != LT_ABSENT && i < covariance->rows; i++) {
        if (lt_operator_at(covariance, i, i) != 0) {
            return false;
        }
    }
    return true;
}

lt_status lt_cloud_diffuse(const lt_system *system, const lt_cloud_roots *roots,
                           const lt_step *step, const lt_cloud *cloud, bool centered, double *work)
{
    if (is_zero(&step->Q)) {
        return LT_OK;
    }
    lt_arena arena = {0};
    lt_operator root = roots->Q_root;
    lt_status status =
        step->Q.values == system->Q.values ? LT_OK : root_find(&step->Q, &arena, &root);
    if (status == LT_OK) {
        lt_cloud draws = {work, cloud->rows, cloud->count};
        lt_cloud_draw(step->task->pool, lt_draw_seed(system, step->number, LT_DRAW_PROCESS),
                      &draws);
        if (centered) {
            lt_cloud_center(&draws, NULL);
        }
        lt_cloud_add(cloud, &root, work);
    }
    lt_arena_release(&arena);
    return status;
}

lt_status lt_cloud_observe(const lt_system *system, const lt_step *step, const lt_cloud *cloud,
                           const lt_cloud *readings)
{
    lt_dynamics_observe(system, step, cloud->values, cloud->count, readings->values);
    LT_TRY(lt_dynamics_check_reading(system, step, readings->values, cloud->count));
    lt_cloud_align(readings, system->measurement_angles);
    return LT_OK;
}

lt_status lt_cloud_measure(const lt_system *system, const lt_step *step, const lt_cloud *cloud,
                           double *mean, double *variances, double *work)
{
    lt_cloud readings = {work, system->measurements, cloud->count, cloud->weights};
    LT_TRY(lt_cloud_observe(system, step, cloud, &readings));
    lt_cloud_moments(&readings, system->measurement_angles, mean, variances);
    for (size_t j = 0; j < readings.rows; j++) {
        variances[j] += lt_operator_at(&step->R, j, j);
    }
    return LT_OK;
}
