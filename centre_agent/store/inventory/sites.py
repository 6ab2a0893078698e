"""Changes to where stations stand and stood, each within the inventory's transaction."""

import math
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.metadata import Position, SiteEpoch
from centre_agent.store.inventory import dates
from centre_agent.store.schema.inventory import Epoch, Precedence, Site, SiteEpochRow
from protocol.spans import ALL_TIME, Span
from protocol.times import LIMIT

MOVED = 100.0  # metres. Positions that are closer are taken for surveys of one place.


def position_of(row: Site | SiteEpochRow | Epoch) -> Position | None:
    if row.latitude is None or row.longitude is None:
        return None
    return Position(row.latitude, row.longitude, row.elevation)


def site_of(session: Session, station: str) -> Position | None:
    row = session.get(Site, station.upper())
    return position_of(row) if row else None


def metres_between(a: Position, b: Position) -> float:
    rise = 0 if a.elevation is None or b.elevation is None else a.elevation - b.elevation
    return math.hypot(1000 * distance_km(a, b), rise)


def move_site(session: Session, station: str, place: Position) -> bool:
    row = session.get(Site, station.upper()) or Site(station=station.upper())
    before = position_of(row)
    row.latitude, row.longitude = place.latitude, place.longitude
    if place.elevation is not None:
        row.elevation = place.elevation
    session.add(row)
    return position_of(row) != before


def correct_site(session: Session, station: str, place: Position) -> bool:
    """Move a site, and with it the epochs that stood there."""
    if before := site_of(session, station):
        for row in _standing_at(session, station, before):
            _shift(row, before, place)
    return move_site(session, station, place)


def rewrites_history(session: Session, station: str, place: Position) -> float | None:
    """How many metres `correct_site` would move dated epochs by, if that is more than a survey."""
    before = site_of(session, station)
    if not before or (metres := metres_between(before, place)) < MOVED:
        return None
    rows = _standing_at(session, station, before)
    is_dated = any(dates.span_of(row) != ALL_TIME and not _is_header(row) for row in rows)
    return metres if is_dated else None


def enter_epochs(
    session: Session, station: str, epochs: Sequence[SiteEpoch], *, overwrite: bool = False
) -> list[str]:
    """Enter a station's dated positions, and move its site to the latest. Returns remarks."""
    station, site = station.upper(), site_of(session, station)
    held = list(session.scalars(select(SiteEpochRow).filter_by(station=station)))
    channels = list(session.scalars(select(Epoch).filter_by(station=station)))
    is_site_dated = site in (*map(position_of, held), *map(position_of, channels))
    if site and not held and not overwrite:
        held = _earlier_place(session, station, site, epochs)
    others = [] if overwrite else list(held)
    given: list[SiteEpochRow] = []
    for epoch in sorted(epochs, key=lambda epoch: epoch.span):
        if not (row := dates.same_epoch([*given, *held], epoch.span.start)):
            session.add(row := _row(station, epoch.span, epoch.position))
        elif before := position_of(row):
            for other in _standing_at(session, station, before):
                if isinstance(other, Epoch) and dates.span_of(other).overlaps(dates.span_of(row)):
                    _shift(other, before, epoch.position)
            _shift(row, before, epoch.position)
            if epoch.span.end < LIMIT or overwrite or row in given:
                row.end = max(epoch.span.end, row.end) if row in given else epoch.span.end
        row.name = epoch.name or row.name
        given += [row] * (row not in given)
    others = [row for row in others if row not in given]
    for row in held if overwrite else ():
        if row not in given:
            session.delete(row)
    dates.close_superseded([*others, *given])
    last = max([*others, *given], key=lambda row: row.start)
    is_past = last.end < LIMIT and (not is_site_dated or any(c.start >= last.end for c in channels))
    if not site or (last in given and (overwrite or not is_past)):
        move_site(session, station, Position(last.latitude, last.longitude, last.elevation))
    elsewhere = [row for row in others if position_of(row) not in map(position_of, given)]
    return dates.overruled(station, given, elsewhere)


def _earlier_place(
    session: Session, station: str, site: Position, epochs: Sequence[SiteEpoch]
) -> list[SiteEpochRow]:
    """A station that is known without dates, and now begins elsewhere, stood there until then."""
    first = min(epochs, key=lambda epoch: epoch.span)
    is_current = any(epoch.span.end == LIMIT for epoch in epochs)
    is_listed = any(metres_between(site, epoch.position) < MOVED for epoch in epochs)
    if is_listed or not is_current or first.span.start == -LIMIT:
        return []
    session.add(row := _row(station, Span(-LIMIT, first.span.start), site))
    return [row]


def _row(station: str, span: Span, place: Position) -> SiteEpochRow:
    return SiteEpochRow(station=station, start=span.start, end=span.end, name="", **vars(place))


def _standing_at(session: Session, station: str, place: Position) -> list[Epoch | SiteEpochRow]:
    there = {"station": station.upper(), "latitude": place.latitude, "longitude": place.longitude}
    return [
        *session.scalars(select(SiteEpochRow).filter_by(**there)),
        *session.scalars(select(Epoch).filter_by(**there)),
    ]


def _shift(row: Epoch | SiteEpochRow, before: Position, after: Position) -> None:
    """A borehole keeps its depth below the site."""
    if isinstance(row, Epoch) and _is_header(row) and row.elevation == before.elevation:
        row.latitude = row.longitude = row.elevation = None  # the site speaks for it from now on
        return
    row.latitude, row.longitude = after.latitude, after.longitude
    if after.elevation is None:
        return
    if row.elevation is None or row.elevation == before.elevation:
        row.elevation = after.elevation
    elif before.elevation is not None:
        row.elevation += after.elevation - before.elevation


def _is_header(row: Epoch | SiteEpochRow) -> bool:
    return isinstance(row, Epoch) and row.precedence == Precedence.HEADER
