"""Measures the line's rate and delay, and derives the link's sizes and time-outs from them."""

import math
from collections import deque

# Before the first measurement. A port is often faster than the line behind its modem.
_FIRST_GUESS = 960.0

_FRAME_SECONDS = 0.8
_USUAL_FRAME = 750  # slower lines keep this length for its low overhead, up to a point
_SLOWEST_FRAME_SECONDS = 8.0

# A cut call repeats the message under way, and longer messages compress better.
_MESSAGE_SECONDS = 3.2
_MESSAGE_BYTES = (1_500, 16_000)


class Pace:
    """Rates are bytes a second on the wire."""

    def __init__(self, port_rate: float) -> None:
        self._guess = min(port_rate, _FIRST_GUESS)
        self._rates: deque[float] = deque(maxlen=12)
        self._round_trip = math.inf

    def rate_seen(self, rate: float) -> None:
        self._rates.append(rate)

    def round_trip_seen(self, seconds: float) -> None:
        self._round_trip = min(self._round_trip, seconds)

    @property
    def rate(self) -> float:
        """The best of late: idle moments and stalls only ever lower a measurement."""
        return max(self._rates, default=self._guess)

    @property
    def round_trip(self) -> float:
        """The least so far: queues only ever raise a measurement."""
        return self._round_trip if self._round_trip < math.inf else 1.0

    @property
    def pipe(self) -> int:
        """Bytes under way that keep the line busy, with some to spare that reveal a faster one."""
        return round(1.5 * self.rate * self.round_trip)

    @property
    def longest_frame(self) -> int:
        floor = min(_USUAL_FRAME, self.rate * _SLOWEST_FRAME_SECONDS)
        return round(max(self.rate * _FRAME_SECONDS, floor))

    @property
    def message_size(self) -> int:
        least, most = _MESSAGE_BYTES
        return round(min(max(self.rate * _MESSAGE_SECONDS, least), most))

    def time_for_answer(self, size: int) -> float:
        """How long the acknowledgement of `size` bytes, first in the queue, may fairly take."""
        return 1.1 * size / self.rate + 1.25 * self.round_trip + 0.1
