"""Fixtures for the tests of the real binary. Mark a test `slow` to leave it to the longer suite."""

import contextlib
import os
import uuid

import pytest
from daemon import Daemon
from postgres import Postgres


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: part of the longer suite, on the release build only")
    config.addinivalue_line("markers", "sqlite: not run again on PostgreSQL")


@pytest.fixture(scope="session")
def new_db(tmp_path_factory):
    """Makes the location of an empty store."""
    if os.environ.get("LATENTD_TEST_ENGINE") == "postgresql":
        with Postgres() as server:
            yield server.new_database
    else:
        yield lambda: str(tmp_path_factory.mktemp("store") / "latentd.db")


@pytest.fixture(scope="session")
def api(new_db):
    """One daemon for the tests that need none of their own."""
    with Daemon(new_db()) as daemon:
        yield daemon


@pytest.fixture
def start(new_db):
    """start(*flags, db=None) gives a daemon of the test's own, on a new store unless told."""
    with contextlib.ExitStack() as stack:
        yield lambda *flags, db=None, **popen: stack.enter_context(
            Daemon(db or new_db(), *flags, **popen)
        )


@pytest.fixture
def name():
    return "test-" + uuid.uuid4().hex[:12]
