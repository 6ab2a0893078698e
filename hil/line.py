"""A serial line: true pacing, delay and seeded faults."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, field
from random import Random
from typing import Annotated

from protocol.host.portsettings import Baud
from protocol.host.settings import between
from protocol.terminal import SEVEN_BITS

BITS_PER_BYTE = 10  # start, eight data bits, stop
BUFFER = 4096  # bytes that may wait to be sent, as in a serial driver
BATCH = 0.01  # seconds between deliveries in the middle of a write

_LEAST_ROOM = 256  # bytes; a full buffer is refilled in pieces, not byte by byte
_SLACK = 1e-7  # seconds; rounding must not hold a byte past its own deadline
_XON_XOFF = b"\x11\x13"

Chance = Annotated[float, between(0, 1)]
Seconds = Annotated[float, between(0, 86_400)]


@dataclass(frozen=True)
class LineSettings:
    """What a line is like, in both directions."""

    baud: Baud = 9600
    delay: Seconds = 0.0  # each way
    bit_error_rate: Chance = 0.0  # per data bit
    burst_rate: Chance = 0.0  # per byte
    burst_length: Annotated[int, between(1, 65_536)] = 16  # bytes, all garbled
    loss_rate: Chance = 0.0  # per byte
    insert_rate: Chance = 0.0  # per byte
    stall_rate: Annotated[float, between(0, 100)] = 0.0  # per second of running
    stall_seconds: Seconds = 3.0
    seven_bit: bool = False
    xonxoff: bool = False
    cut_after: list[Annotated[float, between(0)]] = field(default_factory=list)  # one per call
    cut_rate: Chance = 0.0  # per second
    outage_seconds: Annotated[float, between(0.1, 86_400)] = 5.0  # until a cut cable is back
    batch: Annotated[float, between(0.001, 10)] = BATCH  # longer makes a simulation quicker
    seed: int = 0


@dataclass
class Counters:
    """The bytes that reached the far end of a line, or would have, and what befell them."""

    carried: int = 0
    flipped_bits: int = 0
    bursts: int = 0
    lost: int = 0
    inserted: int = 0
    stalls: int = 0

    def __add__(self, other: "Counters") -> "Counters":
        return Counters(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        faults = [f"{name.replace('_', ' ')} {n}" for name, n in vars(self).items() if n][1:]
        return ", ".join([f"{self.carried} bytes carried", *faults])


class _Strikes:
    """The positions in a stream that one kind of fault hits, each with the same chance."""

    def __init__(self, chance: float, random: Random) -> None:
        self.random = random
        self._log_miss = math.log1p(-chance) if chance < 1 else -math.inf
        self.next = self._gap() if chance else math.inf

    def before(self, end: int) -> Iterator[int]:
        while self.next < end:
            yield int(self.next)
            self.next += 1 + self._gap()

    def _gap(self) -> float:
        return math.log(1 - self.random.random()) / self._log_miss // 1


class _Noise:
    """Damages a stream. Each fault has its own generator, so none depends on how it is cut."""

    def __init__(
        self, settings: LineSettings, dice: Callable[[str], Random], counters: Counters
    ) -> None:
        self._counters = counters
        self._flips = _Strikes(settings.bit_error_rate, dice("flips"))
        self._bursts = _Strikes(settings.burst_rate, dice("bursts"))
        self._losses = _Strikes(settings.loss_rate, dice("losses"))
        self._inserts = _Strikes(settings.insert_rate, dice("inserts"))
        self._garble = dice("garble")
        self._burst_length = settings.burst_length
        self._burst_end = 0
        self._clean_until = 0.0
        self._table = SEVEN_BITS if settings.seven_bit else None
        self._swallowed = _XON_XOFF if settings.xonxoff else b""

    def apply(self, data: bytes) -> bytes:
        start = self._counters.carried
        self._counters.carried = end = start + len(data)
        if end > self._clean_until:
            data = self._damage(bytearray(data), start, end)
        return data.translate(self._table).translate(None, self._swallowed)

    def _damage(self, data: bytearray, start: int, end: int) -> bytes:
        for bit in self._flips.before(8 * end):
            data[bit // 8 - start] ^= 1 << bit % 8
            self._counters.flipped_bits += 1

        garbled = set(range(start, min(self._burst_end, end)))
        for position in self._bursts.before(end):
            self._burst_end = position + self._burst_length
            garbled.update(range(position, min(self._burst_end, end)))
            self._counters.bursts += 1
        for position in sorted(garbled):
            data[position - start] ^= self._garble.randrange(1, 256)

        lost = set(self._losses.before(end))
        inserted = {at: self._inserts.random.randbytes(1) for at in self._inserts.before(end)}
        for position in sorted(lost | inserted.keys(), reverse=True):
            index = position - start
            data[index : index + (position in lost)] = inserted.get(position, b"")
        self._counters.lost += len(lost)
        self._counters.inserted += len(inserted)

        coming = (self._flips.next / 8, self._bursts.next, self._losses.next, self._inserts.next)
        self._clean_until = end if self._burst_end > end else min(coming)
        return bytes(data)


class _Clock:
    """The seconds a line has run for. They stand still during a stall."""

    def __init__(self, settings: LineSettings, random: Random, start: float) -> None:
        self._rate, self._length = settings.stall_rate, settings.stall_seconds
        self._random = random
        self._start = start
        # When each stall begins, on this clock and on the caller's.
        self._running = [random.expovariate(self._rate) if self._rate else math.inf]
        self._real = [start + self._running[0]]

    def stalls(self, now: float) -> int:
        while self._real[-1] <= now:
            self._draw()
        return bisect_right(self._real, now)

    def running(self, now: float) -> float:
        if now < self._real[0]:
            return now - self._start
        last = self.stalls(now) - 1
        return self._running[last] + max(0.0, now - self._real[last] - self._length)

    def real(self, running: float) -> float:
        while self._running[-1] < running:
            self._draw()
        return self._start + running + self._length * bisect_left(self._running, running)

    def _draw(self) -> None:
        gap = self._random.expovariate(self._rate)
        self._running.append(self._running[-1] + gap)
        self._real.append(self._real[-1] + self._length + gap)


class Line:
    """One direction of one call. Lines that differ in `name` have different faults."""

    def __init__(self, settings: LineSettings, now: float = 0.0, name: str = "") -> None:
        def dice(fault: str) -> Random:
            return Random(f"{settings.seed}/{name}/{fault}")

        self.counters = Counters()
        self._noise = _Noise(settings, dice, self.counters)
        self._clock = _Clock(settings, dice("stalls"), now)
        self._byte_time = BITS_PER_BYTE / settings.baud
        self._delay, self._batch = settings.delay, settings.batch
        self._writes: deque[tuple[float, bytes]] = deque()  # with when each starts to be sent
        self._taken = 0  # bytes of the first write that have been delivered
        self._idle_from = 0.0
        self._broken = False
        self._due = math.inf

    def room(self, now: float) -> int:
        waiting = max(0.0, self._idle_from - self._clock.running(now)) / self._byte_time
        room = BUFFER - round(waiting)
        return room if room >= _LEAST_ROOM else 0

    def write(self, data: bytes, now: float) -> None:
        start = max(self._idle_from, self._clock.running(now))
        self._idle_from = start + len(data) * self._byte_time
        if data and not self._broken:
            self._writes.append((start, data))
            if len(self._writes) == 1:
                self._schedule(start + self._delay)

    def read(self, now: float) -> bytes:
        """What has reached the far end by `now`."""
        if not self._writes:
            return b""
        running = self._clock.running(now)
        data = b""
        while self._writes:
            start, write = self._writes[0]
            arrived = self._sent(start, running - self._delay)
            if arrived < len(write):
                if arrived > self._taken:
                    data += write[self._taken : arrived]
                    self._taken = arrived
                break
            data += write[self._taken :]
            self._writes.popleft()
            self._taken = 0
        if not data and now < self._due:
            return b""
        self._schedule(running)
        self.counters.stalls = self._clock.stalls(now)
        return self._noise.apply(data)

    def deadline(self) -> float:
        return self._due

    def cut(self, now: float) -> None:
        """Lose what has not been sent yet. What is on its way still arrives."""
        running = self._clock.running(now)
        sent = ((start, data[: self._sent(start, running)]) for start, data in self._writes)
        self._writes = deque((start, data) for start, data in sent if data)
        self._broken = True
        self._schedule(running)

    def _sent(self, start: float, running: float) -> int:
        return max(0, int((running - start + _SLACK) / self._byte_time))

    def _schedule(self, running: float) -> None:
        """Wake after a batch, but not before the next byte, nor after the last of a write."""
        if not self._writes:
            self._due = math.inf
            return
        start, write = self._writes[0]
        following = start + self._delay + (self._taken + 1) * self._byte_time
        last = start + self._delay + len(write) * self._byte_time
        self._due = self._clock.real(min(last, max(following, running + self._batch)))


class Circuit:
    """Both directions of the call that is `index`-th on a line, counting from 0."""

    def __init__(self, settings: LineSettings, index: int, now: float) -> None:
        self.settings = settings
        self.lines = (Line(settings, now, f"{index}/out"), Line(settings, now, f"{index}/back"))
        lifetimes = [math.inf, *settings.cut_after[index : index + 1]]
        if settings.cut_rate:
            lifetimes.append(Random(f"{settings.seed}/{index}/cut").expovariate(settings.cut_rate))
        self.fails_at = now + min(lifetimes)

    @property
    def counters(self) -> Counters:
        return self.lines[0].counters + self.lines[1].counters

    def cut(self, now: float) -> None:
        for line in self.lines:
            line.cut(now)
