/* Finds the measurements near a state by bisection along the first dimension, so a whole line of
 * states costs O(n log m) and one visit to each neighbour. */
#include <stdlib.h>

#include "core/filter/ensemble/analysis_internal.h"

typedef struct lt_site {
    double position;
    size_t measurement;
} site;

/* A run of the sites, which may go round the end. */
typedef struct {
    size_t first;
    size_t count;
} window;

/* The fifth-order taper of Gaspari and Cohn (1999, equation 4.10), at r half-widths. */
static double taper(double r)
{
    if (r <= 1) {
        return 1 + r * r * (-5.0 / 3 + r * (5.0 / 8 + r * (0.5 - r / 4)));
    }
    /* The outer piece, with its fourfold root at 2 taken out. */
    double square = (2 - r) * (2 - r);
    return r < 2 ? square * square * (2 * r * r + 4 * r - 1) / (24 * r) : 0;
}

/* A position's equal in [0, period]. */
static double reduce(double position, double period)
{
    if (period == 0 || (position >= 0 && position < period)) {
        return position;
    }
    double rest = fmod(position, period);
    return rest < 0 ? rest + period : rest;
}

static double distance(const lt_localization *where, size_t state, size_t measurement)
{
    const double *a = where->state_positions + state * where->dimensions;
    const double *b = where->measurement_positions + measurement * where->dimensions;
    double sum = 0;
    for (size_t k = 0; k < where->dimensions; k++) {
        double period = where->periods[k];
        double gap = reduce(fabs(a[k] - b[k]), period);
        gap = period > 0 && period - gap < gap ? period - gap : gap;
        sum += gap * gap;
    }
    return sqrt(sum);
}

static int site_compare(const void *left, const void *right)
{
    const site *a = left;
    const site *b = right;
    if (a->position != b->position) {
        return a->position < b->position ? -1 : 1;
    }
    return (a->measurement > b->measurement) - (a->measurement < b->measurement);
}

static size_t sites_before(const lt_site_index *index, double position)
{
    size_t low = 0;
    size_t high = index->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (index->sites[middle].position < position) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static window window_around(const lt_site_index *index, size_t state)
{
    const lt_localization *where = index->localization;
    double period = where->periods[0];
    double reach = 2 * where->radius;
    if (period > 0 && 2 * reach >= period) {
        return (window){0, index->count};
    }
    double center = where->state_positions[state * where->dimensions];
    double from = reduce(nextafter(center - reach, -INFINITY), period);
    double to = reduce(nextafter(center + reach, INFINITY), period);
    size_t first = sites_before(index, from);
    size_t end = sites_before(index, to) + (to <= from ? index->count : 0);
    return (window){first, end - first};
}

lt_status lt_site_index_build(const lt_system *system, const lt_localization *localization,
                              lt_arena *arena, lt_site_index *index)
{
    size_t m = system->measurements;
    *index = (lt_site_index){localization, m, LT_ARRAY(arena, site, m)};
    if (!index->sites) {
        return LT_NO_MEMORY;
    }
    for (size_t j = 0; j < m; j++) {
        double position = localization->measurement_positions[j * localization->dimensions];
        index->sites[j] = (site){reduce(position, localization->periods[0]), j};
    }
    qsort(index->sites, m, sizeof *index->sites, site_compare);
    for (size_t i = 0; i < system->states; i++) {
        index->most = lt_max(index->most, window_around(index, i).count);
    }
    return LT_OK;
}

size_t lt_site_index_near(const lt_site_index *index, size_t state, size_t *measurements,
                          double *weights)
{
    window near = window_around(index, state);
    size_t found = 0;
    for (size_t k = near.first; k < near.first + near.count; k++) {
        size_t j = index->sites[k < index->count ? k : k - index->count].measurement;
        measurements[found] = j;
        weights[found] =
            taper(distance(index->localization, state, j) / index->localization->radius);
        found += weights[found] > 0;
    }
    return found;
}
