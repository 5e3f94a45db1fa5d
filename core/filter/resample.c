/* Each scheme lays marks along the cumulated weights. It replaces weights[i] by the number of marks
 * up to the end of particle i, from which the parents follow with no unpredictable branch. */
#include "core/filter/resample.h"

#include <math.h>
#include <string.h>

typedef void scheme(lt_random *random, double *weights, size_t count, double *work);

/* Marks at k + 1 - u, for one uniform u. */
static void systematic(lt_random *random, double *weights, size_t count, double *work)
{
    (void)work;
    double end = lt_random_uniform(random);
    for (size_t i = 0; i < count; i++) {
        end += weights[i] * count;
        weights[i] = end;
    }
}

/* Marks at k + uₖ. */
static void stratified(lt_random *random, double *weights, size_t count, double *work)
{
    for (size_t k = 0; k < count; k++) {
        work[k] = lt_random_uniform(random);
    }
    double end = 0;
    for (size_t i = 0; i < count; i++) {
        end += weights[i] * count;
        size_t whole = end < count ? (size_t)end : count - 1;
        weights[i] = (double)(whole + (work[whole] < end - whole));
    }
}

/* Sorted uniform marks on (0, 1): sums of exponential gaps, divided by the sum of one gap more. */
static void draw_sorted(lt_random *random, double *marks, size_t count)
{
    double sum = 0;
    for (size_t k = 0; k < count; k++) {
        sum -= log(1 - lt_random_uniform(random));
        marks[k] = sum;
    }
    sum -= log(1 - lt_random_uniform(random));
    for (size_t k = 0; k < count; k++) {
        marks[k] /= sum;
    }
}

static void multinomial(lt_random *random, double *weights, size_t count, double *work)
{
    draw_sorted(random, work, count);
    double end = 0;
    size_t passed = 0;
    for (size_t i = 0; i < count; i++) {
        end += weights[i];
        while (passed < count && work[passed] < end) {
            passed++;
        }
        weights[i] = (double)passed;
    }
}

/* Whole copies first, and the rest at random by what is left of each weight. */
static void residual(lt_random *random, double *weights, size_t count, double *work)
{
    size_t certain = 0;
    for (size_t i = 0; i < count; i++) {
        certain += (size_t)(weights[i] * count);
    }
    size_t open = certain < count ? count - certain : 0;
    draw_sorted(random, work, open);
    double end = 0;
    size_t copies = 0;
    size_t passed = 0;
    for (size_t i = 0; i < count; i++) {
        size_t whole = (size_t)(weights[i] * count);
        copies += whole;
        end += weights[i] * count - whole;
        while (passed < open && work[passed] * open < end) {
            passed++;
        }
        weights[i] = (double)(copies + passed);
    }
}

void lt_resample(lt_resampler resampler, lt_random *random, double *weights, size_t count,
                 uint32_t *parents, double *work)
{
    static scheme *const SCHEMES[] = {
        [LT_SYSTEMATIC] = systematic,
        [LT_STRATIFIED] = stratified,
        [LT_RESIDUAL] = residual,
        [LT_MULTINOMIAL] = multinomial,
    };
    /* Rounding may leave a mark beyond the last weight: it goes to the last particle that has any.
     */
    size_t last = count - 1;
    while (last > 0 && weights[last] == 0) {
        last--;
    }
    SCHEMES[resampler](random, weights, count, work);

    /* Each particle claims the first place after its predecessors' copies, and one that has no
     * copy loses it to the next. The places between take the claim before them. */
    memset(parents, 0, count * sizeof *parents);
    for (size_t i = 0; i < last && weights[i] < count; i++) {
        parents[(size_t)weights[i]] = (uint32_t)(i + 1);
    }
    uint32_t claim = 0;
    for (size_t k = 0; k < count; k++) {
        claim = parents[k] > claim ? parents[k] : claim;
        parents[k] = claim;
    }
}
