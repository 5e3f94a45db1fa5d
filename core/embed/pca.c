/* What surrounds the decomposition: moments, the choice of solver and count, and the two maps. */
#include "core/embed/pca.h"

#include <float.h>
#include <math.h>

#include "core/embed/pca_internal.h"
#include "core/numeric/blocks.h"
#include "core/numeric/eigen.h"
#include "core/numeric/simd.h"

enum {
    SMALL_WORK = 1 << 24, /* l s², up to which the most accurate solver takes no time */
    MIN_RANDOMIZED_SIDE = 2000,
    RANDOMIZED_ADVANTAGE = 160, /* s over the block's width at which iterating is quicker */
};

/* Cross products give a variance under this share of the largest to fewer than seven digits. */
static const double COVARIANCE_RESOLUTION = 1e-9;

/* Sums d and d² by column, where d is the difference from the first row. That row lies among the
 * others, so little cancels however far they are from the origin, and a constant column gives 0. */
LT_VECTORIZED static void add_moments(const void *user, const lt_span *block)
{
    const lt_matrix *data = user;
    size_t cols = data->cols;
    const double *origin = data->values;
    double *sums = block->sum;
    for (size_t i = block->begin; i < block->end; i++) {
        const double *x = data->values + i * cols;
#pragma omp simd
        for (size_t j = 0; j < cols; j++) {
            double d = x[j] - origin[j];
            sums[j] += d;
            sums[cols + j] += d * d;
        }
    }
}

static double degrees_of_freedom(const lt_matrix *data)
{
    return (double)lt_max(data->rows - 1, 1);
}

static void warn_of_constants(lt_task *task, const lt_matrix *data, size_t constant, bool scaled)
{
    if (constant == data->cols) {
        lt_warn(task, "%s, so there is no variance to explain and every coordinate is 0",
                data->rows == 1 ? "there is only one row" : "the data is constant");
    } else if (scaled && constant > 0) {
        lt_warn(task, "%zu of the %zu columns are constant, and were left unscaled", constant,
                data->cols);
    }
}

/* Sets the model's mean, scale and total variance. */
static lt_status measure_columns(lt_task *task, lt_arena *arena, const lt_matrix *data, bool scaled,
                                 lt_pca *pca)
{
    size_t cols = data->cols;
    double *mean = LT_MATRIX(arena, double, 2, cols);
    if (!mean) {
        return LT_NO_MEMORY;
    }
    double *scale = mean + cols;
    lt_blocks pass = {data->rows, lt_blocks_grain(cols), 0, add_moments, data};
    LT_TRY(lt_blocks_sum(task, &pass, 2 * cols, mean));
    if (!isfinite(lt_dot(mean, mean, cols)) || !lt_all_finite(scale, cols)) {
        return lt_fail(task, LT_NUMERIC, "data",
                       "the variance of the data overflows; divide the numbers by a constant");
    }
    size_t constant = 0;
    for (size_t j = 0; j < cols; j++) {
        double shift = mean[j] / data->rows;
        double variance = fmax(scale[j] - shift * mean[j], 0) / degrees_of_freedom(data);
        mean[j] = data->values[j] + shift;
        /* A column such as 0.3, 0.1 + 0.2 is constant too, and scaling would magnify its noise. */
        bool varies = sqrt(variance) > 2 * DBL_EPSILON * fabs(mean[j]);
        constant += !varies;
        scale[j] = scaled && varies ? sqrt(variance) : 1;
        pca->total_variance += variance / scale[j] / scale[j];
    }
    warn_of_constants(task, data, constant, scaled);
    pca->mean = mean;
    pca->scale = scale;
    return LT_OK;
}

static lt_status view_centered(lt_arena *work, const lt_pca *pca, const double *data, size_t rows,
                               lt_centered *Z)
{
    double *weight = LT_ARRAY(work, double, pca->features);
    if (!weight) {
        return LT_NO_MEMORY;
    }
    for (size_t j = 0; j < pca->features; j++) {
        weight[j] = 1 / pca->scale[j];
    }
    *Z = (lt_centered){{data, rows, pca->features}, pca->mean, weight};
    return LT_OK;
}

static lt_pca_solver choose_solver(size_t rows, size_t cols, const lt_pca_options *options)
{
    size_t side = lt_min(rows, cols);
    if (options->solver != LT_PCA_AUTO) {
        return options->solver;
    }
    if ((double)rows * cols * side <= SMALL_WORK) {
        return LT_PCA_FULL;
    }
    bool few = options->components > 0 && side > MIN_RANDOMIZED_SIDE &&
               side > RANDOMIZED_ADVANTAGE * lt_eigen_block_width(side, options->components);
    return few ? LT_PCA_RANDOMIZED : LT_PCA_COVARIANCE;
}

static size_t count_for_share(const double *squares, size_t most, double wanted)
{
    size_t count = 1;
    double explained = squares[0];
    while (count < most && explained <= wanted && squares[count] > 0) {
        explained += squares[count++];
    }
    return count;
}

/* Decomposes Z, and sets the model's solver and count. */
static lt_status decompose(lt_task *task, const lt_centered *Z, const lt_pca_options *options,
                           size_t most, double *squares, double *vectors, lt_pca *pca)
{
    double wanted = options->share * pca->total_variance * degrees_of_freedom(&Z->data);
    pca->solver = choose_solver(Z->data.rows, Z->data.cols, options);
    for (;;) {
        LT_TRY(lt_pca_decompose(task, Z, pca->solver, options, most, squares, vectors));
        pca->count = options->components > 0 ? most : count_for_share(squares, most, wanted);

        /* Centring leaves n rows a rank of n - 1 at most, so an nth component is always empty. */
        size_t last = lt_min(pca->count, lt_max(Z->data.rows - 1, 1)) - 1;
        bool resolved = squares[last] >= COVARIANCE_RESOLUTION * squares[0];
        if (resolved || options->solver != LT_PCA_AUTO || pca->solver != LT_PCA_COVARIANCE) {
            return LT_OK;
        }
        pca->solver = LT_PCA_FULL;
    }
}

/* The variance that rounding alone could give a component: the solver's, and the data's own. */
static double noise_floor(const lt_pca *pca, size_t rows, const double *component, double largest)
{
    double precision = DBL_EPSILON * lt_max(rows, pca->features);
    double share = pca->solver == LT_PCA_FULL ? precision * precision
                                              : 4 * DBL_EPSILON * lt_min(rows, pca->features);
    double floor = share * largest;
    for (size_t j = 0; j < pca->features; j++) {
        double spacing = DBL_EPSILON * pca->mean[j] / pca->scale[j] * component[j];
        floor += spacing * spacing;
    }
    return floor;
}

static void set_variances(lt_task *task, const lt_matrix *data, const double *squares,
                          const lt_pca *pca, double *variance)
{
    size_t rank = 0;
    for (; rank < pca->count; rank++) {
        const double *component = pca->components + rank * pca->features;
        variance[rank] = squares[rank] / degrees_of_freedom(data);
        if (variance[rank] <= noise_floor(pca, data->rows, component, variance[0])) {
            variance[rank] = 0;
            break;
        }
    }
    if (pca->whiten && rank < pca->count) {
        lt_warn(task,
                "the data has rank %zu, so the last %zu of the %zu components cannot be "
                "whitened and their coordinates are 0",
                rank, pca->count - rank, pca->count);
    }
}

static lt_status fit(lt_task *task, lt_arena *arena, lt_arena *work, const lt_matrix *data,
                     const lt_pca_options *options, lt_pca *pca)
{
    size_t side = lt_min(data->rows, data->cols);
    size_t most = options->components > 0 ? options->components : side;
    double *squares = LT_ARRAY(work, double, most);
    double *vectors = LT_MATRIX(work, double, most, side);
    if (!squares || !vectors) {
        return LT_NO_MEMORY;
    }
    lt_centered Z;
    LT_TRY(measure_columns(task, arena, data, options->scale, pca));
    LT_TRY(view_centered(work, pca, data->values, data->rows, &Z));
    LT_TRY(decompose(task, &Z, options, most, squares, vectors, pca));

    double *components = LT_MATRIX(arena, double, pca->count, data->cols);
    double *variance = LT_ARRAY(arena, double, pca->count);
    if (!components || !variance) {
        return LT_NO_MEMORY;
    }
    LT_TRY(lt_pca_components(task, &Z, vectors, pca->count, components));
    for (size_t c = 0; c < pca->count; c++) {
        lt_eigen_fix_sign(components + c * data->cols, data->cols);
    }
    pca->components = components;
    pca->variance = variance;
    set_variances(task, data, squares, pca, variance);
    return LT_OK;
}

lt_status lt_pca_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                     const lt_pca_options *options, lt_pca *pca)
{
    size_t side = lt_min(data->rows, data->cols);
    if (side == 0 || options->components > side) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "n_components is %zu, but %zu rows of %zu columns have at most %zu",
                       options->components, data->rows, data->cols, side);
    }
    if (options->components == 0 && !(options->share > 0 && options->share < 1)) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "n_components must be a count, or a share of variance between 0 and 1");
    }
    if (options->components == 0 && options->solver == LT_PCA_RANDOMIZED) {
        return lt_fail(task, LT_INVALID, "solver",
                       "the randomized solver needs n_components as a count, not a share of "
                       "variance; give a count or choose another solver");
    }
    *pca = (lt_pca){.features = data->cols, .whiten = options->whiten};
    lt_arena work = {0};
    lt_status status = fit(task, arena, &work, data, options, pca);
    lt_arena_release(&work);
    return status;
}

double lt_pca_memory(size_t rows, size_t cols, const lt_pca_options *options, size_t threads)
{
    enum {
        SQUARES = 8, /* the SVD's factors and workspace */
        BLOCKS = 5,  /* the eigensolver's, and partial sums */
        BLOCK_ROWS = 256,
    };
    size_t side = lt_min(rows, cols);
    size_t count = options->components > 0 ? lt_min(options->components, side) : side;
    double solver = choose_solver(rows, cols, options) == LT_PCA_RANDOMIZED
                        ? (double)BLOCKS * side * lt_eigen_block_width(side, count)
                        : (double)SQUARES * side * side;
    return sizeof(double) *
           (solver + (double)count * (side + cols) + (double)threads * BLOCK_ROWS * side);
}

typedef struct {
    const lt_pca *pca;
    lt_centered Z;      /* for the transform */
    const double *from; /* for its inverse */
    double *to;
} mapping;

static void transform_block(const void *user, const lt_span *block)
{
    const mapping *map = user;
    const lt_pca *pca = map->pca;
    double *y = map->to + block->begin * pca->count;
    lt_centered_rows(&map->Z, block->begin, block->size, block->scratch);
    lt_multiply(LT_NT, block->size, pca->count, pca->features, 1, block->scratch, pca->components,
                0, y);
    for (size_t c = 0; pca->whiten && c < pca->count; c++) {
        double deviation = sqrt(pca->variance[c]);
        for (size_t i = c; i < block->size * pca->count; i += pca->count) {
            y[i] = deviation > 0 ? y[i] / deviation : 0;
        }
    }
}

lt_status lt_pca_transform(const lt_task *task, const lt_pca *pca, const double *data, size_t rows,
                           double *coordinates)
{
    lt_arena work = {0};
    mapping map = {pca, .to = coordinates};
    lt_status status = view_centered(&work, pca, data, rows, &map.Z);
    if (status == LT_OK) {
        size_t grain = lt_blocks_grain(2 * pca->features); /* the rows and their centred copy */
        lt_blocks pass = {rows, grain, lt_min(grain, rows) * pca->features, transform_block, &map};
        status = lt_blocks_run(task, &pass);
    }
    lt_arena_release(&work);
    return status == LT_OK && !lt_all_finite(coordinates, rows * pca->count) ? LT_NUMERIC : status;
}

static void inverse_block(const void *user, const lt_span *block)
{
    const mapping *map = user;
    const lt_pca *pca = map->pca;
    const double *y = map->from + block->begin * pca->count;
    double *x = map->to + block->begin * pca->features;
    for (size_t i = 0; i < block->size * pca->count; i++) {
        block->scratch[i] = pca->whiten ? y[i] * sqrt(pca->variance[i % pca->count]) : y[i];
    }
    lt_multiply(LT_NN, block->size, pca->features, pca->count, 1, block->scratch, pca->components,
                0, x);
    for (size_t i = 0; i < block->size; i++, x += pca->features) {
        for (size_t j = 0; j < pca->features; j++) {
            x[j] = x[j] * pca->scale[j] + pca->mean[j];
        }
    }
}

lt_status lt_pca_inverse(const lt_task *task, const lt_pca *pca, const double *coordinates,
                         size_t rows, double *data)
{
    mapping map = {pca, .from = coordinates, .to = data};
    size_t grain = lt_blocks_grain(pca->features);
    lt_blocks pass = {rows, grain, lt_min(grain, rows) * pca->count, inverse_block, &map};
    LT_TRY(lt_blocks_run(task, &pass));
    return lt_all_finite(data, rows * pca->features) ? LT_OK : LT_NUMERIC;
}
