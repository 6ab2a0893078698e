"""Works off the jobs of one kind that need no line, such as mail."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Engine, Select, select
from sqlalchemy.orm import Session

from centre_agent.store import jobs
from centre_agent.store.jobs import State
from centre_agent.store.schema import Job
from protocol.errors import SeisdialError, describe_error
from protocol.host.backoff import Backoff
from protocol.text import printable
from protocol.times import DAY, SECOND

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 5 * SECOND, 300 * SECOND
_PATIENCE = 3 * DAY


class HopelessError(SeisdialError):
    """Trying the job again would not help."""


@dataclass
class ClaimedJob:
    """A job in hand."""

    job: Job
    save: Callable[[State, str, dict[str, Any]], None]
    is_settled: bool = False

    def end(self, state: State = State.DONE, note: str = "") -> None:
        """Record the outcome now, and not only when the handler returns."""
        if not self.is_settled:
            self.save(state, note, {})
            self.is_settled = True


class JobRunner:
    """A handler that raises is tried again, at growing intervals, for three days."""

    def __init__(
        self,
        engine: Engine,
        worker: str,
        clock: Callable[[], int],
        kind: str,
        handler: Callable[[ClaimedJob], None],
    ) -> None:
        self._engine, self._worker, self._clock = engine, worker, clock
        self._kind, self._handler = kind, handler
        self._backoff = Backoff(kind, 0, 0)  # only for its log: each job has its own pause
        self._unsaved: Callable[[], None] | None = None

    def do_next(self) -> bool:
        """Tells whether there was a job."""
        self._flush()
        job = self._claim()
        if job is None:
            return False
        chore = ClaimedJob(job, lambda *outcome: self._save(job, *outcome))
        try:
            self._handler(chore)
        except HopelessError as error:
            log.error("gave up on the %s job %s: %s", job.kind, job.key, error)
            chore.end(State.FAILED, str(error))
        except Exception as error:
            if chore.is_settled or self._unsaved:
                raise
            self._backoff.failed(error)
            self._postpone(job, describe_error(error))
        else:
            chore.end()
            self._backoff.worked()
        return True

    def is_due(self) -> bool:
        with Session(self._engine) as session:
            return session.scalar(self._first()) is not None

    def _first(self) -> Select[Job]:
        ready = select(Job).filter_by(kind=self._kind, state=State.WAITING, worker=None)
        return ready.where(Job.due <= self._clock()).order_by(Job.due, Job.id).limit(1)

    def _claim(self) -> Job | None:
        if not self.is_due():
            return None
        with jobs.writing(self._engine) as session:
            if job := session.scalar(self._first()):
                job.state, job.worker = State.RUNNING, self._worker
            return job

    def _postpone(self, job: Job, note: str) -> None:
        now, pause = self._clock(), min(_FIRST_PAUSE * 2 ** min(job.tries, 20), _LONGEST_PAUSE)
        state = State.FAILED if job.tries * _LONGEST_PAUSE > _PATIENCE else State.WAITING
        self._save(job, state, note, {"tries": job.tries + 1, "due": now + pause})

    def _save(self, job: Job, state: State, note: str, more: dict[str, Any]) -> None:
        """Kept in mind until the database takes it, or an outage would have the job done twice."""

        def save() -> None:
            ended = None if state in jobs.OPEN else self._clock()
            values = {"state": state, "note": printable(note), "ended": ended, "detail": job.detail}
            mine = (Job.id == job.id) & (Job.worker == self._worker)
            with jobs.writing(self._engine) as session:
                jobs.change(session, mine & (Job.state == State.RUNNING), **values | more)
                jobs.change(session, mine, worker=None)

        self._unsaved = save
        self._flush()

    def _flush(self) -> None:
        if self._unsaved:
            self._unsaved()
            self._unsaved = None
