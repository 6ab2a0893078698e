"""Debian's PostgreSQL, as a throwaway server on loopback."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Self

from hil.agents import free_port
from protocol.errors import UsageError


class Postgres:
    def __init__(self) -> None:
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        if not found:
            raise UsageError("this needs initdb (Debian package postgresql)")
        self._bin, self._port, self._numbers = found[-1].parent, free_port(), count()
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root

    def __enter__(self) -> Self:
        self._folder = tempfile.mkdtemp(prefix="seisdial-postgres-")
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run(
            "initdb", "--no-sync", "--auth=trust", "--username=test", "--encoding=utf8", "data"
        )
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder)

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self._port} -k '' -c fsync=off -c shared_buffers=16MB"
        self._run("pg_ctl", "start", "--wait", "-D", "data", "-l", "log", "-o", options)

    def stop(self) -> None:
        self._run("pg_ctl", "stop", "--wait", "-D", "data", "--mode=fast")

    @contextmanager
    def outage(self) -> Iterator[None]:
        self.stop()
        yield
        self.start()

    def new_database(self) -> str:
        name = f"centre{next(self._numbers)}"
        self._run("createdb", "-h", "127.0.0.1", "-p", str(self._port), "-U", "test", name)
        return f"postgresql://test:secret@127.0.0.1:{self._port}/{name}"

    def _run(self, program: str, *args: str) -> None:
        command = [str(self._bin / program), *args]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, capture_output=True)
