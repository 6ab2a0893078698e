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


def outranked(session: Session, station: str, place: Position) -> list[str]:
    """Say where a position that names no network gives way to a network's own."""
    if not station.startswith("."):
        return []
    rows = session.scalars(select(Site).where(Site.station.endswith(station, autoescape=True)))
    return [
        f"{row.station} keeps its own position; to change that, give --network"
        for row in rows
        if row.station != station and position_of(row) != place
    ]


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
    given, remarks = list[SiteEpochRow](), []
    for epoch in sorted(epochs, key=lambda epoch: epoch.span):
        if not (row := dates.same_epoch([*given, *held], epoch.span.start)):
            session.add(row := _row(station, epoch.span, epoch.position))
        else:
            remarks += _correct(row, epoch.position, channels, overwrite)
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
    return remarks + dates.overruled(station, given, elsewhere)


def is_outdated(session: Session, epochs: Sequence[SiteEpoch], latest: int) -> bool:
    """Whether a file would take a station back from where a later channel epoch has it.

    `latest` is the last start of the file's channels.
    """
    last = max(epochs, key=lambda epoch: epoch.span)
    if not (site := site_of(session, last.station)) or metres_between(site, last.position) < MOVED:
        return False
    there = _standing_at(session, last.station, site)
    is_restated = dates.same_epoch(
        [r for r in there if isinstance(r, SiteEpochRow)], last.span.start
    )
    return bool(is_restated) and any(row.start > latest and not _is_header(row) for row in there)


def _correct(
    row: SiteEpochRow, place: Position, channels: list[Epoch], overwrite: bool
) -> list[str]:
    """Its channels follow a better survey. Many files give a station only its latest position."""
    before = Position(row.latitude, row.longitude, row.elevation)
    there = [
        channel
        for channel in channels
        if (channel.latitude, channel.longitude) == (row.latitude, row.longitude)
        and dates.span_of(channel).overlaps(dates.span_of(row))
    ]
    follows = overwrite or metres_between(before, place) < MOVED
    for each in there if follows else ():
        _shift(each, before, place)
    _shift(row, before, place)
    stays = (
        f"{row.station}: the channel epochs that the file does not list stay at the old position"
    )
    return [stays] * bool(there and not follows)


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
