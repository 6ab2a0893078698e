"""Keeps an agent reachable on a serial port, whatever happens to the port."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from protocol.calls import Answerer
from protocol.host.backoff import Backoff
from protocol.host.port import Port
from protocol.host.portsettings import PortSettings

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 30.0


class PortSupervisor:
    """Runs an Answerer, and reopens the port whenever the port or the modem fails."""

    def __init__(self, line: PortSettings, terminal: Callable[[], Answerer]) -> None:
        self._line, self._new_terminal = line, terminal
        self._terminal = terminal()
        self._port: Port | None = None
        self._has_opened = False
        self._backoff = Backoff(line.port or "", _FIRST_PAUSE, _LONGEST_PAUSE)
        self._stopped = threading.Event()
        self._holding = threading.Lock()  # the port
        self._at_home = threading.Event()
        self._at_home.set()

    @property
    def trouble(self) -> str | None:
        if self._terminal.ready:
            self._backoff.worked()
        return self._backoff.trouble

    @property
    def in_call(self) -> bool:
        return self._terminal.in_call

    def open(self) -> Port:
        if self._port is None:
            line = self._line
            self._port = Port(line.port or "", line.baud, rtscts=line.rtscts)
            log.log(
                logging.DEBUG if self._has_opened else logging.INFO, "answering on %s", line.port
            )
            self._has_opened = True
        return self._port

    def run(self) -> None:
        while not self._stopped.is_set():
            if self._at_home.wait(_FIRST_PAUSE):
                with self._holding:
                    failure = self._answer() if self._at_home.is_set() else None
                self._stopped.wait(self._backoff.failed(failure) if failure else _FIRST_PAUSE)

    def stop(self) -> None:
        self._stopped.set()
        self._terminal.stop()

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Close the port for another's use, as soon as no call is up."""
        self._at_home.clear()
        self._terminal.retire()
        try:
            with self._holding:
                yield
        finally:
            self._at_home.set()

    def _answer(self) -> Exception | None:
        terminal, began = self._terminal, time.monotonic()
        failure: Exception | None
        try:
            with self.open() as port:
                port.drive(terminal)
            failure = terminal.failure
        except Exception as error:
            terminal.drop(failure := error)
        if terminal.ready and time.monotonic() - began > 1:
            self._backoff.worked()
        self._port, self._terminal = None, self._new_terminal()
        return failure
