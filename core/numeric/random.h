/* Seeded random numbers. A (seed, stream) pair names an independent sequence, so parallel work
 * draws by chunk or by row and gives one answer at any thread count. Nothing here fails. */
#ifndef LATENT_NUMERIC_RANDOM_H
#define LATENT_NUMERIC_RANDOM_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint64_t state[4];
} lt_random;

/* A well-mixed function of two words, to build a stream number from several indices. */
uint64_t lt_random_mix(uint64_t a, uint64_t b);

lt_random lt_random_stream(uint64_t seed, uint64_t stream);

uint64_t lt_random_bits(lt_random *random);

/* Uniform on [0, 1). */
double lt_random_uniform(lt_random *random);

/* Uniform on 0 .. bound - 1; bound > 0. */
size_t lt_random_below(lt_random *random, size_t bound);

double lt_random_normal(lt_random *random);
void lt_random_normals(lt_random *random, double *values, size_t count);

/* An index drawn in proportion to `weights`, which are not negative and not all zero. */
size_t lt_random_choice(lt_random *random, const double *weights, size_t count);

/* Fills `order` with a random permutation of 0 .. count - 1. */
void lt_random_permutation(lt_random *random, size_t *order, size_t count);

#endif
