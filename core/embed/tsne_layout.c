/* t-SNE's gradient descent: momentum, a gain for each coordinate (Jacobs, 1988), and an early phase
 * in which the pull is exaggerated. The learning rate grows with n (Belkina et al., 2019). */
#include <math.h>
#include <string.h>

#include "core/embed/fast_math_internal.h"
#include "core/embed/tsne_internal.h"
#include "core/numeric/parallel.h"

enum {
    MOST_EARLY_ITERATIONS = 250,
    SLACK_PERIOD = 8, /* iterations for which the pull of the slack edges is kept */
    ROW_GRAIN = 512,
    STEP_GRAIN = 32768,

    /* Where the ways of summing the push cost the same. */
    MOST_EXACT_POINTS = 600,
    GRID_NODES_PER_POINT = 12,
};

static const float MOMENTUM = 0.8F;
static const float GAIN_RISE = 0.2F;
static const float GAIN_DECAY = 0.8F;
static const float LEAST_GAIN = 0.01F;
static const float LONGEST_STEP = 5;

typedef struct {
    lt_task *task;
    const lt_tsne_edges *edges;
    size_t n;
    size_t dims;
    size_t width;
    lt_tsne_tree *tree;
    lt_tsne_grid *grid; /* NULL when it is never to be used */
    size_t most_nodes;

    float *places; /* n × width, as are the next five */
    float *stiff_pull;
    float *slack_pull;
    float *push;
    float *velocity;
    float *gains;
    double Z;
    lt_status pushed;
    double *sums; /* one for each chunk of a loop */

    bool slack_due;
    float exaggeration;
    float rate;
} descent;

float *lt_tsne_widen(lt_arena *arena, const lt_chart *chart)
{
    size_t width = lt_tsne_width(chart->dims);
    float *places = LT_MATRIX(arena, float, chart->points.rows, width);
    for (size_t i = 0; places && i < chart->points.rows; i++) {
        memcpy(places + i * width, chart->places + i * chart->dims, chart->dims * sizeof *places);
    }
    return places;
}

static lt_status push_sum(descent *d)
{
    if (d->grid && lt_tsne_grid_cover(d->grid, d->places) <= d->most_nodes) {
        return lt_tsne_grid_push(d->grid, d->task->pool, d->places, d->push, &d->Z);
    }
    lt_tsne_tree_update(d->tree, d->places);
    d->Z = lt_tsne_tree_push(d->tree, d->task, d->push);
    return LT_OK;
}

/* The push is the first chunk, so that while it is in a serial part the pull keeps others busy. */
static void forces_part(void *user, size_t part, size_t end, size_t lane)
{
    (void)end;
    (void)lane;
    descent *d = user;
    if (part == 0) {
        d->pushed = push_sum(d);
        return;
    }
    size_t first = (part - 1) * ROW_GRAIN;
    size_t last = lt_min(part * ROW_GRAIN, d->n);
    lt_springs_pull(&d->edges->stiff, d->places, d->width, first, last, d->stiff_pull);
    if (d->slack_due) {
        lt_springs_pull(&d->edges->slack, d->places, d->width, first, last, d->slack_pull);
    }
}

static lt_status forces_sum(descent *d)
{
    const double least_Z = 1e-6; /* of a few points far apart, rounding may leave nothing */
    lt_pool *pool = d->n > ROW_GRAIN ? d->task->pool : NULL;
    lt_parallel_for(pool, 1 + lt_chunk_count(d->n, ROW_GRAIN), 1, forces_part, d);
    d->Z = fmax(d->Z, least_Z);
    for (size_t i = 0; d->dims == 1 && i < d->n; i++) {
        d->push[2 * i + 1] = 0; /* the grid's rounding must not lift points off the line */
    }
    return d->pushed;
}

LT_VECTORIZED static void coordinates_step(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const descent d = *(const descent *)user;
    float share = (float)(1 / d.Z);
    float squares = 0;
#pragma omp simd reduction(+ : squares)
    for (size_t i = begin; i < end; i++) {
        float gradient =
            4 * (d.exaggeration * (d.stiff_pull[i] + d.slack_pull[i]) - share * d.push[i]);
        bool steady = gradient * d.velocity[i] < 0;
        d.gains[i] = steady ? d.gains[i] + GAIN_RISE : d.gains[i] * GAIN_DECAY + LEAST_GAIN;
        d.velocity[i] =
            lt_clamp(MOMENTUM * d.velocity[i] - d.rate * d.gains[i] * gradient, LONGEST_STEP);
        d.places[i] += d.velocity[i];
        squares += gradient * gradient;
    }
    d.sums[begin / STEP_GRAIN] = squares;
}

static void rows_energy(void *user, size_t begin, size_t end, size_t lane)
{
    (void)lane;
    const descent *d = user;
    d->sums[begin / ROW_GRAIN] =
        lt_springs_energy(&d->edges->stiff, d->places, d->width, begin, end) +
        lt_springs_energy(&d->edges->slack, d->places, d->width, begin, end);
}

/* Runs a loop whose chunks each leave a sum, and adds those in order. */
static double loop_sum(descent *d, size_t count, size_t grain, lt_loop_body *body)
{
    lt_parallel_for(d->task->pool, count, grain, body, d);
    double sum = 0;
    for (size_t chunk = 0; chunk < lt_chunk_count(count, grain); chunk++) {
        sum += d->sums[chunk];
    }
    return sum;
}

static void places_center(descent *d)
{
    for (size_t axis = 0; axis < d->dims; axis++) {
        double sum = 0;
        for (size_t i = 0; i < d->n; i++) {
            sum += d->places[i * d->width + axis];
        }
        float mean = (float)(sum / d->n);
        for (size_t i = 0; i < d->n; i++) {
            d->places[i * d->width + axis] -= mean;
        }
    }
}

static lt_status descent_run(descent *d, const lt_tsne_options *options, size_t *iterations)
{
    const size_t centering_period = 10;
    size_t early = lt_min(options->max_iter / 3, MOST_EARLY_ITERATIONS);
    for (size_t i = 0; i < d->n * d->width; i++) {
        d->gains[i] = 1;
    }
    for (size_t i = 0; i < options->max_iter; i++) {
        LT_TRY(lt_progress(d->task, "layout", (double)i / options->max_iter));
        d->slack_due = i % SLACK_PERIOD == 0 || options->method == LT_TSNE_EXACT;
        LT_TRY(forces_sum(d));
        d->exaggeration = i < early ? (float)options->early_exaggeration : 1;
        d->rate = options->learning_rate > 0 ? (float)options->learning_rate
                                             : (float)d->n / (4 * d->exaggeration);
        double norm = sqrt(loop_sum(d, d->n * d->width, STEP_GRAIN, coordinates_step));
        *iterations = i + 1;
        if (i % centering_period == 0) {
            places_center(d);
        }

        /* The gradient also vanishes where the early phase has drawn all the points together. */
        if (i >= 2 * early && norm < options->tol) {
            break;
        }
    }
    places_center(d);
    return forces_sum(d);
}

static lt_status descent_open(descent *d, lt_arena *work, const lt_chart *chart,
                              const lt_tsne_options *options)
{
    bool automatic = options->method == LT_TSNE_AUTO;
    bool exact = automatic ? d->n <= MOST_EXACT_POINTS : options->method == LT_TSNE_EXACT;
    d->tree = lt_tsne_tree_create(work, d->n, d->width, exact ? 0 : options->angle);
    d->places = lt_tsne_widen(work, chart);
    d->stiff_pull = LT_MATRIX(work, float, d->n, d->width);
    d->slack_pull = LT_MATRIX(work, float, d->n, d->width);
    d->push = LT_MATRIX(work, float, d->n, d->width);
    d->velocity = LT_MATRIX(work, float, d->n, d->width);
    d->gains = LT_MATRIX(work, float, d->n, d->width);
    d->sums = LT_ARRAY(work, double, lt_chunk_count(d->n, ROW_GRAIN));
    if (work->failed) {
        return LT_NO_MEMORY;
    }
    if (exact || d->width != 2 || options->method == LT_TSNE_BARNES_HUT) {
        return LT_OK;
    }
    d->most_nodes = automatic ? GRID_NODES_PER_POINT * d->n : SIZE_MAX - 1;
    d->grid = lt_tsne_grid_create(d->n);
    return d->grid ? LT_OK : LT_NO_MEMORY;
}

lt_status lt_tsne_layout(const lt_draft *draft, const lt_tsne_edges *edges,
                         const lt_tsne_options *options, size_t *iterations, double *divergence)
{
    descent d = {
        .task = draft->task,
        .edges = edges,
        .n = edges->stiff.rows,
        .dims = draft->chart.dims,
        .width = lt_tsne_width(draft->chart.dims),
    };
    lt_arena work = {0};
    lt_status status = descent_open(&d, &work, &draft->chart, options);
    if (status == LT_OK) {
        status = descent_run(&d, options, iterations);
    }
    if (status == LT_OK) {
        *divergence = fmax(loop_sum(&d, d.n, ROW_GRAIN, rows_energy) + log(d.Z), 0);
        for (size_t i = 0; i < d.n; i++) {
            memcpy(draft->places + i * d.dims, d.places + i * d.width, d.dims * sizeof(float));
        }
        status = lt_progress(d.task, "layout", 1);
    }
    lt_tsne_grid_destroy(d.grid);
    lt_arena_release(&work);
    return status;
}
