/* The stages that t-SNE and UMAP share. */
#ifndef LATENT_EMBED_CHART_INTERNAL_H
#define LATENT_EMBED_CHART_INTERNAL_H

#include "core/embed/chart.h"
#include "core/embed/neighbors.h"
#include "core/numeric/random.h"
#include "core/numeric/sparse.h"

/* Each use of randomness has a stream of the seed to itself. */
enum {
    LT_STREAM_ORDER = 1,
    LT_STREAM_START,
    LT_STREAM_RECALL,
    LT_STREAM_LAYOUT,
};

/* A fit in progress. */
typedef struct {
    lt_task *task;
    const lt_chart_options *options;
    lt_chart chart;
    float *places;      /* the chart's, to be filled; zeros at first */
    uint32_t *point_of; /* for each row of the data */
} lt_draft;

/* Finds the distinct points, and orders them so that neighbours are near in memory. With only one
 * it warns, and the draft is ready to close. */
lt_status lt_draft_open(lt_task *task, lt_arena *arena, lt_matrix data,
                        const lt_chart_options *options, lt_draft *draft);

/* Fills all of `fit` but `iterations`. LT_NUMERIC when a place is not finite. */
lt_status lt_draft_close(const lt_draft *draft, lt_arena *arena, lt_chart_fit *fit);

/* How a method turns neighbours into a graph. */
typedef struct {
    size_t k;
    double size; /* of a neighbourhood, in the method's terms */

    /* From one row's k ascending distances, which it may overwrite, to their weights. */
    void (*weigh)(float *distances, size_t k, double size);
    double (*combine)(double, double); /* the weights of an edge's two directions */
} lt_affinity;

/* The symmetric neighbour graph, in `arena`. Warns of isolated points. */
lt_status lt_draft_graph(const lt_draft *draft, lt_arena *arena, const lt_affinity *affinity,
                         lt_sparse *graph);

/* Sets the places to the start that the options name: centred, and with a standard deviation of
 * `spread` along the first axis. */
lt_status lt_draft_start(const lt_draft *draft, const lt_sparse *graph, double spread);

/* Replaces `places` (rows × dims) by Laplacian eigenmaps. On entry they are a rough layout, from
 * which each connected piece of the graph takes its position among the others. */
lt_status lt_spectral_layout(lt_task *task, const lt_sparse *graph, size_t dims, uint64_t seed,
                             float *places);

/* Fills `modes` (rows × dims) for a connected graph W of more than dims + 1 rows. */
lt_status lt_eigenmap(lt_task *task, lt_arena *work, const lt_sparse *W, size_t dims, uint64_t seed,
                      double *modes);

/* From each row's group to a matrix whose row g has the members of group g as its columns. */
lt_status lt_groups_list(lt_arena *arena, const uint32_t *group, size_t rows, size_t groups,
                         lt_sparse *members);

/* About the most bytes that the shared stages take, with k neighbours. */
double lt_draft_memory(size_t rows, size_t cols, size_t dims, size_t k);

/* Moves a new point from its start to its final `place` (dims), given its k nearest points of the
 * chart and their weights. Runs on any thread. */
typedef void lt_settle(const void *user, const uint32_t *neighbors, const float *weights, size_t k,
                       float *place);

/* Fills `embedding` (rows × dims) a row at a time. A row that equals a point takes its place. */
lt_status lt_chart_place(lt_task *task, const lt_chart *chart, lt_matrix data,
                         const lt_affinity *affinity, lt_settle *settle, const void *user,
                         double *embedding);

/* Turns `gaps` (k), which ascend from 0, into exp(-β gap), with the β at which `measure` of them
 * is `target`. */
typedef enum {
    LT_BY_PERPLEXITY, /* 2 to the entropy of the normalised weights */
    LT_BY_SUM,
} lt_bandwidth_rule;

void lt_bandwidth_apply(float *gaps, size_t k, lt_bandwidth_rule measure, double target);

#endif
