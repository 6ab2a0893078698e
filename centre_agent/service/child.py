"""The parts of `run` that have processes of their own, so that none can slow or crash another.

A child reports in lines of JSON on a pipe of its own, and stops when its standard input closes:
as it does if the parent is killed.
"""

import gc
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from centre_agent.home import Home
from protocol.errors import SeisdialError, describe_error
from protocol.host._replies import open_replies, start_child
from protocol.host.backoff import Backoff
from protocol.host.files import locked
from protocol.host.logs import log_to_stderr
from protocol.host.start import command_for

log = logging.getLogger(__name__)

_REPORT_SECONDS = 1.0
_STOP_SECONDS = 15.0


class Part(Protocol):
    def run(self, stopped: threading.Event) -> None: ...

    def troubles(self) -> dict[str, str]: ...

    def counts(self) -> dict[str, dict[str, int]]: ...


class Child:
    """A Task that keeps a part running."""

    def __init__(self, home: Home, part: str, address: str = "") -> None:
        verbose = "v" if log.isEnabledFor(logging.DEBUG) else ""
        arguments = str(home.path), part, address, verbose  # those of `main`
        self._command = command_for(__name__, *arguments)
        self.backoff = Backoff(f"the {part} process", 0.5, 30)
        self.report: dict[str, Any] = {}
        self._stopped = threading.Event()
        self._process = self._start()

    def wait_until_ready(self) -> None:
        """Raises what has kept it from starting."""
        assert self._process.stdout
        self.report = json.loads(
            self._process.stdout.readline() or '{"error": "it failed to start"}'
        )
        if "error" in self.report:
            error = SeisdialError(self.report["error"])
            error.exit_status = self.report.get("status", 1)
            raise error

    def run(self) -> None:
        while True:
            assert self._process.stdout
            for line in self._process.stdout:
                self.report = json.loads(line)
                if "error" not in self.report:
                    self.backoff.worked()
            status = self._end()
            if self._stopped.is_set():
                return
            cause, self.report = self.report.get("error", f"it ended with status {status}"), {}
            if self._stopped.wait(self.backoff.failed(SeisdialError(cause))):
                return
            self._process = self._start()

    def stop(self) -> None:
        self._stopped.set()
        assert self._process.stdin
        self._process.stdin.close()

    def close(self) -> None:
        self.stop()
        self._end()

    def _start(self) -> "subprocess.Popen[bytes]":
        # The very code that we run; and BLAS's threads would only spin on such small matrices.
        path = os.pathsep.join(
            filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
        )
        environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        return start_child(self._command, environment, process_group=0)

    def _end(self) -> int:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        self._process.kill()
        return self._process.wait()


def _make(home: Home, part: str, address: str) -> Part:
    if part == "relay":
        from centre_agent.relay.hub import Hub

        return Hub(home)
    if part == "detect":
        from centre_agent.watch.live import Detector

        os.nice(5)  # in a storm of triggers, recording comes first
        return Detector(home)
    if part == "seedlink":
        from centre_agent.seedlink.server import Server

        return Server(home, address)
    from centre_agent.web.server import WebServer

    os.nice(2)
    return WebServer(home, address)


def main(path: str, name: str, address: str, verbose: str) -> None:
    def say(**report: object) -> None:
        with suppress(OSError):
            os.write(replies.fileno(), json.dumps(report).encode() + b"\n")

    def watch_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        stopped.set()

    def keep_reporting() -> None:
        while not stopped.wait(_REPORT_SECONDS):
            say(troubles=part.troubles(), counts=part.counts())

    replies, stopped = open_replies(), threading.Event()
    log_to_stderr(bool(verbose))
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    threading.Thread(target=watch_parent, daemon=True).start()
    try:
        # The child of a `run` that was killed may still be putting its things away.
        with locked(Path(path, f"{name}.lock")), Home(Path(path)) as home:
            gc.disable()  # while its libraries load
            part = _make(home, name, address)
            gc.freeze()  # or each full collection would stop it for a tenth of a second
            gc.enable()
            say()
            threading.Thread(target=keep_reporting, daemon=True).start()
            part.run(stopped)
    except (SeisdialError, OSError) as error:
        say(error=describe_error(error), status=getattr(error, "exit_status", 1))
