"""Every ```sh block of the README and the manual runs as written, a page to a fresh daemon."""

import re
import subprocess

import pytest
from daemon import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# A curl that ends the script, from inside a pipeline too, unless it gets a 2xx. Its status 23 only
# means that the reader, such as head, had enough.
STRICT = """
set -eu
curl() { command curl --no-progress-meter --fail-with-body "$@" || [ $? = 23 ] || kill $$; }
"""


def examples(page):
    return re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_run(page, start, tmp_path):
    daemon = start()
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    script = "\n".join(examples(page)).replace("localhost:7411", f"localhost:{daemon.port}")
    ran = subprocess.run(
        ["bash", "-c", STRICT + script], cwd=tmp_path, capture_output=True, timeout=240
    )
    assert ran.returncode == 0, (ran.stdout[-1000:] + ran.stderr[-1000:]).decode(errors="replace")


def test_the_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
