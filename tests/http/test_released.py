"""What a release stored opens, whole, in every later one.

Each folder of tests/data/released holds a store as a crash left it, an export of everything in it,
and the answers that the release then gave. They are never changed. When a format changes, add one:
    /usr/bin/python3 tests/http/test_released.py NAME
"""

import gzip
import json
import pathlib
import sys
import tarfile
import tempfile

import pytest
from daemon import DATA, Daemon
from kinds import KINDS, create_all, use

RELEASED = DATA / "released"
FOREVER = ["--idempotency-seconds", 100 * 365 * 86400]
KEY = {"Idempotency-Key": "released"}
KEYED = "/v1/filters/kalman/observations"
PENDING = "/v1/models/pending"

pytestmark = pytest.mark.sqlite


def continue_with(daemon, kind):
    return [daemon.get(kind["path"]).json(), *(answer.json() for answer in use(daemon, kind))]


def assert_kept(got, then, where):
    """A later release may add members, and another processor may round differently."""
    if isinstance(then, dict):
        for key in then.keys() - {"warnings"}:
            assert_kept(got[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(got) == len(then), where
        for place, pair in enumerate(zip(got, then)):
            assert_kept(*pair, f"{where}[{place}]")
    else:
        assert got == (pytest.approx(then, 2e-3, 2e-3) if type(then) is float else then), where


@pytest.fixture(params=sorted(RELEASED.glob("*")), ids=lambda folder: folder.name)
def release(request, tmp_path):
    with tarfile.open(request.param / "stored.tar.gz") as archive:
        archive.extractall(tmp_path)
    return json.loads(gzip.decompress((request.param / "answers.json.gz").read_bytes()))


def test_every_kind_is_guarded(api):
    newest = sorted(RELEASED.glob("*"))[-1] / "answers.json.gz"
    kinds = json.loads(gzip.decompress(newest.read_bytes()))["kinds"]
    for family, names in api.get("/v1")["kinds"].items():
        held = {kind["answers"][0]["kind"] for kind in kinds if f"/{family}/" in kind["path"]}
        assert held == set(names)


def test_the_store_opens_and_continues(release, start, tmp_path):
    daemon = start(*FOREVER, db=tmp_path / "latentd.db")
    assert daemon.post(KEYED, {"z": 10}, headers=KEY).json() == release["receipt"]
    for kind in release["kinds"]:
        assert_kept(continue_with(daemon, kind), kind["answers"], kind["path"])
    assert daemon.get(PENDING, wait=120)["status"] == "ready"


def test_the_exports_import_and_continue(release, start, tmp_path):
    daemon = start()
    for kind in release["kinds"]:
        daemon.put(kind["path"] + "/import", tmp_path / export_name(kind), status=201)
        assert_kept(continue_with(daemon, kind), kind["answers"], kind["path"])


def export_name(kind):
    return kind["path"].removeprefix("/v1/").replace("/", "-") + ".export"


def record_release(folder, work):
    folder.mkdir(parents=True)
    daemon = Daemon(work / "latentd.db", *FOREVER)
    create_all(daemon)
    rows = next(kind for kind in KINDS if kind["path"].endswith("pca"))["definition"]["data"]
    receipt = daemon.post(KEYED, {"z": 10}, headers=KEY).json()
    for kind in KINDS:
        (work / export_name(kind)).write_bytes(daemon.get(kind["path"] + "/export").body)
    daemon.put(PENDING, {"kind": "tsne", "max_iter": 20_000, "tol": 0, "data": rows}, wait=0)
    daemon.kill()
    with tarfile.open(folder / "stored.tar.gz", "w:gz") as archive:
        for file in sorted(work.iterdir()):
            archive.add(file, file.name)
    with Daemon(work / "latentd.db", *FOREVER) as daemon:
        kinds = [{**kind, "answers": continue_with(daemon, kind)} for kind in KINDS]
    answers = json.dumps({"receipt": receipt, "kinds": kinds}).encode()
    (folder / "answers.json.gz").write_bytes(gzip.compress(answers))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record_release(RELEASED / sys.argv[1], pathlib.Path(scratch))
