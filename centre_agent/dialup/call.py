"""One call to a station, from dialling to its line in the log."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from centre_agent.dialup.calllog import CallRecord
from centre_agent.dialup.collector import Collector
from centre_agent.dialup.directory import Directory
from centre_agent.home import Home
from centre_agent.store.schema import Dialup
from protocol.calls import Caller
from protocol.errors import CallError, PortTakenError, RefusedError, UsageError
from protocol.host.port import Port
from protocol.host.portsettings import PortSettings, port_from
from protocol.session import CallingSession, Nonces
from protocol.terminal import Conversation


class NoModemError(UsageError):
    """This host has none, though another may."""


def lines_to(home: Home, entry: Dialup, port: str | None = None) -> list[PortSettings]:
    """The ports that can reach a station, each with the station's own settings laid over it."""
    modems = home.settings.modem
    lines: list[PortSettings] = [modem for modem in modems if modem.dial]
    if port := port or entry.port:
        path = port_from(Path.cwd(), port)
        same = (m for m in modems if m.port == port or home.port(m.port or "") == path)
        lines = [next(same, PortSettings(path))]
    if not lines:
        raise NoModemError(
            f"there is no modem to call {entry.station} with; "
            "add a [[modem]] to centre.toml, or give --port"
        )
    own: dict[str, Any] = entry.options | ({"baud": entry.baud} if entry.baud else {})
    return [replace(line, **own) for line in lines]


class BaseAttempt(ABC):
    """Its `terminal` runs on a real port or in virtual time; `conclude` follows either way."""

    def __init__(self, home: Home, entry: Dialup, line: PortSettings) -> None:
        self._home, self._station, self._line = home, entry.station, line
        self._record = CallRecord(home, entry.station, line.port or "")
        self.stopped_for: str | None = None
        self.terminal = Caller(self._connected, None if entry.direct else entry.number, line.init)

    @property
    def seconds(self) -> float:
        """From carrier until the line was free again."""
        connected_at = self.terminal.connected_at
        return 0.0 if connected_at is None else self.terminal.now - connected_at

    @property
    @abstractmethod
    def bytes_received(self) -> int: ...

    @property
    @abstractmethod
    def samples(self) -> int: ...

    def begin(self) -> None:
        """Enter the call in the log, so that it shows even if the centre is killed."""
        self._record.open()

    def stop(self, reason: str = "interrupted") -> None:
        """Hang up. Safe to call from a signal handler or another thread."""
        self.stopped_for = reason
        self.terminal.stop()

    def run_on(self, port: Port) -> Exception | None:
        self.begin()
        try:
            port.drive(self.terminal)
        except CallError as error:
            return self.conclude(error)
        return self.conclude()

    @abstractmethod
    def conclude(self, port_failure: Exception | None = None) -> Exception | None:
        """Log the call, and return why it failed, if it did."""

    @abstractmethod
    def _start(self, speed: int | None, now: float) -> Conversation: ...

    def _connected(self, speed: int | None, now: float) -> Conversation:
        self._record.connect()
        return self._start(speed, now)

    def _log(self, failure: Exception | None) -> Exception | None:
        if failure and self.stopped_for:
            failure = RefusedError(self.stopped_for)
        self._record.close(failure, self.seconds, self.bytes_received, self.samples)
        return failure


class Attempt(BaseAttempt):
    """A call to a Seisdial station."""

    def __init__(
        self,
        home: Home,
        entry: Dialup,
        line: PortSettings,
        collector: Collector,
        nonces: Nonces = secrets.token_bytes,
    ) -> None:
        super().__init__(home, entry, line)
        self._nonces = nonces
        self._key = Directory(home).key(entry.station)
        self.collector = collector
        self._record.follow(collector)
        self.session: CallingSession | None = None

    @property
    def bytes_received(self) -> int:
        return self.session.bytes_received if self.session else 0

    @property
    def samples(self) -> int:
        return self.collector.samples

    def conclude(self, port_failure: Exception | None = None) -> Exception | None:
        failure: Exception | None = self.terminal.failure
        if not self.collector.has_succeeded:
            failure = (self.session and self.session.failure) or failure or port_failure
            failure = failure or CallError("the station hung up early")
        return self._log(failure)

    def _start(self, speed: int | None, now: float) -> Conversation:
        settings = self._line.session(speed, self._nonces)
        self.session = CallingSession(self._station, self._key, self.collector, settings, now)
        return self.session


def open_first(
    lines: list[PortSettings], path_of: Callable[[str], str] = str
) -> tuple[Port, PortSettings]:
    """The first of the ports that is free."""
    errors = []
    for line in lines:
        try:
            return Port(path_of(line.port or ""), line.baud, rtscts=line.rtscts), line
        except CallError as error:
            errors.append(error)
    is_taken = any(isinstance(error, PortTakenError) for error in errors)
    raise (PortTakenError if is_taken else RefusedError)("; ".join(map(str, errors)))
