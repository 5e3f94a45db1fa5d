/* What the adapters of PCA, the spectral maps and the factorisations share. */
#ifndef API_MODEL_KINDS_MAPS_H
#define API_MODEL_KINDS_MAPS_H

#include "api/model/kind.h"
#include "core/embed/points.h"
#include "core/numeric/eigen.h"

enum {
    MAP_MAX_COMPONENTS = 1000000
};

/* `max_iter` and `tol` of the iterative eigensolver, as two lines of a group of options. */
/* clang-format off */
#define MAP_EIGEN_OPTIONS                                                                      \
    {"max_iter", OPTION_COUNT, .fallback = "10000", .min = 1, .max = 1e9,                      \
     .help = "Most matrix products of the iterative eigensolver, which serves large problems"}, \
    {"tol", OPTION_NUMBER, .fallback = "1e-10", .min = 0, .max = 1,                            \
     .help = "Residual at which that solver stops, as a share of the largest eigenvalue"}
/* clang-format on */

/* `n_components` and `metric`, for the maps that are made from distances. */
extern const option map_distance_options[];

/* `max_iter`, `tol` and `seed`, for `count` vectors. */
lt_eigen_options map_read_eigen_options(const model_call *call, size_t count);

/* `n_components`. Where only `most` fit, the default shrinks with a warning; a value that was given
 * is returned as it is. */
size_t map_read_components(model_call *call, size_t most);

/* Reserves and allocates the call's `matrix`, and returns it to be filled; NULL on failure. */
double *map_answer(model_call *call, size_t rows, size_t cols);

/* The stored number `metric`. */
bool map_load_metric(model_call *call, lt_metric *metric);

/* Points for a later search, as the items `points`, `center`, `unit` and `metric`. */
void map_put_points(model_call *call, const lt_points *points);
bool map_load_points(model_call *call, size_t rows, lt_points *points);

#endif
