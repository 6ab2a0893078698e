"""What a sender learns of the line, and so how much it sends at once and how long it waits."""

import math

_SLOWEST = 25.0  # bytes a second: a little under 300 bit/s
_FIRST_ROUND_TRIP = 1.0
_OVERHEAD = 16  # bytes that a packet costs beside its data
_LEAST_ROOM = 20
_MEMORY = 65_536  # bytes. A clean past counts for no more, so that new noise is soon believed.


class Pace:
    """The port's speed is no guide, as a modem or a socket may hide a far slower line."""

    def __init__(self) -> None:
        self._rate = _SLOWEST
        self._round_trip = math.inf
        self._bytes, self._losses = 500.0, 1.0  # so the first packets are short ones
        self.delivered = 0

    @property
    def round_trip(self) -> float:
        """The shortest seen."""
        return _FIRST_ROUND_TRIP if self._round_trip == math.inf else self._round_trip

    @property
    def flight(self) -> float:
        """Bytes that keep the line busy. More would only delay repeats and cancellation."""
        return self._rate * (2 * self.round_trip + 1)

    def room(self, window: int) -> int:
        """The field length at which overhead and repeats cost the same."""
        idle = self._rate * self.round_trip / window**2
        best = math.sqrt((_OVERHEAD + idle) * self._bytes / self._losses)
        return max(int(min(best, self.flight / min(window, 2))), _LEAST_ROOM)

    def timeout(self, unanswered: int) -> float:
        """Seconds to wait with so many bytes on their way."""
        return 0.3 + 2 * self.round_trip + unanswered / self._rate

    def arrived(self, size: int, delivered_then: int, seconds: float, *, repeated: bool) -> None:
        """A packet is acknowledged, `seconds` after it was first sent."""
        self.delivered += size
        self._bytes = min(self._bytes + size, _MEMORY)
        self._losses = max(self._losses * (1 - size / _MEMORY), 1)
        seconds = max(seconds, 1e-3)
        self._rate = max((self.delivered - delivered_then) / seconds, 0.98 * self._rate, _SLOWEST)
        if not repeated:
            self._round_trip = min(self._round_trip, seconds)

    def lost(self, size: int) -> None:
        self._bytes = 0.8 * self._bytes + size / 2
        self._losses = 0.8 * self._losses + 1
