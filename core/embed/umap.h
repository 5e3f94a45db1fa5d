/* UMAP (McInnes, Healy and Melville, 2018), with umap-learn's parameters.
 *
 * A fit takes time close to linear in the rows, and gives one answer at any thread count. Its
 * stages are "preparing", "neighbors", "affinities", "starting", "layout" and "scoring".
 */
#ifndef LATENT_EMBED_UMAP_H
#define LATENT_EMBED_UMAP_H

#include "core/embed/chart.h"

enum {
    LT_UMAP_MOST_DIMS = 1024
};

typedef struct {
    lt_chart_options chart;
    size_t n_neighbors; /* the point itself included; 0 for 15, or what the data allows */
    double min_dist;
    double spread;
    size_t epochs; /* 0 for 500, or 200 above 10,000 points */
    double learning_rate;
    double repulsion_strength;
    size_t negative_sample_rate;
    double tol; /* stop when the points' root-mean-square move in an epoch is below this */
} lt_umap_options;

/* What placing new rows needs beside the chart. Points d apart have similarity 1 / (1 + a d²ᵇ). */
typedef struct {
    double a;
    double b;
    size_t n_neighbors;
    double repulsion_strength;
    size_t negative_sample_rate;
    uint64_t seed;
} lt_umap;

lt_umap_options lt_umap_defaults(void);

/* LT_INVALID, naming the option, when one cannot be used on so many rows. */
lt_status lt_umap_check(lt_task *task, size_t rows, const lt_umap_options *options);

/* `fit` borrows from `arena`. Fails as lt_umap_check and lt_points_prepare do. */
lt_status lt_umap_fit(lt_task *task, lt_arena *arena, lt_matrix data,
                      const lt_umap_options *options, lt_chart_fit *fit, lt_umap *umap);

/* About the most memory that lt_umap_fit takes, in bytes. */
double lt_umap_memory(size_t rows, size_t cols, const lt_umap_options *options);

/* Places each row of `data` on its own, in `embedding` (rows × dims). */
lt_status lt_umap_transform(lt_task *task, const lt_chart *chart, const lt_umap *umap,
                            lt_matrix data, double *embedding);

#endif
