"""A private PostgreSQL server, from Debian's package, on a free loopback port."""

import itertools
import os
import pathlib
import shutil
import signal
import socket
import subprocess
import tempfile

from daemon import until

# The server refuses to run as root.
OWNER = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}


def program(name):
    found = pathlib.Path("/usr/lib/postgresql").glob(f"*/bin/{name}")
    return max(found, key=lambda path: float(path.parts[-3]))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Postgres:
    """Settings are the server's. Without `fsync=True` it survives any crash but the machine's."""

    def __init__(self, fsync=False, **settings):
        self.port = free_port()
        self.url = self.database_url("postgres")
        self.numbers = itertools.count(1)
        self.process = None
        self.settings = {
            "port": self.port,
            "listen_addresses": "127.0.0.1",
            "unix_socket_directories": "",
            "fsync": fsync,
            **settings,
        }

    def database_url(self, name):
        return f"postgresql://latentd@127.0.0.1:{self.port}/{name}"

    def __enter__(self):
        self.folder = pathlib.Path(tempfile.mkdtemp(prefix="latentd-postgres-"))
        try:
            if OWNER:
                shutil.chown(self.folder, OWNER["user"], OWNER["group"])
            options = ["--username=latentd", "--auth=trust", "--no-sync", "--locale=C.UTF-8"]
            command = [program("initdb"), *options, "data"]
            subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.DEVNULL, **OWNER)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(crash=True)
        shutil.rmtree(self.folder)

    def start(self):
        options = [f"--{name}={value}" for name, value in self.settings.items()]
        with open(self.folder / "log", "a") as log:
            command = [program("postgres"), "-D", "data", *options]
            self.process = subprocess.Popen(command, cwd=self.folder, stderr=log, **OWNER)
        until(self.accepts)

    def accepts(self):
        assert self.process.poll() is None, self.log()
        return subprocess.run([program("pg_isready"), "-q", "-d", self.url]).returncode == 0

    def stop(self, crash=False):
        """With `crash` there is no checkpoint, and the next start must recover."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self.process.wait(timeout=120)
            self.process = None

    def log(self):
        return (self.folder / "log").read_text()

    def sql(self, statement, url=None):
        """The rows, as text."""
        command = [program("psql"), "-XqAt", "-d", url or self.url, "-c", statement]
        return subprocess.check_output(command, text=True).strip()

    def new_database(self):
        name = f"store_{next(self.numbers)}"
        self.sql(f"CREATE DATABASE {name}")
        return self.database_url(name)
