"""The Raspberry Shake's UDP datacast."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from threading import Event
from typing import NamedTuple

import numpy as np

from protocol.host.portsettings import Silence
from protocol.segment import Timing, exact_rate
from protocol.times import SECOND
from station_agent.sources.device import Decoder, Device, Rate
from station_agent.sources.links import Address, DatagramLink, Link, host_and_port
from station_agent.sources.names import Channel, Location, usual_rate
from station_agent.sources.source import Context
from station_agent.timing.host import Instant
from station_agent.timing.stamps import Stamps
from station_agent.timing.timeline import Scans

_PORT = 8888
_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_PACKET = re.compile(
    rb"\s*\{\s*['\"]([A-Z0-9]{3})['\"]\s*,\s*(-?\d{1,20})(?:\.(\d{1,9})\d*)?\s*"
    rb"((?:,\s*-?\d{1,10}\s*)+)\}[\s\0]*"
)
_MOST_CHANNELS = 16
_LONGEST_PACKET = 8192  # bytes; a Shake's have a few hundred
_SURVEY = 6  # packets, to tell the rate by
_SURVEY_TIME = 6 * SECOND
_SAME_CLOCK = 5 * SECOND


@dataclass(frozen=True, kw_only=True)
class ShakeSettings:
    listen: Address = f"127.0.0.1:{_PORT}"
    sender: str | None = None
    channels: list[Channel] = field(default_factory=list)  # all, if empty
    location: Location = "00"
    rate: Rate | None = None
    silence: Silence = 60.0

    def __post_init__(self) -> None:
        if any(len(name) != 3 or "." in name for name in self.channels):
            raise ValueError("name channels as the Shake does, such as EHZ, and set location apart")


class _Packet(NamedTuple):
    stamp: int
    scans: Scans
    now: Instant


class ShakeDecoder(Decoder):
    """Takes datagrams as whole lines."""

    def __init__(self, settings: ShakeSettings, context: Context) -> None:
        super().__init__(context)
        self._settings = settings
        self._is_local = host_and_port(settings.listen, _PORT)[0] in _LOOPBACK
        self._channels: dict[str, tuple[Stamps, Fraction]] = {}
        self._surveys: dict[str, list[_Packet]] = {}

    def receive(self, data: bytes, now: Instant) -> None:
        for line in filter(bytes.strip, data.split(b"\n")):
            if not self._decode(line, now):
                self._tally.bad_packets += 1
                self._tally.garbage_bytes += len(line)
        for channel, packets in list(self._surveys.items()):
            waited = now.monotonic - packets[0].now.monotonic
            if self._settings.rate or len(packets) >= _SURVEY or waited > _SURVEY_TIME:
                self._begin(channel)

    def disconnect(self, now: Instant) -> None:
        for channel in list(self._surveys):
            self._begin(channel)

    def _decode(self, line: bytes, now: Instant) -> bool:
        if len(line) > _LONGEST_PACKET or not (match := _PACKET.fullmatch(line)):
            return False
        channel, values = match[1].decode(), list(map(int, match[4].split(b",")[1:]))
        if not -(2**31) <= min(values) <= max(values) < 2**31:
            return False
        if self._settings.channels and channel not in self._settings.channels:
            return True
        stamp = int(match[2]) * SECOND + int((match[3] or b"").ljust(9, b"0"))
        packet = _Packet(stamp, np.array(values, np.int32)[:, None], now)
        if channel in self._channels:
            self._add(channel, packet)
        elif channel in self._surveys or len(self._channels) + len(self._surveys) < _MOST_CHANNELS:
            self._surveys.setdefault(channel, []).append(packet)
        else:
            return False
        return True

    def _begin(self, channel: str) -> None:
        packets = self._surveys.pop(channel)
        stream = self._context.stream(f"{self._settings.location}.{channel}")
        rate = self._settings.rate or _survey(packets) or (50 if channel[0] == "S" else 100)
        stamps = self._timelines[channel] = Stamps([stream], coarse=True)
        self._channels[channel] = stamps, exact_rate(rate)
        for packet in packets:
            self._add(channel, packet)

    def _add(self, channel: str, packet: _Packet) -> None:
        stamps, rate = self._channels[channel]
        stamp, scans, now = packet
        if self._is_local and abs(stamp + now.carried - now.utc) < _SAME_CLOCK:
            # We run on the Shake itself, so what is known of our clock is true of its stamps.
            stamps.add(stamp + now.carried, rate, scans, now.timing, now)
        else:
            stamps.add(stamp, rate, scans, Timing(), now)


def _survey(packets: list[_Packet]) -> int | None:
    """50 or 100 Hz, as the packets' spacing shows. A lost packet makes 100 look like 50."""
    ordered = sorted({packet.stamp: len(packet.scans) for packet in packets}.items())
    rates = [count * SECOND / (later - stamp) for (stamp, count), (later, _) in pairwise(ordered)]
    return next((rate for rate in (100, 50) if any(abs(r / rate - 1) < 0.1 for r in rates)), None)


class Shake(Device):
    def __init__(self, settings: ShakeSettings, context: Context) -> None:
        self._settings = settings
        names = [context.stream(f"{settings.location}.{name}") for name in settings.channels]
        streams = {s: exact_rate(settings.rate) if settings.rate else usual_rate(s) for s in names}
        decoder = ShakeDecoder(settings, context)
        super().__init__(context, decoder, streams, settings.silence, settings)

    def open(self, stop: Event) -> Link:
        return DatagramLink(host_and_port(self._settings.listen, _PORT), self._settings.sender)
