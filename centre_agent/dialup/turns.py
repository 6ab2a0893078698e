"""Whose turn it is.

Each station has one row that sums up its due jobs, so choosing the next call costs the same
however long the queue is. A row may promise too much, which the next call corrects; never too
little.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import ColumnElement, bindparam, exists, select, update
from sqlalchemy.orm import Session

from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.jobs import State
from centre_agent.store.locks import insert_new
from centre_agent.store.schema import Dialup, Job, StationQueue
from protocol.messages import Priority
from protocol.times import HOUR, LIMIT

WINDOW, ORDER = "fetch", "order"  # the kinds of job that take a call
AT_RISK = 2 * HOUR  # so long before its data is overwritten, a station goes first

_PAGE = 16
_RIPE = (Job.state == State.WAITING) & Job.kind.in_((WINDOW, ORDER)) & (Job.due <= bindparam("now"))
_ANY_RIPE = select(Job.id).where(_RIPE).limit(1)
_PROMOTE = (
    update(Job)
    .where(_RIPE)
    .values(state=State.DUE)
    .returning(Job.station, Job.priority, Job.deadline, Job.due)
)
_IN_LINE = select(StationQueue.station, StationQueue.rank, StationQueue.deadline).where(
    StationQueue.rank.is_not(None),
    StationQueue.worker.is_(None),
    StationQueue.not_before <= bindparam("now"),
)
_PAGED = _IN_LINE.limit(_PAGE).offset(bindparam("skip"))
_ORDERINGS = (
    _PAGED.where(StationQueue.deadline < bindparam("soon")).order_by(StationQueue.deadline),
    _PAGED.order_by(StationQueue.rank, StationQueue.deadline, StationQueue.since),
)
_PORTED = select(Dialup.station).where(Dialup.port > "")
_ANY_PORTED, _WITH_PORTS = _PORTED.limit(1), _IN_LINE.where(StationQueue.station.in_(_PORTED))
_DUE = select(Job.id, Job.priority, Job.deadline, Job.start, Job.due).where(
    Job.station == bindparam("station"), Job.state == State.DUE
)
_BY_PRIORITY = _DUE.order_by(Job.priority.desc(), Job.start).limit(bindparam("most"))
_BY_DEADLINE = _DUE.order_by(Job.deadline).limit(bindparam("most"))
_WITH_DUE_JOBS = select(StationQueue.station).where(
    StationQueue.worker == bindparam("me"),
    exists().where(Job.station == StationQueue.station, Job.state == State.DUE),
)
_FRESH_SECONDS = 1.0

_due_stations: WeakKeyDictionary[Home, tuple[float, set[str]]] = WeakKeyDictionary()


class Candidate(NamedTuple):
    station: str
    urgency: int


def urgency(priority: int, deadline: int, now: int) -> int:
    return max(priority, Priority.URGENT) if deadline < now + AT_RISK else priority


def enrol(session: Session, station: str, now: int) -> None:
    session.execute(insert_new(session, StationQueue), {"station": station, "added": now})


def amend(session: Session, which: ColumnElement[bool], **values: Any) -> int:
    """Returns the number of stations."""
    return session.connection().execute(update(StationQueue).where(which).values(values)).rowcount


def sum_up(session: Session, station: str, **more: Any) -> None:
    first = {"station": station, "most": 1}
    values: dict[str, int | None] = {"rank": None, "deadline": LIMIT, "since": LIMIT}
    if top := session.connection().execute(_BY_PRIORITY, first).first():
        soonest = session.connection().execute(_BY_DEADLINE, first).one()
        values = {"rank": -top.priority, "deadline": soonest.deadline, "since": top.due}
    elif (entry := session.get(Dialup, station)) and entry.is_streamed:
        values["rank"] = -Priority.BACKFILL
    amend(session, StationQueue.station == station, **values | more)


def promote(home: Home) -> None:
    """Put the jobs whose time has come in line."""
    now = {"now": home.clock()}
    with home.engine.connect() as connection:
        if connection.scalar(_ANY_RIPE, now) is None:
            return
    with jobs.writing(home.engine) as session:
        ripe = session.connection().execute(_PROMOTE, now).all()
        named = select(StationQueue).where(StationQueue.station.in_({row.station for row in ripe}))
        found = {turn.station: turn for turn in session.scalars(named)}
        for station, priority, deadline, due in ripe:
            if turn := found.get(station or ""):
                turn.rank = -priority if turn.rank is None else min(turn.rank, -priority)
                turn.deadline, turn.since = min(turn.deadline, deadline), min(turn.since, due)


def most_urgent(home: Home, station: str, most: int) -> dict[int, int]:
    """The ids of a station's first so many due jobs, in order, each with its urgency."""
    now, which = home.clock(), {"station": station, "most": most}
    with home.engine.connect() as connection:
        rows = {*connection.execute(_BY_PRIORITY, which)}
        if len(rows) == most:
            rows |= {*connection.execute(_BY_DEADLINE, which)}
    ranked = sorted((-urgency(r.priority, r.deadline, now), r.start, r.id) for r in rows)
    return {job: -rank for rank, _, job in ranked[:most]}


def has_due_jobs(home: Home, station: str, now: float) -> bool:
    """Tell whether a station that this process has claimed had due jobs within the last second.

    One query serves all the calls that stay up. `now` is monotonic seconds.
    """
    asked_at, stations = _due_stations.get(home, (-math.inf, set()))
    if not 0 <= now - asked_at < _FRESH_SECONDS:
        _due_stations[home] = now, stations
        promote(home)
        with home.engine.connect() as connection:
            stations = set(connection.scalars(_WITH_DUE_JOBS, {"me": home.presence.name}))
        _due_stations[home] = now, stations
    return station in stations


def with_ports(home: Home) -> list[Candidate]:
    """The candidates that need no shared modem."""
    now = home.clock()
    with home.engine.connect() as connection:
        if not connection.scalar(_ANY_PORTED):
            return []
        rows = sorted(connection.execute(_WITH_PORTS, {"now": now}), key=lambda row: row.deadline)
    found = [Candidate(row.station, urgency(-row.rank, row.deadline, now)) for row in rows]
    return sorted(found, key=lambda candidate: -candidate.urgency)


def candidates(home: Home) -> Iterator[Candidate]:
    """The stations to call, best first. One that the caller leaves in line may come twice."""
    now = home.clock()
    for query in _ORDERINGS:
        seen: set[str] = set()
        skip = 0
        while True:
            with home.engine.connect() as connection:
                limits = {"now": now, "soon": now + AT_RISK, "skip": skip}
                page = connection.execute(query, limits).all()
            fresh = [row for row in page if row.station not in seen]
            for station, rank, deadline in fresh:
                seen.add(station)
                yield Candidate(station, urgency(-(rank or 0), deadline, now))
            if len(page) < _PAGE:
                break
            # Those who were called have left the page, and others have moved up into it.
            skip += 0 if fresh else _PAGE


def claim(home: Home, station: str, *, in_turn: bool = False) -> bool:
    """Become the station's one caller. `in_turn` also heeds what another host has just found."""
    free = (StationQueue.station == station) & StationQueue.worker.is_(None)
    if in_turn:
        free &= StationQueue.rank.is_not(None) & (StationQueue.not_before <= home.clock())
    with jobs.writing(home.engine) as session:
        enrol(session, station, home.clock())
        return bool(amend(session, free, worker=home.presence.name))


def release(home: Home, session: Session, station: str, **more: Any) -> None:
    mine = (StationQueue.station == station) & (StationQueue.worker == home.presence.name)
    if amend(session, mine, worker=None):
        sum_up(session, station, **more)
