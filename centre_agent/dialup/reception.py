"""Takes the stations' own calls on one line. It does no I/O on the line."""

import logging
import secrets
import time
from collections.abc import Callable

from centre_agent.dialup.call import directory
from centre_agent.dialup.calllog import CallRecord
from centre_agent.dialup.directory import LIVE, LOGGER
from centre_agent.dialup.host import Host
from centre_agent.home import Home
from protocol.calls import Answerer
from protocol.errors import CallError, SeisdialError, UsageError
from protocol.host.portsettings import PortSettings
from protocol.session import AnsweringSession, Nonces, Party
from protocol.terminal import Conversation

log = logging.getLogger(__name__)


class Reception:
    """Only a line that is not paid by the minute is `unmetered`, and may stay up."""

    def __init__(
        self,
        home: Home,
        line: PortSettings,
        *,
        unmetered: bool = False,
        clock: Callable[[], int] = time.time_ns,
        nonces: Nonces = secrets.token_bytes,
    ) -> None:
        self._home, self._line, self._unmetered = home, line, unmetered
        self._clock, self._nonces = clock, nonces
        self._session: AnsweringSession | None = None
        self._guest: tuple[Host, CallRecord] | None = None
        self._began = 0

    def terminal(self) -> Answerer:
        return Answerer(self.answer, self.ended, direct=False, init=self._line.init)

    def answer(self, speed: int | None, now: float) -> Conversation:
        self._guest, self._began = None, self._clock()
        self._session = AnsweringSession(self._admit, self._line.session(speed, self._nonces), now)
        return self._session

    def ended(self) -> None:
        session = self._session
        if not (session and session.proven and self._guest):
            level = logging.WARNING if self._guest else logging.DEBUG
            log.log(level, "hung up on an unknown caller: %s", session and session.failure)
            return
        host, record = self._guest
        failure = None if host.finished else session.failure or CallError("the station hung up")
        trace = failure if failure and not isinstance(failure, SeisdialError | OSError) else None
        outcome = f"; {failure}" if failure else ""
        log.info("%s called: %d samples%s", host.station, host.samples, outcome, exc_info=trace)
        seconds = (self._clock() - self._began) / 1e9
        record.close(failure, seconds, session.bytes_received, host.samples)

    def _admit(self, station: str) -> tuple[bytes, Party] | None:
        known = directory(self._home)
        try:
            entry = known.find(station)
            if entry.options.get(LOGGER):
                return None
            key = known.key(station)
        except UsageError:
            log.warning("refused a call from %r, which is not added or has no key", station[:16])
            return None
        live = self._unmetered and bool(entry.options.get(LIVE))
        host = Host(self._home, station, live=live, clock=self._clock)
        record = CallRecord(self._home, station, incoming=True)
        record.follow(host)
        self._guest = host, record
        return key, host
