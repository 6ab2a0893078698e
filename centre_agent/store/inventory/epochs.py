"""Changes to sites and channel epochs, each within the inventory's transaction."""

from dataclasses import asdict, replace

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Position, Sensor
from centre_agent.store.schema import Epoch, Site
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId


def of_stream(session: Session, stream: StreamId) -> list[Epoch]:
    return list(session.scalars(select(Epoch).filter_by(stream=str(stream)).order_by(Epoch.start)))


def move_site(session: Session, station: str, place: Position) -> bool:
    row = session.get(Site, station.upper()) or Site(station=station.upper())
    before = position_of(row)
    row.latitude, row.longitude = place.latitude, place.longitude
    if place.elevation is not None:
        row.elevation = place.elevation
    session.add(row)
    return position_of(row) != before


def correct_site(session: Session, station: str, place: Position) -> bool:
    """Move a site, and with it the channels that stood there."""
    row = session.get(Site, station.upper())
    if row:
        there = update(Epoch).filter_by(
            station=row.station, latitude=row.latitude, longitude=row.longitude
        )
        if place.elevation is not None and row.elevation is not None:
            there = there.values(elevation=Epoch.elevation + (place.elevation - row.elevation))
        session.execute(there.values(latitude=place.latitude, longitude=place.longitude))
    return move_site(session, station, place)


def replace_all(
    session: Session, stream: StreamId, channels: dict[int, Channel], sha256: str
) -> int:
    """With those of a StationXML file, wherever they overlap."""
    held = {row.start: row for row in of_stream(session, stream)}
    described = SpanSet(channel.span for channel in channels.values())
    changes = 0
    for start, row in held.items():
        if start not in channels and described.overlapping((start, row.end)):
            session.delete(row)
            changes += 1
    for start, channel in channels.items():
        old = held.get(start)
        # A file without responses leaves the known one in force.
        response_in = sha256 if channel.has_response else old.response_in if old else None
        new = row_of(channel, response_in)
        changes += not old or (channel_of(old), old.response_in) != (channel_of(new), response_in)
        session.merge(new)
    return changes


def describe(session: Session, channel: Channel, *, is_master: bool) -> int:
    """From a table without dates. Its span is cut out of the epochs that say otherwise.

    A response from StationXML is the better one, and stays.
    """
    station, held = channel.stream.station_code, of_stream(session, channel.stream)
    changes = 0
    if channel.position and (is_master or not session.get(Site, station.upper())):
        changes += _settle_site(session, channel, held)
    span = channel.span if held else ALL_TIME
    alike = [row for row in held if _says(row, channel)]
    kept = SpanSet((row.start, row.end) for row in held if row.response_in or row in alike)
    if not (wanted := kept.gaps(span)):
        return changes
    pieces = [(piece, channel) for piece in wanted | SpanSet((row.start, row.end) for row in alike)]
    for row in (row for row in held if not row.response_in):
        if row not in alike:
            pieces += [(piece, channel_of(row)) for piece in wanted.gaps((row.start, row.end))]
        session.delete(row)
    session.flush()
    session.add_all(row_of(replace(what, span=piece), None) for piece, what in pieces)
    return changes + 1


def carry_over(session: Session, old: StreamId, new: StreamId, rate: float, *, keep: bool) -> None:
    """Give a channel's epochs to the stream that it turns out to be."""
    rows = [row for row in of_stream(session, old) if not row.response_in]
    if old == new:
        for row in rows:
            row.rate = rate
        return
    if not of_stream(session, new):
        session.add_all(
            row_of(replace(channel_of(row), stream=new, rate=rate), None) for row in rows
        )
    for row in () if keep else rows:
        session.delete(row)


def position_of(row: Site | Epoch) -> Position | None:
    if row.latitude is None or row.longitude is None:
        return None
    return Position(row.latitude, row.longitude, row.elevation)


def channel_of(row: Epoch) -> Channel:
    return Channel(
        StreamId.parse(row.stream),
        Span(row.start, row.end),
        position_of(row),
        row.depth,
        row.azimuth,
        row.dip,
        has_response=row.response_in is not None,
        rate=row.rate,
        sensor=Sensor(**row.sensor) if row.sensor else None,
    )


def row_of(channel: Channel, response_in: str | None) -> Epoch:
    return Epoch(
        stream=str(channel.stream),
        station=channel.stream.station_code.upper(),
        start=channel.span.start,
        end=channel.span.end,
        **(vars(channel.position) if channel.position else {}),
        depth=channel.depth,
        azimuth=channel.azimuth,
        dip=channel.dip,
        rate=channel.rate,
        sensor=asdict(channel.sensor) if channel.sensor else {},
        response_in=response_in,
    )


def _says(row: Epoch, channel: Channel) -> bool:
    return replace(channel_of(row), span=channel.span, rate=channel.rate) == channel


def _settle_site(session: Session, channel: Channel, held: list[Epoch]) -> bool:
    """A station's lines may differ, as for a borehole. Its site follows those that change."""
    assert channel.position
    station = channel.stream.station_code
    site = session.get(Site, station.upper())
    has_moved = site and held and position_of(held[-1]) == position_of(site)
    return bool(not site or has_moved) and move_site(session, station, channel.position)
