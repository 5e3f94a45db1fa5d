"""How dated rows become a series: the frequency, gaps, order and duplicates."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from daemon import DATA

UTC = timezone.utc


def every(start, count, **step):
    return [datetime.fromisoformat(start) + k * timedelta(**step) for k in range(count)]


def months(count, day, step=1):
    firsts = np.datetime64("2021-01") + step * np.arange(count)
    lasts = (firsts + 1).astype("datetime64[D]") - 1
    return [str(t) for t in np.minimum(firsts.astype("datetime64[D]") + day - 1, lasts)]


def walk(api, times, status="ok", **options):
    data = {"t": [t if isinstance(t, (int, float)) else str(t) for t in times]}
    data["v"] = [k * k % 7 for k in range(len(times))]
    body = {"data": data, "order": [0, 1, 0], "horizon": 2, **options}
    return api.post("/v1/forecasts", body, status=status)


def on_days(days, count):
    return [t for t in every("2024-01-01", count, days=1) if t.weekday() in days]


def berlin_midnights(zone):
    """The clocks go forward on 31 March."""
    days = every("2024-03-20", 20, days=1)
    hours = [2 if day > datetime(2024, 3, 31) else 1 for day in days]
    stamps = [day.replace(tzinfo=timezone(timedelta(hours=h))) for day, h in zip(days, hours)]
    return [(t.astimezone(zone) if zone else t).isoformat() for t in stamps]


def jittered(count):
    shifts = np.random.default_rng(0).integers(-9, 10, count)
    return [
        t + timedelta(seconds=int(s)) for t, s in zip(every("2024-01-01", count, minutes=1), shifts)
    ]


CALENDARS = {
    "seconds": (every("2024-01-01", 30, seconds=10), "10 seconds", 360, "2024-01-01T00:05:00Z"),
    "minutes": (every("2024-01-01", 12, minutes=5), "5 minutes", 288, "2024-01-01T01:00:00Z"),
    "hours": (every("2024-01-01", 30, hours=1), "1 hour", 24, "2024-01-02T06:00:00Z"),
    "days": (every("2024-01-01", 5, days=1), "1 day", 7, "2024-01-06T00:00:00Z"),
    "weekdays": (on_days(range(5), 12), "1 weekday", 5, "2024-01-15T00:00:00Z"),
    "six days": (on_days(range(6), 28), "1 weekday", 6, "2024-01-29T00:00:00Z"),
    "weeks": (every("2024-01-07", 9, weeks=1), "1 week", 365.25 / 7, "2024-03-10T00:00:00Z"),
    "four weeks": (every("2024-01-07", 4, weeks=4), "4 weeks", 365.25 / 28, "2024-04-28T00:00:00Z"),
    "month starts": (months(14, 1), "1 month", 12, "2022-03-01T00:00:00Z"),
    "month ends": (months(14, 31), "1 month", 12, "2022-03-31T00:00:00Z"),
    "the 30th": (months(14, 30), "1 month", 12, "2022-03-30T00:00:00Z"),
    "quarters": (months(6, 31, 3), "1 quarter", 4, "2022-07-31T00:00:00Z"),
    "years": (months(5, 1, 12), "1 year", 1, "2026-01-01T00:00:00Z"),
    "a clock change": (berlin_midnights(None), "1 day", 7, "2024-04-08T22:00:00Z"),
    "a clock change in UTC": (berlin_midnights(UTC), "1 day", 7, "2024-04-08T22:00:00Z"),
    "jitter": (jittered(60), "1 minute", 60, "2024-01-01T01:00:00Z"),
    "numbered years": (list(range(1990, 2000)), "1", 1, 2000),
    "tenths": ([k / 10 for k in range(12)], "0.1", 1, 1.2),
    "fractional years": ([2000 + k / 4 for k in range(9)], "0.25", 4, 2002.25),
}


@pytest.mark.parametrize("case", CALENDARS)
def test_the_frequency_and_period_are_inferred(api, case):
    times, frequency, period, following = CALENDARS[case]
    answer = walk(api, times)
    result = answer["result"]
    assert (result["frequency"], result["n_missing"]) == (frequency, 0)
    assert result["period"] == pytest.approx(period)
    assert answer["rows"][0]["t"] == following
    if case != "six days":  # asked for by name, weekdays are Monday to Friday
        assert walk(api, times, frequency=frequency)["rows"] == answer["rows"]


@pytest.mark.parametrize("case", [case for case in CALENDARS if len(CALENDARS[case][0]) > 8])
def test_order_does_not_matter_and_absent_stamps_are_missing(api, case):
    times, frequency, _, following = CALENDARS[case]
    answer = walk(api, (times[:2] + times[4:])[::-1], time="t")
    assert (answer["result"]["frequency"], answer["result"]["n_missing"]) == (frequency, 2)
    assert answer["rows"][0]["t"] == following


def test_a_drifting_clock_loses_no_reading(api):
    gaps = np.random.default_rng(1).uniform(50, 70, 400)
    times = [datetime(2024, 1, 1) + timedelta(seconds=int(s)) for s in np.cumsum(gaps)]
    answer = walk(api, times)
    assert (answer["result"]["n_observations"], answer["result"]["n_missing"]) == (400, 0)
    following = datetime.fromisoformat(answer["rows"][0]["t"]).replace(tzinfo=None)
    assert abs((following - times[-1]).total_seconds() - 60) < 2


def test_a_duplicate_is_refused_by_name(api):
    problem = walk(api, months(9, 1) + ["2021-03-01"], status=422)
    assert "2021-03-01" in problem["detail"] and "aggregate" in problem["detail"]


@pytest.mark.parametrize(
    "how, merged", [("sum", 9), ("mean", 3), ("min", 1), ("max", 6), ("first", 2), ("last", 1)]
)
def test_duplicates_are_merged_as_asked(api, how, merged):
    data = {"t": months(4, 1) + ["2021-04-01"] * 3, "v": [5, 7, 4, 2, None, 6, 1]}
    answer = api.post("/v1/forecasts", {"data": data, "order": [0, 1, 0], "aggregate": how})
    assert answer["rows"][0]["value"] == pytest.approx(merged)


@pytest.mark.parametrize(
    "frequency, following, total",
    [("day", "2024-04-01", 4), ("W", "2024-04-01", 28), ("M", "2024-04-01", 124)],
)
def test_a_coarser_frequency_sums_whole_periods(api, frequency, following, total):
    data = {"t": [str(t) for t in every("2024-01-01T03:00", 91 * 4, hours=6)], "v": [1] * 364}
    body = {"data": data, "order": [0, 1, 0], "frequency": frequency, "aggregate": "sum"}
    row = api.post("/v1/forecasts", body)["rows"][0]
    assert (row["t"], row["value"]) == (following + "T00:00:00Z", pytest.approx(total))


def test_a_stray_date_is_named_instead_of_filled(api):
    problem = walk(api, ["1924-01-01 00:00:00"] + every("2024-01-01", 50, minutes=1), status=422)
    assert "2024-01-01T00:00:00Z" in problem["detail"]


def test_a_frequency_must_mean_something(api):
    assert walk(api, months(9, 1), frequency="often", status=422)["field"] == "frequency"
    problem = api.post("/v1/forecasts", {"data": [1, 4, 2, 8], "frequency": "12"}, status=422)
    assert "period" in problem["detail"]


@pytest.mark.parametrize(
    "frequency, read",
    [("Daily", "1 day"), ("P1D", "1 day"), ("PT30M", "30 minutes"), ("business_day", "1 weekday")],
)
def test_other_spellings_of_a_frequency(api, frequency, read):
    answer = walk(api, every("2024-01-01", 4, days=1), frequency=frequency)
    assert answer["result"]["frequency"] == read


def test_london_months_written_in_utc(api):
    firsts = [datetime(2023, month, 1) for month in range(1, 13)]
    times = [t - timedelta(hours=4 <= t.month <= 10) for t in firsts]
    result = walk(api, times)
    assert result["rows"][0]["t"] == "2024-01-01T00:00:00Z"
    assert result["result"]["n_missing"] == 0


def test_years_may_be_newest_first(api):
    data = {"year": list(range(2020, 2010, -1)), "v": [9, 1, 4, 2, 5, 3, 6, 2, 7, 1]}
    first = api.post("/v1/forecasts", {"data": data, "order": [0, 1, 0]})["rows"][0]
    assert (first["t"], first["value"]) == (2021, pytest.approx(9))
    result = api.post("/v1/forecasts", {"data": data, "kind": "var", "order": 1})["result"]
    assert result["columns"] == ["v"]


@pytest.mark.parametrize(
    "header, rows, following",
    [
        ("year,month", ["1949,November", "1949,Dec.", "1950,january"], "1950-02-01T00:00:00Z"),
        ("Month,Year", ["01,1950", "11,1949", "12,1949"], "1950-02-01T00:00:00Z"),
        ("year,quarter", ["1949,Q3", "1949,Q4", "1950,Q1"], "1950-04-01T00:00:00Z"),
        ("year,quarter,month", ["1949,4,11", "1949,4,12", "1950,1,1"], "1950-02-01T00:00:00Z"),
        ("year,month,day", ["2024,2,27", "2024,2,28", "2024,2,29"], "2024-03-01T00:00:00Z"),
        ("year,month,day,hour", [f"2024,2,29,{h}" for h in (22, 23, 24)], "2024-03-01T01:00:00Z"),
        ("year,month,day,time", [f"2024,2,9,8:{m}" for m in (10, 20, 30)], "2024-02-09T08:40:00Z"),
    ],
)
def test_a_date_may_be_spread_over_columns(api, header, rows, following):
    body = f"{header},v\n" + "".join(f"{row},{k * k}\n" for k, row in enumerate(rows))
    assert api.post("/v1/forecasts", body, order="0,1,0")["rows"][0]["t"] == following


def test_a_year_and_a_month_equal_one_column_of_dates(api, name):
    dated = (DATA / "airpassengers.csv").read_text().splitlines()[1:]
    lines = [f"{line[:4]},{line[5:7]},{line.split(',')[1]}\n" for line in dated]
    header, path = "year,month,passengers\n", f"/v1/models/{name}"
    api.put(path, header + "".join(lines[:-2]), kind="arima", order="0,1,0")
    api.post(path + "/observations", header + "".join(lines[-2:]))
    want = api.post("/v1/forecasts", DATA / "airpassengers.csv", order="0,1,0")["rows"]
    rows = api.get(path + "/forecast")["rows"]
    assert [(r["t"], round(r["value"])) for r in rows] == [(r["t"], 432) for r in want]

    whole = header + "".join(lines)
    options = {"order": "0,1,0", "horizon": 1, "value": "passengers"}
    assert api.post("/v1/forecasts", whole, time="year", aggregate="sum", **options)["rows"][0][
        "t"
    ] == pytest.approx(1961)
    assert len(api.post("/v1/forecasts", whole, group_by="month", **options)["rows"]) == 12


@pytest.mark.parametrize("row, field", [("2023,13,1", "month"), ("2023,2,29", "day")])
def test_columns_that_make_no_date_are_refused(api, row, field):
    problem = api.post("/v1/forecasts", f"year,month,day,v\n2023,1,1,5\n{row},6\n", status=422)
    assert (problem["field"], problem["line"]) == (field, 3)


def test_a_month_that_is_missing_from_the_first_row_is_named(api):
    problem = api.post("/v1/forecasts", "year,month,v\n2023,NA,5\n2023,2,6\n", status=422)
    assert (problem["field"], problem["line"]) == ("month", 2)


def test_numbered_times_in_no_order_get_a_warning(api):
    assert "time=t" in walk(api, [3, 1, 2, 4], value="v")["warnings"][0]


@pytest.mark.parametrize(
    "body",
    [
        {"data": {"2024-01-03": 7, "2024-01-01": 5, "2024-01-02": 4}},
        {"data": {"v": {"2024-01-03": 7, "2024-01-01": 5, "2024-01-02": 4}}},
        {"data": {"d": ["2024-01-02", "2024-01-03"], "v": ["4", "7"]}, "value": "v"},
        {"data": [{"d": f"2024-01-0{d}", "a": None, "v": d + 4, "z": None} for d in (2, 3)]},
    ],
)
def test_other_shapes_of_a_series(api, body):
    first = api.post("/v1/forecasts", {**body, "order": [0, 1, 0]})["rows"][0]
    assert (first["t"], first["value"]) == ("2024-01-04T00:00:00Z", pytest.approx(7))


def test_appended_rows_are_read_as_the_first_were(api):
    options = "kind=arima&order=0,1,0&date_format=%25d/%25m/%25Y&decimal=comma&na_values=-999"
    api.put(f"/v1/models/dialect?{options}", "d;v\n01/02/2024;1.005\n02/02/2024;1.002\n")
    for row in "03/02/2024;1.001", "04/02/2024;-999", "2024-02-05;7,5":
        api.post("/v1/models/dialect/observations", f"d;v\n{row}\n")
    rows = api.get("/v1/models/dialect/history")["rows"]
    assert [row["observed"] for row in rows] == [1005, 1002, 1001, None, 7.5]


def test_appends_that_may_surprise_their_sender_get_a_warning(api):
    api.put("/v1/models/flat", {"kind": "arima", "data": {"t": months(8, 1), "v": [5] * 8}})

    def warnings(time, value):
        answer = api.post("/v1/models/flat/observations", {"data": {"t": time, "v": value}})
        return " ".join(answer["warnings"]) if "warnings" in answer else ""

    assert warnings("2021-09-01", 5) == ""
    assert "nearer, 2021-11-01" in warnings("2021-10-31", 5)
    assert "refit_every" in warnings("2021-12-01", 9)
