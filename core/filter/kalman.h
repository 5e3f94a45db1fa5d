/* The Kalman filter, for a system with F or A, and H. It has no settings.
 * Both forms take singular covariances and missing components, and both can be smoothed.
 */
#ifndef LATENT_FILTER_KALMAN_H
#define LATENT_FILTER_KALMAN_H

#include "core/filter/filter.h"

/* The belief is x (n), then P (n × n). */
extern const lt_filter_method lt_kalman;

/* The belief is x (n), then a root L (n × n) with P = L Lᵀ. It is a few times slower, and keeps
 * twice the digits where P is ill-conditioned. */
extern const lt_filter_method lt_kalman_square_root;

#endif
