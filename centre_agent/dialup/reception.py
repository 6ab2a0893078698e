"""Takes the stations' own calls on one line. It does no I/O on the line."""

import logging
import secrets
from contextlib import suppress
from functools import partial

from centre_agent.dialup.calllog import CallRecord
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.handler import CallHandler
from centre_agent.home import Home
from protocol.calls import Answerer
from protocol.errors import CallError, SeisdialError, UsageError
from protocol.host.portsettings import PortSettings
from protocol.session import AnsweringSession, Nonces, Party
from protocol.terminal import Conversation
from protocol.times import SECOND

log = logging.getLogger(__name__)


class Reception:
    """Only a line that is not paid by the minute is `unmetered`, and may stay up."""

    def __init__(
        self,
        home: Home,
        line: PortSettings,
        *,
        unmetered: bool = False,
        nonces: Nonces = secrets.token_bytes,
    ) -> None:
        self._home, self._line, self._unmetered = home, line, unmetered
        self._clock, self._nonces = home.clock, nonces
        self._session: AnsweringSession | None = None
        self._guest: tuple[CallHandler, CallRecord] | None = None
        self._began = 0
        self._bytes_before = 0  # of earlier calls in the same session

    def terminal(self) -> Answerer:
        return Answerer(self.answer, self.ended, direct=False, init=self._line.init)

    def answer(self, speed: int | None, now: float) -> Conversation:
        self._guest, self._began, self._bytes_before = None, self._clock(), 0
        self._session = AnsweringSession(self._admit, self._line.session(speed, self._nonces), now)
        return self._session

    def ended(self) -> None:
        session = self._session
        if not (session and session.proven and self._guest):
            level = logging.WARNING if self._guest else logging.DEBUG
            log.log(level, "hung up on an unknown caller: %s", session and session.failure)
            return
        self._see_off(session.failure or CallError("the station hung up"))

    def _see_off(self, cause: Exception) -> None:
        """Free the guest's station and log its call, which has failed if work was left."""
        assert self._guest
        assert self._session
        (host, record), self._guest = self._guest, None
        failure = None if host.finished else cause
        trace = failure if failure and not isinstance(failure, SeisdialError | OSError) else None
        outcome = f"; {failure}" if failure else ""
        log.info("%s called: %d samples%s", host.station, host.samples, outcome, exc_info=trace)
        now, received = self._clock(), self._session.bytes_received
        seconds, size = (now - self._began) / SECOND, received - self._bytes_before
        self._began, self._bytes_before = now, received
        for close in (host.close, partial(record.close, failure, seconds, size, host.samples)):
            with suppress(OSError, SeisdialError):  # both are made good when the database is back
                close()

    def _admit(self, station: str) -> tuple[bytes, Party] | None:
        if self._guest and self._guest[0].has_begun:  # a new greeting ends the call before it
            self._see_off(CallError("the station began another call"))
        known = Directory(self._home)
        try:
            entry = known.find(station)
            if entry.is_logger:
                return None
            key = known.key(station)
        except UsageError:
            log.warning("refused a call from %r, which is not added or has no key", station[:16])
            return None
        live = self._unmetered and entry.is_live
        host = CallHandler(self._home, station, live=live)
        record = CallRecord(self._home, station, self._line.port or "TCP", incoming=True)
        record.follow(host)
        self._guest = host, record
        return key, host
