"""What each channel was at each moment: its position, depth, orientation and response."""

import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import cache, lru_cache, partial
from typing import Any

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import USUAL_RATE, Channel, Metadata, Position, position
from centre_agent.formats.orientation import Dips
from centre_agent.formats.response import response_of, sensor_of, with_stages
from centre_agent.formats.stationxml import Node, channel_nodes
from centre_agent.store.inventory import derived, entering, epochs, headers, sites
from centre_agent.store.inventory.changes import Edit, editing
from centre_agent.store.inventory.history import ChannelEpoch, StationHistory
from centre_agent.store.schema.inventory import Document, Epoch, Site, SiteEpochRow
from protocol.errors import FormatError
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId

_DOCUMENTS_KEPT = 64
_AT_ONCE = 200  # stations


class Inventory:
    """Codes are matched in any letter case. Each change reports whether it was one."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._nodes = lru_cache(_DOCUMENTS_KEPT)(self._parse)

    def history(self, station: str, window: Span = ALL_TIME) -> StationHistory:
        """All epochs of `NET.STA`, to be asked about times within `window`."""
        return next(self.histories([station], window))

    def histories(
        self, stations: Iterable[str], window: Span = ALL_TIME
    ) -> Iterator[StationHistory]:
        """As `history`, for many."""
        codes, inherit = list(stations), partial(derived.inherit, self.engine)
        for first in range(0, len(codes), _AT_ONCE):
            with Session(self.engine) as session:
                found = StationHistory.read(
                    session, codes[first : first + _AT_ONCE], window, inherit
                )
            yield from found

    def channel(self, stream: StreamId, time: int) -> Channel:
        """All that is known of a stream at `time`. Without a position of its own, its site's."""
        return self.history(stream.station_code, Span(time, time + 1)).channel(stream, time)

    def response(self, stream: StreamId, time: int) -> Any:
        """As ObsPy's Response, if one is known."""
        epoch = self.history(stream.station_code, Span(time, time + 1)).epoch(stream, time)
        return epoch and self.response_in(epoch)

    def dips(self, time: int) -> Dips:
        """Each stream's dip at `time`, read once for each station."""
        history = cache(lambda station: self.history(station, Span(time, time + 1)))
        return lambda stream: history(stream.station_code).channel(stream, time).dip

    def response_in(self, epoch: ChannelEpoch) -> Any:
        """A derived stream's has our filters as its last stages."""
        response = epoch.response_row and self.response_of(epoch.response_row)
        if not (response and epoch.parent):
            return response
        from centre_agent.formats.derived_response import decimated

        return decimated(response, epoch.rates, epoch.parent)

    def site(self, station: str, time: int | None = None) -> Position | None:
        """Where `NET.STA` stands now, or stood. One without a network serves for any network."""
        return self.sites([station], time)[station]

    def sites(self, stations: Iterable[str], time: int | None = None) -> dict[str, Position | None]:
        if time is not None:
            return {
                h.station: h.position(time) for h in self.histories(stations, Span(time, time + 1))
            }
        codes = {name: (name.upper(), "." + name.upper().partition(".")[2]) for name in stations}
        query = select(Site).where(Site.station.in_({c for pair in codes.values() for c in pair}))
        with Session(self.engine) as session:
            known = {row.station: sites.position_of(row) for row in session.scalars(query)}
        return {name: known.get(own) or known.get(bare) for name, (own, bare) in codes.items()}

    def stations(self) -> list[str]:
        """All that have a position or an epoch, in capitals."""
        with Session(self.engine) as session:
            return sorted(session.scalars(select(Site.station).union(select(Epoch.station))))

    def epochs(self, stations: Iterable[str]) -> list[Epoch]:
        """As their sources state them."""
        theirs = select(Epoch).where(Epoch.station.in_({name.upper() for name in stations}))
        with Session(self.engine) as session:
            return list(session.scalars(theirs.order_by(Epoch.stream, Epoch.start)))

    def stamp(self, stations: Collection[str]) -> object:
        """Changes with whatever is known of them."""
        described = [(epochs.channel_of(row), row.response_in) for row in self.epochs(stations)]
        theirs = SiteEpochRow.station.in_({name.upper() for name in stations})
        with Session(self.engine) as session:
            dated = sorted(
                map(tuple, session.execute(select(SiteEpochRow.__table__).where(theirs)))
            )
            ours = sorted(derived.our_stations(session) & {name.upper() for name in stations})
        return sorted(self.sites(stations).items()), described, dated, ours

    def response_of(self, row: Epoch) -> Any:
        if node := self.node_of(row):
            return with_stages(node.channel.response)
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
        with editing(self.engine, sites, "coordinates given") as edit:
            return sum(epochs.correct_site(edit.session, *site) for site in sites.items())

    def add_stationxml(self, metadata: Metadata, document: bytes) -> int:
        """As `enter`. Returns how many rows are new or differ."""
        return self.enter(entering.with_site_epochs(metadata), document, "StationXML").count

    def add_header(self, channel: Channel) -> int:
        """As `enter_header`. Returns how many rows are new or differ."""
        return self.enter_header(channel).count

    def enter(
        self,
        metadata: Metadata,
        document: bytes | None,
        source: str,
        *,
        overwrite: bool = False,
        dry_run: bool = False,
    ) -> Edit:
        """Enter a file's sites and epochs. `document` is the StationXML with their responses.

        With `overwrite`, they take the place of all that is known of those streams and stations.
        """
        with editing(self.engine, (), source, dry_run=dry_run) as edit:
            self._note_sensors(edit.session, metadata.stations)
            edit.include(metadata.stations)
            entering.enter(edit, metadata, document, overwrite=overwrite)
        return edit

    def enter_header(self, channel: Channel, *, dry_run: bool = False) -> Edit:
        """Take what a waveform's header says, for the time of its samples. It is not logged."""
        with editing(self.engine, (), None, dry_run=dry_run) as edit:
            site = sites.site_of(edit.session, channel.stream.station_code)
            edit.remarks, count = headers.enter(edit.session, channel)
            count += site != sites.site_of(edit.session, channel.stream.station_code)
        edit.count = count
        return edit

    def _note_sensors(self, session: Session, stations: Collection[str]) -> None:
        """Epochs from before database 0003 lack the gain, which a change must be compared with."""
        theirs = select(Epoch).where(Epoch.station.in_({name.upper() for name in stations}))
        for row in session.scalars(theirs.where(Epoch.response_in.is_not(None))).all():
            with suppress(FormatError):
                if not row.sensor and (sensor := sensor_of(self.response_of(row))):
                    row.sensor = asdict(sensor)
        session.flush()

    def _parse(self, sha256: str) -> dict[tuple[str, int], Node]:
        with Session(self.engine) as session:
            return channel_nodes(zlib.decompress(session.get_one(Document, sha256).content))
