"""Searches of the catalogue that the database answers from one index."""

import re
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from sqlalchemy import ColumnElement, Row, Select, String, bindparam, cast, func, select, true
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import Session
from sqlalchemy.sql.functions import FunctionElement

from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.catalogue.preference import ACCEPTED
from centre_agent.store.schema.catalogue import Event, MomentTensor, Origin, PickRow
from native.rays import Floats
from protocol.spans import ALL_TIME, Span
from protocol.times import DAY

# "reviewed" is whatever people have read, here or elsewhere, and "automatic" the rest.
# "pending" is what awaits an operator: it has no verdict, or has news since it was accepted.
Status = Literal["automatic", "reviewed", "rejected", "accepted", "pending"]
Range = tuple[float | None, float | None]

ORDERS: dict[str, Any] = {
    "time": Origin.time.desc(),
    "time-asc": Origin.time.asc(),
    "magnitude": Origin.magnitude.desc().nulls_last(),
    "magnitude-asc": Origin.magnitude.asc().nulls_last(),
}
_PLOTTED = Origin.latitude, Origin.longitude, Origin.depth, Origin.magnitude
_ANY = None, None
_STATUSES: dict[str | None, ColumnElement[bool]] = {
    "automatic": ~Origin.reviewed & (Origin.verdict == ""),
    "reviewed": Origin.reviewed | (Origin.verdict != ""),
    "accepted": Origin.verdict == ACCEPTED,
    "pending": (Origin.verdict == "") | Origin.has_news,
}
_SAMPLE = 2000  # of the latest events, whose sizes tell where a page by magnitude ends


class _Like(FunctionElement[bool]):
    """In any letter case. SQLAlchemy's own has SQLite lower each row, which triples the time."""

    inherit_cache = True


@compiles(_Like)
def _like(element: _Like, compiler: Any, **options: Any) -> str:
    text, pattern = (compiler.process(clause, **options) for clause in element.clauses)
    return f"{text} {'LIKE' if compiler.dialect.name == 'sqlite' else 'ILIKE'} {pattern} ESCAPE '/'"


@dataclass(frozen=True)
class Search:
    """By the preferred origin. Withdrawn events are found only as "rejected"."""

    window: Span = ALL_TIME
    latitude: Range = _ANY
    longitude: Range = _ANY  # eastwards, and so perhaps over the date line
    depth: Range = _ANY
    magnitude: Range = _ANY
    region: str = ""  # a part of its name
    status: Status | None = None
    unplaced: bool = False  # whether events without a location are found too

    def before(self, time: int) -> "Search":
        return replace(self, window=Span(self.window.start, min(self.window.end, time)))

    def count(self, session: Session) -> int:
        return session.scalar(self._select(func.count())) or 0

    def counts(self, session: Session, spans: Sequence[Span]) -> list[int]:
        """One statement serves all, since building it costs as much as counting a month."""
        during = Origin.time >= bindparam("start"), Origin.time < bindparam("end")
        query = select(func.count()).select_from(Origin).where(*during, *self._others())
        (start, end), connection = self.window, session.connection()
        edges = ({"start": max(start, span.start), "end": min(end, span.end)} for span in spans)
        return [connection.scalar(query, each) or 0 for each in edges]

    def extent(self, session: Session) -> Span | None:
        """From the first event to the last."""
        times = self._select(Origin.time).limit(1)
        first, last = (session.scalar(times.order_by(ORDERS[o])) for o in ("time-asc", "time"))
        return None if first is None or last is None else Span(first, last + 1)

    def quakes(
        self, session: Session, order: str = "time", first: int = 0, most: int | None = None
    ) -> list[EventSummary]:
        return _quakes(session, self._select(Origin.id), order, first, most)

    def page(
        self, session: Session, order: str, first: int, most: int
    ) -> tuple[int, list[EventSummary]]:
        """`count` and `quakes`, in little more than one pass."""
        latest = self._latest(session)
        count = self._count_with(session, latest)
        return count, self._page_with(session, latest, order, first, most)

    def uncounted_page(
        self, session: Session, order: str, first: int, most: int
    ) -> list[EventSummary]:
        """The same as `quakes`, and sooner by magnitude."""
        return self._page_with(session, self._latest(session), order, first, most)

    def epicentres(self, session: Session) -> Floats:
        """Rows of latitude, longitude, depth and magnitude. What is not known is NaN."""
        rows = session.connection().execute(self._select(*_PLOTTED))
        return np.array(list(map(tuple, rows)), float).reshape(-1, len(_PLOTTED))

    def stamp(self, session: Session) -> tuple[Any, ...]:
        """Changes with `epicentres`."""
        return tuple(session.execute(self._select(func.count(), *map(func.sum, _PLOTTED))).one())

    def conditions(self) -> list[ColumnElement[bool]]:
        return [Origin.time >= self.window.start, Origin.time < self.window.end, *self._others()]

    def _select(self, *columns: Any) -> Select[Any]:
        return select(*columns).select_from(Origin).where(*self.conditions())

    def _latest(self, session: Session) -> Sequence[Row[Any]]:
        sample = self._select(Origin.id, Origin.time, Origin.magnitude).order_by(ORDERS["time"])
        return session.connection().execute(sample.limit(_SAMPLE)).all()

    def _count_with(self, session: Session, latest: Sequence[Row[Any]]) -> int:
        if len(latest) < _SAMPLE:
            return len(latest)
        edge = latest[-1].time  # which events beyond the sample may share
        later: int = sum(row.time > edge for row in latest)
        return later + self.before(edge + 1).count(session)

    def _page_with(
        self, session: Session, latest: Sequence[Row[Any]], order: str, first: int, most: int
    ) -> list[EventSummary]:
        if len(latest) < _SAMPLE:
            chosen = select(Origin.id).where(Origin.id.in_([row.id for row in latest]))
            return _quakes(session, chosen, order, first, most)
        sizes = [row.magnitude for row in latest if row.magnitude is not None]
        if "magnitude" not in order or len(sizes) < first + most:
            return self.quakes(session, order, first, most)
        # The whole's page ends no later than the sample's, so the rest need not be sorted.
        is_falling, (low, high) = order == "magnitude", self.magnitude
        last = sorted(sizes, reverse=is_falling)[first + most - 1]
        narrow = replace(self, magnitude=(last, high) if is_falling else (low, last))
        return narrow.quakes(session, order, first, most)

    def _others(self) -> list[ColumnElement[bool]]:
        found = [Origin.preferred.expression, Origin.withdrawn == (self.status == "rejected")]
        if not self.unplaced:
            found.append(Origin.latitude.is_not(None))
        if self.status in _STATUSES:
            found.append(_STATUSES[self.status])
        ranges = [self.latitude, self.longitude, self.depth, self.magnitude]
        west, east = self.longitude
        if west is not None and east is not None and west > east:
            found.append((Origin.longitude >= west) | (Origin.longitude <= east))
            ranges[1] = _ANY
        for column, (low, high) in zip(_PLOTTED, ranges, strict=True):
            found += [] if low is None else [column >= low]
            found += [] if high is None else [column <= high]
        if self.region:  # the dearest comes last
            found.append(_Like(Origin.region, "%" + re.sub(r"([/%_])", r"/\1", self.region) + "%"))
        return found


def matching(
    session: Session,
    order: str,
    ranges: Mapping[str, tuple[Any, Any]],
    texts: Mapping[str, Collection[str]],
    name: str | None = None,
) -> Generator[EventSummary, None, None]:
    """Placed events, read as they are taken. The keys are fields of a Hypocentre: each lies in its
    range, ends included, or is one of its texts in any letter case."""
    which: ColumnElement[bool] = Origin.latitude.is_not(None)
    for field, (low, high) in ranges.items():
        which &= true() if low is None else getattr(Origin, field) >= low
        which &= true() if high is None else getattr(Origin, field) <= high
    for field, wanted in texts.items():
        which &= func.lower(getattr(Origin, field)).in_([text.lower() for text in wanted])
    which &= true() if name is None else Event.name == name
    return catalogue.search(session, which, ORDERS[order])


def latest_with_mechanism(session: Session, span: Span) -> EventSummary | None:
    during = Origin.time.between(*span) & Origin.latitude.is_not(None)
    is_solved = (cast(Origin.axes, String) != "[]") | Event.id.in_(select(MomentTensor.event_id))
    with closing(catalogue.search(session, during & is_solved, ORDERS["time"])) as found:
        return next(found, None)


def listing(session: Session) -> list[tuple[int, str, int]]:
    """Each placed event's id, name and time, in order of time."""
    query = select(Event.id, Event.name, Origin.time).join(Origin).where(*Search().conditions())
    rows = session.connection().execute(query.order_by(Origin.time, Event.id))
    return [(event, name, time) for event, name, time in rows]


def contents(session: Session) -> Iterator[Sequence[Any]]:
    """Rows that between them change whenever anything of an event does. Each begins with its id."""
    columns: list[Any] = [column for column in Origin.__table__.c if column.name != "arrivals"]
    sums = func.count(), func.sum(PickRow.time % DAY), func.sum(PickRow.id)
    for query in (
        select(Origin.event_id.label("event"), *columns).order_by(Origin.id),
        select(PickRow.event_id, *sums).group_by(PickRow.event_id),
        select(MomentTensor.event_id, MomentTensor.record),
    ):
        yield from session.connection().execute(query)


def _quakes(
    session: Session, ids: Select[Any], order: str, first: int, most: int | None
) -> list[EventSummary]:
    orders = [ORDERS[order], ORDERS["time"]] if "magnitude" in order else [ORDERS[order]]
    chosen = ids.order_by(*orders).offset(first).limit(most)
    query = catalogue.preferred().where(Origin.id.in_(chosen)).order_by(*orders)
    return [catalogue.quake_of(*row) for row in session.execute(query)]
