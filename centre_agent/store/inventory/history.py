"""What a station's channels were at each moment: its epochs, with their overlaps resolved."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Position, SiteEpoch
from centre_agent.store.inventory import dates, sites
from centre_agent.store.inventory.epochs import channel_of
from centre_agent.store.schema.inventory import Epoch, Precedence, Site, SiteEpochRow
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId

_T = TypeVar("_T")

_SEISMOMETERS = "HLP"


@dataclass(frozen=True)
class ChannelEpoch:
    """A time in which nothing about a channel changed."""

    channel: Channel
    sensor_position: Position | None = None  # with the depth, where the elevation is the ground's
    response_row: Epoch | None = None  # the one that has its response
    parent: StreamId | None = None  # the recorded stream, if the station derives this one
    rates: tuple[float, ...] = ()  # from the parent's, through each filter, to its own
    precedence: int = Precedence.METADATA


Inheritance = Callable[["StationHistory", StreamId], list[ChannelEpoch]]


class StationHistory:
    """A station's epochs as they stood when they were read. Codes match in any letter case."""

    def __init__(
        self,
        station: str,
        site: Position | None,
        site_rows: Sequence[SiteEpochRow],
        rows: Iterable[Epoch],
        inherit: Inheritance | None = None,
    ) -> None:
        self.station, self.site, self._site_rows, self._inherit = station, site, site_rows, inherit
        self._rows: dict[str, list[Epoch]] = defaultdict(list)
        for row in rows:
            self._rows[row.stream.upper()].append(row)
        self._resolved: dict[tuple[StreamId, bool], list[ChannelEpoch]] = {}

    @classmethod
    def read(
        cls,
        session: Session,
        stations: Sequence[str],
        window: Span = ALL_TIME,
        inherit: Inheritance | None = None,
    ) -> list[Self]:
        """One for each station. Headers, which may be thousands, are read only for the `window`."""
        codes = {station.upper() for station in stations}
        either = codes | set(map(_bare, codes))
        is_near = (Epoch.start < window.end) & (Epoch.end > window.start)
        rows = _by_station(session, Epoch, codes, is_near | (Epoch.precedence > Precedence.HEADER))
        now, dated = (_by_station(session, table, either) for table in (Site, SiteEpochRow))
        found = []
        for station in stations:
            code = station.upper()
            placed = code if now[code] else _bare(code)
            site = next(map(sites.position_of, now[placed]), None)
            found.append(cls(station, site, dated[placed], rows[code], inherit))
        return found

    @cached_property
    def streams(self) -> list[StreamId]:
        """Those that have epochs of their own."""
        return sorted(StreamId.parse(rows[0].stream) for rows in self._rows.values())

    @cached_property
    def site_epochs(self) -> list[SiteEpoch]:
        """In order, and without overlaps."""
        rows = sorted(self._site_rows, key=lambda row: -row.start)
        found = [
            SiteEpoch(self.station, span, Position(r.latitude, r.longitude, r.elevation), r.name)
            for span, (r, *_) in _pieces([(dates.span_of(row), row) for row in rows])
        ]
        return _joined(found, lambda each: each.span, lambda each, span: replace(each, span=span))

    def rows(self, stream: StreamId) -> list[Epoch]:
        """As their sources state them, the one that prevails first."""
        rows = self._rows.get(str(stream).upper(), [])
        return sorted(rows, key=lambda row: (row.precedence, row.start), reverse=True)

    def is_dated(self, span: Span) -> bool:
        """Whether metadata with dates, other than headers, place the station during `span`."""
        spans = *map(dates.span_of, self._site_rows), *map(dates.span_of, self._placed)
        return any(each.overlaps(span) and each != ALL_TIME for each in spans)

    def site_at(self, time: int) -> Position | None:
        """Between epochs, by the nearest; after the last, where it stands now."""
        epochs = self.site_epochs
        if not epochs or time >= epochs[-1].span.end:
            return self.site
        return min(epochs, key=lambda e: max(e.span.start - time, time - e.span.end + 1)).position

    def epochs(self, stream: StreamId, *, inherited: bool = True) -> list[ChannelEpoch]:
        """In order, and without overlaps. What an epoch lacks comes from those that it overlaps."""
        if (stream, inherited) not in self._resolved:
            layers = [_layer(row, stream) for row in self.rows(stream)]
            if inherited and self._inherit:
                layers += self._inherit(self, stream)
            edges = [time for epoch in self.site_epochs for time in epoch.span]
            pieces = _pieces([(layer.channel.span, layer) for layer in layers], edges)
            found = [self._overlaid(span, active) for span, active in pieces]
            self._resolved[stream, inherited] = _joined(found, _span, _during)
        return self._resolved[stream, inherited]

    def epoch(self, stream: StreamId, time: int) -> ChannelEpoch | None:
        """The one in force. It outlasts its end by a seam, if another follows that closely."""
        found = self.epochs(stream, inherited=False)
        if not ((own := _at(found, time)) and own.response_row):
            return _at(self.epochs(stream), time)
        return own

    def channel(self, stream: StreamId, time: int) -> Channel:
        """All that is known of a stream at `time`. Without an epoch, its station's position."""
        epoch = self.epoch(stream, time)
        return epoch.channel if epoch else Channel(stream, Span(time, time), self.site_at(time))

    def position(self, time: int, channel: str = "") -> Position | None:
        """Of the sensor with that `LOC.CHA` or `CHA`; by default, the shallowest seismometer."""
        active = (_at(self.epochs(stream, inherited=False), time) for stream in self.streams)
        placed = [epoch for epoch in active if epoch and epoch.sensor_position]
        *location, code = channel.upper().split(".")[-2:]

        def merit(epoch: ChannelEpoch) -> tuple[object, ...]:
            stream = epoch.channel.stream
            own = stream.channel.upper()
            is_there = [stream.location.upper()] == location
            return (
                is_there and own[1:2] == code[1:2],
                is_there and not code and own[1:2] in _SEISMOMETERS,
                is_there and not code,
                bool(code) and own[:2] == code[:2],
                bool(code) and own[1:2] == code[1:2],
                len(own) == 3 and own[1] in _SEISMOMETERS,
                own[1:2] == "N",
                -(epoch.channel.depth or 0),
            )

        return max(placed, key=merit).sensor_position if placed else self.site_at(time)

    def _overlaid(self, span: Span, layers: list[ChannelEpoch]) -> ChannelEpoch:
        def first(name: str) -> float | None:
            values = (getattr(layer.channel, name) for layer in layers)
            return next((value for value in values if value is not None), None)

        described = next((layer for layer in layers if layer.response_row), layers[0])
        site = self.site_at(span.start)
        place, depth = self._place(span, layers) or site, first("depth")
        channel = replace(described.channel, span=span, position=place, depth=depth)
        channel = replace(channel, azimuth=first("azimuth"), dip=first("dip"), rate=first("rate"))
        return replace(
            described, channel=channel, sensor_position=self._buried(channel, layers, site)
        )

    def _buried(
        self, channel: Channel, layers: list[ChannelEpoch], site: Position | None
    ) -> Position | None:
        """StationXML wants a sensor's own elevation, but SAC and many files repeat the ground's."""
        place, depth = channel.position, channel.depth or 0
        if not (place and site and depth > 0):
            return place
        elevation, ground = place.elevation or 0, site.elevation or 0
        shallow = [
            row.elevation
            for row in self._placed
            if row.elevation is not None
            and (row.depth or 0) < depth / 10
            and dates.span_of(row).overlaps(channel.span)
        ]
        if shallow:
            is_ground = min(abs(elevation - each) for each in shallow) < depth / 2
        elif any(each.channel.position or each.precedence == Precedence.HEADER for each in layers):
            # A site below the sea may itself be at the sensor, as Hi-net's are.
            is_ground = abs(elevation - ground) < depth / 2 and ground >= 0
        else:
            is_ground = True
        return replace(place, elevation=elevation - depth) if is_ground else place

    @cached_property
    def _placed(self) -> list[Epoch]:
        """The rows, other than headers, that have a position of their own."""
        rows = (row for each in self._rows.values() for row in each)
        return [r for r in rows if r.precedence > Precedence.HEADER and r.latitude is not None]

    def _place(self, span: Span, layers: list[ChannelEpoch]) -> Position | None:
        """The channel's own position, unless a site epoch knows better."""
        if not (layer := next((each for each in layers if each.channel.position), None)):
            return None
        place, since = layer.channel.position, layer.channel.span.start
        if not (epoch := next((e for e in self.site_epochs if e.span.overlaps(span)), None)):
            return place
        if layer.precedence == Precedence.HEADER:
            return None
        before = self.site_at(since)
        has_left = before and sites.metres_between(before, epoch.position) >= sites.MOVED
        if before and place and has_left and since < epoch.span.start:  # it went with its station
            level = Position(place.latitude, place.longitude)
            return None if sites.metres_between(level, before) < sites.MOVED else place
        return place


def _bare(station: str) -> str:
    """A site that was listed without a network serves for any."""
    return "." + station.partition(".")[2]


def _by_station(session: Session, table: Any, codes: set[str], *where: Any) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for row in session.scalars(select(table).where(table.station.in_(codes), *where)):
        found[row.station].append(row)
    return found


def _layer(row: Epoch, stream: StreamId) -> ChannelEpoch:
    has_response = row.response_in or row.sensor
    channel = replace(channel_of(row), stream=stream)
    return ChannelEpoch(channel, None, row if has_response else None, precedence=row.precedence)


def _pieces(
    layers: Sequence[tuple[Span, _T]], edges: Iterable[int] = ()
) -> Iterator[tuple[Span, list[_T]]]:
    """Each stretch between edges that some layers cover, with those layers in their order."""
    waiting = sorted(range(len(layers)), key=lambda n: layers[n][0].start, reverse=True)
    active: list[int] = []
    for start, end in pairwise(sorted({*edges, *(time for span, _ in layers for time in span)})):
        while waiting and layers[waiting[-1]][0].start <= start:
            active.append(waiting.pop())
        if active := sorted(n for n in active if layers[n][0].end > start):
            yield Span(start, end), [layers[n][1] for n in active]


def _joined(
    pieces: Iterable[_T], span: Callable[[_T], Span], during: Callable[[_T, Span], _T]
) -> list[_T]:
    """With neighbours that say the same made one."""
    found: list[_T] = []
    for piece in pieces:
        last = found[-1] if found else None
        if last and span(last).end == span(piece).start and during(last, span(piece)) == piece:
            found[-1] = during(piece, Span(span(last).start, span(piece).end))
        else:
            found.append(piece)
    return found


def _span(epoch: ChannelEpoch) -> Span:
    return epoch.channel.span


def _during(epoch: ChannelEpoch, span: Span) -> ChannelEpoch:
    return replace(epoch, channel=replace(epoch.channel, span=span))


def _at(epochs: Sequence[ChannelEpoch], time: int) -> ChannelEpoch | None:
    after = bisect_right(epochs, time, key=lambda epoch: epoch.channel.span.start)
    if not after:
        return None
    end = _span(epochs[after - 1]).end
    is_seam = after < len(epochs) and _span(epochs[after]).start - end <= dates.SEAM
    return epochs[after - 1] if time < end or is_seam else None
