"""What all emulated digitizers share: the ground, a clock, and seeded faults."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache
from random import Random
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

from hil.line import BUFFER, Chance, Seconds
from protocol.errors import UsageError
from protocol.host.settings import between
from protocol.streams import parse_station
from protocol.times import DAY, SECOND, parse_time

_PAGE = 4096  # samples that are drawn at once
_WEEK = 7 * DAY


def _time(text: str) -> str:
    try:
        parse_time(text)
    except UsageError as error:
        raise ValueError(error) from None
    return text


@dataclass(frozen=True)
class Step:
    at: Seconds
    by: Annotated[float, between(-1e9, 1e9)]


@dataclass(frozen=True, kw_only=True)
class DigitizerSettings:
    kind: Literal["anyshake", "gcf", "iio", "lines", "seedlink", "shake"]
    port: str | None = None
    rate: Annotated[float, between(1, 1000)] = 100.0
    amplitude: Annotated[int, between(1, 2**23 - 1)] = 2000  # counts
    version: Annotated[int, between(1, 3)] = 3  # of the AnyShake protocol
    station: Annotated[str, parse_station] = "XX.RIG"  # that SeedLink serves
    gnss: bool = True
    start: Annotated[str, _time] | None = None
    drift: Annotated[float, between(-50_000, 50_000)] = 0.0  # parts per million
    steps: list[Step] = field(default_factory=list)
    rollover_at: Seconds | None = None
    leap_second: bool = False  # at the first midnight
    # Chances for each packet.
    garbage_rate: Chance = 0.0
    damage_rate: Chance = 0.0
    loss_rate: Chance = 0.0
    wild_rate: Chance = 0.0
    repeat_rate: Chance = 0.0
    swap_rate: Chance = 0.0
    unplug_at: list[Seconds] = field(default_factory=list)
    unplug_seconds: Seconds = 5.0
    seed: int = 0

    def __post_init__(self) -> None:
        rates = {"anyshake": (10, 20, 50, 100, 200, 250, 500, 1000), "shake": (50, 100)}
        if self.rate not in (choices := rates.get(self.kind, (self.rate,))):
            raise ValueError(f"rate must be one of {', '.join(map(str, choices))}")
        if self.kind == "gcf" and not (
            self.rate == int(self.rate) <= 125 or self.rate in (200, 250)
        ):
            raise ValueError("rate must be 200, 250, or a whole number up to 125")


@lru_cache(maxsize=64)
def _page(seed: int, channel: int, number: int, amplitude: int) -> NDArray[np.int32]:
    random = np.random.default_rng([abs(seed), channel, number])
    return random.integers(-amplitude, amplitude + 1, _PAGE, np.int32)


class Digitizer(ABC):
    """A `Socket` that sends a packet whenever its last sample has been taken.

    `utc` is the time of day at `now`, when it is switched on.
    """

    carrier = True
    packet = 1  # samples of each channel

    def __init__(self, settings: DigitizerSettings, now: float, utc: int) -> None:
        self.settings, self.began = settings, now
        self.start = parse_time(settings.start) if settings.start else utc - utc % SECOND
        self.period = 1 / settings.rate / (1 + settings.drift / 1e6)
        self.taken = 0  # samples of each channel
        self._dice: dict[str, Random] = {}
        self._overtaken = b""

    def ground(self, channel: int, first: int, count: int) -> NDArray[np.int32]:
        """Seeded noise, which a test can ask for again."""
        seed, amplitude = self.settings.seed, self.settings.amplitude
        numbers = range(first // _PAGE, (first + count) // _PAGE + 1)
        pages = np.concatenate([_page(seed, channel, number, amplitude) for number in numbers])
        return pages[first % _PAGE :][:count]

    def set_dtr(self, level: bool, now: float) -> None:  # noqa: B027
        """Most digitizers talk whether anyone listens or not."""

    def room(self, now: float) -> int:
        return BUFFER

    def write(self, data: bytes, now: float) -> None:  # noqa: B027
        """Most take no replies."""

    def read(self, now: float) -> bytes:
        return b"".join(map(self._send, self._due(now)))

    def deadline(self) -> float:
        return self.began + (self.taken + self.packet - 1) * self.period

    @abstractmethod
    def _encode(self, first: int) -> list[bytes]:
        """The packets that begin with that sample."""

    def _due(self, now: float) -> list[bytes]:
        packets = []
        while Digitizer.deadline(self) <= now:
            packets += self._encode(self.taken)
            self.taken += self.packet
        return packets

    def _clock(self, index: int) -> tuple[int, bool]:
        """The stamp of a sample, and whether it is in the leap second, which repeats 23:59:59."""
        settings, elapsed = self.settings, index * self.period
        time = self.start + round(elapsed * SECOND)
        midnight = (self.start // DAY + 1) * DAY if settings.leap_second else math.inf
        leaping = midnight <= time < midnight + SECOND
        time -= SECOND * (time >= midnight)
        time += sum(round(step.by * SECOND) for step in settings.steps if step.at <= elapsed)
        if settings.rollover_at is not None and elapsed >= settings.rollover_at:
            time -= 1024 * _WEEK
        if self._strikes("wild"):
            time += self._die("wild").randrange(2, 9000) * DAY
        return time, leaping

    def _send(self, packet: bytes) -> bytes:
        """What the line makes of a packet."""
        if self._strikes("damage"):
            packet = self._damage(packet, self._die("damage"))
        if self._strikes("loss"):
            return b""
        if self._strikes("garbage"):
            packet = self._garbage(self._die("garbage")) + packet
        packet *= 1 + self._strikes("repeat")
        if not self._overtaken and self._strikes("swap"):
            self._overtaken = packet
            return b""
        overtaken, self._overtaken = self._overtaken, b""
        return packet + overtaken

    def _damage(self, packet: bytes, die: Random) -> bytes:
        at = die.randrange(len(packet) - 1)
        return packet[:at] + bytes([packet[at] ^ 1 << die.randrange(8)]) + packet[at + 1 :]

    def _garbage(self, die: Random) -> bytes:
        return die.randbytes(die.randrange(1, 40))

    def _strikes(self, fault: str) -> bool:
        chance: float = getattr(self.settings, f"{fault}_rate")
        return chance > 0 and self._die(fault).random() < chance

    def _die(self, fault: str) -> Random:
        if fault not in self._dice:
            self._dice[fault] = Random(f"{self.settings.seed}/{fault}")
        return self._dice[fault]
