/* Room, which the caller owns, for what a model says of a series' steps. */
#ifndef LATENT_SERIES_PREDICTIONS_H
#define LATENT_SERIES_PREDICTIONS_H

#include <stddef.h>
#include <stdint.h>

/* A normal distribution at each step of each series: both arrays are steps × series. */
typedef struct {
    double *mean;
    double *std;
} lt_predictions;

/* Futures to draw. Future i starts at values[i * stride], with all the steps of one series and then
 * those of the next. */
typedef struct {
    double *values;
    size_t count;
    size_t stride;
    uint64_t seed;
} lt_paths;

#endif
