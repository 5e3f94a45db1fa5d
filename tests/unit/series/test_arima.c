/* Fits and forecasts of a given form. The constants are from Arima and forecast in R's
 * forecast 8.20. */
#include "core/numeric/linalg.h"
#include "core/numeric/special.h"
#include "core/series/arima_forecast.h"
#include "core/series/likelihood_internal.h"
#include "tests/unit/series/samples.h"
#include "tests/unit/unit.h"

enum {
    YEAR = 12
};

static const lt_arima_options OPTIONS = {.max_iter = 200, .tol = 1e-10, .std_errors = true};
static const lt_arima_form AIRLINE = {{0, 1, 1, 0, 1, 1, YEAR}};

static lt_arima_estimate fit(lt_arena *arena, const lt_series *series, const lt_arima_form *form)
{
    lt_arima_estimate estimate;
    assert_ok(lt_arima_fit(&(lt_task){0}, arena, series, form, &OPTIONS, &estimate));
    ck_assert(estimate.converged);
    return estimate;
}

static lt_arima_state follow(lt_arena *arena, const lt_arima *model, lt_arima_state state,
                             const double *values, size_t count)
{
    double *next = LT_ARRAY(arena, double, lt_arima_state_count(&model->form.order));
    assert_ok(
        lt_arima_follow(&(lt_task){0}, model, &state, &(lt_series){values, count}, next, NULL));
    return (lt_arima_state){state.steps + count, next};
}

typedef struct {
    lt_arima_form form;
    bool gaps;
    double coefficients[4];
    double std_errors[4];
    double log_likelihood;
    double sigma2;
    double aicc;
    double bic;
    double forecast[4]; /* the means and then the deviations, 1 and 12 steps ahead */
} reference;

static void reference_check(const reference *r)
{
    static const size_t gaps[] = {2, 39, 40, 99, 143};
    lt_arena arena = {0};
    double y[AIRLINE_MONTHS];
    airline_logs(y);
    for (size_t i = 0; r->gaps && i < LT_COUNT(gaps); i++) {
        y[gaps[i]] = NAN;
    }
    lt_arima_estimate estimate = fit(&arena, &(lt_series){y, AIRLINE_MONTHS}, &r->form);
    size_t count = lt_arima_coefficient_count(&r->form);
    assert_all_near(estimate.model.coefficients, r->coefficients, count, 2e-4);
    for (size_t i = 0; i < count; i++) {
        assert_near(estimate.std_errors[i] / r->std_errors[i], 1, 0.03);
    }
    assert_near(estimate.log_likelihood, r->log_likelihood, 2e-5);
    assert_near(pow(estimate.model.sigma, 2) / r->sigma2, 1, 2e-3);
    assert_near(estimate.aicc, r->aicc, 2e-5);
    assert_near(estimate.bic, r->bic, 2e-5);

    double mean[YEAR];
    double std[YEAR];
    lt_arima_state state = follow(&arena, &estimate.model, (lt_arima_state){0}, y, AIRLINE_MONTHS);
    assert_ok(lt_arima_forecast(&(lt_task){0}, &estimate.model, &state, YEAR, NULL,
                                &(lt_predictions){mean, std}));
    assert_all_near(((double[]){mean[0], mean[YEAR - 1], std[0], std[YEAR - 1]}), r->forecast, 4,
                    2e-4);
    lt_arena_release(&arena);
}

START_TEST(the_airline_model_equals_r)
{
    reference_check(&(reference){AIRLINE,
                                 false,
                                 {-0.401828, -0.556945},
                                 {0.089644, 0.073100},
                                 244.69953,
                                 0.00137126,
                                 -483.21008,
                                 -474.77347,
                                 {6.1101857, 6.1680249, 0.0370306, 0.0822704}});
}
END_TEST

START_TEST(gaps_in_a_differenced_model_equal_r)
{
    reference_check(&(reference){{{1, 1, 0, 0, 1, 1, YEAR}},
                                 true,
                                 {-0.401170, -0.518368},
                                 {0.086957, 0.084366},
                                 234.94791,
                                 0.00136053,
                                 -463.69909,
                                 -455.38697,
                                 {6.1173853, 6.1850694, 0.0429932, 0.1038727}});
}
END_TEST

START_TEST(a_mean_and_a_drift_equal_r)
{
    reference_check(&(reference){{{1, 0, 0, 1, 0, 0, YEAR}, true, true},
                                 false,
                                 {0.722772, 0.901654, 4.807120, 0.00976064},
                                 {0.057127, 0.028027, 0.100386, 0.000857},
                                 244.02835,
                                 0.00175710,
                                 -477.62192,
                                 -463.20763,
                                 {6.1127907, 6.1984854, 0.0419178, 0.0606424}});
}
END_TEST

/* The cost from the whole covariance matrix, whose entries are sums over the impulse response. */
static double dense_cost(const lt_arima_order *order, const double *point, const double *y,
                         size_t count)
{
    enum {
        TERMS = 3000,
        MOST = 40
    };
    double arma[LT_ARIMA_MAX_ARMA];
    double psi[TERMS] = {1};
    lt_lags lags;
    lt_arma_from_point(order, point, arma);
    lt_lags_ma(order, arma, &lags);
    for (size_t j = 0; j < lags.count; j++) {
        psi[lags.lags[j]] += lags.weights[j];
    }
    lt_lags_ar(order, arma, &lags);
    lt_lags_recur(&lags, psi, TERMS, 1);
    size_t steps[MOST];
    double white[MOST];
    size_t n = 0;
    for (size_t t = 0; t < count; t++) {
        steps[n] = t;
        white[n] = y[t];
        n += !isnan(y[t]);
    }
    double scale = lt_dot(white, white, n);
    double covariance[MOST * MOST];
    for (size_t i = 0; i < n * n; i++) {
        size_t lag = lt_max(steps[i / n], steps[i % n]) - lt_min(steps[i / n], steps[i % n]);
        covariance[i] = lt_dot(psi, psi + lag, TERMS - lag);
    }
    assert_ok(lt_cholesky(covariance, n));
    lt_solve_lower(covariance, n, white, 1);
    return 0.5 * (log(lt_dot(white, white, n) / scale) + lt_cholesky_log_det(covariance, n) / n);
}

START_TEST(both_filters_equal_the_dense_likelihood)
{
    for (uint64_t seed = 0; seed < 48; seed++) {
        lt_arima_form form = {
            {seed % 4, 0, seed / 4 % 3, seed % 3, 0, seed / 12 % 2, 2 + seed % 5}};
        double y[40];
        double point[8];
        arma_sample(seed, 0.5, 0, y, LT_COUNT(y));
        arma_sample(seed + 100, 0, 0, point, LT_COUNT(point));
        for (size_t i = 0; i < LT_COUNT(point); i++) {
            point[i] = 0.5 * tanh(point[i]);
        }
        for (size_t t = 1; seed >= 24 && t < LT_COUNT(y); t += 3 + seed % 7) {
            y[t] = NAN;
        }
        lt_arena arena = {0};
        lt_task task = {0};
        lt_likelihood likelihood;
        assert_ok(
            lt_likelihood_prepare(&task, &arena, &(lt_series){y, LT_COUNT(y)}, &form, &likelihood));
        assert_near(lt_likelihood_cost(&likelihood, point),
                    dense_cost(&form.order, point, y, LT_COUNT(y)), 1e-9);
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(a_random_walk_across_a_gap_has_its_closed_form)
{
    const double y[] = {NAN, 1, 3, NAN, NAN, 9, 8};
    lt_arena arena = {0};
    lt_arima_estimate estimate =
        fit(&arena, &(lt_series){y, LT_COUNT(y)}, &(lt_arima_form){{.d = 1}});
    double variance = (4 + 36 / 3.0 + 1) / 3;
    ck_assert_uint_eq(estimate.used, 3);
    assert_near(estimate.model.sigma, sqrt(variance), 1e-12);
    assert_near(estimate.log_likelihood, -1.5 * (LT_LOG_2PI + log(variance) + 1) - log(3) / 2,
                1e-12);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(inversion_reflects_only_the_roots_inside)
{
    const lt_arima_order order = {.q = 2, .Q = 2, .period = 4};
    double arma[] = {-2.5, 1, 0, 4}; /* (1 - 2B)(1 - B / 2), and a complex pair */
    ck_assert(lt_arma_invert(&order, arma));
    assert_all_near(arma, ((double[]){-1, 0.25, 0, 0.25}), 4, 1e-10);
    ck_assert(!lt_arma_invert(&order, arma));
}
END_TEST

START_TEST(following_in_pieces_equals_following_whole)
{
    lt_arena arena = {0};
    double y[AIRLINE_MONTHS];
    airline_logs(y);
    y[70] = y[120] = y[121] = NAN;
    lt_arima model = fit(&arena, &(lt_series){y, 60}, &AIRLINE).model;
    lt_arima_state whole = follow(&arena, &model, (lt_arima_state){0}, y, AIRLINE_MONTHS);
    lt_arima_state pieces = follow(&arena, &model, (lt_arima_state){0}, y, 60);
    while (pieces.steps < AIRLINE_MONTHS) {
        pieces = follow(&arena, &model, pieces, y + pieces.steps, 7);
    }
    assert_all_near(pieces.values, whole.values, lt_arima_state_count(&AIRLINE.order), 0);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(a_forecast_equals_following_missing_steps)
{
    enum {
        HORIZON = 50
    };
    const lt_arima_form forms[] = {
        AIRLINE, {{.q = 2}, .mean = true}, {{2, 1, 1, 1, 0, 0, 3}, .drift = true}};
    double y[AIRLINE_MONTHS];
    double missing[HORIZON];
    airline_logs(y);
    y[AIRLINE_MONTHS - 2] = NAN;
    for (size_t h = 0; h < HORIZON; h++) {
        missing[h] = NAN;
    }
    for (size_t i = 0; i < LT_COUNT(forms); i++) {
        lt_arena arena = {0};
        lt_task task = {0};
        double ahead[2 * HORIZON];
        double followed[2 * HORIZON];
        lt_arima model = fit(&arena, &(lt_series){y, AIRLINE_MONTHS}, &forms[i]).model;
        lt_arima_state state = follow(&arena, &model, (lt_arima_state){0}, y, AIRLINE_MONTHS);
        assert_ok(lt_arima_forecast(&task, &model, &state, HORIZON, NULL,
                                    &(lt_predictions){ahead, ahead + HORIZON}));
        assert_ok(lt_arima_follow(&task, &model, &state, &(lt_series){missing, HORIZON}, NULL,
                                  &(lt_predictions){followed, followed + HORIZON}));
        assert_all_near(ahead, followed, LT_COUNT(ahead), 1e-11);
        lt_arena_release(&arena);
    }
}
END_TEST

START_TEST(simulated_paths_have_the_forecast_distribution)
{
    enum {
        PATHS = 4000
    };
    lt_arena arena = {0};
    lt_task task = {0};
    double y[AIRLINE_MONTHS];
    double mean[YEAR];
    double std[YEAR];
    airline_logs(y);
    y[AIRLINE_MONTHS - 1] = NAN;
    lt_arima model = fit(&arena, &(lt_series){y, AIRLINE_MONTHS}, &AIRLINE).model;
    lt_arima_state state = follow(&arena, &model, (lt_arima_state){0}, y, AIRLINE_MONTHS);
    lt_paths paths = {LT_MATRIX(&arena, double, PATHS, YEAR), PATHS, YEAR, 5};
    assert_ok(lt_arima_forecast(&task, &model, &state, YEAR, NULL, &(lt_predictions){mean, std}));
    assert_ok(lt_arima_simulate(&task, &model, &state, YEAR, NULL, &paths));
    for (size_t h = 0; h < YEAR; h++) {
        double moments[2] = {0};
        for (size_t i = 0; i < PATHS; i++) {
            double z = (paths.values[i * YEAR + h] - mean[h]) / std[h];
            moments[0] += z / PATHS;
            moments[1] += z * z / PATHS;
        }
        assert_all_near(moments, ((double[]){0, 1}), 2, 0.06);
    }
    lt_arena_release(&arena);
}
END_TEST

START_TEST(a_wide_regression_reaches_the_joint_optimum)
{
    enum {
        COUNT = 3000
    };
    lt_arena arena = {0};
    lt_task task = {0};
    lt_series series = {.count = COUNT};
    double *y = LT_ARRAY(&arena, double, COUNT);
    arma_sample(3, 0.8, 0.3, y, COUNT);
    series.values = y;
    lt_arima_form form = {{.p = 1, .q = 1}, .mean = true, .seasons = {{365.25, 15}}};
    lt_arima_estimate estimate = fit(&arena, &series, &form);

    lt_likelihood likelihood;
    lt_minimum minimum;
    lt_arima_estimate joint;
    assert_ok(lt_likelihood_prepare(&task, &arena, &series, &form, &likelihood));
    assert_ok(lt_likelihood_maximize(&likelihood, 200, 1e-11, (double[2]){0}, &minimum));
    lt_likelihood_score(&likelihood, minimum.value, &joint);
    assert_near(estimate.log_likelihood, joint.log_likelihood, 1e-8);
    lt_arena_release(&arena);
}
END_TEST

START_TEST(too_little_data_is_refused)
{
    lt_arena arena = {0};
    lt_task task = {0};
    lt_arima_estimate estimate;
    double y[AIRLINE_MONTHS];
    airline_logs(y);
    ck_assert_int_eq(
        lt_arima_fit(&task, &arena, &(lt_series){y, 15}, &AIRLINE, &OPTIONS, &estimate),
        LT_INVALID);
    ck_assert_str_eq(task.field, "data");
    for (size_t t = 4; t < AIRLINE_MONTHS; t += YEAR) {
        y[t] = NAN;
    }
    ck_assert_int_eq(
        lt_arima_fit(&task, &arena, &(lt_series){y, AIRLINE_MONTHS}, &AIRLINE, &OPTIONS, &estimate),
        LT_INVALID);
    ck_assert_str_eq(task.field, "seasonal_order");
    lt_arena_release(&arena);
}
END_TEST

UNIT_TESTS(the_airline_model_equals_r, gaps_in_a_differenced_model_equal_r,
           a_mean_and_a_drift_equal_r, both_filters_equal_the_dense_likelihood,
           a_random_walk_across_a_gap_has_its_closed_form, inversion_reflects_only_the_roots_inside,
           following_in_pieces_equals_following_whole, a_forecast_equals_following_missing_steps,
           simulated_paths_have_the_forecast_distribution,
           a_wide_regression_reaches_the_joint_optimum, too_little_data_is_refused)
