/* Unbiased resampling: particle i gets count × weights[i] copies on average. All cost O(count).
 * Douc, Cappé and Moulines (2005) compare the schemes. */
#ifndef LATENT_FILTER_RESAMPLE_H
#define LATENT_FILTER_RESAMPLE_H

#include "core/numeric/random.h"

typedef enum {
    LT_SYSTEMATIC,
    LT_STRATIFIED,
    LT_RESIDUAL,
    LT_MULTINOMIAL,
} lt_resampler;

/* Fills `parents` (count, below 2³²) in rising order. The weights add up to 1, and are destroyed.
 * `work` holds `count` doubles. */
void lt_resample(lt_resampler resampler, lt_random *random, double *weights, size_t count,
                 uint32_t *parents, double *work);

#endif
