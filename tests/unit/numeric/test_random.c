#include "core/numeric/random.h"
#include "core/numeric/special.h"
#include "tests/unit/unit.h"

START_TEST(sequences_never_change)
{
    lt_random reference = {{1, 2, 3, 4}}; /* the first outputs of xoshiro256++ from this state */
    ck_assert_uint_eq(lt_random_bits(&reference), 41943041);
    ck_assert_uint_eq(lt_random_bits(&reference), 58720359);
    lt_random random = lt_random_stream(1, 2);
    double sum = 0;
    for (int i = 0; i < 10000; i++) {
        sum += lt_random_normal(&random);
    }
    assert_near(sum, -27.530302721853, 1e-9);
}
END_TEST

START_TEST(normals_have_the_normal_distribution)
{
    enum {
        BATCH = 1000,
        BATCHES = 1000,
        BINS = 36
    };
    lt_random random = lt_random_stream(7, 0);
    double counts[BINS] = {0};
    double values[BATCH];
    for (int batch = 0; batch < BATCHES; batch++) {
        lt_random_normals(&random, values, BATCH);
        for (int i = 0; i < BATCH; i++) {
            counts[(int)fmin(fmax(values[i] * 4 + BINS / 2.0, 0), BINS - 1)]++;
        }
    }
    double statistic = 0;
    double below = 0;
    for (int bin = 0; bin < BINS; bin++) {
        double above = bin == BINS - 1 ? 1 : lt_normal_cdf((bin + 1 - BINS / 2.0) / 4);
        double expected = (above - below) * BATCH * BATCHES;
        statistic += pow(counts[bin] - expected, 2) / expected;
        below = above;
    }
    ck_assert_double_gt(lt_chi_square_tail(statistic, BINS - 1), 0.001);
}
END_TEST

START_TEST(a_batch_of_normals_equals_single_draws)
{
    lt_random batch = lt_random_stream(3, 4);
    lt_random single = batch;
    double values[2000];
    lt_random_normals(&batch, values, LT_COUNT(values));
    for (size_t i = 0; i < LT_COUNT(values); i++) {
        assert_near(values[i], lt_random_normal(&single), 0);
    }
}
END_TEST

START_TEST(choices_and_permutations_are_fair)
{
    enum {
        TRIALS = 20000
    };
    lt_random random = lt_random_stream(5, 0);
    const double weights[] = {0, 3, 1, 0};
    double chosen[4] = {0};
    double first[4] = {0};
    for (int i = 0; i < TRIALS; i++) {
        size_t order[4];
        lt_random_permutation(&random, order, 4);
        first[order[0]] += 1.0 / TRIALS;
        chosen[lt_random_choice(&random, weights, 4)] += 1.0 / TRIALS;
    }
    ck_assert(chosen[0] == 0 && chosen[3] == 0);
    assert_near(chosen[1], 0.75, 0.01);
    for (size_t i = 0; i < 4; i++) {
        assert_near(first[i], 0.25, 0.01);
    }
}
END_TEST

UNIT_TESTS(sequences_never_change, normals_have_the_normal_distribution,
           a_batch_of_normals_equals_single_draws, choices_and_permutations_are_fair)
