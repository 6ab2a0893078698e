"""Keeps the station reachable on its port."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from protocol.calls import Answerer
from protocol.errors import CallError, SeisdialError
from protocol.host.port import Port
from protocol.kermit.channel import KermitSettings
from protocol.kermit.server import Login, Server
from protocol.kermit.sharing import SharedLine
from protocol.session import AnsweringSession, Nonces, Party
from protocol.terminal import Conversation
from protocol.times import format_time, whole_second
from station_agent.buffer.buffer import Buffer
from station_agent.config import LineSettings
from station_agent.kermit import BufferShelf
from station_agent.responder import Responder

log = logging.getLogger(__name__)

_REOPEN_SECONDS = (0.2, 30.0)  # the first pause, and the longest


class Switchboard:
    """Gives each call its session, and keeps count. It does no I/O on the line."""

    def __init__(
        self,
        buffer: Buffer,
        key: bytes,
        line: LineSettings,
        status: Callable[[], dict[str, Any]],
        nonces: Nonces = secrets.token_bytes,
    ) -> None:
        self._nonces = nonces
        self._buffer, self._key, self._line, self._status = buffer, key, line, status
        self._call: AnsweringSession | SharedLine
        self._responder: Responder | None = None
        self.calls = 0
        self.last_call: str | None = None

    def terminal(self) -> Answerer:
        return Answerer(self._start, self._ended, direct=self._line.direct, init=self._line.init)

    def _start(self, speed: int | None, now: float) -> Conversation:
        self._responder = None
        line, settings = self._line, self._line.session(speed, self._nonces)

        def session(now: float) -> AnsweringSession:
            return AnsweringSession(self._admit, settings, now)

        def server(now: float) -> Server:
            user, password = line.kermit_user, line.kermit_password
            return Server(
                BufferShelf(self._buffer, self._status),
                KermitSettings(line.path, settings.baud, line.silence),
                now,
                Login(user, password) if user and password else None,
            )

        self._call = (
            SharedLine(server, session, self._displaced, now) if line.kermit else session(now)
        )
        return self._call

    def _admit(self, station: str) -> tuple[bytes, Party] | None:
        if station != self._buffer.station:
            log.warning("refused a call for %r", station[:16])
            return None
        self._responder = Responder(self._buffer, self._status)
        return self._key, self._responder

    def _ended(self) -> None:
        self._report(self._call.speaker if isinstance(self._call, SharedLine) else self._call)

    def _displaced(self, call: Conversation) -> None:
        if not isinstance(call, Server) or call.addressed:
            self._report(call)

    def _report(self, call: Conversation) -> None:
        assert isinstance(call, AnsweringSession | Server)
        failure = call.failure
        if isinstance(call, Server) and call.addressed:
            self._count(f"a Kermit call ended after {call.files_sent} files", failure)
        elif isinstance(call, AnsweringSession) and call.proven and self._responder:
            self._count(f"a call ended after {self._responder.samples_sent} samples", failure)
        elif self._responder or not self._line.direct:  # else it was only noise on the cable
            log.warning("hung up on an unknown caller: %s", failure)
        if failure and not isinstance(failure, SeisdialError):
            log.error("a call failed unexpectedly", exc_info=failure)

    def _count(self, summary: str, failure: Exception | None) -> None:
        self.calls += 1
        self.last_call = format_time(whole_second(time.time_ns()))
        log.info("%s%s", summary, f"; {failure}" if failure else "")


class Attendant:
    """Runs the switchboard on a real port, and reopens the port whenever it fails."""

    def __init__(self, switchboard: Switchboard, line: LineSettings) -> None:
        self._switchboard, self._line = switchboard, line
        self._terminal = switchboard.terminal()
        self._port: Port | None = None
        self._port_trouble: str | None = None
        self._stopped = threading.Event()

    @property
    def trouble(self) -> str | None:
        return self._port_trouble or self._terminal.trouble

    def open(self) -> Port:
        if self._port is None:
            line = self._line
            self._port = Port(line.port or "", line.baud, rtscts=line.rtscts)
            self._port_trouble = None
            log.info("answering on %s", line.port)
        return self._port

    def run(self) -> None:
        pause, longest = _REOPEN_SECONDS
        while not self._stopped.is_set():
            began = time.monotonic()
            try:
                with self.open() as port:
                    port.drive(self._terminal)
            except Exception as error:
                if str(error) != self._port_trouble:
                    unexpected = not isinstance(error, CallError)
                    log.error("%s; trying again", error, exc_info=unexpected)
                self._port_trouble = str(error)
            self._port, self._terminal = None, self._switchboard.terminal()
            pause = (
                _REOPEN_SECONDS[0] if time.monotonic() - began > 1 else min(pause * 1.5, longest)
            )
            self._stopped.wait(pause)

    def stop(self) -> None:
        self._stopped.set()
        self._terminal.stop()
