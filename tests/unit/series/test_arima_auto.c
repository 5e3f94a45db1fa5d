/* The choice of a form, and the statistics it rests on. The constants are from R 4.2 with forecast
 * 8.20: auto.arima, nsdiffs, BoxCox.lambda, ur.kpss, pacf and Box.test. */
#include "core/numeric/special.h"
#include "core/series/arima_auto.h"
#include "core/series/decompose.h"
#include "core/series/statistics.h"
#include "core/series/transform.h"
#include "tests/unit/series/samples.h"
#include "tests/unit/unit.h"

static lt_arima_request request_with(double period)
{
    return (lt_arima_request){
        .order = {LT_CHOOSE, LT_CHOOSE, LT_CHOOSE, LT_CHOOSE, LT_CHOOSE, LT_CHOOSE},
        .largest = {.p = 5, .q = 5, .P = 2, .Q = 2},
        .trend = LT_TREND_AUTO,
        .seasons = {{period, period > 0 ? LT_CHOOSE : 0}},
        .stepwise = true,
        .max_iter = 200,
        .tol = 1e-9,
    };
}

static lt_arima_form form_chosen(const double *values, size_t count, lt_arima_request request)
{
    lt_arena arena = {0};
    lt_arima_choice choice;
    assert_ok(
        lt_arima_choose(&(lt_task){0}, &arena, &(lt_series){values, count}, &request, &choice));
    lt_arena_release(&arena);
    return choice.estimate.model.form;
}

static void order_check(lt_arima_order got, lt_arima_order want)
{
    ck_assert_mem_eq(&got, &want, sizeof(got));
}

START_TEST(the_statistics_equal_r)
{
    double y[AIRLINE_MONTHS];
    double strength = 0;
    double acf[4];
    double pacf[3];
    double ar[3];
    airline_logs(y);
    assert_ok(lt_seasonal_strength(y, AIRLINE_MONTHS, 12, &strength));
    assert_near(strength, 0.96445397, 1e-6);
    assert_near(lt_kpss(y, AIRLINE_MONTHS), 4.54088155, 1e-8);
    assert_near(lt_box_cox_lambda(airline_passengers, AIRLINE_MONTHS, 1, 12), -0.294705, 1e-4);
    lt_autocorrelations(y, AIRLINE_MONTHS, 3, acf);
    lt_partial_autocorrelations(acf, 3, pacf, ar);
    assert_all_near(pacf, ((double[]){0.9537033692, -0.1175697558, 0.0542327377}), 3, 1e-9);
    lt_ljung_box test = lt_ljung_box_test(y, lt_difference(y, AIRLINE_MONTHS, 1), 12, 2);
    assert_near(test.statistic, 321.5282, 1e-6);
    ck_assert_uint_eq(test.degrees, 22);
}
END_TEST

START_TEST(the_airline_model_is_chosen_for_the_airline_series)
{
    double y[AIRLINE_MONTHS];
    airline_logs(y);
    order_check(form_chosen(y, AIRLINE_MONTHS, request_with(12)).order,
                (lt_arima_order){0, 1, 1, 0, 1, 1, 12});
}
END_TEST

START_TEST(the_unit_does_not_change_the_choice)
{
    static const double units[] = {1e-120, 3.7e-8, 1e9, -4e130};
    for (uint64_t seed = 0; seed < 6; seed++) {
        double y[70];
        double scaled[LT_COUNT(y)];
        arma_sample(seed, 0.4 + 0.12 * seed, 0.4, y, LT_COUNT(y));
        lt_arima_form form = form_chosen(y, LT_COUNT(y), request_with(4));
        for (size_t u = 0; u < LT_COUNT(units); u++) {
            for (size_t t = 0; t < LT_COUNT(y); t++) {
                scaled[t] = y[t] * units[u];
            }
            order_check(form_chosen(scaled, LT_COUNT(y), request_with(4)).order, form.order);
        }
    }
}
END_TEST

START_TEST(a_long_season_gets_harmonics_and_a_random_walk_none)
{
    enum {
        COUNT = 700
    };
    double y[COUNT];
    lt_season seasons[LT_MAX_SEASONS] = {{168}};
    arma_sample(1, 1, 0, y, COUNT);
    assert_ok(lt_fourier_choose(&(lt_task){0}, y, COUNT, seasons));
    ck_assert_uint_eq(seasons[0].harmonics, 0);

    arma_sample(2, 0.5, 0, y, COUNT);
    for (size_t t = 0; t < COUNT; t++) {
        y[t] += t % 9 == 0 ? NAN : 5 * sin(2 * LT_PI * t / 168) + 2 * cos(2 * LT_PI * 3 * t / 168);
    }
    ck_assert_uint_eq(form_chosen(y, COUNT, request_with(168)).seasons[0].harmonics, 3);
}
END_TEST

START_TEST(a_transform_is_undone_by_its_inverse)
{
    const lt_transform transforms[] = {{LT_TRANSFORM_LOG},
                                       {LT_TRANSFORM_SQRT},
                                       {LT_TRANSFORM_BOX_COX, -0.5},
                                       {LT_TRANSFORM_BOX_COX, 0},
                                       {LT_TRANSFORM_BOX_COX, 1.5}};
    for (size_t i = 0; i < LT_COUNT(transforms); i++) {
        assert_near(lt_transform_restore(&transforms[i], lt_transform_apply(&transforms[i], 7.5)),
                    7.5, 1e-14);
        ck_assert(isnan(lt_transform_apply(&transforms[i], -1)));
        assert_near(lt_transform_restore(&transforms[i], -1e9), 0, 1e-12);
    }
}
END_TEST

START_TEST(every_failed_allocation_is_reported)
{
    double y[30];
    arma_sample(4, 0.6, 0, y, LT_COUNT(y));
    y[11] = NAN;
    lt_arima_request request = request_with(4);
    request.largest = (lt_arima_order){.p = 1};
    bool failed = true;
    for (long nth = 1; failed; nth++) {
        lt_arena arena = {0};
        lt_arima_choice choice;
        unit_fail_allocation(nth);
        lt_status status =
            lt_arima_choose(&(lt_task){0}, &arena, &(lt_series){y, LT_COUNT(y)}, &request, &choice);
        failed = unit_allocation_failed();
        ck_assert_int_eq(status, failed ? LT_NO_MEMORY : LT_OK);
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(a_cancel_stops_the_choice)
{
    atomic_bool cancel = true;
    lt_arena arena = {0};
    lt_arima_request request = request_with(12);
    lt_arima_choice choice;
    lt_series series = {airline_passengers, AIRLINE_MONTHS};
    ck_assert_int_eq(
        lt_arima_choose(&(lt_task){.cancel = &cancel}, &arena, &series, &request, &choice),
        LT_CANCELLED);
    lt_arena_release(&arena);
}
END_TEST

UNIT_TESTS(the_statistics_equal_r, the_airline_model_is_chosen_for_the_airline_series,
           the_unit_does_not_change_the_choice, a_long_season_gets_harmonics_and_a_random_walk_none,
           a_transform_is_undone_by_its_inverse, every_failed_allocation_is_reported,
           a_cancel_stops_the_choice)
