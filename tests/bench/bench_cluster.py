"""A node on PostgreSQL beside one on SQLite, and what an observation costs the database."""

import os
import pathlib

from bench_filters import observation_load
from daemon import Daemon
from harness import Row, duration, latentd, rates
from postgres import Postgres


def cpu_seconds(pid):
    """Of a process and its children, whether running or ended."""
    ticks = 0
    for file in pathlib.Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = file.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        if str(pid) in (file.parent.name, fields[1]):
            ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def counters(server, daemon):
    return {
        "writes": daemon.metric("latentd_commit_writes_total"),
        "commits": daemon.metric("latentd_commits_total"),
        "wal": float(server.sql("SELECT pg_current_wal_lsn() - '0/0'")),
        "size": float(server.sql("SELECT pg_database_size(current_database())")),
        "database": cpu_seconds(server.process.pid),
        "node": cpu_seconds(daemon.process.pid),
    }


def bench_postgresql():
    with latentd() as alone, Postgres(fsync=True) as server, Daemon(server.url) as daemon:
        loads = observation_load(alone), observation_load(daemon)
        before = counters(server, daemon)
        embedded, rate = rates(*loads)
        used = {name: value - before[name] for name, value in counters(server, daemon).items()}
    each = {name: value / used["writes"] for name, value in used.items()}
    yield Row(
        "Durable single observations on PostgreSQL, one node",
        f"{rate:,.0f}/s",
        f"latentd on SQLite: {embedded:,.0f}/s",
        rate / embedded,
        0.5,
    )
    yield Row(
        "PostgreSQL's cost for each of them",
        f"{duration(each['database'])} of CPU",
        quality=f"{each['wal']:.0f} B of WAL, {each['size']:.0f} B stored, "
        f"{1 / each['commits']:.0f} to a commit; the node takes {duration(each['node'])} of CPU",
    )
