/* Multiscale SVD: the intrinsic dimension of noisy data (Little, Maggioni and Rosasco, 2017).
 *
 * Inside a ball of radius r on a d-dimensional surface, d singular values grow like r, those of
 * curvature like r², and those of noise not at all. So over a range of radii a gap opens after the
 * dth. Each centre costs O(n p²) for the balls and O(p³) for each radius, in p directions.
 */
#ifndef LATENT_EMBED_MSVD_H
#define LATENT_EMBED_MSVD_H

#include <stdint.h>

#include "core/numeric/arena.h"
#include "core/numeric/linalg.h"

typedef struct {
    const double *radii; /* positive; NULL for radii at which the balls grow by equal factors */
    size_t radius_count;
    size_t centers;    /* rows drawn at random; all of them, if there are no more */
    size_t directions; /* data with more is first projected on this many principal components */
    uint64_t seed;
} lt_msvd_options;

typedef struct {
    size_t scales;
    size_t directions;
    const double *radii;  /* scales, ascending */
    const double *counts; /* scales: the mean number of rows in a ball */
    const double
        *singular_values; /* scales × directions: the means of (ball - its mean) / √count */
    size_t dimension;
    double scale_range[2]; /* the first and last radius at which the dimension shows */
} lt_msvd;

/* The result is in `arena`. LT_INVALID for fewer than three rows. Warns when no scale shows a clear
 * gap, and then gives the dimension that the widest gap at the largest radius suggests. */
lt_status lt_msvd_fit(lt_task *task, lt_arena *arena, const lt_matrix *data,
                      const lt_msvd_options *options, lt_msvd *msvd);

/* About the most memory that lt_msvd_fit takes on `threads` threads, in bytes. */
double lt_msvd_memory(size_t rows, size_t cols, const lt_msvd_options *options, size_t threads);

#endif
