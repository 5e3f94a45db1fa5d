/* t-SNE from end to end: its options, its affinities, and new points. */
#include <math.h>
#include <string.h>

#include "core/embed/tsne_internal.h"

enum {
    DEFAULT_PERPLEXITY = 30,
    NEIGHBORS_PER_PERPLEXITY = 3, /* beyond which the Gaussian leaves next to no weight */
    EXACT_NEIGHBORS = 1000,
    SETTLING_PERPLEXITY = 10, /* a narrow neighbourhood keeps a new point inside one cluster */
    SETTLING_STEPS = 50,
};

static const double START_SPREAD = 1e-4;

lt_tsne_options lt_tsne_defaults(void)
{
    return (lt_tsne_options){
        .chart = {.dims = 2, .start = LT_START_PCA},
        .angle = 0.5,
        .max_iter = 750,
        .early_exaggeration = 12,
        .tol = 1e-7,
    };
}

/* p(j | i) ∝ exp(-β d²), with the β that gives the perplexity. */
static void probabilities_weigh(float *distances, size_t k, double perplexity)
{
    float scale = distances[k - 1] > 0 ? distances[k - 1] : 1;
    float least = distances[0] / scale;
    for (size_t j = 0; j < k; j++) {
        float distance = distances[j] / scale;
        distances[j] = (distance - least) * (distance + least);
    }
    lt_bandwidth_apply(distances, k, LT_BY_PERPLEXITY, perplexity);
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t j = 0; j < k; j++) {
        sum += distances[j];
    }
    for (size_t j = 0; j < k; j++) {
        distances[j] /= sum;
    }
}

static double add(double a, double b)
{
    return a + b;
}

lt_status lt_tsne_check(lt_task *task, size_t rows, const lt_tsne_options *options)
{
    if (options->chart.dims < 1 || options->chart.dims > LT_TSNE_MOST_DIMS) {
        return lt_fail(task, LT_INVALID, "n_components",
                       "n_components must be 1, 2 or 3 for t-SNE; UMAP gives more");
    }
    if (options->method == LT_TSNE_FFT && options->chart.dims == LT_TSNE_MOST_DIMS) {
        return lt_fail(task, LT_INVALID, "method",
                       "method fft draws 1 or 2 components; use barnes_hut or auto for 3");
    }
    if (options->perplexity != 0 && !(options->perplexity > 0 && options->perplexity < rows)) {
        return lt_fail(task, LT_INVALID, "perplexity",
                       "perplexity is %g, but must be above 0 and below the number of rows, %zu; "
                       "leave it out to have it chosen",
                       options->perplexity, rows);
    }
    return LT_OK;
}

static double perplexity_choose(lt_task *task, size_t n, double given)
{
    double wanted = given > 0 ? given : DEFAULT_PERPLEXITY;
    bool fits = given > 0 ? given < n : NEIGHBORS_PER_PERPLEXITY * wanted < n;
    if (fits) {
        return wanted;
    }
    double lowered = fmax((double)(n - 1) / NEIGHBORS_PER_PERPLEXITY, 1);
    lt_warn(task, "perplexity was lowered from %g to %.3g, as only %zu rows are distinct", wanted,
            lowered, n);
    return lowered;
}

static size_t neighbors_needed(size_t n, double perplexity, lt_tsne_method method)
{
    size_t k = (size_t)fmin(ceil(NEIGHBORS_PER_PERPLEXITY * perplexity), n);
    return lt_min(method == LT_TSNE_EXACT ? lt_max(k, EXACT_NEIGHBORS) : k, n - 1);
}

/* Sets the start and makes the edges; the graph that both come from is then let go. */
static lt_status draft_string(const lt_draft *draft, lt_arena *arena, const lt_affinity *affinity,
                              lt_tsne_edges *edges)
{
    lt_arena work = {0};
    lt_sparse graph;
    lt_status status = lt_draft_graph(draft, &work, affinity, &graph);
    if (status == LT_OK) {
        status = lt_draft_start(draft, &graph, START_SPREAD);
    }
    if (status == LT_OK) {
        status = lt_tsne_edges_create(draft->task, arena, &graph, affinity->size, edges);
    }
    lt_arena_release(&work);
    return status;
}

lt_status lt_tsne_fit(lt_task *task, lt_arena *arena, lt_matrix data,
                      const lt_tsne_options *options, lt_chart_fit *fit, lt_tsne *tsne)
{
    LT_TRY(lt_tsne_check(task, data.rows, options));
    *fit = (lt_chart_fit){0};
    *tsne = (lt_tsne){.perplexity = 1};
    lt_draft draft;
    LT_TRY(lt_draft_open(task, arena, data, &options->chart, &draft));
    size_t n = draft.chart.points.rows;
    if (n > 1) {
        tsne->perplexity = perplexity_choose(task, n, options->perplexity);
        lt_affinity affinity = {neighbors_needed(n, tsne->perplexity, options->method),
                                tsne->perplexity, probabilities_weigh, add};
        lt_arena work = {0};
        lt_tsne_edges edges;
        lt_status status = draft_string(&draft, &work, &affinity, &edges);
        if (status == LT_OK) {
            status =
                lt_tsne_layout(&draft, &edges, options, &fit->iterations, &tsne->kl_divergence);
        }
        lt_arena_release(&work);
        LT_TRY(status);
    }
    return lt_draft_close(&draft, arena, fit);
}

double lt_tsne_memory(size_t rows, size_t cols, const lt_tsne_options *options)
{
    double perplexity = options->perplexity > 0 ? options->perplexity : DEFAULT_PERPLEXITY;
    size_t k = neighbors_needed(lt_max(rows, 1), perplexity, options->method);
    return lt_draft_memory(rows, cols, options->chart.dims, k);
}

typedef struct {
    const lt_chart *chart;
    const lt_tsne_tree *tree;
} settling;

/* Minimises KL(p(· | i) ‖ q(· | i)) for one point. Its gradient is 2 (pull - push / Σ w), and
 * dividing that by 2 Σ p w gives the step that minimises a quadratic bound on the pull. */
static void point_settle(const void *user, const uint32_t *neighbors, const float *weights,
                         size_t k, float *place)
{
    const settling *job = user;
    size_t dims = job->chart->dims;
    float y[LT_TSNE_MOST_WIDTH] = {0};
    memcpy(y, place, dims * sizeof *y);
    for (int step = 0; step < SETTLING_STEPS; step++) {
        float pull[LT_TSNE_MOST_WIDTH] = {0};
        float stiffness = 0;
        for (size_t j = 0; j < k; j++) {
            const float *other = job->chart->places + neighbors[j] * dims;
            float inverse = 1;
            for (size_t d = 0; d < dims; d++) {
                inverse += (y[d] - other[d]) * (y[d] - other[d]);
            }
            stiffness += weights[j] / inverse;
            for (size_t d = 0; d < dims; d++) {
                pull[d] += weights[j] / inverse * (y[d] - other[d]);
            }
        }
        float push[LT_TSNE_MOST_WIDTH];
        float sum = lt_tsne_tree_probe(job->tree, y, push);
        for (size_t d = 0; d < dims; d++) {
            y[d] -= (pull[d] - push[d] / sum) / stiffness / 2;
        }
    }
    memcpy(place, y, dims * sizeof *y);
}

lt_status lt_tsne_transform(lt_task *task, const lt_chart *chart, double perplexity, lt_matrix data,
                            double *embedding)
{
    double narrow = fmin(perplexity, SETTLING_PERPLEXITY);
    lt_affinity affinity = {(size_t)ceil(NEIGHBORS_PER_PERPLEXITY * narrow), narrow,
                            probabilities_weigh};
    lt_arena work = {0};
    const float *places = lt_tsne_widen(&work, chart);
    lt_tsne_tree *tree = lt_tsne_tree_create(&work, chart->points.rows, lt_tsne_width(chart->dims),
                                             lt_tsne_defaults().angle);
    lt_status status = LT_NO_MEMORY;
    if (places && tree) {
        lt_tsne_tree_update(tree, places);
        status = lt_chart_place(task, chart, data, &affinity, point_settle,
                                &(settling){chart, tree}, embedding);
    }
    lt_arena_release(&work);
    return status;
}
