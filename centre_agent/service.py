"""The running centre: answers stations on modems and over TCP, and keeps live streams up."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from centre_agent.dialup.call import Attempt, directory, lines_to, open_first
from centre_agent.dialup.directory import LIVE
from centre_agent.dialup.host import Host
from centre_agent.dialup.reception import Reception
from centre_agent.home import Home
from centre_agent.store.schema import Dialup
from protocol.calls import Start
from protocol.errors import SeisdialError, UsageError
from protocol.host.keeper import Keeper, Task, Tasks
from protocol.host.portsettings import PortSettings
from protocol.host.tcp import Address, Listener

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 256
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 120.0


def serve(home: Home, listen: str | None, stopped: threading.Event) -> None:
    """Run until `stopped` is set, then hang up."""
    modems = [Keeper(m, Reception(home, m).terminal) for m in home.settings.modem if m.answer]
    entries = directory(home).entries()
    streams = [_Stream(home, e) for e in entries if e.options.get(LIVE) and e.direct]
    if not (modems or streams or listen):
        raise UsageError(
            "nothing to do; give --listen, set answer = true for a [[modem]], "
            "or add a station with --live"
        )
    listener = listen and Listener(
        Address.parse(listen), _MOST_CONNECTIONS, partial(_receive, home)
    )
    tasks: list[Task] = [*modems, *streams]
    running = Tasks(tasks)
    log.info("the centre is running")
    try:
        if listener:
            listener.run(stopped)
        while not stopped.wait(1):
            pass
    finally:
        running.stop()


def _receive(home: Home) -> tuple[Start, Callable[[], None]]:
    reception = Reception(home, PortSettings(), unmetered=True)
    return reception.answer, reception.ended


class _Stream:
    """Keeps a call up to a station on a cable or at a TCP address."""

    def __init__(self, home: Home, entry: Dialup) -> None:
        self._home, self._entry = home, entry
        self._attempt: Attempt | None = None
        self._stopped = threading.Event()

    def run(self) -> None:
        pause, known = _FIRST_PAUSE, None
        while not self._stopped.is_set():
            began = time.monotonic()
            try:
                failure = self._call()
            except Exception as error:
                failure = error
            if time.monotonic() - began > _LONGEST_PAUSE:
                pause, known = _FIRST_PAUSE, None
            if str(failure) != known and not self._stopped.is_set():
                trace = None if isinstance(failure, SeisdialError | OSError) else failure
                log.warning("%s: %s; trying again", self._entry.station, failure, exc_info=trace)
            known = str(failure)
            self._stopped.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def stop(self) -> None:
        self._stopped.set()
        if self._attempt:
            self._attempt.terminal.stop()

    def _call(self) -> Exception | None:
        port, line = open_first(lines_to(self._home, self._entry))
        host = Host(self._home, self._entry.station, live=True)
        with port:
            attempt = self._attempt = Attempt(self._home, self._entry, line, host)
            if self._stopped.is_set():
                return None
            return attempt.run_on(port)
