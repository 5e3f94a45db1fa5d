/* With Δ the landmarks' squared distances and J the centring matrix, B = -½ J Δ J = V Λ Vᵀ.
 * A row with squared distances f to the landmarks goes to -½ Λ^-½ Vᵀ (f - mean of Δ's rows)
 * (Gower, 1968), which for a landmark is its row of V Λ^½. */
#include "core/embed/mds.h"

#include <math.h>
#include <string.h>

#include "core/embed/pca.h"
#include "core/embed/ruler.h"
#include "core/numeric/blocks.h"
#include "core/numeric/random.h"

/* An eigenvalue under this share of the largest is rounding error. */
static const double POSITIVE = 1e-12;

/* A negative eigenvalue of this share is more than the rounding of float32 distances explains. */
static const double NOTABLY_NEGATIVE = 1e-6;

/* A fit under way: the writable side of the map's arrays. */
typedef struct {
    lt_task *task;
    lt_arena *arena;
    lt_arena work;
    const lt_matrix *data;
    const lt_mds_options *options;
    size_t most; /* coordinates */
    lt_mds map;
    double *axes;
    double *shift;
    double *eigenvalues;
    double *embedding;
} fitting;

static size_t landmark_count(size_t rows, const lt_mds_options *options)
{
    return options->landmarks > 0 ? lt_min(options->landmarks, rows) : rows;
}

static lt_status choose_rows(fitting *fit, size_t count)
{
    size_t rows = fit->data->rows;
    uint32_t *chosen = LT_ARRAY(fit->arena, uint32_t, count);
    if (!chosen || rows > UINT32_MAX) {
        return LT_NO_MEMORY;
    }
    /* Selection sampling (Knuth's Algorithm S), which keeps the rows in order. */
    lt_random random = lt_random_stream(fit->options->eigen.seed, 1);
    for (size_t i = 0, taken = 0; taken < count; i++) {
        if (lt_random_below(&random, rows - i) < count - taken) {
            chosen[taken++] = (uint32_t)i;
        }
    }
    fit->map.chosen = chosen;
    return LT_OK;
}

/* The landmarks as data of their own: their rows, and of a distance matrix their columns too. */
static lt_status gather_landmarks(fitting *fit, lt_matrix *landmarks)
{
    const lt_matrix *data = fit->data;
    size_t count = landmark_count(data->rows, fit->options);
    LT_TRY(choose_rows(fit, count));
    if (count == data->rows) {
        *landmarks = *data;
        return LT_OK;
    }
    const uint32_t *chosen = fit->map.chosen;
    bool precomputed = fit->map.metric == LT_PRECOMPUTED;
    size_t cols = precomputed ? count : data->cols;
    double *values = LT_MATRIX(fit->arena, double, count, cols);
    if (!values) {
        return LT_NO_MEMORY;
    }
    for (size_t i = 0; i < count; i++) {
        const double *row = data->values + chosen[i] * data->cols;
        for (size_t j = 0; j < cols; j++) {
            values[i * cols + j] = row[precomputed ? chosen[j] : j];
        }
    }
    *landmarks = (lt_matrix){values, count, cols};
    return LT_OK;
}

static lt_status solve_from_points(fitting *fit, const lt_matrix *landmarks)
{
    const lt_eigen_options *eigen = &fit->options->eigen;
    lt_pca_options options = {
        .components = lt_min(fit->most, landmarks->cols),
        .tolerance = eigen->tolerance,
        .max_iter = eigen->max_iter,
        .seed = eigen->seed,
    };
    lt_pca pca;
    LT_TRY(lt_pca_fit(fit->task, fit->arena, landmarks, &options, &pca));
    while (fit->map.count < pca.count && pca.variance[fit->map.count] > 0) {
        fit->eigenvalues[fit->map.count] = pca.variance[fit->map.count] * (landmarks->rows - 1);
        fit->map.count++;
    }
    memcpy(fit->axes, pca.components, fit->map.count * pca.features * sizeof *fit->axes);
    fit->map.center = pca.mean;
    return LT_OK;
}

/* Replaces Δ by ½ J Δ J, which is -B, and gives the means of Δ's rows. */
static void double_center(double *squares, size_t m, double *means)
{
    double grand_mean = 0;
    for (size_t i = 0; i < m; i++) {
        lt_add_scaled(means, 1.0 / m, squares + i * m, m);
    }
    for (size_t i = 0; i < m; i++) {
        grand_mean += means[i] / m;
    }
    for (size_t i = 0; i < m; i++) {
        for (size_t j = 0; j < m; j++) {
            squares[i * m + j] = (squares[i * m + j] - (means[i] + means[j]) + grand_mean) / 2;
        }
    }
}

/* Estimates B's lowest eigenvalue from -B, which it leaves as B. That tells how far the distances
 * are from Euclidean, and gives the solver of the main problem the bound that it needs. */
static lt_status find_lowest(fitting *fit, double *B, size_t m, double *lowest, double *bound)
{
    const lt_eigen_options rough = {.count = 1, .tolerance = 1e-3, .max_iter = 40};
    double norm = sqrt(lt_dot(B, B, m * m));
    double highest = 0;
    lt_eigen_outcome outcome;
    LT_TRY(lt_eigen_dense(fit->task, &(lt_matrix){B, m, m}, -norm, &rough, &highest, fit->axes,
                          &outcome));
    for (size_t i = 0; i < m * m; i++) {
        B[i] = -B[i];
    }
    *lowest = -highest;
    *bound = fmin(2 * *lowest, 0) - rough.tolerance * norm;
    return LT_OK;
}

static lt_status solve_from_distances(fitting *fit, const lt_matrix *landmarks)
{
    size_t m = landmarks->rows;
    double *B = LT_MATRIX(&fit->work, double, m, m);
    double *means = LT_ARRAY(fit->arena, double, m);
    if (!B || !means) {
        return LT_NO_MEMORY;
    }
    lt_ruler ruler;
    LT_TRY(lt_ruler_prepare(&fit->work, fit->map.metric, landmarks, &ruler));
    LT_TRY(lt_ruler_all_pairs(fit->task, &ruler, B));
    double_center(B, m, means);
    fit->map.center = means;

    double lowest = 0;
    double bound = 0;
    double *values = fit->eigenvalues;
    lt_eigen_options eigen = fit->options->eigen;
    eigen.count = fit->most;
    lt_eigen_outcome outcome;
    LT_TRY(find_lowest(fit, B, m, &lowest, &bound));
    LT_TRY(lt_eigen_dense(fit->task, &(lt_matrix){B, m, m}, bound, &eigen, values, fit->axes,
                          &outcome));
    lt_eigen_warn(fit->task, &outcome);
    if (-lowest > NOTABLY_NEGATIVE * values[0]) {
        lt_warn(fit->task,
                "the distances are not Euclidean: negative eigenvalues were left out, the lowest "
                "about %.3g (%.2g%% of the largest positive one)",
                lowest, -100 * lowest / values[0]);
    }
    for (size_t c = 0; c < fit->most && values[c] > POSITIVE * values[0]; c++) {
        for (size_t j = 0; j < m; j++) {
            fit->axes[c * m + j] *= -0.5 / sqrt(values[c]);
        }
        fit->map.count++;
    }
    return LT_OK;
}

static void settle_count(fitting *fit)
{
    size_t wanted = fit->options->eigen.count;
    if (fit->map.count < wanted) {
        lt_warn(fit->task,
                "only %zu of the first %zu eigenvalues are positive, so the embedding has %zu "
                "of the columns asked for",
                fit->map.count, wanted, lt_max(fit->map.count, 1));
    }
    if (fit->map.count == 0) {
        fit->map.count = 1;
        fit->eigenvalues[0] = 0;
        memset(fit->axes, 0, fit->map.inputs * sizeof *fit->axes);
    }
}

/* The landmarks' centre and axes are only a sample's. This moves the map to those of all the rows,
 * so that it equals classical MDS whenever the landmarks span the data. */
static lt_status align_to_all_rows(fitting *fit)
{
    size_t rows = fit->data->rows;
    size_t k = fit->map.count;
    double *axes = lt_arena_copy(&fit->work, fit->axes, k * fit->map.inputs, sizeof *axes);
    double *placed = lt_arena_copy(&fit->work, fit->embedding, rows * k, sizeof *placed);
    if (!axes || !placed) {
        return LT_NO_MEMORY;
    }
    lt_pca pca;
    lt_pca_options options = {.components = k, .solver = LT_PCA_FULL};
    LT_TRY(lt_pca_fit(fit->task, &fit->work, &(lt_matrix){placed, rows, k}, &options, &pca));
    lt_multiply(LT_NN, k, fit->map.inputs, k, 1, pca.components, axes, 0, fit->axes);
    lt_multiply(LT_NN, k, 1, k, 1, pca.components, pca.mean, 0, fit->shift);
    for (size_t c = 0; c < k; c++) {
        fit->eigenvalues[c] = pca.variance[c] * (rows - 1);
    }
    return lt_pca_transform(fit->task, &pca, placed, rows, fit->embedding);
}

static lt_status fix_signs(fitting *fit)
{
    size_t rows = fit->data->rows;
    size_t k = fit->map.count;
    double *column = LT_ARRAY(&fit->work, double, rows);
    if (!column) {
        return LT_NO_MEMORY;
    }
    for (size_t c = 0; c < k; c++) {
        for (size_t i = 0; i < rows; i++) {
            column[i] = fit->embedding[i * k + c];
        }
        double sign = lt_eigen_fix_sign(column, rows);
        for (size_t i = 0; i < rows; i++) {
            fit->embedding[i * k + c] = column[i];
        }
        for (size_t j = 0; j < fit->map.inputs; j++) {
            fit->axes[c * fit->map.inputs + j] *= sign;
        }
        fit->shift[c] *= sign;
    }
    return LT_OK;
}

static lt_status run(fitting *fit)
{
    const lt_matrix *data = fit->data;
    bool euclidean = fit->map.metric == LT_EUCLIDEAN;
    lt_matrix landmarks;
    LT_TRY(gather_landmarks(fit, &landmarks));
    fit->most = lt_min(fit->options->eigen.count, landmarks.rows);
    fit->map.inputs = euclidean ? data->cols : landmarks.rows;
    fit->map.landmarks = landmarks.values;
    fit->map.axes = fit->axes = LT_MATRIX(fit->arena, double, fit->most, fit->map.inputs);
    fit->map.shift = fit->shift = LT_ARRAY(fit->arena, double, fit->most);
    fit->eigenvalues = LT_ARRAY(fit->arena, double, fit->most);
    fit->embedding = LT_MATRIX(fit->arena, double, data->rows, fit->most);
    if (!fit->axes || !fit->shift || !fit->eigenvalues || !fit->embedding) {
        return LT_NO_MEMORY;
    }
    LT_TRY(euclidean ? solve_from_points(fit, &landmarks) : solve_from_distances(fit, &landmarks));
    settle_count(fit);
    LT_TRY(lt_progress(fit->task, "placement", 0));
    LT_TRY(lt_mds_transform(fit->task, &fit->map, data->values, data->rows, fit->embedding));
    if (landmarks.rows < data->rows) {
        LT_TRY(align_to_all_rows(fit));
    }
    return fix_signs(fit);
}

lt_status lt_mds_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                     const lt_mds_options *options, lt_mds_result *result)
{
    size_t count = options->eigen.count;
    if (data->rows == 0 || data->cols == 0 || count == 0) {
        return LT_INVALID;
    }
    if (options->landmarks > 0 && options->landmarks <= count) {
        return lt_fail(task, LT_INVALID, "landmarks",
                       "%zu landmarks cannot span %zu dimensions; use at least %zu",
                       options->landmarks, count, count + 1);
    }
    if (options->metric == LT_PRECOMPUTED) {
        LT_TRY(lt_ruler_check_distances(task, data, true));
    }
    fitting fit = {task, arena, .data = data, .options = options,
                   .map = {.metric = options->metric, .cols = data->cols}};
    lt_status status = run(&fit);
    lt_arena_release(&fit.work);
    *result = (lt_mds_result){fit.map, fit.eigenvalues, fit.embedding};
    return status;
}

double lt_mds_memory(size_t rows, size_t cols, const lt_mds_options *options)
{
    size_t m = landmark_count(rows, options);
    size_t count = lt_min(options->eigen.count, m);
    double copies = (double)sizeof(double) * (2.0 * rows * count + (m < rows ? 1.0 * m * cols : 0));
    if (options->metric == LT_EUCLIDEAN) {
        return copies + lt_pca_memory(m, cols, &(lt_pca_options){.components = count}, 1);
    }
    return copies + lt_eigen_dense_memory(m, count);
}

typedef struct {
    const lt_mds *map;
    lt_ruler ruler;
    const double *data;
    double *coordinates;
} placing;

static void read_inputs(const placing *job, const lt_span *block)
{
    const lt_mds *map = job->map;
    const double *rows = job->data + block->begin * map->cols;
    if (map->metric == LT_EUCLIDEAN) {
        memcpy(block->scratch, rows, block->size * map->cols * sizeof *rows);
    } else if (map->metric == LT_PRECOMPUTED) {
        for (size_t i = 0; i < block->size; i++) {
            for (size_t j = 0; j < map->inputs; j++) {
                double distance = rows[i * map->cols + map->chosen[j]];
                block->scratch[i * map->inputs + j] = distance * distance;
            }
        }
    } else {
        lt_ruler_measure(&job->ruler, rows, block->size, block->scratch);
    }
}

static void place_block(const void *user, const lt_span *block)
{
    const placing *job = user;
    const lt_mds *map = job->map;
    double *y = job->coordinates + block->begin * map->count;
    read_inputs(job, block);
    for (size_t i = 0; i < block->size; i++) {
        lt_add_scaled(block->scratch + i * map->inputs, -1, map->center, map->inputs);
        memcpy(y + i * map->count, map->shift, map->count * sizeof *y);
    }
    lt_multiply(LT_NT, block->size, map->count, map->inputs, 1, block->scratch, map->axes, -1, y);
}

lt_status lt_mds_transform(lt_task *task, const lt_mds *map, const double *data, size_t rows,
                           double *coordinates)
{
    lt_arena work = {0};
    placing job = {map, .data = data, .coordinates = coordinates};
    lt_status status = LT_OK;
    if (map->metric == LT_PRECOMPUTED) {
        status = lt_ruler_check_distances(task, &(lt_matrix){data, rows, map->cols}, false);
    } else if (map->metric != LT_EUCLIDEAN) {
        lt_matrix landmarks = {map->landmarks, map->inputs, map->cols};
        status = lt_ruler_prepare(&work, map->metric, &landmarks, &job.ruler);
    }
    if (status == LT_OK) {
        size_t grain = lt_min(lt_ruler_grain(&job.ruler), lt_blocks_grain(map->inputs));
        lt_blocks pass = {rows, grain, lt_min(grain, rows) * map->inputs, place_block, &job};
        status = lt_blocks_run(task, &pass);
    }
    lt_arena_release(&work);
    return status == LT_OK && !lt_all_finite(coordinates, rows * map->count) ? LT_NUMERIC : status;
}

lt_status lt_mds_inverse(lt_task *task, const lt_mds *map, const double *coordinates, size_t rows,
                         double *data)
{
    if (map->metric != LT_EUCLIDEAN) {
        return lt_fail(task, LT_INVALID, "metric",
                       "only a map fitted with the euclidean metric has an inverse");
    }
    LT_TRY(lt_blocks_multiply(task, rows, coordinates, map->count, map->axes, map->cols, data));
    for (double *x = data; x < data + rows * map->cols; x += map->cols) {
        lt_multiply(LT_NN, 1, map->cols, map->count, 1, map->shift, map->axes, 1, x);
        lt_add_scaled(x, 1, map->center, map->cols);
    }
    return lt_all_finite(data, rows * map->cols) ? LT_OK : LT_NUMERIC;
}
