"""The AnyShake Explorer's three serial protocols."""

import struct
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from statistics import median_low
from typing import Annotated, NamedTuple

import numpy as np

from protocol.host.portsettings import Baud
from protocol.host.settings import between
from protocol.segment import Timing, TimingFlag, exact_rate
from protocol.streams import StreamId
from protocol.times import DAY, SECOND
from station_agent.sources.device import Decoder, Rate, SerialDevice, SerialSettings
from station_agent.sources.framing import Frame, Framer
from station_agent.sources.names import Channel, check_channels
from station_agent.sources.source import Context
from station_agent.timing.fit import Fit
from station_agent.timing.host import Instant
from station_agent.timing.stamps import Stamps
from station_agent.timing.timeline import Scans

_MARKERS = {1: b"\xfc\x1b", 2: b"\xfa\xde", 3: b"\x01\xfe"}
_VERSIONS = {marker[0]: version for version, marker in _MARKERS.items()}
_HEAD = 14  # up to version 3's configuration word
_FIXED_LENGTHS = {1: 66, 2: 75}  # of a frame, by version
_SAMPLES_AT, _TRAILER = 18, 3  # in version 3, whose frames end in a check and a marker
_RATES = (10, 20, 50, 100, 200, 250, 500, 1000)
_INTERVALS = (100, 200, 500, 1000)  # milliseconds
_MILLISECOND = SECOND // 1000
_LONGEST_UPTIME = 9 * 365 * DAY  # a larger stamp is a date, even if GPS has rolled over
_SURVEY = 9  # frames of version 2, to tell the rate by
_GNSS = Timing(100, TimingFlag.CLOCK_LOCKED)


@dataclass(frozen=True, kw_only=True)
class AnyShakeSettings(SerialSettings):
    baud: Baud = 57_600
    version: Annotated[int, between(1, 3)] | None = None
    rate: Rate = 100.0  # roughly, for version 1, which does not tell
    channels: list[Channel] = field(
        default_factory=lambda: ["EHZ", "EHE", "EHN", "ENZ", "ENE", "ENN"]
    )

    def __post_init__(self) -> None:
        check_channels(self.channels)


class _Layout(NamedTuple):
    rate: int
    length: int  # samples of each channel
    widths: dict[int, int]  # bytes, by channel
    gnss: bool


@lru_cache(maxsize=16)
def _layout(configuration: bytes) -> _Layout:
    word = int.from_bytes(configuration, "little")
    rate = _RATES[word >> 27 & 7]
    widths = {n: code + 1 for n in range(8) if (code := word >> 24 - 2 * n & 3)}
    return _Layout(rate, _INTERVALS[word >> 30] * rate // 1000, widths, bool(word >> 26 & 1))


def _measure(head: bytes) -> int:
    if (version := _VERSIONS[head[0]]) < 3:
        return _FIXED_LENGTHS[version]
    layout = _layout(head[10:14])
    samples = layout.length * sum(layout.widths.values())
    return _SAMPLES_AT + samples + _TRAILER if layout.widths else 0


def _xor(data: bytes) -> int:
    return int(np.bitwise_xor.reduce(np.frombuffer(data, np.uint8)))


def _check(frame: bytes) -> bool:
    if (version := _VERSIONS[frame[0]]) == 1:
        sums = np.bitwise_xor.reduce(np.frombuffer(frame, np.uint8, 60, 2).reshape(3, 20), axis=1)
        return bool(sums.tobytes() == frame[62:65])
    if version == 2:
        return not _xor(frame[2:])
    return frame.endswith(b"\xef\x10") and not _xor(frame[2:-2])


def _five_scans(frame: bytes, offset: int) -> Scans:
    return np.frombuffer(frame, "<i4", 15, offset).reshape(3, 5).T


def _scans(frame: bytes, layout: _Layout) -> Scans:
    scans = np.empty((layout.length, len(layout.widths)), np.int32)
    offset = _SAMPLES_AT
    for column, width in enumerate(layout.widths.values()):
        # Read four bytes that end with each sample; the shift drops the rest and keeps the sign.
        words = np.ndarray(layout.length, "<i4", frame, offset + width - 4, (width,))
        scans[:, column] = words >> 8 * (4 - width)
        offset += width * layout.length
    return scans


class AnyShakeDecoder(Decoder):
    def __init__(self, settings: AnyShakeSettings, context: Context) -> None:
        super().__init__(context)
        self._settings = settings
        marker = _MARKERS[settings.version] if settings.version else b"|".join(_MARKERS.values())
        self._framer = Framer(marker, _HEAD, _measure, _check, self._tally)
        self._version = 0
        self._counter: tuple[int, int] | None = None  # what is due next, and when we last heard
        self._stamps: deque[int] = deque(maxlen=_SURVEY)
        self._unsurveyed: list[tuple[int, Scans, Instant]] = []
        self._timing = Timing()

    def receive(self, data: bytes, now: Instant) -> None:
        for frame in self._framer.feed(data, now):
            self._decode(frame)
        if len(self._stamps) == _SURVEY:
            self._survey()

    def disconnect(self, now: Instant) -> None:
        for frame in self._framer.finish():
            self._decode(frame)
        self._survey()
        self._stamps.clear()
        self._counter, self._version = None, 0

    def _decode(self, frame: Frame) -> None:
        if not frame.intact:
            return
        data, now = frame.data, frame.arrival
        version, previous = _VERSIONS[data[0]], self._version or _VERSIONS[data[0]]
        if version != previous and frame.after_garbage:  # noise can pass so weak a check
            self._tally.bad_packets += 1
            return
        self._version = version
        milliseconds, value = struct.unpack_from("<qI", data, 2)
        stamp = milliseconds * _MILLISECOND
        if version == 1:
            fit = self._fit((0, 1, 2), self._settings.rate, 5)
            if frame.after_garbage:
                fit.suspect()
            fit.add(_five_scans(data, 2), now)
        elif version == 2:
            follows = self._stamps and 0 < stamp - self._stamps[-1] <= SECOND
            if follows and milliseconds // 1000 % 4 == 0:  # the device's id has its turn
                self._timing = _GNSS if value >> 31 else Timing()
            self._stamps.append(stamp)
            self._unsurveyed.append((stamp, _five_scans(data, 14), now))
        else:
            layout = _layout(data[10:14])
            timing = _GNSS if layout.gnss else None
            self._add(tuple(layout.widths), layout.rate, stamp, _scans(data, layout), timing, now)

    def _survey(self) -> None:
        """Version 2 tells its rate only by its stamps, of which one may be wild or missing."""
        if not self._unsurveyed:
            return
        steps = sorted(b - a for a, b in pairwise(self._stamps) if 0 < b - a <= SECOND)
        measured = 5 * SECOND / steps[len(steps) // 4] if steps else self._settings.rate
        rate = min((*_RATES, 25, 125), key=lambda rate: abs(rate / measured - 1))
        timing = self._timing if median_low(self._stamps) > _LONGEST_UPTIME else None
        for stamp, scans, now in self._unsurveyed:
            self._add((0, 1, 2), rate, stamp, scans, timing, now)
        self._unsurveyed.clear()

    def _add(
        self,
        channels: tuple[int, ...],
        rate: int,
        stamp: int,
        scans: Scans,
        timing: Timing | None,
        now: Instant,
    ) -> None:
        """Without a `timing`, the stamp is only the board's counter."""
        if channels[0] >= len(self._settings.channels):
            return
        if timing is not None:
            stamps = self._timelines.get(channels)
            if not isinstance(stamps, Stamps):
                stamps = self._timelines[channels] = Stamps(self._streams(channels), coarse=True)
            stamps.add(stamp, Fraction(rate), scans, timing, now)
            return
        fit = self._fit(channels, rate, len(scans))
        length = len(scans) * SECOND // rate
        due, heard = self._counter or (stamp, now.monotonic)
        if lost := round((stamp - due) / length):
            if 0 < stamp - due < now.monotonic - heard + SECOND:
                fit.skip(lost * len(scans))
            else:
                fit.suspect()
        self._counter = stamp + length, now.monotonic
        fit.add(scans, now)

    def _fit(self, channels: tuple[int, ...], rate: float, packet: int) -> Fit:
        fit = self._timelines.get(key := (channels, rate, packet))
        if not isinstance(fit, Fit):
            fit = self._timelines[key] = Fit(self._streams(channels), rate, packet)
        return fit

    def _streams(self, channels: tuple[int, ...]) -> list[StreamId]:
        """A timeline ignores the columns beyond its streams."""
        names = self._settings.channels
        return [self._context.stream(names[number]) for number in channels if number < len(names)]


class AnyShake(SerialDevice):
    def __init__(self, settings: AnyShakeSettings, context: Context) -> None:
        streams = {
            context.stream(name): exact_rate(settings.rate) for name in settings.channels[:3]
        }
        super().__init__(settings, context, AnyShakeDecoder(settings, context), streams)
