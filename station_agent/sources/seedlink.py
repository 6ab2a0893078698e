"""An existing logger's SeedLink server."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Event
from typing import Annotated

from protocol.errors import SeisdialError
from protocol.host.portsettings import Silence
from protocol.mseed import Record, scan_records
from protocol.seedlink.client import Client, Subscription
from protocol.seedlink.packets import PORT, Packet
from protocol.seedlink.selectors import checked_selector
from protocol.segment import Segment
from protocol.spans import Span
from protocol.streams import StreamId, parse_station
from protocol.times import HOUR, SECOND
from station_agent.sources.device import Decoder, Device
from station_agent.sources.links import Address, FileLink, Link, host_and_port
from station_agent.sources.names import Location, usual_rate
from station_agent.sources.source import Context
from station_agent.timing.host import Instant
from station_agent.timing.stamps import GPS_ERA, Stamps

_DEAD_CHANNEL = HOUR  # one that is further behind the others has stopped
_MOST_STREAMS = 256


@dataclass(frozen=True, kw_only=True)
class SeedLinkSettings:
    server: Address
    station: Annotated[str, parse_station] | None = None  # the logger's code, if it is not ours
    channels: list[Annotated[str, checked_selector]] = field(default_factory=list)  # all, if empty
    location: Location | None = None  # in place of the logger's
    silence: Silence = 900.0  # a record of a slow stream takes minutes to fill


class SeedLinkDecoder(Decoder):
    """Resumes by sequence number while it knows one, and else by where the streams end."""

    def __init__(self, settings: SeedLinkSettings, context: Context) -> None:
        super().__init__(context)
        self.ends: dict[StreamId, int] = {}
        self._settings, self._station = settings, settings.station or context.station
        self._client: Client | None = None
        self._last: Packet | None = None
        self._resuming = False
        self._asked_at: int | None = None  # when, by time, and with no answer yet
        self._eras = 0
        self._repeats: dict[StreamId, Span] = {}  # what is stored, and will come again

    def connect(self, now: Instant) -> None:
        sequence = start = None
        self._resuming = self._last is not None
        if self._last:
            sequence = self._last.sequence  # once more, to see that the numbers still hold
        elif ends := self.ends.values():
            start = min(max(min(ends), max(ends) - _DEAD_CHANNEL), now.utc) - SECOND
            self._repeats = {stream: Span(start, end) for stream, end in self.ends.items()}
            start, self._asked_at = start - self._eras * GPS_ERA, now.monotonic
        selectors = tuple(self._settings.channels)
        wanted = Subscription(self._station, selectors, sequence, start)
        self._client = Client(lambda version: [wanted], now.monotonic / SECOND)

    def disconnect(self, now: Instant) -> None:
        silence = self._settings.silence * SECOND
        if self._asked_at is not None and now.monotonic - self._asked_at >= silence:
            self._eras = 1  # the logger's stamps may be far behind the times we gave them
        self._asked_at = None

    def transmit(self, now: Instant) -> bytes:
        return self._client.transmit(now.monotonic / SECOND) if self._client else b""

    def receive(self, data: bytes, now: Instant) -> None:
        assert self._client
        packets = self._client.receive(data, now.monotonic / SECOND)
        self._tally.garbage_bytes += self._client.garbage
        self._client.garbage = 0
        for packet in packets:
            last, resuming = self._last, self._resuming
            self._last, self._resuming, self._asked_at = packet, False, None
            if resuming and packet == last:
                continue
            if resuming and last and not packet.follows(last):
                self._last = None
                raise SeisdialError("the logger has renumbered its records; asking again by time")
            self._decode(packet.record, now)

    def take(self, now: Instant, *, final: bool = False) -> list[Segment]:
        segments = list(filter(len, map(self._trim, super().take(now, final=final))))
        self.ends |= {segment.stream: segment.end for segment in segments}
        return segments

    def _decode(self, record: bytes, now: Instant) -> None:
        first = next(scan_records(record), None)
        if not isinstance(first, Record):
            self._tally.bad_packets += 1
        elif (segment := first.segment) and segment.stream.station_code == self._station:
            if (counts := segment.as_counts()) is None:
                self._tally.bad_packets += 1
                return
            stamps = self._timelines.get(segment.stream)
            if not isinstance(stamps, Stamps):
                if len(self._timelines) >= _MOST_STREAMS:
                    self._tally.bad_packets += 1
                    return
                stream = _rename(segment.stream.location, segment.stream.channel, self._settings)
                stamps = self._timelines[segment.stream] = Stamps([self._context.stream(stream)])
            stamps.add(segment.start, segment.rate, counts.samples[:, None], segment.timing, now)

    def _trim(self, segment: Segment) -> Segment:
        """Only until the stream has caught up: after that, old times are a step back."""
        stored = self._repeats.get(segment.stream)
        if stored is None or segment.end <= stored.start:
            return segment
        if segment.end >= (end := stored.end - segment.half_period):
            del self._repeats[segment.stream]
        return segment.slice(segment.index_from(end))


def _rename(location: str, channel: str, settings: SeedLinkSettings) -> str:
    return f"{location.strip('-') if settings.location is None else settings.location}.{channel}"


class SeedLink(Device):
    pause = 0.1

    def __init__(self, settings: SeedLinkSettings, context: Context) -> None:
        self._settings, self._decoder = settings, SeedLinkDecoder(settings, context)
        exact = [name for name in settings.channels if not {"?", "!"} & set(name)]
        names = [context.stream(_rename(name[:-3], name[-3:], settings)) for name in exact]
        streams = {stream: usual_rate(stream) for stream in names}
        identity = settings.station, settings.channels, settings.location  # it may move
        super().__init__(context, self._decoder, streams, settings.silence, identity)

    def segments(self, stop: Event) -> Iterator[Segment]:
        self._decoder.ends = self.stored() | self._decoder.ends
        return super().segments(stop)

    def open(self, stop: Event) -> Link:
        return FileLink.connect(host_and_port(self._settings.server, PORT), stop)
