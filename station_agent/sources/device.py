"""The loop that all live sources share: read in batches, decode, and yield once a second."""

import json
import random
import zlib
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from fractions import Fraction
from threading import Event
from typing import Annotated

from protocol.errors import FormatError, SeisdialError
from protocol.host.files import make_folder, write_atomically
from protocol.host.portsettings import Baud, Silence, port_from
from protocol.host.settings import between
from protocol.segment import Segment, exact_rate
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.sources.links import Link, SerialLink
from station_agent.sources.source import Context
from station_agent.timing.host import HostClock, Instant
from station_agent.timing.timeline import Timeline

_WAIT = 0.4  # seconds for input, before looking at `stop` again
_BACKLOG = 1 << 15  # bytes in one read, which call for the next at once

Rate = Annotated[float, between(0.01, 100_000)]


class Decoder(ABC):
    """Bytes and their time of arrival go in, and segments come out. It does no I/O, and lasts
    through any number of connections."""

    def __init__(self, context: Context) -> None:
        self._context, self._tally = context, context.tally
        self._timelines: dict[Hashable, Timeline] = {}

    @abstractmethod
    def receive(self, data: bytes, now: Instant) -> None:
        """Take what has arrived. It is also called without data, as time passes."""

    def connect(self, now: Instant) -> None:  # noqa: B027
        """The device has been opened."""

    def disconnect(self, now: Instant) -> None:  # noqa: B027
        """No more will come of what has begun."""

    def transmit(self, now: Instant) -> bytes:
        return b""

    def take(self, now: Instant, *, final: bool = False) -> list[Segment]:
        if final:
            self.disconnect(now)
        return [s for line in self._timelines.values() for s in line.take(now, final=final)]


class Device(ABC):
    """A Source made of a link and a decoder.

    It notes the streams it has seen in a file named after `identity`, so that it can declare
    them after a restart even where the settings do not.
    """

    pause = 0.3  # seconds for which input gathers; it varies, so as not to keep step with packets

    def __init__(
        self,
        context: Context,
        decoder: Decoder,
        streams: dict[StreamId, Fraction],
        silence: float,
        identity: object,
    ) -> None:
        self.decoder, self._context, self._silence = decoder, context, silence
        self._notes = context.home / "sources" / f"{zlib.crc32(repr(identity).encode()):08x}.json"
        self._seen = self._recall()
        self.streams = streams | self._seen
        self.clock = HostClock(lambda: max(self.stored().values(), default=None))

    @abstractmethod
    def open(self, stop: Event) -> Link: ...

    def stored(self) -> dict[StreamId, int]:
        """Where this source's streams end in the buffer."""
        ends = {stream: self._context.newest(stream) for stream in self.streams | self._seen}
        return {stream: end for stream, end in ends.items() if end is not None}

    def segments(self, stop: Event) -> Iterator[Segment]:
        try:
            with closing(self.open(stop)) as link:
                yield from self._listen(link, stop)
        except (OSError, SeisdialError):
            yield from self._take(self.clock.read(), final=True)
            if not stop.is_set():
                raise
        else:
            yield from self._take(self.clock.read(), final=True)

    def _listen(self, link: Link, stop: Event) -> Iterator[Segment]:
        now = self.clock.read()
        self.decoder.connect(now)
        heard, take_at, unused = now.monotonic, now.monotonic + SECOND, 0
        while not stop.is_set():
            if reply := self.decoder.transmit(now):
                link.write(reply)
            # The first bytes tell just when their packet came. Others may then gather.
            data = link.read(_WAIT)
            self.decoder.receive(data, now := self.clock.read())
            if reply := self.decoder.transmit(now):
                link.write(reply)
            elif 0 < len(data) < _BACKLOG and not stop.wait(self.pause * random.uniform(0.6, 1.4)):
                more = link.read(0)
                self.decoder.receive(more, now := self.clock.read())
                data += more
            unused += len(data)
            if now.monotonic >= take_at:
                take_at = max(take_at + SECOND, now.monotonic + SECOND // 2)
                if segments := self._take(now):
                    yield from segments
                    heard, unused = now.monotonic, 0
                elif now.monotonic - heard > self._silence * SECOND:
                    hint = f" in {unused} bytes; check the settings" if unused else ""
                    raise SeisdialError(f"no samples for {self._silence:g} s{hint}")

    def _take(self, now: Instant, *, final: bool = False) -> list[Segment]:
        segments = self.decoder.take(now, final=final)
        if new := {s.stream: s.rate for s in segments if s.stream not in self._seen}:
            self._seen |= new
            notes = {stream.local_name: float(rate) for stream, rate in self._seen.items()}
            with suppress(OSError):  # a full disk is the recorder's to report
                make_folder(self._notes.parent)
                write_atomically(self._notes, json.dumps(notes).encode())
        return segments

    def _recall(self) -> dict[StreamId, Fraction]:
        with suppress(OSError, ValueError, TypeError, AttributeError, FormatError):
            notes = json.loads(self._notes.read_bytes())
            return {self._context.stream(name): exact_rate(rate) for name, rate in notes.items()}
        return {}


@dataclass(frozen=True, kw_only=True)
class SerialSettings:
    port: str
    baud: Baud = 9600
    silence: Silence = 60.0


class SerialDevice(Device):
    def __init__(
        self,
        settings: SerialSettings,
        context: Context,
        decoder: Decoder,
        streams: dict[StreamId, Fraction],
    ) -> None:
        super().__init__(context, decoder, streams, settings.silence, settings)
        self._settings = settings

    def open(self, stop: Event) -> Link:
        url = port_from(self._context.home, self._settings.port)
        return SerialLink(url, self._settings.baud)
