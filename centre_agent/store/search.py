"""Searches of the catalogue that the database answers from one index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from sqlalchemy import ColumnElement, Select, func, select, true
from sqlalchemy.orm import Session

from centre_agent.store import catalogue
from centre_agent.store.catalogue import Quake
from centre_agent.store.schema import Origin
from native.rays import Floats
from protocol.spans import ALL_TIME, Span

Status = Literal["automatic", "reviewed", "rejected"]
Range = tuple[float | None, float | None]

ORDERS: dict[str, Any] = {
    "time": Origin.time.desc(),
    "time-asc": Origin.time.asc(),
    "magnitude": Origin.magnitude.desc().nulls_last(),
    "magnitude-asc": Origin.magnitude.asc().nulls_last(),
}
_PLOTTED = Origin.latitude, Origin.longitude, Origin.depth, Origin.magnitude
_ANY = None, None
_SPANS_AT_ONCE = 100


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
    unplaced: bool = False  # too

    def before(self, time: int) -> "Search":
        return replace(self, window=Span(self.window.start, min(self.window.end, time)))

    def count(self, session: Session) -> int:
        return session.scalar(self._select(func.count())) or 0

    def counts(self, session: Session, spans: Sequence[Span]) -> list[int]:
        found: list[int] = []
        for first in range(0, len(spans), _SPANS_AT_ONCE):
            parts = (self._during(span) for span in spans[first : first + _SPANS_AT_ONCE])
            counts = (part._select(func.count()).scalar_subquery() for part in parts)
            found += session.execute(select(*counts)).one()
        return found

    def extent(self, session: Session) -> Span | None:
        """From the first event to the last."""
        times = self._select(Origin.time).limit(1)
        first, last = (session.scalar(times.order_by(ORDERS[o])) for o in ("time-asc", "time"))
        return None if first is None or last is None else Span(first, last + 1)

    def quakes(
        self, session: Session, order: str = "time", first: int = 0, most: int | None = None
    ) -> list[Quake]:
        orders = [ORDERS[order], *[ORDERS["time"]] * ("magnitude" in order)]
        chosen = self._select(Origin.id).order_by(*orders).offset(first).limit(most)
        query = catalogue.preferred().where(Origin.id.in_(chosen)).order_by(*orders)
        return [catalogue.quake_of(*row) for row in session.execute(query)]

    def epicentres(self, session: Session) -> Floats:
        """Rows of latitude, longitude, depth and magnitude. What is not known is NaN."""
        rows = session.connection().execute(self._select(*_PLOTTED))
        return np.array(list(map(tuple, rows)), float).reshape(-1, len(_PLOTTED))

    def stamp(self, session: Session) -> tuple[Any, ...]:
        """Changes with `epicentres`."""
        return tuple(session.execute(self._select(func.count(), *map(func.sum, _PLOTTED))).one())

    def _during(self, span: Span) -> "Search":
        start, end = self.window
        return replace(self, window=Span(max(start, span.start), min(end, span.end)))

    def _select(self, *columns: Any) -> Select[Any]:
        return select(*columns).select_from(Origin).where(*self.conditions())

    def conditions(self) -> list[ColumnElement[bool]]:
        found = [Origin.time >= self.window.start, Origin.time < self.window.end]
        found += [Origin.preferred == true(), Origin.withdrawn == (self.status == "rejected")]
        if not self.unplaced:
            found.append(Origin.latitude.is_not(None))
        if self.status in ("automatic", "reviewed"):
            found.append(Origin.reviewed == (self.status == "reviewed"))
        if self.region:
            found.append(Origin.region.icontains(self.region, autoescape=True))
        ranges = [self.latitude, self.longitude, self.depth, self.magnitude]
        west, east = self.longitude
        if west is not None and east is not None and west > east:
            found.append((Origin.longitude >= west) | (Origin.longitude <= east))
            ranges[1] = _ANY
        for column, (low, high) in zip(_PLOTTED, ranges, strict=True):
            found += [] if low is None else [column >= low]
            found += [] if high is None else [column <= high]
        return found
