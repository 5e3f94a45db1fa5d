"""Two daemons on one PostgreSQL database, behind HAProxy with the configuration in deploy/."""

import contextlib
import http.client
import os
import shutil
import subprocess

from daemon import ROOT, Client, Daemon, until
from postgres import free_port

HAPROXY = shutil.which("haproxy") or "/usr/sbin/haproxy"


def status_of(client, path):
    """None when the connection fails."""
    try:
        return client.get(path, status=None).status
    except (OSError, http.client.HTTPException):
        return None


class Cluster(Client):
    """Its own calls go through HAProxy. Each of `nodes` keeps its port over a restart."""

    def __init__(self, db, *flags):
        super().__init__(f"http://127.0.0.1:{free_port()}")
        self.db = db
        with contextlib.ExitStack() as stack:
            self.nodes = [stack.enter_context(Daemon(db, *flags)) for _ in range(2)]
            addresses = {"CLUSTER_LISTEN": f"127.0.0.1:{self.port}"}
            for number, node in enumerate(self.nodes, 1):
                addresses[f"CLUSTER_NODE_{number}"] = f"127.0.0.1:{node.port}"
                node.flags += ["--listen", f"127.0.0.1:{node.port}"]
            command = [HAPROXY, "-q", "-db", "-f", ROOT / "deploy/cluster/haproxy.cfg"]
            proxy = stack.enter_context(subprocess.Popen(command, env=os.environ | addresses))
            stack.callback(proxy.terminate)
            self.await_ready()
            self.stack = stack.pop_all()

    def await_ready(self):
        until(lambda: all(status_of(one, "/readyz") == 200 for one in (self, *self.nodes)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stack.close()
