"""A throwaway PostgreSQL cluster on a free loopback port."""

import contextlib
import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from service.address import free_port


class Cluster:
    def __init__(self, programs, folder, user):
        self._programs = programs
        self._folder = folder
        self._user = user
        self._port = free_port()
        self._numbers = itertools.count()
        self._run("initdb", "--no-sync", "--auth=trust", "--username=fairplug", "--encoding=UTF8")

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k ''"
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    @contextlib.contextmanager
    def away(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    def new_database(self):
        """The URL of an empty one."""
        server = f"postgresql://fairplug@127.0.0.1:{self._port}"
        name = f"ledger{next(self._numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, program, *arguments):
        command = [self._programs / program, "--pgdata=data", *arguments]
        done = subprocess.run(
            command, cwd=self._folder, user=self._user, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr


@contextlib.contextmanager
def postgres_cluster():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = debian[-1] if debian else shutil.which("initdb")
    if initdb is None:
        pytest.skip("needs the system package postgresql")
    # PostgreSQL refuses to run as root, and no other user can enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="fairplug-postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        cluster = Cluster(Path(initdb).resolve().parent, folder, user)
        cluster.start()
        try:
            yield cluster
        finally:
            cluster.stop()
