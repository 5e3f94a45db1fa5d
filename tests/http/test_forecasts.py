"""ARIMA through the daemon. Constants are from R's forecast 8.20."""

import numpy as np
import pytest
from daemon import DATA
from pytest import approx

AIRLINE = DATA / "airpassengers.csv"
PASSENGERS = np.loadtxt(AIRLINE, delimiter=",", skiprows=1, usecols=1)
MONTHS = [f"{month}-01" for month in np.datetime64("1949-01") + np.arange(144)]
AIRLINE_MODEL = {"order": "0,1,1", "seasonal_order": "0,1,1,12", "transform": "log"}


def column(answer, name="value"):
    return np.array([row[name] for row in answer["rows"]], float)


def noise(count, seed=0, ar=0.0):
    values = np.random.default_rng(seed).normal(size=count)
    for t in range(1, count):
        values[t] += ar * values[t - 1]
    return values


def forecast(api, data, status="ok", **options):
    return api.post("/v1/forecasts", {"data": data, **options}, status=status)


def fit(api, name, data, **options):
    api.put(f"/v1/models/{name}", {"kind": "arima", "data": data, **options})
    return f"/v1/models/{name}"


def months(first, end):
    return {"month": MONTHS[first:end], "passengers": PASSENGERS[first:end]}


def test_a_dated_file_needs_no_option(api):
    answer = api.post("/v1/forecasts", AIRLINE, transform="log", horizon=12)
    result, first = answer["result"], answer["rows"][0]
    assert (result["order"], result["seasonal_order"]) == ([0, 1, 1], [0, 1, 1, 12])
    assert result["ma"] + result["sma"] == approx([-0.40183, -0.55695], abs=1e-4)
    assert result["std_errors"]["ma"] == approx([0.08964], abs=1e-3)
    assert result["ljung_box"]["df"] == 22 and result["ljung_box"]["p_value"] > 0.05
    best = min(candidate["aicc"] or np.inf for candidate in result["candidates"])
    assert best == approx(result["aicc"], abs=0.01)
    assert (first["t"], first["series"]) == ("1961-01-01T00:00:00Z", "passengers")
    assert [first["value"], first["upper_95"]] == approx([450.42, 484.33], rel=1e-3)
    assert "std" not in first


@pytest.mark.parametrize("stepwise", [True, False])
def test_the_nile_gets_the_model_that_r_chooses(api, stepwise):
    answer = api.post("/v1/forecasts", DATA / "nile.csv", stepwise=stepwise)
    assert answer["result"]["order"] == [1, 1, 1]
    assert answer["result"]["sigma2"] == approx(20176.9, rel=1e-3)
    assert answer["rows"][0]["t"] == 1971


@pytest.mark.parametrize(
    "data, following",
    [
        ([3.3] * 20, [3.3, 3.3]),
        ([0] * 20, [0, 0]),
        ([7], [7, 7]),
        ([7, 9], [9, 9]),
        ([0.1, None, 0.3, 0.4, None, 0.6], [0.7, 0.8]),
        ([k * k for k in range(12)], [144, 169]),
        ([5, 1, 8] * 6, [5, 1]),
        ([k + 10 * (k % 2) for k in range(20)], [20, 31]),
    ],
)
def test_series_with_no_noise_are_continued_with_a_warning(api, data, following):
    answer = forecast(api, data, horizon=2)
    assert column(answer) == approx(following, abs=1e-9)
    assert answer["warnings"]


@pytest.mark.parametrize("order", ["1,1,1", "1,1,0", "2,1,2", "2,0,0", "2,0,1", "0,2,1"])
def test_a_line_is_continued_under_an_order_that_can_express_it(api, order):
    answer = api.post("/v1/forecasts", {"data": list(range(30))}, order=order, horizon=2)
    assert column(answer) == approx([30, 31], abs=0.01)


def test_any_short_or_gappy_series_gets_a_finite_forecast(api):
    random = np.random.default_rng(0)
    for count in range(2, 40):
        values = np.round(10 + 3 * noise(count, count, ar=0.7) + np.arange(count) % 4 * 5)
        data = [value if random.random() < 0.7 else None for value in values[1:]] + [values[0]]
        answer = forecast(api, data, period=4, horizon=3)
        assert np.all(np.abs(column(answer) - 17) < 80), data
        assert np.all(column(answer, "upper_95") >= column(answer))


def test_daily_and_weekly_seasons_become_fourier_terms(api):
    hours = np.arange(168 * 5)
    truth = 50 + 10 * np.sin(2 * np.pi * hours / 24) + 6 * np.cos(2 * np.pi * hours / 168)
    times = [str(t) for t in np.datetime64("2024-01-01T00:00") + hours[:-168] * 60]
    answer = forecast(api, {"t": times, "v": truth[:-168] + noise(len(times))}, horizon=168)
    assert [season["period"] for season in answer["result"]["fourier"]] == [24, 168]
    assert np.abs(column(answer) - truth[-168:]).mean() < 0.4


def test_box_cox_chooses_lambda_as_r_does(api):
    answer = api.post("/v1/forecasts", AIRLINE, **{**AIRLINE_MODEL, "transform": "boxcox"})
    assert answer["result"]["lambda"] == approx(-0.2947, abs=1e-3)
    at_zero = api.post(
        "/v1/forecasts", AIRLINE, **{**AIRLINE_MODEL, "transform": "boxcox", "lambda": 0}
    )
    assert column(at_zero) == approx(column(api.post("/v1/forecasts", AIRLINE, **AIRLINE_MODEL)))


def test_regressors_with_white_noise_are_least_squares(api, name):
    x = noise(43, 1)
    y = 3 + 2 * x[:40] + noise(40, 2)
    slope, intercept = np.polyfit(x[:40], y, 1)
    options = {"order": [0, 0, 0], "regressors": ["x", "twice"]}
    answer = forecast(api, {"y": [*y, None, None, None], "x": x, "twice": 2 * x}, **options)
    assert answer["result"]["coefficients"] == approx({"x": slope, "twice": 0})
    assert "twice" in answer["warnings"][0]
    assert column(answer) == approx(intercept + slope * x[40:])

    path = fit(api, name, {"y": y, "x": x[:40], "twice": 2 * x[:40]}, **options)
    assert "regressors" in api.get(path + "/forecast", status=422)["detail"]
    future = {"data": {"twice": 2 * x[40:], "x": x[40:]}}
    assert column(api.post(path + "/forecast", future)) == approx(column(answer))
    api.post(path + "/observations", {"data": [{"y": 1, "x": 0, "twice": 0}]})
    assert column(api.post(path + "/forecast", future)) == approx(column(answer))


@pytest.mark.parametrize(
    "options, field",
    [
        ({"order": [1, 1]}, "order"),
        ({"order": [0, 9, 0]}, "order"),
        ({"order": [9, 0, 9]}, "data"),
        ({"seasonal_order": [0, 1, 1]}, "seasonal_order"),
        ({"transform": "log"}, "transform"),
        ({"transform": "sqrt", "lambda": 1}, "lambda"),
        ({"fourier": 3}, "fourier"),
        ({"regressors": "price"}, "regressors"),
        ({"data": {"a": [1, 2, 3], "b": [4, 5, 7]}}, "value"),
        ({"data": [1e308, -1e308, 1e307] * 2 + [5]}, "data"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(api, options, field):
    body = {"data": [4, 0, 3, 8, 1, 9, 2, 2], **options}
    assert api.post("/v1/forecasts", body, status=422)["field"] == field


def test_appends_survive_a_crash_and_equal_a_full_filter(start):
    daemon = start()
    path = fit(daemon, "air", months(0, 120), order=[1, 1, 1], seasonal_order=[0, 1, 1, 12])
    daemon.post(path + "/observations", {"data": months(120, 125)})
    daemon.post(path + "/observations", {"data": months(127, 140)})
    daemon.post(path + "/observations", {"data": [PASSENGERS[140]]})
    daemon.crash_and_restart()
    ahead = daemon.get(path + "/forecast", horizon=1)["rows"][0]
    daemon.post(path + "/observations", {"data": months(141, 142)})
    history = daemon.get(path + "/history")["rows"]
    assert [row["observed"] for row in history[124:127]] == [PASSENGERS[124], None, None]
    assert {**history[-1], **ahead, "step": 142} == history[-1]


def test_an_old_stamp_is_a_conflict_that_changes_nothing(api, name):
    path = fit(api, name, months(0, 60), order=[0, 1, 0])
    before = api.get(path + "/forecast").json()
    problem = api.post(path + "/observations", {"data": months(59, 62)}, status=409)
    assert "1953-12-01" in problem["detail"]
    twice = {"month": ["1954-01-01"] * 2, "passengers": [1, 2]}
    api.post(path + "/observations", {"data": twice}, status=409)
    assert api.get(path + "/forecast").json() == before


def test_refit_every_fits_all_that_the_model_holds(api, name):
    path = fit(api, name, months(0, 100), order=[1, 1, 0], refit_every=20)
    assert not api.post(path + "/observations", {"data": months(100, 119)})["refitting"]
    assert api.post(path + "/observations", {"data": months(119, 120)})["refitting"]
    whole = forecast(api, months(0, 120), order=[1, 1, 0])
    assert api.get(path, wait=60)["result"] == whole["result"]
    assert api.get(path + "/forecast")["rows"] == whole["rows"]


def test_history_flags_a_spike(api, name):
    values = np.clip(noise(200), -2, 2)
    values[150] = 9
    history = api.get(fit(api, name, values, order=[0, 0, 0]) + "/history", level=90)
    assert [row["step"] for row in history["rows"] if row["anomaly"]] == [151]
    assert column(history) == approx(values.mean())
    assert column(history, "upper_90") == approx(values.mean() + 1.6448536 * values.std(ddof=1))


def test_a_backtest_of_a_random_walk_equals_one_by_hand(api, name):
    y = 100 + noise(60, ar=1)
    path = fit(api, name, y, order=[0, 1, 0])
    answer = api.get(path + "/backtest", horizon=2, origins=5, stride=3)
    origins = range(58, 45, -3)
    errors = np.array([np.abs(y[o:][:2] - y[o - 1]) for o in origins])
    scales = np.array([[np.abs(np.diff(y[:o])).mean()] for o in origins])
    stds = np.array([np.sqrt(np.mean(np.diff(y[:o]) ** 2) * np.array([1, 2])) for o in origins])
    assert column(answer, "mase") == approx((errors / scales).mean(axis=0))
    assert answer["mase"] == approx(answer["naive_mase"])
    assert answer["rmse"] == approx(np.sqrt(np.mean(errors**2)))
    assert answer["coverage_80"] == approx(np.mean(errors < 1.2815516 * stds))
    api.get(path + "/backtest", horizon=40, status=422)


def test_samples_are_seeded_and_spread_as_the_forecast(api, name):
    path = f"/v1/models/{name}"
    api.put(path, AIRLINE, kind="arima", **AIRLINE_MODEL)
    paths = np.array(api.post(path + "/sample", n=2000, horizon=3)["data"])
    expected = column(api.get(path + "/forecast", horizon=3), "upper_80")
    assert np.quantile(paths, 0.9, axis=0) == approx(expected, rel=0.01)
    draws = [api.post(path + "/sample", seed=seed)["data"] for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


def shops(count):
    return [
        {"shop": f"s{shop}", "t": t, "v": value}
        for shop in reversed(range(count))
        for t, value in enumerate(20 + noise(30, shop, ar=0.6))
    ]


def test_groups_equal_single_fits_at_any_thread_count(api, start):
    data = shops(12) + [{"shop": "empty", "t": t, "v": None} for t in range(5)]
    answer = forecast(api, data, group_by="shop", horizon=1)
    assert [row["series"] for row in answer["rows"]] == [f"s{shop}" for shop in range(12)]
    assert column(answer)[7] == column(forecast(api, 20 + noise(30, 7, ar=0.6)))[0]
    assert "missing" in answer["result"]["series"][0]["error"]
    assert "empty" in answer["warnings"][0]
    for threads in (1, 5):
        again = forecast(start("--threads", threads), data, group_by="shop", horizon=1)
        assert again.body == answer.body


def test_groups_take_appends_and_a_new_one_waits_for_the_refit(api, name):
    path = fit(api, name, shops(2), group_by="shop", order=[0, 1, 0], refit_every=3)
    rows = [{"shop": "s1", "t": 31, "v": 5}, {"shop": "new", "t": 31, "v": 1}]
    assert "new" in api.post(path + "/observations", {"data": rows})["warnings"][0]
    row = api.get(path + "/forecast", series="s1")["rows"][0]
    assert (row["t"], row["value"]) == (32, approx(5))
    api.get(path + "/forecast", series="new", status=404)
    rows = [{"shop": "new", "t": t, "v": t % 3} for t in (32, 33, 34)]
    api.post(path + "/observations", {"data": rows})
    assert api.get(path, wait=60)["result"]["n_series"] == 3
    assert api.get(path + "/forecast", series="new")["rows"][0]["t"] == 35


@pytest.mark.slow
def test_years_of_hourly_readings_with_gaps_take_megabytes(start):
    daemon = start()
    hours = np.arange(24 * 800)
    truth = sum(size * np.sin(2 * np.pi * hours / p) for p, size in ((24, 9), (168, 4), (8766, 20)))
    kept = (hours % 97 != 50) & (hours < len(hours) - 168)
    times = [str(t) for t in np.datetime64("2020-01-01T00:00") + hours[kept] * 60]
    values = (truth + noise(len(hours), ar=0.7))[kept]
    answer = forecast(daemon, {"t": times, "v": values}, horizon=168)
    assert np.abs(column(answer) - truth[-168:]).mean() < 1
    assert daemon.memory("VmHWM") < 100e6
