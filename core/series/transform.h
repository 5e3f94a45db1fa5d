/* Rising maps that even out a series' variance. NaN passes through them. Nothing here fails. */
#ifndef LATENT_SERIES_TRANSFORM_H
#define LATENT_SERIES_TRANSFORM_H

#include <stddef.h>

/* The numbers are stored. */
typedef enum {
    LT_TRANSFORM_NONE = 0,
    LT_TRANSFORM_LOG = 1,
    LT_TRANSFORM_SQRT = 2,
    LT_TRANSFORM_BOX_COX = 3, /* (y^lambda - 1) / lambda, or log y at 0 */
} lt_transform_kind;

typedef struct {
    lt_transform_kind kind;
    double lambda;
} lt_transform;

/* Not finite for a value outside the map's domain. */
double lt_transform_apply(const lt_transform *transform, double value);

/* The inverse. What lies beyond the map's range gives 0, or the largest double. */
double lt_transform_restore(const lt_transform *transform, double value);

/* The lambda that makes the spread within each period most nearly constant, or 1 when the series is
 * too short to tell. The values are `stride` apart and not negative. */
double lt_box_cox_lambda(const double *values, size_t count, size_t stride, size_t period);

#endif
