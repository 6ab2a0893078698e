"""The windows that the centre wants from its stations.

A function that takes a session is for use within `jobs.writing`; the others open their own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from centre_agent.dialup import turns
from centre_agent.dialup.survey import Survey, dump_survey, load_survey
from centre_agent.dialup.turns import WINDOW
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.jobs import OPEN, State
from centre_agent.store.locks import insert_new
from centre_agent.store.schema import Job, StationQueue
from protocol.messages import Holdings, Priority
from protocol.spans import Span
from protocol.times import SECOND

SAC = "sac"  # the kind of job that fills an event's folder
BY_OPERATOR = "by the operator"
STALE = 10  # the priority of an old catalogue's windows
SPARE_TIME = Priority.BACKFILL  # such work waits until a line is idle


@dataclass(frozen=True)
class Want:
    station: str
    window: Span
    reason: str  # for people; and the same window is not queued twice for the same reason
    channels: str = "*"
    priority: int = Priority.NORMAL
    event: int | None = None
    detail: dict[str, Any] = field(default_factory=dict)

    @property
    def key(self) -> str:
        return f"{self.station} {self.window.start} {self.window.end} {self.channels} {self.reason}"


def add(home: Home, session: Session, wants: list[Want]) -> list[State]:
    """Returns the state of each job that is new."""
    if not wants:
        return []
    now, settle = home.clock(), round(home.settings.calls.settle_seconds * SECOND)
    known = surveys(session, {want.station for want in wants})
    rows = []
    for want in wants:
        survey = known.get(want.station)
        if survey is None:
            turns.enrol(session, want.station, now)
            survey = known[want.station] = load_survey(want.station, None)
        loss = None if want.detail.get("insist") else survey.loss(want.channels, want.window)
        rows.append(
            {
                "kind": WINDOW,
                "key": want.key,
                "state": State.EXPIRED if loss else State.WAITING,
                "note": loss or "",
                "created": now,
                "due": max(want.window.end + settle, now),
                "ended": now if loss else None,
                "event_id": want.event,
                "station": want.station,
                "start": want.window.start,
                "end": want.window.end,
                "channels": want.channels,
                "priority": want.priority,
                "deadline": survey.deadline(want.channels, want.window),
                "detail": {"reason": want.reason, **want.detail},
            }
        )
    added = session.connection().scalars(insert_new(session, Job).returning(Job.state), rows)
    return list(map(State, added))


def insist(home: Home, station: str, window: Span, channels: str, priority: int) -> None:
    """Queue an operator's window, or queue it again."""
    want = Want(station, window, "operator", channels, priority, None, {"insist": True})
    with jobs.writing(home.engine) as session:
        if not add(home, session, [want]):
            jobs.change(session, Job.key == want.key, priority=priority)
            retry(home, session, Job.key == want.key)


def window_of(job: Job) -> Span:
    return Span(job.start, job.end)


def surveys(session: Session, stations: Iterable[str]) -> dict[str, Survey]:
    query = select(StationQueue.station, StationQueue.holdings).where(
        StationQueue.station.in_(stations)
    )
    return {station: load_survey(station, data) for station, data in session.execute(query)}


def note_holdings(home: Home, station: str, holdings: Holdings) -> Survey:
    """Expire what the station no longer has, and take up again what we gave up and it has."""
    now, data = home.clock(), dump_survey(holdings)
    survey = load_survey(station, data)
    mine = (Job.station == station) & (Job.kind == WINDOW) & Job.state.in_((*OPEN, State.FAILED))
    with jobs.writing(home.engine) as session:
        turns.enrol(session, station, now)
        for job in session.scalars(select(Job).where(mine)).all():
            job.deadline = survey.deadline(job.channels, window_of(job))
            loss = None if job.detail.get("insist") else survey.loss(job.channels, window_of(job))
            if loss:
                job.state, job.ended, job.note = State.EXPIRED, now, loss
                export(session, job, now)
            elif job.state == State.FAILED and job.tries:  # else the station itself refused it
                job.state, job.ended, job.tries, job.due = State.WAITING, None, 0, now
        turns.sum_up(session, station, holdings=data, surveyed=now)
    return survey


def end(session: Session, job: Job, state: State, now: int, note: str = "") -> None:
    if jobs.close(session, Job.id == job.id, state, now, note) and state != State.EMPTY:
        export(session, job, now)


def export(session: Session, job: Job, now: int) -> None:
    """Have whatever the archive holds of an event's window written to the event's folder."""
    if job.event_id:
        detail = {"station": job.station}
        jobs.repost(
            session, SAC, f"{job.event_id} {job.station}", now, event_id=job.event_id, detail=detail
        )


def cancel(home: Home, session: Session, which: ColumnElement[bool], note: str) -> list[int]:
    """Also takes jobs that were given up off the list."""
    which &= Job.state.in_((*OPEN, State.FAILED))
    stations = set(session.scalars(select(Job.station).where(which).distinct()))
    ended = jobs.change(session, which, state=State.CANCELLED, ended=home.clock(), note=note)
    for station in filter(None, stations):
        turns.sum_up(session, station)
    return ended


def retry(home: Home, session: Session, which: ColumnElement[bool]) -> list[int]:
    """At the operator's word, and so even if the station is thought not to have the window."""
    found = session.scalars(select(Job).where(which, Job.state != State.RUNNING)).all()
    for job in found:
        due = max(home.clock(), job.end)
        jobs.reopen(session, Job.id == job.id, due, detail=job.detail | {"insist": True})
        turns.amend(session, StationQueue.station == job.station, not_before=0, note="")
    return [job.id for job in found]
