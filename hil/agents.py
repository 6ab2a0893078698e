"""The agents as real processes, run as a user would run them."""

import json
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from protocol.errors import SeisdialError


class Agent:
    """`kind` is "station" or "centre"."""

    def __init__(self, kind: str, home: Path) -> None:
        self.kind, self.home = kind, home
        self.log = home.with_name(f"{home.name}.log")

    def command(self, *args: object) -> list[str]:
        return [sys.executable, "-m", f"{self.kind}_agent", "-C", str(self.home), *map(str, args)]

    def run(self, *args: object, expect: int = 0, **options: Any) -> str:
        """Run a command to its end, and return its standard output unless that is redirected."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        result = subprocess.run(self.command(*args), text=True, **options)
        if result.returncode != expect:
            raise SeisdialError(
                f"seisdial-{self.kind} {args[0]} ended with status {result.returncode}, "
                f"not {expect}. {result.stderr or ''}".strip()
            )
        return str(result.stdout or "")

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.run("status", "--json")))

    def start(self, *args: object) -> "subprocess.Popen[bytes]":
        """`run` in the background, with its messages in `self.log`."""
        with self.log.open("ab") as log:
            return subprocess.Popen(self.command("run", *args), stdout=log, stderr=log)

    @contextmanager
    def running(self, *args: object) -> Iterator["subprocess.Popen[bytes]"]:
        """Started, ready, and stopped again at the end."""
        known = self.log.stat().st_size if self.log.exists() else 0
        process = self.start(*args)
        try:
            self.wait_for_log("is running", process, known)
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()

    def address(self, words: str) -> str:
        """The one that follows these words in the log, the last time that they do."""
        return str(re.findall(rf"{words} *(\S+)", self.log.read_text())[-1])

    def port(self, words: str) -> int:
        return int(self.address(words).rpartition(":")[2])

    def wait_for_log(self, words: str, process: "subprocess.Popen[bytes]", skip: int = 0) -> None:
        def logged() -> bool:
            return words.encode() in self.log.read_bytes()[skip:]

        wait_until(lambda: logged() or process.poll() is not None, f"{words!r} in {self.log}")
        if not logged():
            raise SeisdialError(f"the {self.kind} stopped: {self.log.read_text()[-500:].strip()}")


def wait_until(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    give_up = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        if condition():
            return
        if (now := time.monotonic()) > give_up:
            raise SeisdialError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(min(max(3 * (now - asked), 0.02), 0.5))  # asking must not starve the agents


def family(process: int) -> list[int]:
    """A process and its children."""
    listed = (path.read_text().split() for path in Path(f"/proc/{process}/task").glob("*/children"))
    return [process, *(int(child) for children in listed for child in children)]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])
