"""One scheduled call: what it is for, and what its outcome means for the queue."""

import logging
import secrets

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from centre_agent.dialup import queue, turns
from centre_agent.dialup.agenda import Agenda
from centre_agent.dialup.call import Attempt, BaseAttempt
from centre_agent.dialup.collector import PendingRequest
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.handler import CallHandler
from centre_agent.dialup.logger import LoggerAttempt
from centre_agent.home import Home
from centre_agent.store.jobs import State
from centre_agent.store.schema import Dialup, Job
from protocol.errors import describe_error
from protocol.host.portsettings import PortSettings
from protocol.session import Nonces
from protocol.text import printable
from protocol.times import SECOND

log = logging.getLogger(__name__)


class Booking:
    """Its driver calls `attempt.begin`, runs the attempt's terminal, and then calls `finish`."""

    def __init__(
        self,
        home: Home,
        entry: Dialup,
        line: PortSettings,
        agenda: Agenda,
        urgency: int,
        nonces: Nonces = secrets.token_bytes,
    ) -> None:
        self._home, self._agenda, self._urgency = home, agenda, urgency
        self.station, self.line, self.port = entry.station, line, line.port or ""
        self.is_stream = entry.is_streamed
        self.began = self.check_at = home.clock()
        self._ways = _ways(entry)
        self.rest_until = 0  # if a limit has ended it
        self.is_over = False
        self.failure: Exception | None = None
        self._errand: PendingRequest | None = None
        self.attempt: BaseAttempt
        if script := Directory(home).script(entry):
            (self._errand,) = agenda.take(1)  # a script asks for one window
            self.attempt = LoggerAttempt(home, entry, line, script, self._errand)
        else:
            host = CallHandler(home, entry.station, live=self.is_stream, agenda=agenda)
            self.attempt = Attempt(home, entry, line, host, nonces)

    @property
    def urgency(self) -> int:
        """Of the most urgent thing that it has left to do."""
        left = self._agenda.urgency
        return self._urgency if left is None else left

    @property
    def has_progressed(self) -> bool:
        return bool(self.attempt.samples or self._agenda.jobs_ended)

    def why_void(self) -> str | None:
        with Session(self._home.engine) as session:
            entry = session.get(Dialup, self.station)
        if entry is None or _ways(entry) != self._ways:
            return "the station was removed or changed"
        # Only hanging up stops a transfer. The next call goes on with the rest.
        return "a window was cancelled" if self._agenda.has_cancelled() else None

    def finish(self, failure: Exception | None) -> None:
        self.failure, self.is_over = failure, True

    def deliver(self) -> None:
        """A logger's answer is known only once the line is free."""
        if self._errand and self._errand.answer:
            self._errand.then(self._errand)
            self._errand = None


def _ways(entry: Dialup) -> tuple[object, ...]:
    return entry.number, entry.port, entry.is_live


def count_failure(
    home: Home, session: Session, station: str, failure: Exception, began: int
) -> None:
    """One more try for each job that was due when the call began."""
    now, tries, cause = home.clock(), home.settings.calls.tries, printable(describe_error(failure))
    due = (Job.station == station) & (Job.state == State.DUE) & (Job.due <= began)
    session.connection().execute(update(Job).where(due).values(tries=Job.tries + 1, note=cause))
    spent = session.scalars(select(Job).where(due, Job.tries >= tries)).all()
    for job in spent:
        queue.end(session, job, State.FAILED, now, f"gave up after {job.tries} tries: {cause}")
    if spent:
        log.error("%s: gave up on %d of its windows after %d tries", station, len(spent), tries)


def rest(home: Home, session: Session, station: str, seconds: float, note: str = "") -> None:
    """Let go of a station, which is not to be called for so long."""
    until = home.clock() + round(seconds * SECOND)
    turns.release(home, session, station, not_before=until if seconds else 0, note=printable(note))
