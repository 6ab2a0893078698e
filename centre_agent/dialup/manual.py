"""Calls a station now, and again if need be, until some requests are answered."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from centre_agent.dialup import orders, turns
from centre_agent.dialup.call import Attempt, BaseAttempt, NoModemError, lines_to, open_first
from centre_agent.dialup.collector import Collector, PendingRequest
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.intake import Intake
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.logger import LoggerAttempt
from centre_agent.home import Home
from centre_agent.store import jobs
from protocol.errors import CallError, PortTakenError, RefusedError, SeisdialError, UsageError
from protocol.host.portsettings import PortSettings
from protocol.messages import Done, Fetch

log = logging.getLogger(__name__)


class ManualCall:
    def __init__(
        self, home: Home, station: str, port: str | None = None, patience: float = 600
    ) -> None:
        """`patience` is the seconds to wait for a station that we cannot call ourselves."""
        self._home, self._port, self._patience = home, port, patience
        self._entry = Directory(home).find(station)
        self.script = Directory(home).script(self._entry)
        self.by_order = False  # `run` has done the talking
        self._stopped = threading.Event()
        self.attempts: list[BaseAttempt] = []

    def run(
        self,
        errands: list[PendingRequest],
        tries: int,
        pause: float,
        progressed: Callable[[PendingRequest], None] = lambda errand: None,
    ) -> None:
        """Raises the last call's failure.

        A call that is busy, fails to connect or is dropped is tried again.
        """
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
        self,
        errands: list[PendingRequest],
        tries: int,
        pause: float,
        progressed: Callable[[PendingRequest], None],
    ) -> None:
        earlier = len(self.attempts)
        while failure := self._reach(errands, progressed):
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
            attempt.stop()

    def _reach(
        self, errands: list[PendingRequest], progressed: Callable[[PendingRequest], None]
    ) -> Exception | None:
        """Call, if the station and a line are free; and else leave the requests with `run`."""
        home, entry = self._home, self._entry
        give_up = time.monotonic() + self._patience
        while self._port or entry.port or entry.number:
            is_served = bool(home.presence.servers())
            if turns.claim(home, entry.station):
                try:
                    return self._call(errands, progressed)
                except (PortTakenError, NoModemError):
                    if self._port or not is_served:
                        raise
                    break
                finally:
                    with suppress(OSError, SeisdialError), jobs.writing(home.engine) as session:
                        turns.release(home, session, entry.station)
            if is_served:
                break
            if time.monotonic() > give_up:
                raise RefusedError("another command is calling the station; wait for it to end")
            self.pause(0.5)
        self.by_order = True
        orders.see_through(home, entry.station, errands, self._patience, self._stopped)
        return None

    def _call(
        self, errands: list[PendingRequest], progressed: Callable[[PendingRequest], None]
    ) -> Exception | None:
        port, line = open_first(lines_to(self._home, self._entry, self._port), self._home.port)
        with port:
            attempt = self._attempt(line, errands, progressed)
            self.attempts.append(attempt)
            if self._stopped.is_set():
                attempt.stop()
            return attempt.run_on(port)

    def _attempt(
        self,
        line: PortSettings,
        errands: list[PendingRequest],
        progressed: Callable[[PendingRequest], None],
    ) -> BaseAttempt:
        if self.script:
            return LoggerAttempt(self._home, self._entry, line, self.script, errands[0], progressed)
        ledger = Ledger.of(self._home)
        collector = Collector(self._entry.station, ledger, errands, progressed)
        return Attempt(self._home, self._entry, line, collector)


def _cause(failure: Exception) -> str:
    """A message without its advice."""
    return str(failure).partition(";")[0]
