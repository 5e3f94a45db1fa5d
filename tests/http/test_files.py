"""A file saved in any ordinary way gives what the clean file gives, or a refusal that says why."""

import csv
import datetime
import gzip
import io
import json

import numpy as np
import pytest
from daemon import DATA, npy

LEVEL = {"F": 1, "H": 1, "Q": 1469, "R": 15099, "x0": [1000], "P0": 1e7}


def rows_of(file):
    return list(csv.reader((DATA / file).open()))


def saved(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def is_number(cell):
    return cell.replace(".", "").isdigit()


def respelt(rows, spell):
    """With `spell` applied to every number but a year."""
    return [
        [spell(float(c)) if is_number(c) and key != "year" else c for key, c in zip(rows[0], row)]
        for row in rows
    ]


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def records(rows):
    return [
        {key: float(cell) if is_number(cell) else cell for key, cell in zip(rows[0], row)}
        for row in rows[1:]
    ]


def form(file, **fields):
    parts = [(f'name="{key}"', str(value).encode()) for key, value in fields.items()]
    parts.append(('name="upload"; filename="table.csv"', file))
    head = "--cut\r\nContent-Disposition: form-data; {}\r\n\r\n"
    return b"".join(head.format(n).encode() + data + b"\r\n" for n, data in parts) + b"--cut--\r\n"


WAYS = {
    "excel": lambda rows: saved(rows, lineterminator="\r\n").encode("utf-8-sig"),
    "old mac": lambda rows: saved(rows, lineterminator="\r"),
    "utf-16": lambda rows: saved(rows, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: saved(rows, delimiter="|").encode("utf-16-be"),
    "utf-32": lambda rows: saved(rows).encode("utf-32"),
    "windows-1252": lambda rows: saved(respelt(rows, "{} €".format)).encode("cp1252"),
    "german": lambda rows: "sep=;\n" + saved(respelt(rows, german), delimiter=";"),
    "dollars": lambda rows: saved(respelt(rows, "${:,.2f}".format)),
    "aligned": lambda rows: "".join("".join(f"{c:>14}" for c in row) + "\n" for row in rows),
    "quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "title": lambda rows: "Report, 2024\n# exported\n\n" + saved(rows) + "\nSource: a book\n",
    "empty rows": lambda rows: saved(rows[:5] + [[], [""] * len(rows[0])] + rows[5:]),
    "capitals": lambda rows: saved([[key.upper() for key in rows[0]]] + rows[1:]),
    "pandas": lambda rows: saved([[i - 1 if i else ""] + row for i, row in enumerate(rows)]),
    "write.table": lambda rows: saved(
        rows[:1] + [[i + 1] + row for i, row in enumerate(rows[1:])], delimiter=" "
    ),
    "json lines": lambda rows: "".join(json.dumps(row) + "\n" for row in records(rows)),
    "json in utf-16": lambda rows: json.dumps({"data": records(rows)}).encode("utf-16"),
    "gzip": lambda rows: gzip.compress(saved(rows[:9]).encode())
    + gzip.compress(saved(rows[9:]).encode()),
    "form": lambda rows: form(gzip.compress(saved(rows).encode())),
}


def embed(api, body, **query):
    return api.post("/v1/embeddings", body, **query)["embedding"]


def forecast(api, body, **query):
    return api.post("/v1/forecasts", body, order="0,1,0", horizon=2, **query)["rows"]


def estimate(api, name, body):
    api.put(f"/v1/filters/{name}", LEVEL)
    answer = api.post(f"/v1/filters/{name}/observations", body)
    return [answer[key] for key in ("step", "t", "x", "log_likelihood")]


@pytest.mark.parametrize("way", WAYS)
def test_the_three_jobs_read_it_as_they_read_the_clean_file(api, name, way):
    def both(file):
        return WAYS[way](rows_of(file)), DATA / file

    varied, clean = both("iris.csv")
    assert embed(api, varied) == embed(api, clean)
    varied, clean = both("airpassengers.csv")
    got, want = forecast(api, varied), forecast(api, clean)
    assert [{**row, "series": row["series"].lower()} for row in got] == want
    varied, clean = both("nile.csv")
    assert estimate(api, name, varied) == estimate(api, name + "-clean", clean)


@pytest.mark.parametrize(
    "spelling", ["%b-%y", "%B %Y", "%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"]
)
def test_months_in_any_spelling(api, spelling):
    head, *rows = rows_of("airpassengers.csv")
    dated = [[datetime.datetime.strptime(t, "%Y-%m").strftime(spelling), n] for t, n in rows]
    assert forecast(api, saved([head] + dated)) == forecast(api, DATA / "airpassengers.csv")


def test_doubtful_dates_ask_for_their_format_only_when_they_are_used(api):
    text = "when,a,b\n" + "".join(f"{day:02}/03/2024,{day % 3},{day}\n" for day in range(1, 11))
    refusal = api.post("/v1/forecasts", text, status=422, value="a")
    assert (refusal["field"], refusal["line"]) == ("date_format", 2)
    rows = forecast(api, text, value="a", date_format="%d/%m/%Y")
    assert rows[0]["t"] == "2024-03-11T00:00:00Z"
    assert len(embed(api, text)) == 10


def test_a_typo_is_quoted_with_its_line(api):
    rows = rows_of("iris.csv")
    rows[40][1] = "3.O"
    refusal = api.post("/v1/embeddings", saved(rows), status=422)
    assert "'3.O'" in refusal["detail"]
    assert (refusal["field"], refusal["line"]) == ("sepal_width", 41)
    assert len(embed(api, saved(rows), labels="sepal_width")) == 150


@pytest.mark.parametrize("file", ["iris.csv", "nile.csv", "airpassengers.csv"])
def test_a_file_that_lost_its_newlines_says_so(api, file):
    stripped = (DATA / file).read_text().replace("\n", "")
    assert "--data-binary" in api.post("/v1/embeddings", stripped, status=422)["detail"]


@pytest.mark.parametrize("kind", ["f2", "f4", "f8", "g", "i1", "i2", "i4", "i8", "u1", "u8", "?"])
def test_npy_of_any_type_order_and_endianness(api, kind):
    values = np.random.default_rng(1).normal(0, 3, (7, 3, 2))
    values = {"u": abs(values), "?": values > 0}.get(kind[0], values).astype(kind)
    want = embed(api, {"data": values.reshape(7, 6).astype(float)})
    swapped = values.astype(values.dtype.newbyteorder(">"))
    for array in (values, values.reshape(7, 6)), (swapped, swapped.reshape(7, 6)):
        for shaped in array:
            assert embed(api, npy(shaped)) == want
            assert embed(api, npy(np.asfortranarray(shaped))) == want


def test_a_form_carries_options_beside_its_file(api):
    values = np.arange(12.0).reshape(4, 3) ** 2
    assert embed(api, form(npy(values), n_components=1)) == embed(api, npy(values), n_components=1)


@pytest.mark.parametrize(
    "body, status, words",
    [
        (npy(np.ones((3, 2)))[:-1], 400, "needs 48 bytes"),
        (npy(np.ones((3, 2), complex)), 422, "astype"),
        (npy(np.array([[1, 2], [3, np.inf]])), 422, "row 2 of column '1'"),
        (gzip.compress(b"1,2\n3,4\n")[:-9], 400, "cut short"),
        (form(b"1,2\n")[:-9], 400, "boundary"),
        (b"PK\3\4\0\0[Content_Types].xml xl/workbook.xml", 422, "CSV"),
        (b"PAR1\x15\4\x15", 422, "Parquet"),
        (b'{"data": [[1, 2], [3, 4]', 400, "column 25"),
    ],
    ids=["short", "complex", "infinite", "gzip", "form", "xlsx", "parquet", "json"],
)
def test_what_cannot_be_read_is_named(api, body, status, words):
    assert words in api.post("/v1/embeddings", body, status=status)["detail"]


def test_the_body_limit_holds_after_unpacking(start):
    daemon = start("--max-body", 100000)
    refusal = daemon.post("/v1/embeddings", gzip.compress(b"1,2\n" * 100000), status=413)
    assert "--max-body" in refusal["detail"]


def test_years_above_fractions_are_a_header(api):
    answer = api.post("/v1/embeddings", "2020,2021\n1.5,2.5\n3.5,1.2\n4.1,2.2\n")
    assert answer["result"]["columns"] == ["2020", "2021"]
    assert "header=false" in answer["warnings"][0]
