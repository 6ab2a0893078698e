"""Calls a station now, and again if need be, until some errands are done."""

import logging
import threading
from collections.abc import Callable

from centre_agent.dialup.call import Attempt, directory, lines_to, open_first
from centre_agent.dialup.collector import Errand
from centre_agent.home import Home
from protocol.errors import CallError, RefusedError

log = logging.getLogger(__name__)


class Visit:
    def __init__(self, home: Home, station: str, port: str | None = None) -> None:
        self._home = home
        self._entry = directory(home).find(station)
        self._lines = lines_to(home, self._entry, port)
        self._stopped = threading.Event()
        self.attempts: list[Attempt] = []

    def run(
        self,
        errands: list[Errand],
        tries: int,
        pause: float,
        progressed: Callable[[Errand], None] = lambda errand: None,
    ) -> None:
        """Raises the last call's failure. Only a busy, failed or dropped dial-up is tried again."""
        while failure := self._call(errands, progressed):
            passing = isinstance(failure, CallError) and not isinstance(failure, RefusedError)
            if not passing or self._entry.direct or len(self.attempts) >= tries:
                raise failure
            log.info("%s; call %d of %d follows", _cause(failure), len(self.attempts) + 1, tries)
            if self._stopped.wait(pause):
                raise RefusedError("interrupted")

    def stop(self) -> None:
        """Hang up. Safe to call from a signal handler."""
        self._stopped.set()
        for attempt in self.attempts[-1:]:
            attempt.terminal.stop()

    def _call(
        self, errands: list[Errand], progressed: Callable[[Errand], None]
    ) -> Exception | None:
        port, line = open_first(self._lines)
        port_failure = None
        with port:
            attempt = Attempt(self._home, self._entry, line, errands, progressed)
            self.attempts.append(attempt)
            if self._stopped.is_set():
                attempt.terminal.stop()
            try:
                port.drive(attempt.terminal)
            except CallError as error:
                port_failure = error
        return attempt.conclude(port_failure)


def _cause(failure: Exception) -> str:
    """A message without its advice."""
    return str(failure).partition(";")[0]
