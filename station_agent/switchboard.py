"""Gives each call on one line its conversation, and keeps count. It does no I/O on the line."""

import logging

from protocol.calls import Answerer, Outgoing
from protocol.errors import CallError, SeisdialError
from protocol.kermit.channel import KermitSettings
from protocol.kermit.server import Login, Server
from protocol.kermit.sharing import SharedLine
from protocol.messages import Hail
from protocol.session import AnsweringSession, CallingSession, Party, Session
from protocol.terminal import Conversation
from protocol.times import format_time, whole_second
from station_agent.calling_home import CallingHome
from station_agent.config import LineSettings
from station_agent.context import CallContext
from station_agent.kermit import BufferShelf
from station_agent.responder import Responder

log = logging.getLogger(__name__)


class Switchboard:
    def __init__(self, desk: CallContext, line: LineSettings) -> None:
        self._desk, self._line = desk, line
        self._call: Session | SharedLine | None = None
        self._responder: Responder | None = None

    def terminal(self, home: CallingHome | None = None) -> Answerer:
        def outgoing(now: float) -> Outgoing | None:
            if home and home.settings.number and home.is_due(now):
                log.info("calling home")
                home.begin(now)
                return Outgoing(
                    home.settings.number, self.hail, lambda failure: over(home, failure)
                )
            return None

        def over(home: CallingHome, failure: CallError | None) -> None:
            home.end(terminal.now, failure or self.ended())
            if failure:
                log.warning("%s", home.trouble)

        line = self._line
        terminal = Answerer(
            self.answer,
            self.ended,
            direct=line.direct,
            init=line.init,
            outgoing=outgoing if home else None,
        )
        return terminal

    def answer(self, speed: int | None, now: float) -> Conversation:
        self._responder = None
        desk, line = self._desk, self._line
        settings = line.session(speed, desk.nonces)

        def session(now: float) -> AnsweringSession:
            return AnsweringSession(self._admit, settings, now)

        def server(now: float) -> Server:
            user, password = line.kermit_user, line.kermit_password
            return Server(
                BufferShelf(desk.buffer, desk.status),
                KermitSettings(line.path, settings.baud, line.silence),
                now,
                Login(user, password) if user and password else None,
            )

        self._call = (
            SharedLine(server, session, self._displaced, now) if line.kermit else session(now)
        )
        return self._call

    def hail(self, speed: int | None, now: float, *, stay_up: bool = False) -> Conversation:
        desk = self._desk
        self._responder = Responder(desk, Hail(stay_up))
        settings = self._line.session(speed, desk.nonces)
        self._call = CallingSession(desk.buffer.station, desk.key, self._responder, settings, now)
        return self._call

    def ended(self) -> Exception | None:
        """Log the call, and return why it failed, if it did."""
        call, self._call = self._call, None
        return (
            self._report(call.speaker if isinstance(call, SharedLine) else call) if call else None
        )

    def _admit(self, station: str) -> tuple[bytes, Party] | None:
        if station != self._desk.buffer.station:
            log.warning("refused a call for %r", station[:16])
            return None
        self._responder = Responder(self._desk)
        return self._desk.key, self._responder

    def _displaced(self, call: Conversation) -> None:
        if not isinstance(call, Server) or call.addressed:
            self._report(call)

    def _report(self, call: Conversation) -> Exception | None:
        assert isinstance(call, Session | Server)
        failure = call.failure
        if isinstance(call, Server) and call.addressed:
            self._count(f"a Kermit call ended after {call.files_sent} files", failure)
        elif isinstance(call, Session) and call.proven and self._responder:
            self._count(f"a call ended after {self._responder.samples_sent} samples", failure)
        elif isinstance(call, CallingSession):
            log.warning("calling home fails: %s", failure)
        elif self._responder or not self._line.direct:  # else it was only noise, or a port scan
            log.warning("hung up on an unknown caller: %s", failure)
        if failure and not isinstance(failure, SeisdialError):
            log.error("a call failed unexpectedly", exc_info=failure)
        return failure

    def _count(self, summary: str, failure: Exception | None) -> None:
        self._desk.calls += 1
        self._desk.last_call = format_time(whole_second(self._desk.clock()))
        log.info("%s%s", summary, f"; {failure}" if failure else "")
