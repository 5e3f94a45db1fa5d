/* UMAP from end to end: its options, its curve, its fuzzy graph, and new points. */
#include <math.h>

#include "core/embed/umap_internal.h"
#include "core/numeric/optimize.h"

enum {
    DEFAULT_NEIGHBORS = 15,
    CURVE_SAMPLES = 300,
    SMALL_DATA = 10000,
    SMALL_DATA_EPOCHS = 500,
    LARGE_DATA_EPOCHS = 200,
    SETTLING_EPOCHS = 60,
};

/* A standard deviation that fills a box about 10 wide, where umap-learn starts. */
static const double START_SPREAD = 2.5;
static const float SETTLING_RATE = 0.25F;

lt_umap_options lt_umap_defaults(void)
{
    return (lt_umap_options){
        .chart = {.dims = 2, .start = LT_START_SPECTRAL},
        .min_dist = 0.1,
        .spread = 1,
        .learning_rate = 1,
        .repulsion_strength = 1,
        .negative_sample_rate = 5,
    };
}

lt_umap_curve lt_umap_curve_of(const lt_umap *umap)
{
    return (lt_umap_curve){(float)log2(umap->a), (float)umap->b, (float)umap->repulsion_strength};
}

/* The squared error of 1 / (1 + a d²ᵇ), with x = (log a, b), against a similarity that is 1 up to
 * min_dist and then decays exponentially, over three spreads. The unit is the spread. */
static double curve_error(void *user, const double *x)
{
    double min_dist = *(const double *)user;
    double error = 0;
    for (int i = 1; i < CURVE_SAMPLES; i++) {
        double d = 3.0 * i / (CURVE_SAMPLES - 1);
        double gap = 1 / (1 + exp(x[0] + 2 * x[1] * log(d))) - exp(fmin(min_dist - d, 0));
        error += gap * gap;
    }
    return error;
}

static lt_status curve_fit(lt_task *task, lt_arena *work, const lt_umap_options *options,
                           lt_umap *umap)
{
    double min_dist = options->min_dist / options->spread;
    double x[] = {0, 1};
    lt_objective error = {.n = LT_COUNT(x), .value = curve_error, .user = &min_dist};
    lt_minimizer *minimizer = lt_minimizer_create(work, error.n);
    if (!minimizer) {
        return LT_NO_MEMORY;
    }
    lt_minimum minimum;
    LT_TRY(lt_minimize(task, minimizer, &error, &(lt_minimize_options){100, 1e-13}, x, &minimum));
    umap->b = x[1];
    umap->a = exp(x[0]) / pow(options->spread, 2 * umap->b);
    return LT_OK;
}

/* exp(-(d - ρ) / σ), where ρ is the least distance and σ makes the sum log₂ n_neighbors. */
static void memberships_weigh(float *distances, size_t k, double n_neighbors)
{
    float least = distances[0];
    for (size_t j = 0; j < k; j++) {
        distances[j] -= least;
    }
    lt_bandwidth_apply(distances, k, LT_BY_SUM, log2(n_neighbors));
}

static double fuzzy_union(double a, double b)
{
    return a + b - a * b;
}

lt_status lt_umap_check(lt_task *task, size_t rows, const lt_umap_options *options)
{
    if (options->chart.dims < 1 || options->chart.dims > LT_UMAP_MOST_DIMS) {
        return lt_fail(task, LT_INVALID, "n_components", "n_components must be from 1 to %d",
                       LT_UMAP_MOST_DIMS);
    }
    if (options->n_neighbors == 1 || options->n_neighbors >= lt_max(rows, 1)) {
        return lt_fail(task, LT_INVALID, "n_neighbors",
                       "n_neighbors is %zu, but must be at least 2 and below the number of rows, "
                       "%zu; leave it out to have it chosen",
                       options->n_neighbors, rows);
    }
    if (!(options->spread > 0 && options->min_dist >= 0 && options->min_dist <= options->spread)) {
        return lt_fail(task, LT_INVALID, "min_dist",
                       "min_dist (%g) must be from 0 to spread (%g), and spread above 0",
                       options->min_dist, options->spread);
    }
    return LT_OK;
}

static lt_status draft_draw(const lt_draft *draft, lt_arena *work, lt_umap_options options,
                            lt_umap *umap, size_t *epochs)
{
    size_t n = draft->chart.points.rows;
    LT_TRY(curve_fit(draft->task, work, &options, umap));
    if (n == 1) {
        return LT_OK;
    }
    size_t wanted = options.n_neighbors ? options.n_neighbors : DEFAULT_NEIGHBORS;
    umap->n_neighbors = lt_min(wanted, lt_max(n - 1, 2));
    if (umap->n_neighbors < wanted) {
        lt_warn(draft->task,
                "n_neighbors was lowered from %zu to %zu, as only %zu rows are distinct", wanted,
                umap->n_neighbors, n);
    }
    if (options.epochs == 0) {
        options.epochs = n <= SMALL_DATA ? SMALL_DATA_EPOCHS : LARGE_DATA_EPOCHS;
    }
    lt_affinity affinity = {umap->n_neighbors - 1, umap->n_neighbors, memberships_weigh,
                            fuzzy_union};
    lt_sparse graph;
    LT_TRY(lt_draft_graph(draft, work, &affinity, &graph));
    LT_TRY(lt_draft_start(draft, &graph, START_SPREAD));
    return lt_umap_layout(draft, &graph, umap, &options, epochs);
}

lt_status lt_umap_fit(lt_task *task, lt_arena *arena, lt_matrix data,
                      const lt_umap_options *options, lt_chart_fit *fit, lt_umap *umap)
{
    LT_TRY(lt_umap_check(task, data.rows, options));
    *fit = (lt_chart_fit){0};
    *umap = (lt_umap){
        .n_neighbors = 1,
        .repulsion_strength = options->repulsion_strength,
        .negative_sample_rate = options->negative_sample_rate,
        .seed = options->chart.seed,
    };
    lt_draft draft;
    LT_TRY(lt_draft_open(task, arena, data, &options->chart, &draft));
    lt_arena work = {0};
    lt_status status = draft_draw(&draft, &work, *options, umap, &fit->iterations);
    lt_arena_release(&work);
    LT_TRY(status);
    return lt_draft_close(&draft, arena, fit);
}

double lt_umap_memory(size_t rows, size_t cols, const lt_umap_options *options)
{
    size_t k = lt_min(lt_max(options->n_neighbors, DEFAULT_NEIGHBORS), rows);
    return lt_draft_memory(rows, cols, options->chart.dims, k);
}

typedef struct {
    const lt_chart *chart;
    const lt_umap *umap;
} settling;

/* One step of descent for `place`, towards a point of the chart or away from it. */
static void place_step(const lt_chart *chart, lt_umap_curve curve, size_t point, bool towards,
                       float rate, float *place)
{
    const float *other = chart->places + point * chart->dims;
    float s = 0;
    for (size_t d = 0; d < chart->dims; d++) {
        s += (place[d] - other[d]) * (place[d] - other[d]);
    }
    float c = towards ? lt_umap_attraction(curve, s) : lt_umap_repulsion(curve, s);
    for (size_t d = 0; d < chart->dims; d++) {
        place[d] += rate * lt_clamp(c * (place[d] - other[d]), LT_UMAP_CLIP);
    }
}

/* The fit's descent for one point. Every row draws the same random numbers. */
static void point_settle(const void *user, const uint32_t *neighbors, const float *weights,
                         size_t k, float *place)
{
    const settling *job = user;
    lt_umap_curve curve = lt_umap_curve_of(job->umap);
    lt_random random = lt_random_stream(job->umap->seed, LT_STREAM_LAYOUT);
    for (size_t epoch = 0; epoch < SETTLING_EPOCHS; epoch++) {
        float rate = SETTLING_RATE * (1 - (float)epoch / SETTLING_EPOCHS);
        double due = lt_random_uniform(&random);
        for (size_t j = k; j-- > 0;) {
            due += weights[j];
            if (due < 1) {
                continue;
            }
            due -= 1;
            for (size_t s = 0; s < job->umap->negative_sample_rate; s++) {
                size_t stranger = lt_random_below(&random, job->chart->points.rows);
                place_step(job->chart, curve, stranger, false, rate / 2, place);
            }
            place_step(job->chart, curve, neighbors[j], true, rate, place);
        }
    }
}

lt_status lt_umap_transform(lt_task *task, const lt_chart *chart, const lt_umap *umap,
                            lt_matrix data, double *embedding)
{
    lt_affinity affinity = {umap->n_neighbors, umap->n_neighbors, memberships_weigh};
    return lt_chart_place(task, chart, data, &affinity, point_settle, &(settling){chart, umap},
                          embedding);
}
