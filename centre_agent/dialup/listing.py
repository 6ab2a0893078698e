"""The stations, the queue and the calls as rows, for the commands and the console."""

from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, case, func, select
from sqlalchemy.orm import Session

from centre_agent.dialup.calllog import DONE, last_call, worries
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.turns import WINDOW
from centre_agent.home import Home
from centre_agent.store.jobs import OPEN, State
from centre_agent.store.schema import Call, Dialup, Job, StationQueue
from protocol.times import DAY, SECOND


class Contact(NamedTuple):
    entry: Dialup
    calls: int
    seconds: float  # on the line, in them all
    last: Call | None
    heard: int | None  # when a call last got through
    checked: Call | None  # the last to bring its clock and health
    worries: list[str]
    wanted: int  # windows that are open or given up
    deadline: int | None  # when it overwrites the first of those


class Listed(NamedTuple):
    """A job, with what its station's turn adds."""

    job: Job
    state: str
    due: int
    note: str


def contacts(home: Home) -> list[Contact]:
    totals = select(Call.station, func.count(), func.sum(Call.seconds)).group_by(Call.station)
    wanted = select(Job.station, func.count(), func.min(Job.deadline)).filter_by(kind=WINDOW)
    wanted = wanted.where(Job.state.in_((*OPEN, State.FAILED))).group_by(Job.station)
    found = []
    with Session(home.engine) as session:
        used = {station: (n, seconds) for station, n, seconds in session.execute(totals)}
        lacking = {station: (n, deadline) for station, n, deadline in session.execute(wanted)}
        for entry in Directory(home).entries():
            station = entry.station
            mine = select(Call).filter_by(station=station)
            last = session.scalar(mine.order_by(Call.started.desc(), Call.id.desc()).limit(1))
            checked = last_call(home, station)
            calls, seconds = used.get(station, (0, 0.0))
            heard = last_heard(session, station)
            troubles = worries(checked, home.settings.alarms.clock_seconds)
            windows, deadline = lacking.get(station, (0, None))
            found.append(
                Contact(entry, calls, seconds, last, heard, checked, troubles, windows, deadline)
            )
    return found


def last_heard(session: Session, station: str) -> int | None:
    got_through = (Call.outcome == DONE) | Call.clock_offset.is_not(None) | (Call.samples > 0)
    latest = select(Call).where(Call.station == station, got_through).order_by(Call.started.desc())
    call = session.scalar(latest.limit(1))
    return call.started + round(call.seconds * SECOND) if call else None


def is_current(now: int) -> ColumnElement[bool]:
    """Of a job: it is open, given up, or has ended within a day."""
    return Job.ended.is_(None) | (Job.ended > now - DAY) | (Job.state == State.FAILED)


def shown_state(now: int) -> ColumnElement[str]:
    """Of a job. A window is due even while `run` is down, and runs while its station is called."""
    turns = select(StationQueue.station).correlate(None)
    is_ripe = Job.ended.is_(None) & (Job.due <= now)
    return case(
        (
            is_ripe & Job.station.in_(turns.where(StationQueue.worker.is_not(None))),
            State.RUNNING.value,
        ),
        (is_ripe & Job.station.in_(turns), State.DUE.value),
        else_=Job.state,
    )


def window_counts(home: Home) -> dict[str, int]:
    """By state, of those that are open or have ended within a day."""
    is_recent = Job.ended.is_(None) | (Job.ended > home.clock() - DAY)
    counts = select(Job.state, func.count()).where(Job.kind == WINDOW, is_recent)
    with Session(home.engine) as session:
        return dict(session.execute(counts.group_by(Job.state)).all())


def listed_jobs(
    home: Home, which: ColumnElement[bool], *order: Any, first: int = 0, most: int | None = None
) -> list[Listed]:
    query = select(Job, StationQueue, shown_state(home.clock())).where(which)
    query = query.outerjoin(StationQueue, StationQueue.station == Job.station)
    with Session(home.engine) as session:
        found = session.execute(query.order_by(*order, Job.id).offset(first).limit(most))
        return [_listed(*row) for row in found]


def _listed(job: Job, turn: StationQueue | None, state: str) -> Listed:
    if turn and state in (State.DUE, State.RUNNING):
        note = "" if turn.worker else turn.note or job.note
        return Listed(job, state, max(job.due, turn.not_before), note)
    return Listed(job, state, job.due, job.note)
