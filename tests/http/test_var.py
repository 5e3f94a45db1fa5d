"""Vector autoregression and the classical decomposition, against plain NumPy."""

import numpy as np
import pytest
from daemon import DATA
from pytest import approx


def simulated(count=150):
    random = np.random.default_rng(0)
    first, second = np.array([[0.5, 0.2], [-0.3, 0.4]]), np.array([[-0.4, 0], [0.2, 0.3]])
    y = random.normal(size=(count, 2)) @ [[1, 0.5], [0, 1]]
    for t in range(2, count):
        y[t] += [1, -2] + first @ y[t - 1] + second @ y[t - 2]
    return y


def least_squares(y, order, skipped):
    steps = np.arange(skipped, len(y))
    terms = np.hstack([np.ones((len(steps), 1))] + [y[steps - lag - 1] for lag in range(order)])
    complete = np.isfinite(terms).all(axis=1) & np.isfinite(y[steps]).all(axis=1)
    terms, targets = terms[complete], y[steps][complete]
    weights = np.linalg.lstsq(terms, targets, rcond=None)[0]
    return terms, weights, targets - terms @ weights


def fit(api, name, y, **options):
    data = [[None if np.isnan(value) else value for value in row] for row in y]
    return api.put(f"/v1/models/{name}", {"kind": "var", "data": data, **options})


def by_series(answer, name):
    return np.array([row[name] for row in answer["rows"]], float).reshape(2, -1).T


@pytest.mark.parametrize("gap", [False, True])
def test_a_fit_equals_least_squares(api, name, gap):
    y = simulated()
    y[40, 1] = np.nan if gap else y[40, 1]
    result = fit(api, name, y, order=2)["result"]
    terms, weights, residuals = least_squares(y, 2, 2)
    covariance = residuals.T @ residuals / (len(terms) - 5)
    errors = np.sqrt(np.outer(np.diag(np.linalg.inv(terms.T @ terms)), np.diag(covariance)))
    for got, want in ((result, weights), (result["std_errors"], errors)):
        assert got["intercept"] == approx(want[0])
        assert np.hstack(got["coefficients"]) == approx(want[1:].T)
    assert np.array(result["covariance"]) == approx(covariance)


def test_the_order_is_chosen_on_a_common_sample(api, name):
    y = simulated()
    result = fit(api, name, y, maxlags=5, ic="bic")["result"]
    assert result["order"] == 2 and len(result["candidates"]) == 5
    for order, candidate in enumerate(result["candidates"], 1):
        residuals = least_squares(y, order, 5)[2]
        log_det = np.linalg.slogdet(residuals.T @ residuals / 145)[1]
        assert candidate["bic"] == approx(log_det + np.log(145) * (4 * order + 2) / 145)


def test_forecasts_follow_appended_rows(api, name):
    y, path = simulated(), f"/v1/models/{name}"
    result = fit(api, name, y[:-3], order=1)["result"]
    api.post(path + "/observations", {"data": y[-3:]})
    c, A, C = (
        result["intercept"],
        np.array(result["coefficients"][0]),
        np.array(result["covariance"]),
    )
    answer = api.get(path + "/forecast", horizon=2)
    assert by_series(answer, "value") == approx(np.array([c + A @ y[-1], c + A @ (c + A @ y[-1])]))
    stds = np.sqrt([np.diag(C), np.diag(C + A @ C @ A.T)])
    assert by_series(answer, "std") == approx(stds)
    assert by_series(api.get(path + "/history"), "value")[1:] == approx(c + y[:-1] @ A.T)
    paths = np.array(api.post(path + "/sample", n=3000, horizon=2)["data"])
    assert paths.std(axis=0) == approx(stds.T.ravel(), rel=0.06)
    backtest = api.get(path + "/backtest", horizon=3)
    assert backtest["mase"] < backtest["naive_mase"]


def test_constant_and_repeated_columns_are_survived(api, name):
    y = simulated()
    answer = fit(api, name, np.column_stack([y, 2 * y[:, 0], np.full(len(y), 7.0)]))
    assert "held at 0" in answer["warnings"][0]
    rows = api.get(f"/v1/models/{name}/forecast", horizon=1)["rows"]
    assert [rows[2]["value"], rows[3]["value"]] == approx([2 * rows[0]["value"], 7])


def test_too_many_lags_are_refused(api, name):
    body = {"kind": "var", "data": simulated(12), "order": 5}
    assert api.put(f"/v1/models/{name}", body, status=422)["field"] == "order"


@pytest.mark.parametrize("seasonality", ["additive", "multiplicative"])
@pytest.mark.parametrize("period", [12, 7])
def test_a_decomposition_equals_moving_averages(api, name, seasonality, period):
    file, path = DATA / "airpassengers.csv", f"/v1/models/{name}"
    y = np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)
    query = {"seasonality": seasonality, "lags": 3} | ({} if period == 12 else {"period": period})
    result = api.put(path, file, kind="decomposition", **query)["result"]
    remove = np.subtract if seasonality == "additive" else np.divide
    window = np.ones(period) if period % 2 else np.r_[0.5, np.ones(period - 1), 0.5]
    trend = np.pad(np.convolve(y, window / period, "valid"), period // 2, constant_values=np.nan)
    shape = np.array([np.nanmean(remove(y, trend)[k::period]) for k in range(period)])
    seasonal = np.resize(remove(shape, shape.mean()), len(y))
    parts = {"trend": trend, "seasonal": seasonal, "remainder": remove(remove(y, trend), seasonal)}
    history = api.get(path + "/history")["rows"]
    for part, want in parts.items():
        assert np.array(result[part], float) == approx(want, nan_ok=True)
        assert [row[part] for row in history] == result[part]
    products = np.correlate(y - y.mean(), y - y.mean(), "full")[143:147]
    acf = products / products[0]
    assert result["acf"] == approx(acf)
    assert result["pacf"][:2] == approx([acf[1], (acf[2] - acf[1] ** 2) / (1 - acf[1] ** 2)])


@pytest.mark.parametrize(
    "options, field",
    [
        ({}, "period"),
        ({"period": 5}, "period"),
        ({"period": 2, "lags": 8}, "lags"),
        ({"period": 2, "seasonality": "multiplicative"}, "seasonality"),
    ],
)
def test_a_decomposition_says_what_it_lacks(api, name, options, field):
    body = {"kind": "decomposition", "data": [4, 0, 3, 8, 1, 9, 2, 2], **options}
    assert api.put(f"/v1/models/{name}", body, status=422)["field"] == field
