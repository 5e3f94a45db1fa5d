/* The expected values are scipy.stats's. */
#include "core/numeric/special.h"
#include "tests/unit/unit.h"

START_TEST(normal_quantiles_match_scipy)
{
    const double cases[][2] = {
        {1e-300, -37.0470962993612},
        {1e-10, -6.361340902404056},
        {0.025, -1.9599639845400545},
        {0.4, -0.2533471031357997},
        {0.5, 0.0},
        {0.9, 1.2815515655446004},
        {0.9995, 3.2905267314919255},
    };
    for (size_t i = 0; i < LT_COUNT(cases); i++) {
        assert_near(lt_normal_quantile(cases[i][0]), cases[i][1], 1e-13);
        assert_near(lt_normal_cdf(cases[i][1]) / cases[i][0], 1, 1e-11);
    }
}
END_TEST

START_TEST(chi_square_quantiles_match_scipy)
{
    const double cases[][3] = {
        {0.999, 1, 10.827566170662733},        {0.999, 2, 13.815510557964274},
        {0.95, 10, 18.307038053275146},        {0.5, 3, 2.3659738843753377},
        {0.025, 40, 24.433039170807888},       {1e-09, 4, 8.94440524606553e-05},
        {0.999999, 10000, 10686.689829866038}, {0.01, 10000, 9673.948839577635},
        {0.6, 0.5, 0.18841174708991193},
    };
    for (size_t i = 0; i < LT_COUNT(cases); i++) {
        assert_near(lt_chi_square_quantile(cases[i][0], cases[i][1]) / cases[i][2], 1, 1e-11);
        assert_near(lt_chi_square_tail(cases[i][2], cases[i][1]), 1 - cases[i][0], 1e-11);
    }
}
END_TEST

START_TEST(the_ends_of_the_domains_are_handled)
{
    ck_assert(isnan(lt_normal_quantile(1.5)) && isinf(lt_normal_quantile(0)));
    ck_assert(isnan(lt_chi_square_quantile(0.5, 0)) && isnan(lt_log_gamma(-1)));
    ck_assert(lt_chi_square_tail(0, 3) == 1 && lt_chi_square_tail(INFINITY, 3) == 0);
    assert_near(lt_log_gamma(6), log(120), 1e-14);
}
END_TEST

UNIT_TESTS(normal_quantiles_match_scipy, chi_square_quantiles_match_scipy,
           the_ends_of_the_domains_are_handled)
