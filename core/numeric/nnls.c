/* The active-set method of Lawson and Hanson (1974). Variables are freed one at a time, the most
 * promising first, and the Cholesky factor of the free ones' part of G grows by a row each time. */
#include "core/numeric/nnls.h"

#include <math.h>
#include <string.h>

#include "core/numeric/simd.h"

enum {
    ROUNDS_PER_VARIABLE = 4
};

/* A gradient under this share of its terms is rounding error. */
static const double FLAT = 1e-12;

/* Added to G's diagonal as a share, so that a variable which depends on others can replace one. */
static const double RIDGE = 1e-13;

typedef struct {
    const double *G;
    const double *b;
    size_t n;
    double *x;
    double *L; /* n × n, of which `count` rows are in use; holds the diagonal's reciprocals */
    double *forward; /* L⁻¹ b over the free variables */
    double *trial;
    size_t *free;
    size_t count;
} active_set;

LT_INLINE double short_dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

LT_INLINE void set_free(active_set *set, size_t j)
{
    size_t n = set->n;
    size_t p = set->count++;
    double *row = set->L + p * n;
    for (size_t i = 0; i < p; i++) {
        const double *above = set->L + i * n;
        row[i] = (set->G[j * n + set->free[i]] - short_dot(row, above, i)) * above[i];
    }
    double diagonal = set->G[j * n + j];
    double pivot = diagonal - short_dot(row, row, p);
    row[p] = 1 / sqrt((pivot > 0 ? pivot : 0) + RIDGE * diagonal);
    set->forward[p] = (set->b[j] - short_dot(row, set->forward, p)) * row[p];
    set->free[p] = j;
}

/* The variable at zero whose freeing promises the greatest fall, or n when none promises any. */
LT_INLINE size_t most_promising(const active_set *set)
{
    size_t n = set->n;
    double *descent = memcpy(set->trial, set->b, n * sizeof *set->b);
    for (size_t i = 0; i < set->count; i++) {
        const double *row = set->G + set->free[i] * n;
        double value = set->x[set->free[i]];
#pragma omp simd
        for (size_t j = 0; j < n; j++) {
            descent[j] -= value * row[j];
        }
    }
    size_t best = n;
    double best_fall = 0;
    for (size_t j = 0; j < n; j++) {
        double curvature = set->G[j * n + j];
        if (set->x[j] == 0 && curvature > 0 && descent[j] > FLAT * fabs(set->b[j])) {
            double fall = descent[j] / curvature * descent[j];
            best = fall > best_fall ? j : best;
            best_fall = fall > best_fall ? fall : best_fall;
        }
    }
    return best;
}

/* Moves x towards the minimum over the free variables, as far as they all stay non-negative.
 * Returns the share of the way that it went. */
LT_INLINE double advance(active_set *set)
{
    size_t count = set->count;
    double *trial = memcpy(set->trial, set->forward, count * sizeof *set->trial);
    double step = 1;
    size_t blocking = count;
    for (size_t i = count; i-- > 0;) {
        const double *row = set->L + i * set->n;
        trial[i] *= row[i];
        for (size_t l = 0; l < i; l++) {
            trial[l] -= trial[i] * row[l];
        }
        double now = set->x[set->free[i]];
        if (trial[i] < 0 && now / (now - trial[i]) < step) {
            step = now / (now - trial[i]);
            blocking = i;
        }
    }
    for (size_t i = 0; i < count; i++) {
        double *x = &set->x[set->free[i]];
        double moved = *x + step * (trial[i] - *x);
        *x = i != blocking && moved > 0 ? moved : 0;
    }
    return step;
}

LT_INLINE void drop_zeros(active_set *set)
{
    size_t before = set->count;
    set->count = 0;
    while (set->count < before && set->x[set->free[set->count]] > 0) {
        set->count++;
    }
    for (size_t i = set->count; i < before; i++) {
        if (set->x[set->free[i]] > 0) {
            set_free(set, set->free[i]);
        }
    }
}

LT_VECTORIZED static void solve(active_set *set)
{
    for (size_t round = 0; round < ROUNDS_PER_VARIABLE * set->n; round++) {
        size_t j = most_promising(set);
        if (j == set->n) {
            return;
        }
        set_free(set, j);
        double step = 0;
        while (step < 1) {
            step = advance(set);
            drop_zeros(set);
            if (step == 0) {
                return; /* the promise was rounding error */
            }
        }
    }
}

void lt_nnls(const double *G, const double *b, size_t n, double *x, double *scratch)
{
    _Static_assert(sizeof(size_t) <= sizeof(double), "indices are kept in the scratch space");
    active_set set = {
        .G = G,
        .b = memcpy(scratch, b, n * sizeof *b),
        .n = n,
        .x = x,
        .forward = scratch + n,
        .trial = scratch + 2 * n,
        .free = (void *)(scratch + 3 * n),
        .L = scratch + 4 * n,
    };
    memset(x, 0, n * sizeof *x);
    solve(&set);
}
