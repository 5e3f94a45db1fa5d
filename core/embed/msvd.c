#include "core/embed/msvd.h"

#include <math.h>
#include <string.h>

#include "core/embed/pca.h"
#include "core/numeric/blocks.h"
#include "core/numeric/random.h"

enum {
    DEFAULT_SCALES = 24,
    SMALLEST_BALL = 8,
    BALL_RANGE = 256, /* the most by which the default balls differ in their number of rows */
    SURVEY_CENTERS = 32,
    SURVEY_ROWS = 4096,
    BATCH_ROWS = 256,
    CENTERS_PER_REPORT = 16,

    /* With fewer, a ball's gaps tell of its few rows and not of the data. */
    MIN_ROWS = 16,
    ROWS_PER_DIMENSION = 4,
};

/* A gap is clear when it is this many times as wide as every rival. */
static const double CLEAR_GAP = 1.5;

/* The gap just above the widest is preferred when it has this share of its width. */
static const double UPPER_GAP = 0.75;

/* A gap lasts when the balls grow by this factor while it shows. */
static const double LASTING_GROWTH = 1.8;

/* An eigenvalue under this share of the largest is rounding error. */
static const double NOISE = 1e-14;

typedef struct {
    lt_task *task;
    const lt_matrix *data;
    lt_matrix points; /* the data, or its principal components */
    const size_t *centers;
    const lt_msvd *msvd;
} survey;

/* The moments of the rows within some radius, measured from the ball's centre. */
typedef struct {
    size_t count;
    double *sum;        /* p */
    double *products;   /* p × p */
    double *covariance; /* p × p */
    double *batch;      /* BATCH_ROWS × p */
    double *distances;  /* rows */
} ball;

/* Neighbouring scales that show one dimension. */
typedef struct {
    size_t dimension;
    size_t first;
    size_t last;
    double growth; /* of the balls from the first to the last; 0 when the gap is not clear */
} plateau;

static double distance(const lt_matrix *data, size_t i, size_t j)
{
    return sqrt(lt_squared_distance(data->values + i * data->cols, data->values + j * data->cols,
                                    data->cols));
}

/* In many dimensions all distances are much alike, so the radii are quantiles of them. */
static lt_status choose_radii(lt_arena *work, const survey *job, double *radii, size_t *count)
{
    size_t n = job->data->rows;
    size_t centers = lt_min(SURVEY_CENTERS, n);
    size_t others = lt_min(SURVEY_ROWS, n);
    double *distances = LT_MATRIX(work, double, centers, others);
    if (!distances) {
        return LT_NO_MEMORY;
    }
    size_t total = centers * others;
    for (size_t at = 0; at < total; at++) {
        distances[at] = distance(job->data, job->centers[at / others], job->centers[at % others]);
    }
    lt_sort(distances, total);
    double smallest = fmax(fmin((double)SMALLEST_BALL / n, 0.5), 1.0 / BALL_RANGE);
    *count = 0;
    for (size_t s = 0; s < DEFAULT_SCALES; s++) {
        double share = pow(smallest, 1 - s / (DEFAULT_SCALES - 1.0));
        double radius = distances[(size_t)(share * (total - 1))];
        if (radius > (*count > 0 ? radii[*count - 1] : 0)) {
            radii[(*count)++] = radius;
        }
    }
    *count = lt_max(*count, 1);
    return lt_all_finite(radii, *count) ? LT_OK : LT_NUMERIC;
}

/* Adds the rows whose distance is above `inner` and at most `outer`. */
static void grow_ball(const survey *job, size_t center, double inner, double outer, ball *ball)
{
    size_t p = job->points.cols;
    size_t n = job->points.rows;
    for (size_t i = 0; i < n && !lt_cancelled(job->task);) {
        size_t size = 0;
        for (; i < n && size < BATCH_ROWS; i++) {
            if (ball->distances[i] > inner && ball->distances[i] <= outer) {
                double *row = ball->batch + size++ * p;
                memcpy(row, job->points.values + i * p, p * sizeof *row);
                lt_add_scaled(row, -1, job->points.values + center * p, p);
                lt_add_scaled(ball->sum, 1, row, p);
            }
        }
        lt_multiply(LT_TN, p, p, size, 1, ball->batch, ball->batch, 1, ball->products);
        ball->count += size;
    }
}

static lt_status add_singular_values(const ball *ball, size_t p, double *sums)
{
    double *values = ball->batch;
    double weight = 1.0 / ball->count;
    memcpy(ball->covariance, ball->products, p * p * sizeof *ball->products);
    lt_multiply(LT_NN, p, p, 1, -weight * weight, ball->sum, ball->sum, weight, ball->covariance);
    LT_TRY(lt_eigen_symmetric(ball->covariance, p, p, values, NULL));
    for (size_t c = 0; c < p && values[c] > NOISE * values[0]; c++) {
        sums[c] += sqrt(values[c]);
    }
    return LT_OK;
}

static size_t ball_scratch(size_t rows, size_t p)
{
    return p + 2 * p * p + BATCH_ROWS * p + rows;
}

/* The block's sum holds singular values, then counts, then how often memory ran out. */
static void survey_center(const void *user, const lt_span *block)
{
    const survey *job = user;
    const lt_msvd *msvd = job->msvd;
    size_t p = msvd->directions;
    size_t center = job->centers[block->begin];
    ball ball = {.sum = memset(block->scratch, 0, (p + p * p) * sizeof(double))};
    ball.products = ball.sum + p;
    ball.covariance = ball.products + p * p;
    ball.batch = ball.covariance + p * p;
    ball.distances = ball.batch + BATCH_ROWS * p;
    for (size_t i = 0; i < job->data->rows; i++) {
        ball.distances[i] = distance(job->data, center, i);
    }
    double *counts = block->sum + msvd->scales * p;
    for (size_t s = 0; s < msvd->scales && !lt_cancelled(job->task); s++) {
        grow_ball(job, center, s > 0 ? msvd->radii[s - 1] : -1, msvd->radii[s], &ball);
        lt_status status = add_singular_values(&ball, p, block->sum + s * p);
        counts[s] += status == LT_NUMERIC ? NAN : ball.count;
        counts[msvd->scales] += status == LT_NO_MEMORY;
    }
}

static lt_status survey_all(lt_arena *arena, lt_arena *work, survey job, size_t centers,
                            lt_msvd *msvd)
{
    size_t size = msvd->scales * (msvd->directions + 1);
    double *means = LT_ARRAY(arena, double, size);
    double *sums = LT_ARRAY(work, double, size + 1);
    if (!means || !sums) {
        return LT_NO_MEMORY;
    }
    size_t scratch = ball_scratch(job.data->rows, msvd->directions);
    for (size_t first = 0; first < centers; first += CENTERS_PER_REPORT) {
        LT_TRY(lt_progress(job.task, "balls", (double)first / centers));
        size_t count = lt_min(CENTERS_PER_REPORT, centers - first);
        lt_blocks pass = {count, 1, scratch, survey_center, &job};
        LT_TRY(lt_blocks_sum(job.task, &pass, size + 1, sums));
        if (sums[size] > 0) {
            return LT_NO_MEMORY;
        }
        lt_add_scaled(means, 1, sums, size);
        job.centers += count;
    }
    for (size_t i = 0; i < size; i++) {
        means[i] /= centers;
    }
    msvd->singular_values = means;
    msvd->counts = means + msvd->scales * msvd->directions;
    return lt_all_finite(means, size) ? LT_OK : LT_NUMERIC;
}

/* The fall from singular value c to the next, counting a zero after the last. */
static double gap_after(const double *values, size_t p, size_t c)
{
    return values[c] - (c + 1 < p ? values[c + 1] : 0);
}

/* How many singular values lie above the main gap at a scale. A value that curvature lifts out of
 * the noise splits that gap in two: the upper half then counts, and the lower is not its rival. */
static size_t find_gap(const lt_msvd *msvd, size_t scale, bool *clear)
{
    size_t p = msvd->directions;
    const double *values = msvd->singular_values + scale * p;
    size_t last = 0;
    for (size_t c = 1; c < p; c++) {
        last = gap_after(values, p, c) > gap_after(values, p, last) ? c : last;
    }
    if (last > 0 && gap_after(values, p, last - 1) >= UPPER_GAP * gap_after(values, p, last)) {
        last--;
    }
    double rival = 0;
    for (size_t c = 0; c < p; c++) {
        rival = c == last || c == last + 1 ? rival : fmax(rival, gap_after(values, p, c));
    }
    size_t dimension = values[0] > 0 ? last + 1 : 0;
    *clear = gap_after(values, p, last) > CLEAR_GAP * rival &&
             msvd->counts[scale] >= lt_max(MIN_ROWS, ROWS_PER_DIMENSION * (dimension + 1));
    return dimension;
}

/* The run of scales from `first` that share one clear gap. Returns the scale after it. */
static size_t follow_gap(const lt_msvd *msvd, size_t first, plateau *found)
{
    bool clear = false;
    *found = (plateau){find_gap(msvd, first, &clear), first, first};
    for (size_t s = first; s < msvd->scales; s++) {
        if (find_gap(msvd, s, &clear) != found->dimension || !clear) {
            break;
        }
        found->last = s;
        found->growth = msvd->counts[s] / msvd->counts[first];
    }
    return found->last + 1;
}

/* The gap that lasts longest wins, for noise can open one of its own in the smallest balls. But a
 * rise in the dimension after a lasting gap is curvature, however long it holds. */
static void estimate_dimension(lt_task *task, lt_msvd *msvd)
{
    plateau best = {0};
    for (size_t s = 0; s < msvd->scales;) {
        plateau next;
        s = follow_gap(msvd, s, &next);
        bool curvature = next.dimension > best.dimension && best.growth >= LASTING_GROWTH;
        best = next.growth > best.growth && !curvature ? next : best;
    }
    if (best.growth == 0) {
        follow_gap(msvd, msvd->scales - 1, &best);
        lt_warn(task, "no radius shows a clear gap in the singular values, so the dimension is "
                      "only a guess; give more rows, or other radii");
    }
    msvd->dimension = best.dimension;
    msvd->scale_range[0] = msvd->radii[best.first];
    msvd->scale_range[1] = msvd->radii[best.last];
}

static lt_status project(lt_arena *work, survey *job, size_t directions, uint64_t seed)
{
    const lt_matrix *data = job->data;
    double *values = LT_MATRIX(work, double, data->rows, directions);
    if (!values) {
        return LT_NO_MEMORY;
    }
    lt_pca pca;
    lt_pca_options options = {.components = directions, .seed = seed};
    LT_TRY(lt_pca_fit(job->task, work, data, &options, &pca));
    if (directions < data->rows) {
        lt_warn(job->task,
                "the singular values are those within the first %zu principal components; raise "
                "max_dimension to use more",
                directions);
    }
    job->points = (lt_matrix){values, data->rows, directions};
    return lt_pca_transform(job->task, &pca, data->values, data->rows, values);
}

static lt_status fit(lt_task *task, lt_arena *arena, lt_arena *work, const lt_matrix *data,
                     const lt_msvd_options *options, lt_msvd *msvd)
{
    size_t *order = LT_ARRAY(work, size_t, data->rows);
    double *radii = LT_ARRAY(arena, double, lt_max(options->radius_count, DEFAULT_SCALES));
    if (!order || !radii) {
        return LT_NO_MEMORY;
    }
    lt_random random = lt_random_stream(options->seed, 0);
    lt_random_permutation(&random, order, data->rows);
    *msvd = (lt_msvd){
        .scales = options->radius_count,
        .directions = lt_min(lt_min(data->rows, data->cols), options->directions),
        .radii = radii,
    };
    survey job = {task, data, *data, order, msvd};
    if (options->radii && options->radius_count > 0) {
        lt_sort(memcpy(radii, options->radii, msvd->scales * sizeof *radii), msvd->scales);
    } else {
        LT_TRY(choose_radii(work, &job, radii, &msvd->scales));
    }
    if (msvd->directions < data->cols) {
        LT_TRY(project(work, &job, msvd->directions, options->seed));
    }
    LT_TRY(survey_all(arena, work, job, lt_min(options->centers, data->rows), msvd));
    estimate_dimension(task, msvd);
    return LT_OK;
}

lt_status lt_msvd_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                      const lt_msvd_options *options, lt_msvd *msvd)
{
    if (data->rows < 3) {
        return lt_fail(task, LT_INVALID, "data",
                       "estimating a dimension needs at least 3 rows, and there are %zu",
                       data->rows);
    }
    if (data->cols == 0 || options->centers == 0 || options->directions == 0) {
        return LT_INVALID;
    }
    lt_arena work = {0};
    lt_status status = fit(task, arena, &work, data, options, msvd);
    lt_arena_release(&work);
    return status;
}

double lt_msvd_memory(size_t rows, size_t cols, const lt_msvd_options *options, size_t threads)
{
    size_t p = lt_min(lt_min(rows, cols), options->directions);
    double sums = (CENTERS_PER_REPORT + 2.0) * (options->radius_count + DEFAULT_SCALES) * (p + 1);
    double bytes = sizeof(double) * (sums + (double)threads * (ball_scratch(rows, p) + p * p));
    if (p < cols) {
        bytes += (double)sizeof(double) * rows * p;
        bytes += lt_pca_memory(rows, cols, &(lt_pca_options){.components = p}, threads);
    }
    return bytes;
}
