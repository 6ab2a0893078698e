"""Calls a station now, and again if need be, until some errands are done."""

import logging
import threading
from collections.abc import Callable

from centre_agent.dialup.call import Attempt, BaseAttempt, directory, lines_to, open_first
from centre_agent.dialup.collector import Collector, Errand
from centre_agent.dialup.directory import LIVE
from centre_agent.dialup.intake import Intake
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.logger import LoggerAttempt
from centre_agent.dialup.orders import Orders
from centre_agent.home import Home
from protocol.errors import CallError, RefusedError, UsageError
from protocol.host.portsettings import PortSettings
from protocol.messages import Done, Fetch

log = logging.getLogger(__name__)


class Visit:
    def __init__(
        self, home: Home, station: str, port: str | None = None, patience: float = 600
    ) -> None:
        """`patience` is the seconds to wait for a station that can only call in."""
        self._home = home
        self._entry = directory(home).find(station)
        entry = self._entry
        streaming = entry.direct and entry.options.get(LIVE) and home.is_running()
        # `run` then has the only line to the station, and is left to do the talking.
        self.by_order = not port and bool(streaming or not (entry.port or entry.number))
        self._lines = [] if self.by_order else lines_to(home, self._entry, port)
        self._patience = patience
        self.script = directory(home).script(self._entry)
        self._stopped = threading.Event()
        self.attempts: list[BaseAttempt] = []

    def run(
        self,
        errands: list[Errand],
        tries: int,
        pause: float,
        progressed: Callable[[Errand], None] = lambda errand: None,
    ) -> None:
        """Raises the last call's failure.

        A call that is busy, fails to connect or is dropped is tried again.
        """
        if self.by_order:
            Orders(self._home.engine, self._entry.station).see_through(
                errands, self._patience, self._stopped
            )
            return
        if self.script is None:
            self._insist(errands, tries, pause, progressed)
            return
        station = self._entry.station
        for errand in errands:  # a script asks for one window
            if not isinstance(errand.request, Fetch):
                raise UsageError(
                    f"{station} is another maker's logger, and can only be fetched from"
                )
            self.script.check(errand.request)
            if Intake(self._home, station).holds(errand.request):
                errand.answer = Done(0)
            else:
                self._insist([errand], tries, pause, progressed)

    def _insist(
        self, errands: list[Errand], tries: int, pause: float, progressed: Callable[[Errand], None]
    ) -> None:
        earlier = len(self.attempts)
        while failure := self._call(errands, progressed):
            calls = len(self.attempts) - earlier
            passing = isinstance(failure, CallError) and not isinstance(failure, RefusedError)
            if not passing or calls >= tries:
                raise failure
            log.info("%s; call %d of %d follows", _cause(failure), calls + 1, tries)
            self.pause(pause)

    def pause(self, seconds: float) -> None:
        if self._stopped.wait(seconds):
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
        with port:
            attempt = self._attempt(line, errands, progressed)
            self.attempts.append(attempt)
            if self._stopped.is_set():
                attempt.terminal.stop()
            return attempt.run_on(port)

    def _attempt(
        self, line: PortSettings, errands: list[Errand], progressed: Callable[[Errand], None]
    ) -> BaseAttempt:
        if self.script:
            return LoggerAttempt(self._home, self._entry, line, self.script, errands[0], progressed)
        ledger = Ledger(self._home.archive, self._home.engine)
        collector = Collector(self._entry.station, ledger, errands, progressed)
        return Attempt(self._home, self._entry, line, collector)


def _cause(failure: Exception) -> str:
    """A message without its advice."""
    return str(failure).partition(";")[0]
