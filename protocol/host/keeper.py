"""Keeps an agent reachable on a serial port, whatever happens to the port."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from typing import Protocol

from protocol.calls import Answerer
from protocol.errors import SeisdialError
from protocol.host.port import Port
from protocol.host.portsettings import PortSettings

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 30.0
_HANG_UP_SECONDS = 20.0


class Task(Protocol):
    def run(self) -> None: ...

    def stop(self) -> None: ...


class Tasks:
    """Some tasks, each in a thread of its own."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._threads = {task: threading.Thread(target=task.run, daemon=True) for task in tasks}
        for thread in self._threads.values():
            thread.start()

    def stop(self) -> None:
        """Give them time to hang up."""
        for task in self._threads:
            task.stop()
        give_up = time.monotonic() + _HANG_UP_SECONDS
        for thread in self._threads.values():
            thread.join(max(give_up - time.monotonic(), 0))


class Keeper:
    """Runs an Answerer, and reopens the port whenever the port or the modem fails."""

    def __init__(self, line: PortSettings, terminal: Callable[[], Answerer]) -> None:
        self._line, self._new_terminal = line, terminal
        self._terminal = terminal()
        self._port: Port | None = None
        self._trouble: str | None = None
        self._stopped = threading.Event()

    @property
    def trouble(self) -> str | None:
        if self._terminal.ready and self._trouble:
            self._trouble = None
            log.info("%s works again", self._line.port)
        return self._trouble

    def open(self) -> Port:
        if self._port is None:
            line = self._line
            self._port = Port(line.port or "", line.baud, rtscts=line.rtscts)
            if not self._trouble:
                log.info("answering on %s", line.port)
        return self._port

    def run(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stopped.is_set():
            terminal, began = self._terminal, time.monotonic()
            failure: Exception | None
            try:
                with self.open() as port:
                    port.drive(terminal)
                failure = terminal.failure
            except Exception as error:
                terminal.drop(failure := error)
            worked = terminal.ready and time.monotonic() - began > 1
            known = self.trouble
            self._port, self._terminal = None, self._new_terminal()
            if failure:
                if str(failure) != known:
                    trace = None if isinstance(failure, SeisdialError) else failure
                    log.error("%s; trying again", failure, exc_info=trace)
                self._trouble = str(failure)
            pause = _FIRST_PAUSE if worked else min(pause * 1.5, _LONGEST_PAUSE)
            self._stopped.wait(pause)

    def stop(self) -> None:
        self._stopped.set()
        self._terminal.stop()
