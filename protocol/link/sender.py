"""The sending half of the link: a sliding window with selective repeat.

A line never reorders. So once the peer reports a frame, any earlier one that it lacks is lost
for certain, and nothing is sent twice on a guess: after silence the sender only polls, and a
modem that stalls for seconds costs a few bytes.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from protocol.link.noise import NoiseModel, Shape
from protocol.link.pace import Pace
from protocol.link.packets import OFFSETS, SERIALS, Ack, Data, Poll, unwrap
from protocol.spans import Span, SpanSet

WINDOW = OFFSETS // 2 - 1
_MAX_IN_FLIGHT = SERIALS // 2 - 1
_SLOWEST_POLL = 4.0

Emit = Callable[[Data | Poll, int], int]
"""Puts a packet on the wire with a parity, and returns the size of its frame."""


class _Progress(NamedTuple):
    """How much had crossed the line by some moment, and when the last of it had been sent."""

    carried: int
    known_at: float
    sent_at: float


class _Flight(NamedTuple):
    serial: int
    span: Span
    size: int
    parity: int
    sent_at: float
    before: _Progress


class Sender:
    def __init__(self, noise: NoiseModel, pace: Pace, emit: Emit) -> None:
        self._noise, self._pace, self._emit = noise, pace, emit
        # Offsets count from the start of the call. The buffer begins with the oldest message
        # that has not wholly arrived.
        self._buffer = bytearray()
        self._base = 0
        self._ends: deque[int] = deque()
        self._fresh = 0  # the first byte never sent
        self._arrived = SpanSet()
        self._lost = SpanSet()
        self._flights: deque[_Flight] = deque()
        self._serial = 0
        self._progress = _Progress(0, 0.0, 0.0)
        self._polls = 0
        self._waiting_since = 0.0
        self.frames_lost = 0

    @property
    def bytes_arrived(self) -> int:
        return self._arrived.length

    @property
    def is_idle(self) -> bool:
        return not self._flights

    @property
    def wants_message(self) -> bool:
        """Asking this late lets an urgent message overtake all that is not yet on its way."""
        all_sent = self._fresh == self._base + len(self._buffer) and not self._lost
        return all_sent and self._line_has_room()

    @property
    def message_size(self) -> int:
        """The best size for a message of bulk data: a whole number of frames."""
        shape, size = self._shape, self._pace.message_size
        if not self._noise.is_quiet:
            size //= 2  # repeats hold a message up, and a cut then wastes more
        return max(size // shape.payload, 1) * shape.payload

    def send(self, message: bytes) -> None:
        self._buffer += message
        self._ends.append(self._base + len(self._buffer))

    def acknowledge(self, ack: Ack, now: float) -> None:
        serial = unwrap(ack.serial, self._serial, SERIALS)
        offset = unwrap(ack.offset, self._fresh, OFFSETS)
        if serial > self._serial or offset + max((0, *(r.end for r in ack.ranges))) > self._fresh:
            return  # it speaks of what was never sent
        for start, end in (Span(-offset, 0), *ack.ranges):
            self._arrived.add((offset + start, offset + end))
            self._lost.remove((offset + start, offset + end))
        while self._ends and self._ends[0] <= offset:
            del self._buffer[: self._ends[0] - self._base]
            self._base = self._ends.popleft()

        while self._flights and self._flights[0].serial <= serial:
            flight = self._flights.popleft()
            self._settle(flight, ack.corrected if flight.serial == serial else None, now)

    def transmit(self, now: float) -> None:
        while self._line_has_room() and (span := self._next_span()):
            self._launch(span, now)
        if now >= self.deadline():
            self.poll()
            self._polls += 1
            self._waiting_since = now

    def poll(self) -> None:
        self._emit(Poll(self._serial), self._shape.parity)

    def deadline(self) -> float:
        if not self._flights:
            return math.inf
        if not self._polls:
            return self._waiting_since + self._pace.time_for_answer(self._flights[0].size)
        interval = self._pace.time_for_answer(self._shape.length)
        return self._waiting_since + max(interval, min(self._polls, _SLOWEST_POLL))

    @property
    def _shape(self) -> Shape:
        return self._noise.best_shape(self._pace.longest_frame)

    def _line_has_room(self) -> bool:
        """Queue just enough to keep the line busy: repeats and urgent data wait behind it."""
        if not self._flights:
            return True
        behind_oldest = sum(flight.size for flight in self._flights) - self._flights[0].size
        return behind_oldest <= self._pace.pipe and len(self._flights) < _MAX_IN_FLIGHT

    def _next_span(self) -> Span | None:
        """What the next frame should carry. A frame never straddles two messages."""
        shape = self._shape
        start, end = next(iter(self._lost), (self._fresh, self._base + len(self._buffer)))
        if start == end:
            return None
        end = min(end, start + shape.payload, next(e for e in self._ends if e > start))
        first_missing = next(iter(self._arrived.gaps((0, self._fresh + 1)))).start
        # What has crossed beyond an unfinished message is wasted if the call is cut.
        at_stake = max(self._ends[0] - self._base, self.message_size)
        horizon = self._base + at_stake + shape.payload + self._pace.pipe
        if end > self._fresh and end > min(first_missing + WINDOW, horizon):
            return None
        return Span(start, end)

    def _launch(self, span: Span, now: float) -> None:
        if not self._flights:
            self._progress = _Progress(self._progress.carried, now, now)
            self._waiting_since = now
        self._serial += 1
        payload = bytes(self._buffer[span.start - self._base : span.end - self._base])
        parity = self._shape.parity
        size = self._emit(Data(self._serial, span.start, payload, span.end in self._ends), parity)
        self._flights.append(_Flight(self._serial, span, size, parity, now, self._progress))
        self._lost.remove(span)
        self._fresh = max(self._fresh, span.end)

    def _settle(self, flight: _Flight, corrected: int | None, now: float) -> None:
        """Learn from a frame's fate. `corrected` is given if the Ack answers this very frame."""
        missing = self._arrived.gaps(flight.span)
        if missing:
            self._lost |= missing
            self._noise.lost(flight.size - 1, flight.parity)
            self.frames_lost += 1
        else:
            self._noise.arrived(flight.size - 1, flight.parity, corrected)

        self._progress = _Progress(self._progress.carried + flight.size, now, flight.sent_at)
        self._polls, self._waiting_since = 0, now
        if corrected is not None:
            self._pace.round_trip_seen(now - flight.sent_at)
            # The slower of sending and acknowledging, so that bunched Acks cannot flatter it.
            elapsed = max(now - flight.before.known_at, flight.sent_at - flight.before.sent_at)
            carried = self._progress.carried - flight.before.carried
            rate = carried / max(elapsed, 1e-4)
            if carried >= self._shape.length or rate > self._pace.rate:
                self._pace.rate_seen(rate)
