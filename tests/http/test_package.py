"""The Debian package, unpacked and used away from the checkout."""

import gzip
import os
import subprocess

import daemon
import pytest
from daemon import DATA, ROOT

pytestmark = pytest.mark.slow


def shell(command, **more):
    return subprocess.check_output(command, shell=True, text=True, **more)


def test_the_package_runs_the_three_jobs_and_its_library_links(tmp_path, monkeypatch, start):
    package = shell(f"{ROOT}/deploy/package/build").strip()
    shell(f"dpkg-deb --extract {package} {tmp_path}")
    assert "libmicrohttpd" in shell(f"dpkg-deb --field {package} Depends")
    manual = gzip.decompress((tmp_path / "usr/share/man/man1/latentd.1.gz").read_bytes())
    assert rb"\-\-token\-file" in manual
    assert "ProtectSystem=strict" in (tmp_path / "lib/systemd/system/latentd.service").read_text()

    monkeypatch.setattr(daemon, "BINARY", tmp_path / "usr/bin/latentd")
    installed = start(cwd=tmp_path)
    nile = {"F": 1, "H": 1, "Q": 1469, "R": 15099, "x0": [0], "P0": 1e7}
    installed.put("/v1/filters/nile", nile)
    installed.post("/v1/filters/nile/observations", DATA / "nile.csv")
    assert len(installed.post("/v1/embeddings", DATA / "iris.csv")["embedding"]) == 150
    assert len(installed.post("/v1/forecasts", DATA / "airpassengers.csv")["rows"]) == 10

    libraries = next(tmp_path.glob("usr/lib/*/pkgconfig")).parent
    env = {**os.environ, "PKG_CONFIG_PATH": f"{libraries}/pkgconfig", "LD_LIBRARY_PATH": libraries}
    flags = shell("pkg-config --cflags --libs latent", env=env).replace("/usr/", f"{tmp_path}/usr/")
    flags = f"-L{libraries} {flags.strip()}"
    shell(f"cc usr/share/doc/latentd/docs/examples/nile.c {flags} -o nile", cwd=tmp_path)
    printed = [float(line.split()[0]) for line in shell(f"{tmp_path}/nile", env=env).splitlines()]
    served = installed.get("/v1/filters/nile/history", limit=5)["rows"]
    assert printed == pytest.approx([row["x_0"] for row in served], abs=1e-3)

    headers = " ".join(map(str, (tmp_path / "usr/include").rglob("*.h")))
    shell(f"cc -std=c11 -fsyntax-only -I{tmp_path}/usr/include/latent {headers}")
