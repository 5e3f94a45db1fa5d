"""Creating filters, and the forms that observations take."""

import numpy as np
import pytest
from daemon import DATA, npy
from filtering import LEVEL, TRACKER, create, reference, walk

approx = pytest.approx


def test_the_nile_series_gives_what_statsmodels_gives(api, name):
    path = create(api, name, Q=1469.1, R=15099, P0=1e7)
    last = api.post(path + "/observations", DATA / "nile.csv")
    assert (last["step"], last["t"], last["time"]) == (100, 1970, "year")
    assert last["x"] == approx([798.37], abs=0.005)
    assert last["log_likelihood"] == approx(-641.59, abs=0.005)
    assert api.get(path + "/history", smooth=True)["rows"][27]["x_0"] == approx(999.59, abs=0.005)
    row = api.get(path + "/forecast", horizon=3)["rows"][2]
    assert (row["t"], row["std"]) == (1973, approx(153.42, abs=0.005))


def test_a_put_is_repeatable_and_replaces_only_when_told(api, name):
    path = create(api, name)
    api.post(path + "/observations", {"z": 1})
    document = api.get(path).json()
    assert api.put(path, {"kind": "kalman", **LEVEL, "Q": 1.0}, status=200).json() == document
    api.put(path, document["definition"], status=200)
    api.put(path, {**LEVEL, "Q": 2}, status=409)
    assert api.put(path, LEVEL, replace=True, status=200)["estimate"]["step"] == 0
    assert api.get(path + "/history")["rows"] == []
    assert api.get("/v1/filters", after=name[:-1], limit=1)["rows"][0]["name"] == name
    api.delete(path, status=204)
    api.delete(path, status=404)
    api.post(path + "/observations", {"z": 1}, status=404)


@pytest.mark.parametrize(
    "changes, field, word",
    [
        ({"R": None}, "R", "required"),
        ({"F": None}, "F", "dynamics"),
        ({"A": 0}, "A", "keep one"),
        ({"F": [[1, 0], [0, 1]]}, "F", "1 x 1"),
        ({"B": [[1], [1]]}, "B", "1 x 1"),
        ({"Q": -1}, "Q", "definite"),
        ({"x0": [0, 0], "P0": [[1, 0.5], [0, 1]]}, "P0", "symmetric"),
        ({"gate": 1}, "gate", "probability"),
        ({"states": ["t"]}, "states", '"t"'),
        ({"states": ["nis"]}, "states", '"nis"'),
        ({"x0": [0, 0], "states": ["a", "a_std"]}, "states", '"a_std"'),
        ({"measurements": ["a", "b"]}, "measurements", "2 names"),
        ({"angles": ["heading"]}, "angles", "heading"),
        ({"kind": "kalmann"}, "kind", '"kalman"'),
        ({"h": ["x[0]"]}, "h", "ekf"),
        ({"gatee": 0.9}, "gatee", '"gate"'),
        ({"model": "absent"}, "model", "absent"),
    ],
)
def test_a_bad_definition_names_its_cause(api, name, changes, field, word):
    problem = api.put(f"/v1/filters/{name}", {**LEVEL, **changes}, status=422)
    assert problem["field"] == field and word in problem["detail"]
    api.get(f"/v1/filters/{name}", status=404)


def test_every_spelling_of_a_batch_gives_one_estimate(api, name):
    z = walk(6)
    z[2, 1] = np.nan
    rows = [[None if np.isnan(value) else value for value in row] for row in z.tolist()]
    cells = [["" if value is None else repr(value) for value in row] for row in rows]
    bodies = [
        rows,
        {"data": rows},
        [{"z": row} for row in rows],
        [{"z": {"b": b, "a": a}} for a, b in rows],
        [{"b": b, "a": a, "other": 1} for a, b in rows],
        {"data": {"p": z[:, 0], "q": [b for _, b in rows]}, "columns": ["p", "q"]},
        "t,b,a\n" + "".join(f"{t},{b},{a}\n" for t, (a, b) in enumerate(cells)),
        npy(z),
    ]
    filtered, _ = reference([TRACKER] * len(z), z)
    for index, body in enumerate(bodies):
        path = create(api, f"{name}-{index}", TRACKER, measurements=["a", "b"])
        answer = api.post(path + "/observations", body, all=True)
        assert np.array([each["x"] for each in answer["estimates"]]) == approx(filtered[:, ::2])
        assert answer["estimates"][2]["innovation"][1] is None
        assert answer["P"] == api.get(path)["estimate"]["P"]


def test_one_observation_in_its_short_forms(api, name):
    path = create(api, name, measurements=["flow"]) + "/observations"
    assert api.post(path, [1, None, 3])["step"] == 3
    assert api.post(path, [])["step"] == 3
    assert api.post(path, z=2, t=7)["t"] == 7
    assert api.post(path, {"flow": 2, "t": 8})["t"] == 8
    assert api.post(path, {"z": None})["nis"] is None
    assert "P" not in api.post(path, {"z": 1, "covariance": False})


def test_a_table_brings_its_controls_steps_and_noise(api, name):
    definition = {"A": -0.5, "B": 2, "Qc": 1, "H": 1, "R": 1, "x0": [0], "P0": 1}
    listed = [{"z": 1, "u": 3, "dt": 0.5, "R": 4}, {"z": 2, "u": -1, "dt": 2}]
    wanted = api.post(create(api, name, definition) + "/observations", listed)["x"]
    table = "level,push,dt,R\n1,3,0.5,4\n2,-1,2,\n"
    answer = api.post(create(api, name + "2", definition) + "/observations", table, controls="push")
    assert (answer["x"], answer["columns"], answer["controls"]) == (wanted, ["level"], ["push"])


@pytest.mark.parametrize(
    "body, status, word",
    [
        ([{"z": 1}, {"z": [1, 2]}], 422, "observation 2"),
        ([{"z": 1, "t": 9}, {"z": 1, "t": 8}], 409, "earlier"),
        ("t,z\n9,1\n8,1\n", 409, "line 3"),
        ("a,b\n1,2\n", 422, "columns"),
        ([{"z": 1}, {"z": 1, "r": 2}], 422, '"r"'),
        ([{"z": 1}, {"z": 1e300}], 422, "overflow"),
        ({"z": "high"}, 422, "high"),
        ({"z": {"flow": 1}}, 422, "flow"),
        ({"z": 1, "u": 1}, 422, "control"),
        ({"z": 1, "dt": -1}, 422, "negative"),
        ({"z": 1, "R": -1}, 422, "definite"),
        ({"z": 1, "H": [[1, 2]]}, 422, "1 x 1"),
        ({"z": 1, "t": "2024-01-01"}, 422, "plain numbers"),
        ({}, 422, "no reading"),
        (None, 422, "no observation"),
    ],
)
def test_a_refused_batch_changes_nothing(api, name, body, status, word):
    path = create(api, name)
    api.post(path + "/observations", {"z": 1, "t": 5})
    before = api.get(path).json()
    assert word in api.post(path + "/observations", body, status=status)["detail"]
    assert api.get(path).json() == before
    assert len(api.get(path + "/history")["rows"]) == 1


def test_Q_beside_a_presets_own_noise_gets_a_warning(api, name):
    preset = {"preset": "level", "Q": 0.1, "R": 1}
    assert "q = 0" in api.put(f"/v1/filters/{name}", preset)["warnings"][0]
    assert not api.put(f"/v1/filters/{name}2", {**preset, "q": 0}).json().get("warnings")


def test_a_preset_steps_by_the_seconds_between_dates(api, name):
    preset = {"preset": "constant_acceleration", "dimensions": 2, "q": 3, "R": 1, "P0": 0}
    path = create(api, name, preset) + "/observations"
    api.post(path, {"z": None, "t": "2024-01-01T01:00:00+01:00", "dt": 0})
    last = api.post(path, {"z": None, "t": 1704067202000}, time_unit="ms")
    t = 2
    noise = [[t**5 / 20, t**4 / 8, t**3 / 6], [t**4 / 8, t**3 / 3, t**2 / 2]]
    noise.append([t**3 / 6, t**2 / 2, t])
    assert last["t"] == "2024-01-01T00:00:02Z"
    assert np.array(last["P"]) == approx(3 * np.kron(noise, np.eye(2)))
    assert api.post(path, {"z": None, "t": last["t"]})["P"] == last["P"]


def test_a_large_filter_gives_its_covariance_on_request(api, name):
    path = create(api, name, x0=[0] * 65)
    last = api.post(path + "/observations", {"z": [3] * 65})
    assert "P" not in last and last["x"] == approx([2] * 65)
    assert np.array(api.get(path, covariance=True)["estimate"]["P"]) == approx(np.eye(65) * 2 / 3)
    assert api.get(path + "/history")["rows"][0]["x_64_std"] == approx(np.sqrt(2 / 3))
    api.put(path, {**LEVEL, "x0": [0] * 5000}, replace=True, status=413)


def test_forecasts_run_forward_with_a_control_and_backward(api, name):
    path = create(api, name, F=2, B=1, H=3, x0=[8], states=["size"]) + "/forecast"
    ahead = api.get(path, horizon=2, u=1, level=50)["rows"]
    assert [(row["value"], row["std"] ** 2) for row in ahead] == [
        (51, approx(46)),
        (105, approx(190)),
    ]
    behind = api.get(path, horizon=-2, of="state")["rows"]
    assert [(row["step"], row["series"], row["value"]) for row in behind] == [
        (-1, "size", 4),
        (-2, "size", 2),
    ]
    for bad in ({"horizon": 0}, {"horizon": 1.5}, {"horizon": 5000}, {"u": "1,2"}):
        api.get(path, status=422, **bad)


def test_many_filters_in_one_request_succeed_and_fail_apart(api, name):
    first, second = name + "b", name + "a"
    paths = [create(api, each) for each in (first, second)]
    observations = [
        {"filter": first, "z": 3, "t": 2},
        {"filter": second, "z": 1e300},
        {"filter": first, "z": 1, "t": 1},
        {"filter": name, "z": 1},
        {"z": 1},
        {"filter": second, "z": 6},
        {"filter": first, "z": 2},
    ]
    results = api.post("/v1/observations", observations)["results"]
    assert [result["status"] for result in results] == [200, 422, 409, 404, 422, 200, 200]
    assert [results[i]["x"] for i in (0, 5, 6)] == [approx([2]), approx([4]), approx([2])]
    assert [len(api.get(path + "/history")["rows"]) for path in paths] == [2, 1]


@pytest.mark.parametrize("count", [2, 40])
def test_measurements_are_found_by_name_in_any_order(api, name, count):
    names = [f"é{i}" for i in range(count)]
    path = create(api, name, F=0, R=0, x0=0, states=names, measurements=names) + "/observations"
    row = {names[i]: i + 1 for i in reversed(range(count))}
    capitals = {key.upper(): [value] for key, value in row.items()}
    both = {**capitals, "É0": [9], "é0": [1]}
    for body in ({"z": row}, row, [row], {"data": capitals}, {"data": both}):
        assert api.post(path, body)["x"] == approx(list(range(1, count + 1)))
    for stranger in ("é", "é" * 500):
        assert api.post(path, {"z": {stranger: 1}}, status=422)["field"] == "z"


def test_a_measurement_called_u_leaves_the_control_alone(api, name):
    path = create(api, name, x0=[0, 0], B=[1, 1], measurements=["u", "v"])
    assert api.post(path + "/observations", {"z": None, "u": 3}, all=True)["x"] == [3, 3]


def test_a_reading_may_be_a_column(api, name):
    path = create(api, name, x0=[0, 0])
    assert api.post(path + "/observations", {"z": [[3], [None]]})["x"] == approx([2, 0])


@pytest.mark.parametrize("definition", [{"preset": "constant_velocity"}, {**LEVEL, "x0": 0}])
def test_H_alone_can_give_the_number_of_states(api, name, definition):
    path = create(api, name, definition, H=np.eye(2, 4).tolist(), R=1)
    assert len(api.get(path)["states"]) == 4


def test_date_format_holds_for_observations_as_for_tables(api, name):
    path = create(api, name) + "/observations"
    assert "date_format" in api.post(path, {"t": "01/02/2020", "z": 1}, status=422)["detail"]
    spellings = {"01/02/2020": "%d/%m/%Y", "2020-01-02": "%Y-%d-%m", 20200201: "%Y%m%d"}
    for t, spelling in spellings.items():
        observation = {"t": t, "z": 1}
        assert api.post(path, [observation], date_format=spelling)["t"] == "2020-02-01T00:00:00Z"
        many = api.post("/v1/observations", [{**observation, "filter": name}], date_format=spelling)
        assert many["results"][0]["t"] == "2020-02-01T00:00:00Z"
    assert api.post(path, {"t": "2021-01-01", "z": 1}, date_format="%K", status=422)["field"] == "t"
