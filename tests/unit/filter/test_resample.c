#include <string.h>

#include "core/filter/resample.h"
#include "tests/unit/unit.h"

enum {
    COUNT = 7,
    TRIALS = 20000,
};

static const double WEIGHTS[COUNT] = {0, 0.45, 0.02, 0, 0.33, 0.2, 0};

static void count_copies(lt_resampler resampler, lt_random *random, const double *given,
                         double *copies)
{
    double weights[COUNT];
    double work[COUNT];
    uint32_t parents[COUNT];
    memcpy(weights, given, sizeof weights);
    memset(copies, 0, COUNT * sizeof *copies);
    lt_resample(resampler, random, weights, COUNT, parents, work);
    for (size_t k = 0; k < COUNT; k++) {
        if (parents[k] >= COUNT || given[parents[k]] == 0 ||
            (k > 0 && parents[k] < parents[k - 1])) {
            ck_abort_msg("scheme %d chose %u at place %zu", resampler, parents[k], k);
        }
        copies[parents[k]]++;
    }
}

START_TEST(every_scheme_is_unbiased_and_keeps_its_promise)
{
    lt_random random = lt_random_stream(1, 0);
    for (lt_resampler resampler = LT_SYSTEMATIC; resampler <= LT_MULTINOMIAL; resampler++) {
        double shares[COUNT] = {0};
        double worst = 0;
        double shortfall = 0;
        for (int trial = 0; trial < TRIALS; trial++) {
            double copies[COUNT];
            count_copies(resampler, &random, WEIGHTS, copies);
            for (size_t i = 0; i < COUNT; i++) {
                shares[i] += copies[i] / COUNT / TRIALS;
                worst = fmax(worst, fabs(copies[i] - COUNT * WEIGHTS[i]));
                shortfall = fmax(shortfall, COUNT * WEIGHTS[i] - copies[i]);
            }
        }
        assert_all_near(shares, WEIGHTS, COUNT, 0.004);
        ck_assert(resampler != LT_SYSTEMATIC || worst < 1);
        ck_assert(resampler != LT_STRATIFIED || worst < 2);
        ck_assert(resampler != LT_RESIDUAL || shortfall < 1);
    }
}
END_TEST

START_TEST(a_lone_survivor_takes_every_place)
{
    lt_random random = lt_random_stream(2, 0);
    for (lt_resampler resampler = LT_SYSTEMATIC; resampler <= LT_MULTINOMIAL; resampler++) {
        for (size_t survivor = 0; survivor < COUNT; survivor++) {
            double weights[COUNT] = {0};
            double copies[COUNT];
            weights[survivor] = 1 - 1e-16;
            count_copies(resampler, &random, weights, copies);
            assert_near(copies[survivor], COUNT, 0);
        }
    }
}
END_TEST

UNIT_TESTS(every_scheme_is_unbiased_and_keeps_its_promise, a_lone_survivor_takes_every_place)
