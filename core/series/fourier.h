/* Seasons as sums of sines and cosines, for periods that are long, fractional or several. */
#ifndef LATENT_SERIES_FOURIER_H
#define LATENT_SERIES_FOURIER_H

#include <stddef.h>

#include "core/numeric/task.h"

enum {
    LT_MAX_SEASONS = 4,
    LT_MAX_HARMONICS = 200,
    LT_MAX_CHOSEN_HARMONICS = 24,
};

typedef struct {
    double period;    /* in steps */
    size_t harmonics; /* at most period / 2; 0 for a season that is not used */
} lt_season;

/* pair = sin, cos of 2π harmonic (step + 1) / period. */
void lt_fourier_pair(double period, size_t harmonic, size_t step, double pair[2]);

/* Sets `harmonics` in each of LT_MAX_SEASONS seasons, whose periods ascend, to as many as stand out
 * from the noise in `values` (NaN is missing). A period of 0 is passed over.
 * LT_NO_MEMORY or LT_CANCELLED. */
lt_status lt_fourier_choose(const lt_task *task, const double *values, size_t count,
                            lt_season *seasons);

#endif
