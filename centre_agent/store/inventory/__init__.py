"""Where stations stand and how their channels point. Each change reports whether it was one."""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import USUAL_RATE, Channel, Metadata, Position, position
from centre_agent.formats.response import response_of
from centre_agent.formats.stationxml import Node, channel_nodes
from centre_agent.store.inventory import epochs
from centre_agent.store.locks import transaction
from centre_agent.store.schema import Document, Epoch, Site
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId

_DOCUMENTS_KEPT = 64


class Inventory:
    """Station codes are matched in any letter case."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._nodes = lru_cache(_DOCUMENTS_KEPT)(self._parse)

    def site(self, station: str) -> Position | None:
        """Where `NET.STA` stands now. A site listed without a network serves for any network."""
        return self.sites([station])[station]

    def sites(self, stations: Iterable[str]) -> dict[str, Position | None]:
        codes = {name: (name.upper(), "." + name.upper().partition(".")[2]) for name in stations}
        query = select(Site).where(Site.station.in_({c for pair in codes.values() for c in pair}))
        with Session(self._engine) as session:
            known = {row.station: epochs.position_of(row) for row in session.scalars(query)}
        return {name: known.get(own) or known.get(bare) for name, (own, bare) in codes.items()}

    def epochs(self, stations: Iterable[str]) -> list[Epoch]:
        theirs = select(Epoch).where(Epoch.station.in_({name.upper() for name in stations}))
        with Session(self._engine) as session:
            return list(session.scalars(theirs.order_by(Epoch.stream, Epoch.start)))

    def stamp(self, stations: Collection[str]) -> object:
        """Changes with whatever is known of them."""
        described = [(epochs.channel_of(row), row.response_in) for row in self.epochs(stations)]
        return sorted(self.sites(stations).items()), described

    def channel(self, stream: StreamId, time: int) -> Channel:
        """All that is known of a stream at `time`. Without a position of its own, its site's."""
        with Session(self._engine) as session:
            row = _epoch_at(session, stream, time)
        found = epochs.channel_of(row) if row else Channel(stream, Span(time, time))
        return replace(found, position=found.position or self.site(stream.station_code))

    def response(self, stream: StreamId, time: int) -> Any:
        """As ObsPy's Response, if one is known."""
        with Session(self._engine) as session:
            row = _epoch_at(session, stream, time)
        return row and self.response_of(row)

    def response_of(self, row: Epoch) -> Any:
        if node := self.node_of(row):
            return node.channel.response
        channel = epochs.channel_of(row)
        return channel.sensor and response_of(channel.sensor, channel.rate or USUAL_RATE)

    def node_of(self, row: Epoch) -> Node | None:
        """What the StationXML file with the epoch's response says of it."""
        return (
            self._nodes(row.response_in).get((row.stream, row.start)) if row.response_in else None
        )

    def set_site(
        self, station: str, latitude: float, longitude: float, elevation: float | None = None
    ) -> bool:
        """Set or correct a station's coordinates. Without `elevation`, a known one stays."""
        return self.set_sites({station: position(latitude, longitude, elevation)}) > 0

    def set_sites(self, sites: dict[str, Position]) -> int:
        with self._writing() as session:
            return sum(epochs.correct_site(session, *site) for site in sites.items())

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
            changes = sum(epochs.replace_all(session, *entry, sha256) for entry in streams.items())
            for station, place in metadata.sites.items():
                if not _open_after(session, station, metadata.closed.get(station)):
                    changes += epochs.move_site(session, station, place)
            return changes

    def add_header(self, channel: Channel) -> int:
        """Take what a waveform's header says: its site, and its set-up where none is known."""
        station, changes = channel.stream.station_code, 0
        with self._writing() as session:
            site = session.get(Site, station.upper())
            if channel.position and not (site and _rounds_to(site, channel.position)):
                changes += epochs.correct_site(session, station, channel.position)
            if channel.azimuth is not None or channel.dip is not None:
                known = SpanSet(
                    (row.start, row.end) for row in epochs.of_stream(session, channel.stream)
                )
                for span in known.gaps(channel.span):
                    session.add(epochs.row_of(replace(channel, span=span, position=None), None))
                    changes += 1
        return changes

    def _parse(self, sha256: str) -> dict[tuple[str, int], Node]:
        with Session(self._engine) as session:
            return channel_nodes(zlib.decompress(session.get_one(Document, sha256).content))

    def _writing(self) -> AbstractContextManager[Session]:
        return transaction(self._engine, "inventory")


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


def _epoch_at(session: Session, stream: StreamId, time: int) -> Epoch | None:
    rows = reversed(epochs.of_stream(session, stream))
    return next((row for row in rows if row.start <= time < row.end), None)
