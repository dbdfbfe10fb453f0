"""A throwaway server of the machine's own PostgreSQL, which listens only on a socket in its folder."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg

_SECONDS = 60


def _programs():
    """Return the folder of the server's programs. Debian keeps them off PATH."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    assert initdb, "PostgreSQL is not installed"
    return Path(initdb).resolve().parent


class Postgres:
    """A running server. `url` reaches its database as the superuser."""

    def __init__(self, folder, process):
        self.folder = folder
        self.process = process
        self.url = f"postgresql://postgres@/postgres?host={folder}"

    def execute(self, statements):
        with psycopg.connect(self.url, autocommit=True, connect_timeout=_SECONDS) as connection:
            connection.execute(statements)

    def wait_until_up(self):
        deadline = time.monotonic() + _SECONDS
        while True:
            try:
                return self.execute("SELECT 1")
            except psycopg.OperationalError:
                log = (self.folder / "server.log").read_text()
                assert self.process.poll() is None, log
                assert time.monotonic() < deadline, log
                time.sleep(0.05)

    @contextmanager
    def hanging(self):
        """Leave new connections without an answer."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.process.send_signal(signal.SIGINT)  # SIGTERM would wait for the clients to leave
        self.process.wait(_SECONDS)


@contextmanager
def running_postgres():
    programs = _programs()
    # It refuses to run as root, and another user cannot reach pytest's own folders.
    user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as name, Path(name, "server.log").open("wb") as log:
        folder = Path(name)
        if user is not None:
            shutil.chown(folder, user)
        data = folder / "data"
        options = {"user": user, "cwd": folder, "stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        flags = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync"]
        created = subprocess.run(
            [programs / "initdb", *flags, data], timeout=_SECONDS, check=False, **options
        )
        assert created.returncode == 0, Path(log.name).read_text()
        command = [programs / "postgres", "-D", data, "-k", folder, "-h", "", "--fsync=off"]
        server = Postgres(folder, subprocess.Popen(command, **options))
        try:
            server.wait_until_up()
            yield server
        finally:
            server.stop()
