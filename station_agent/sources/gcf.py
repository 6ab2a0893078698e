"""Güralp digitizers on a serial line."""

import logging
import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from protocol.errors import FormatError
from protocol.host.portsettings import Baud, Silence
from protocol.segment import Timing, TimingFlag
from protocol.streams import StreamId, band_code
from protocol.text import printable
from station_agent.sources.device import Decoder, SerialDevice, SerialSettings
from station_agent.sources.gcf_block import Block, read_block
from station_agent.sources.gcf_transport import Transport
from station_agent.sources.names import Channel, check_channels, usual_rate
from station_agent.sources.source import Context
from station_agent.timing.host import Instant
from station_agent.timing.stamps import Stamps

log = logging.getLogger(__name__)

_UNSET = Timing(0, TimingFlag.QUESTIONABLE)
_FREE_RUNNING = Timing(50)
# What a status line says of the clock. The first match counts.
_CLOCK_NEWS = (
    (re.compile(r"not sync|no gps time", re.IGNORECASE), _UNSET),
    (re.compile(r"no ?fix|gps switched off", re.IGNORECASE), _FREE_RUNNING),
    (re.compile(r'(auto|fix=) ?"?[23]-?d', re.IGNORECASE), Timing(100, TimingFlag.CLOCK_LOCKED)),
)
_MOST_STREAMS = 128


@dataclass(frozen=True, kw_only=True)
class GcfSettings(SerialSettings):
    baud: Baud = 19_200
    silence: Silence = 300.0  # a block of a slow stream takes minutes to fill
    channels: dict[str, Channel] = field(default_factory=dict)  # by stream id, or its end

    def __post_init__(self) -> None:
        if self.channels:
            check_channels(self.channels.values())


class GcfDecoder(Decoder):
    def __init__(self, settings: GcfSettings, context: Context) -> None:
        super().__init__(context)
        self._channels = settings.channels
        self._transport = Transport(self._tally)
        self._names: dict[str, StreamId | None] = {}
        self._timing = Timing()
        self._status = b""

    def receive(self, data: bytes, now: Instant) -> None:
        self._decode(self._transport.receive(data, now), now)

    def disconnect(self, now: Instant) -> None:
        self._decode(self._transport.finish(now), now)

    def transmit(self, now: Instant) -> bytes:
        return self._transport.transmit()

    def _decode(self, blocks: list[bytes], now: Instant) -> None:
        for data in blocks:
            try:
                block = read_block(data)
            except FormatError as error:
                log.debug("%s: %s", self._context.name, error)
                self._tally.bad_packets += 1
                continue
            if block.rate:
                self._add(block, now)
            elif block.stream.endswith("00"):  # other blocks without a rate hold no text
                self._read_status(block.text)

    def _add(self, block: Block, now: Instant) -> None:
        if block.stream not in self._names and len(self._names) < _MOST_STREAMS:
            self._names[block.stream] = stream = self._name(block)
            log.info("%s: %s is %s", self._context.name, block.stream, stream or "not recorded")
            if stream:
                self._timelines[block.stream] = Stamps([stream])
        if isinstance(stamps := self._timelines.get(block.stream), Stamps):
            percent, flags = self._timing
            timing = Timing(percent, flags | TimingFlag.LEAP_SECOND if block.leap else flags)
            stamps.add(block.start, block.rate, block.samples[:, None], timing, now)

    def _name(self, block: Block) -> StreamId | None:
        component, tap = block.stream[-2], block.stream[-1]
        if self._channels:
            patterns = self._channels.items()
            names = [name for end, name in patterns if fnmatchcase(block.stream, f"*{end.upper()}")]
        elif component in "ZNE":
            channel = f"{band_code(block.rate, 'H')}H{component}"
            # A second sensor has the odd taps.
            names = [channel] * (tap not in "1357") + [f"0{tap}.{channel}"]
        else:
            names = [band_code(block.rate, "H") + component + tap]
        streams = map(self._context.stream, names)
        return next((stream for stream in streams if stream not in self._names.values()), None)

    def _read_status(self, text: bytes) -> None:
        *lines, rest = re.split(rb"[\r\n]+", self._status + text)
        self._status = rest[-200:]
        for line in (printable(line.decode("ascii", "ignore")) for line in (*lines, rest)):
            timing = next((timing for news, timing in _CLOCK_NEWS if news.search(line)), None)
            if timing in (None, self._timing) or (timing, self._timing) == (_FREE_RUNNING, _UNSET):
                log.debug("%s: %s", self._context.name, line)
            elif timing:
                log.info("%s: %s", self._context.name, line)
                self._timing = timing


class Gcf(SerialDevice):
    pause = 0.04  # the digitizer waits only 150 ms for a reply

    def __init__(self, settings: GcfSettings, context: Context) -> None:
        streams = {s: usual_rate(s) for s in map(context.stream, settings.channels.values())}
        super().__init__(settings, context, GcfDecoder(settings, context), streams)
