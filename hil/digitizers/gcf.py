"""A Güralp digitizer with the block recovery protocol."""

import math
import struct
from itertools import pairwise

from hil.digitizers.base import Digitizer, DigitizerSettings
from protocol.times import DAY, SECOND, parse_time, to_datetime

_EPOCH = parse_time("1989-11-17")
_REPLY_WAIT = 0.15
_STATUS_EVERY = 60  # seconds


def frame(number: int, block: bytes) -> bytes:
    framed = b"G" + struct.pack(">BH", number % 256, len(block)) + block
    return framed + struct.pack(">H", sum(framed) % 65_536)


class Gcf(Digitizer):
    """Three components, in blocks of one second, and a status block each minute."""

    serial = "RIG1"

    def __init__(self, settings: DigitizerSettings, now: float, utc: int) -> None:
        super().__init__(settings, now, utc)
        self.period, self.packet = 1 / settings.rate, int(settings.rate)  # GPS steers its crystal
        self.acks = self.nacks = 0
        self._blocks: dict[int, bytes] = {}  # the last 255, by their number since the start
        self._made = self._next = 0
        self._wait_until = -math.inf
        self._replies = b""

    def write(self, data: bytes, now: float) -> None:
        self._replies += data
        while len(self._replies) >= 6:
            reply, self._replies = self._replies[:6], self._replies[6:]
            sent = self._blocks.get(self._next - 1)
            if sent and reply[0] == 1 and bytes([*reply[:2:-1], reply[1]]) == sent[4:8]:
                self.acks += 1
                self._wait_until = now
            elif reply[0] == 2:
                self.nacks += 1
                wanted = self._next - (self._next - reply[2]) % 256
                self._next = wanted if wanted in self._blocks else self._next
                self._wait_until = now

    def read(self, now: float) -> bytes:
        for block in self._due(now):
            self._blocks[self._made] = block
            self._blocks.pop(self._made - 255, None)
            self._made += 1
        self._next = max(self._next, self._made - 255)
        if self._next == self._made or now < self._wait_until:
            return b""
        self._next, self._wait_until = self._next + 1, now + _REPLY_WAIT
        return self._send(frame(self._next - 1, self._blocks[self._next - 1]))

    def deadline(self) -> float:
        return min(super().deadline(), self._wait_until if self._next < self._made else math.inf)

    def _encode(self, first: int) -> list[bytes]:
        blocks = [self._data(first, number, axis) for number, axis in enumerate("ZNE")]
        if first // self.packet % _STATUS_EVERY:
            return blocks
        fix = (
            "1 MicroSeconds Fast Freq error 0 e-9 Auto 3D [-4]" if self.settings.gnss else "No FIX"
        )
        text = f"{to_datetime(self._clock(first)[0]):%Y %m %d %H:%M:%S} {fix}\r\n".encode()
        text += b" " * (-len(text) % 4)
        return [self._header(first, "00", 0, 4, len(text) // 4) + text, *blocks]

    def _data(self, first: int, channel: int, axis: str) -> bytes:
        counts = self.ground(channel, first, self.packet).tolist()
        steps = [0, *(b - a for a, b in pairwise(counts))]
        largest = max(map(abs, steps))
        fitting = (n for n in (4, 2) if largest < 1 << 32 // n - 1 and len(steps) % n == 0)
        per_word = next(fitting, 1)
        width = min(4 // per_word, 3)
        body = b"".join((step % (1 << 8 * width)).to_bytes(width) for step in steps)
        header = self._header(first, f"{axis}2", self.packet, per_word, len(steps) // per_word)
        return header + struct.pack(">i", counts[0]) + body + struct.pack(">i", counts[-1])

    def _header(self, first: int, suffix: str, rate: int, per_word: int, words: int) -> bytes:
        time, leaping = self._clock(first)
        day, rest = divmod(time - _EPOCH, DAY)
        date = day % 32_768 << 17 | rest // SECOND + leaping
        system, stream = int("RIG", 36), int(self.serial + suffix, 36)
        return struct.pack(">IIIxBBB", system, stream, date, rate, per_word, words)
