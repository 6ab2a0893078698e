"""WIN's UDP packets: their numbers, resends and channel requests. It does no I/O.

A packet begins with its own number, and then that again, or the number that it replaces.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

MARK = 0xA0  # third byte of a current packet; an old one has its year there, in BCD
KEEP_ALIVE = b"\xff"

_HISTORY = 250
_RESENDS = 4  # that each new packet pays for; else a resend could be resent without end
_MOST_MISSING = 63  # beyond that, the sender is taken to have started anew
_REACH = 128  # packets back, that every sender can still resend
_ASK_AGAIN, _MOST_ASKS = 0.1, 4
_RESTART = 4  # packets in a row that seem old
_REQUEST = b"REQ\0"
_PER_REQUEST = 512
_REQUEST_SECONDS = 10.0


class Numberer:
    """The sender's side."""

    def __init__(self) -> None:
        self._next = 0
        self._history: dict[int, bytes] = {}
        self._credit = 0

    def packet(self, body: bytes, replacing: int | None = None) -> bytes:
        self._credit += _RESENDS if replacing is None else -1
        self._credit = min(self._credit, _RESENDS * _HISTORY)
        number, self._next = self._next, (self._next + 1) % 256
        self._history[number] = body
        self._history.pop((number - _HISTORY) % 256, None)
        return bytes([number, number if replacing is None else replacing]) + body

    def resend(self, number: int) -> bytes | None:
        """Only once. If that is lost too, the receiver asks for its new number."""
        body = self._history.pop(number, None) if self._credit else None
        return None if body is None else self.packet(body, number)


@dataclass
class _Missing:
    asks: int = 0
    ask_at: float = 0.0


class Tracker:
    """The receiver's side, for one sender."""

    def __init__(self) -> None:
        self._expected: int | None = None
        self._missing: dict[int, _Missing] = {}
        self._behind = (0, 0)  # the number that would go on from the old ones, and their count
        self.missed = self.recovered = 0

    @property
    def is_waiting(self) -> bool:
        return bool(self._missing)

    def arrived(self, number: int, replacing: int) -> None:
        ahead = 0 if self._expected is None else (number - self._expected) % 256
        is_old = ahead >= 256 - _REACH
        if is_old:
            follower, count = self._behind
            goes_on = number == follower and number not in self._missing
            self._behind = (number + 1) % 256, count + 1 if goes_on else 1
        if not is_old or self._behind[1] >= _RESTART:
            if ahead > _MOST_MISSING:
                self._missing.clear()
            elif ahead:
                self._missing |= {(number - n) % 256: _Missing() for n in range(ahead, 0, -1)}
                self.missed += ahead
            self._expected, self._behind = (number + 1) % 256, (0, 0)
        if self._missing:
            self.recovered += sum(bool(self._missing.pop(n, None)) for n in {number, replacing})
            self._missing = {n: m for n, m in self._missing.items() if self._age(n) < _REACH}

    def requests(self, now: float) -> Iterator[bytes]:
        """Unlike recvt it asks again, in case the request was what got lost."""
        for number, missing in list(self._missing.items()):
            if now >= missing.ask_at:
                missing.asks, missing.ask_at = missing.asks + 1, now + _ASK_AGAIN
                if missing.asks > _MOST_ASKS:
                    del self._missing[number]
                else:
                    yield bytes([number])

    def _age(self, number: int) -> int:
        return ((self._expected or 0) - number) % 256


def channel_request(numbers: list[int]) -> list[bytes]:
    """With no numbers, for all."""
    parts = [numbers[at : at + _PER_REQUEST] for at in range(0, len(numbers), _PER_REQUEST)]
    return [
        _REQUEST + struct.pack(f">HH{len(part)}H", place, len(parts), *part)
        for place, part in enumerate(parts, 1)
    ] or [_REQUEST + bytes(4)]


class Wishes:
    """The channels that a receiver has asked for, until it stops asking."""

    def __init__(self) -> None:
        self._parts: dict[int, tuple[int, ...]] = {}
        self._until = 0.0

    def take(self, datagram: bytes, now: float) -> bool:
        """Tells whether it was a request."""
        if not datagram.startswith(_REQUEST) or len(datagram) < 8 or len(datagram) % 2:
            return False
        place, count, *numbers = struct.unpack(f">{len(datagram) // 2 - 2}H", datagram[4:])
        if len(numbers) > _PER_REQUEST or not place <= count <= 65_536 // _PER_REQUEST:
            return False
        kept = {n: part for n, part in self._parts.items() if 0 < n <= count}
        self._parts, self._until = kept | {place: tuple(numbers)}, now + _REQUEST_SECONDS
        return True

    def numbers(self, now: float) -> list[int] | None:
        """None for all."""
        if now >= self._until:
            return []
        return None if 0 in self._parts else [n for part in self._parts.values() for n in part]
