"""Where stations stand and how their channels point. Each change reports whether it was one."""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from sqlalchemy import Engine, select, update
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Metadata, Position, position
from centre_agent.store.locks import transaction
from centre_agent.store.schema import Document, Epoch, Site
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId


class Inventory:
    """Station codes are matched in any letter case."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def site(self, station: str) -> Position | None:
        """Where `NET.STA` stands now. A site listed without a network serves for any network."""
        return self.sites([station])[station]

    def sites(self, stations: Iterable[str]) -> dict[str, Position | None]:
        codes = {name: (name.upper(), "." + name.upper().partition(".")[2]) for name in stations}
        query = select(Site).where(Site.station.in_({c for pair in codes.values() for c in pair}))
        with Session(self._engine) as session:
            known = {row.station: _position(row) for row in session.scalars(query)}
        return {name: known.get(own) or known.get(bare) for name, (own, bare) in codes.items()}

    def channel(self, stream: StreamId, time: int) -> Channel:
        """All that is known of a stream at `time`. Without a position of its own, its site's."""
        with Session(self._engine) as session:
            row = _epoch_at(session, stream, time)
        found = _channel(row) if row else Channel(stream, Span(time, time))
        return replace(found, position=found.position or self.site(stream.station_code))

    def stationxml(self, stream: StreamId, time: int) -> bytes | None:
        """The imported file that has the stream's response at `time`."""
        with Session(self._engine) as session:
            row = _epoch_at(session, stream, time)
            if row is None or row.response_in is None:
                return None
            return zlib.decompress(session.get_one(Document, row.response_in).content)

    def set_site(
        self, station: str, latitude: float, longitude: float, elevation: float | None = None
    ) -> bool:
        """Set or correct a station's coordinates. Without `elevation`, a known one stays."""
        return self.set_sites({station: position(latitude, longitude, elevation)}) > 0

    def set_sites(self, sites: dict[str, Position]) -> int:
        with self._writing() as session:
            return sum(_correct_site(session, *site) for site in sites.items())

    def add_stationxml(self, metadata: Metadata, document: bytes) -> int:
        """Keep `document` whole. Its epochs replace those they overlap."""
        sha256 = hashlib.sha256(document).hexdigest()
        streams: dict[StreamId, dict[int, Channel]] = defaultdict(dict)
        for channel in metadata.channels:
            streams[channel.stream][channel.span.start] = channel
        with self._writing() as session:
            if not session.get(Document, sha256):
                session.add(Document(sha256=sha256, content=zlib.compress(document)))
                session.flush()
            changes = sum(_replace_epochs(session, *entry, sha256) for entry in streams.items())
            for station, place in metadata.sites.items():
                if not _open_after(session, station, metadata.closed.get(station)):
                    changes += _move_site(session, station, place)
            return changes

    def add_header(self, channel: Channel) -> int:
        """Take what a waveform's header says: its site, and its set-up where none is known."""
        station, changes = channel.stream.station_code, 0
        with self._writing() as session:
            site = session.get(Site, station.upper())
            if channel.position and not (site and _rounds_to(site, channel.position)):
                changes += _correct_site(session, station, channel.position)
            if channel.azimuth is not None or channel.dip is not None:
                known = SpanSet((row.start, row.end) for row in _epochs(session, channel.stream))
                for span in known.gaps(channel.span):
                    session.add(_epoch(replace(channel, span=span, position=None), None))
                    changes += 1
        return changes

    def _writing(self) -> AbstractContextManager[Session]:
        return transaction(self._engine, "inventory")


def _move_site(session: Session, station: str, place: Position) -> bool:
    row = session.get(Site, station.upper()) or Site(station=station.upper())
    before = _position(row)
    row.latitude, row.longitude = place.latitude, place.longitude
    if place.elevation is not None:
        row.elevation = place.elevation
    session.add(row)
    return _position(row) != before


def _correct_site(session: Session, station: str, place: Position) -> bool:
    """Move a site, and with it the channels that stood there."""
    row = session.get(Site, station.upper())
    if row:
        there = update(Epoch).filter_by(
            station=row.station, latitude=row.latitude, longitude=row.longitude
        )
        if place.elevation is not None and row.elevation is not None:
            there = there.values(elevation=Epoch.elevation + (place.elevation - row.elevation))
        session.execute(there.values(latitude=place.latitude, longitude=place.longitude))
    return _move_site(session, station, place)


def _rounds_to(site: Site, place: Position) -> bool:
    """Whether `place` is only the site again, as a header's float32 has it."""
    pairs = [(site.latitude, place.latitude), (site.longitude, place.longitude)]
    if place.elevation is not None:
        if site.elevation is None:
            return False
        pairs.append((site.elevation, place.elevation))
    return all(np.float32(ours) == np.float32(theirs) for ours, theirs in pairs)


def _open_after(session: Session, station: str, closed: int | None) -> bool:
    """Whether a later epoch is known, whose site must not give way to this older one."""
    if closed is None or not session.get(Site, station.upper()):
        return False
    later = select(Epoch).where(Epoch.station == station.upper(), Epoch.start >= closed)
    return session.scalar(later.limit(1)) is not None


def _replace_epochs(
    session: Session, stream: StreamId, channels: dict[int, Channel], sha256: str
) -> int:
    held = {row.start: row for row in _epochs(session, stream)}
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
        new = _epoch(channel, response_in)
        changes += not old or (_channel(old), old.response_in) != (_channel(new), response_in)
        session.merge(new)
    return changes


def _epochs(session: Session, stream: StreamId) -> list[Epoch]:
    return list(session.scalars(select(Epoch).filter_by(stream=str(stream)).order_by(Epoch.start)))


def _epoch_at(session: Session, stream: StreamId, time: int) -> Epoch | None:
    rows = reversed(_epochs(session, stream))
    return next((row for row in rows if row.start <= time < row.end), None)


def _position(row: Site | Epoch) -> Position | None:
    if row.latitude is None or row.longitude is None:
        return None
    return Position(row.latitude, row.longitude, row.elevation)


def _channel(row: Epoch) -> Channel:
    stream, span = StreamId.parse(row.stream), Span(row.start, row.end)
    has_response = row.response_in is not None
    return Channel(stream, span, _position(row), row.depth, row.azimuth, row.dip, has_response)


def _epoch(channel: Channel, response_in: str | None) -> Epoch:
    return Epoch(
        stream=str(channel.stream),
        station=channel.stream.station_code.upper(),
        start=channel.span.start,
        end=channel.span.end,
        **(vars(channel.position) if channel.position else {}),
        depth=channel.depth,
        azimuth=channel.azimuth,
        dip=channel.dip,
        response_in=response_in,
    )
