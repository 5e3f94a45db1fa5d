/* t-SNE (van der Maaten and Hinton, 2008), with scikit-learn's parameters.
 *
 * A fit takes time close to linear in the rows, unless its method is exact, and gives one answer at
 * any thread count. Its stages are "preparing", "neighbors", "affinities", "starting", "layout" and
 * "scoring".
 */
#ifndef LATENT_EMBED_TSNE_H
#define LATENT_EMBED_TSNE_H

#include "core/embed/chart.h"

enum {
    LT_TSNE_MOST_DIMS = 3
};

/* How the repulsion between all pairs is summed. */
typedef enum {
    LT_TSNE_AUTO,       /* exactly for few points, else whichever of the last two is faster */
    LT_TSNE_EXACT,      /* O(n²) an iteration; affinities reach up to 1,000 neighbours */
    LT_TSNE_BARNES_HUT, /* O(n log n) */
    LT_TSNE_FFT,        /* O(n) and the area of the layout; not for three dimensions */
} lt_tsne_method;

typedef struct {
    lt_chart_options chart;
    double perplexity; /* 0 for 30, or what the data allows */
    lt_tsne_method method;
    double angle; /* for Barnes-Hut */
    size_t max_iter;
    double early_exaggeration; /* for a third of the iterations, and at most 250 */
    double learning_rate;      /* 0 for n / (4 × the exaggeration in force) */
    double tol;                /* stop when the norm of the gradient is below this */
} lt_tsne_options;

typedef struct {
    double perplexity; /* the one that was used */
    double kl_divergence;
} lt_tsne;

lt_tsne_options lt_tsne_defaults(void);

/* LT_INVALID, naming the option, when one cannot be used on so many rows. */
lt_status lt_tsne_check(lt_task *task, size_t rows, const lt_tsne_options *options);

/* `fit` borrows from `arena`. Fails as lt_tsne_check and lt_points_prepare do. */
lt_status lt_tsne_fit(lt_task *task, lt_arena *arena, lt_matrix data,
                      const lt_tsne_options *options, lt_chart_fit *fit, lt_tsne *tsne);

/* About the most memory that lt_tsne_fit takes, in bytes. */
double lt_tsne_memory(size_t rows, size_t cols, const lt_tsne_options *options);

/* Places each row of `data` on its own, in `embedding` (rows × dims). `perplexity` is the fit's. */
lt_status lt_tsne_transform(lt_task *task, const lt_chart *chart, double perplexity, lt_matrix data,
                            double *embedding);

#endif
