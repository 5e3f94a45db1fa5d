/* Diffusion maps (Coifman and Lafon, 2006).
 *
 * The kernel K = exp(-d² / ε) is divided by (q_i q_j)^α, where q holds its row sums, and then by
 * its own row sums to make a random walk. Coordinate c is |λ_c|ᵗ ψ_c, for the walk's right
 * eigenvectors ψ of unit norm under its stationary distribution, less the constant one.
 *
 * The dense kernel takes O(n²) memory. The sparse one joins each row to its nearest neighbours and
 * them to it, and takes O(n k).
 */
#ifndef LATENT_EMBED_DIFFUSION_H
#define LATENT_EMBED_DIFFUSION_H

#include "core/embed/points.h"
#include "core/numeric/eigen.h"

typedef struct {
    lt_metric metric;
    double epsilon; /* 0: the median squared distance from a row to its ⌈ln n⌉th neighbour */
    double alpha;
    double time;
    size_t neighbors;       /* beside the row itself; 0 for the dense kernel */
    lt_eigen_options eigen; /* `count` is the number of coordinates */
} lt_diffusion_options;

/* What placing a new row needs. */
typedef struct {
    lt_metric metric;
    size_t rows;
    size_t count;
    size_t neighbors;
    double epsilon;
    lt_matrix reference;       /* the data, for a dense kernel; no values when precomputed */
    lt_points points;          /* the data, for a sparse one */
    const double *damping;     /* rows: q^-α */
    const double *eigenvalues; /* count, descending */
    const double *embedding;   /* rows × count; the largest entry of each column is positive */
} lt_diffusion;

/* The map is in `arena`, and borrows `data`. LT_INVALID unless both counts are below the number of
 * rows. Warns when the walk falls apart into pieces. */
lt_status lt_diffusion_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                           const lt_diffusion_options *options, lt_diffusion *map);

/* About the most memory that lt_diffusion_fit takes, in bytes. */
double lt_diffusion_memory(size_t rows, size_t cols, const lt_diffusion_options *options);

/* Places each row of `data` on its own by the Nyström extension, into `coordinates` (rows × count).
 * A row of the fit gets its fitted coordinates. `data` has as many columns as the fit's. */
lt_status lt_diffusion_transform(lt_task *task, const lt_diffusion *map, const lt_matrix *data,
                                 double *coordinates);

#endif
