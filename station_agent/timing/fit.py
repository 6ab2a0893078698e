"""Timing for digitizers that send no time of day: their true rate, fitted to the host's clock."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from protocol.segment import Segment, exact_rate, sample_time
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.timing.envelope import Arrival, Envelope
from station_agent.timing.host import Instant
from station_agent.timing.timeline import Scans, Timeline

log = logging.getLogger(__name__)

_PROOF = 4 * SECOND  # of arrivals, before a first fit or a verdict that samples were lost
_NUDGE = 0.2  # periods: the error that is let be, and the most that one correction moves
_STEP = SECOND  # an error beyond this is not steered out
_LARGEST_CHANGE = 0.009  # of the rate at once; a resampler starts afresh at 1%
_LONGEST_REST = 1800 * SECOND  # that a rate is made to last


def _float32_rate(period: float) -> Fraction:
    return exact_rate(float(np.float32(SECOND / period)))


@dataclass
class _Batch:
    """What one read brought."""

    first: int  # the index of its first sample
    parts: list[Scans]
    count: int
    now: Instant
    suspect: bool  # samples may be missing before it

    @property
    def arrival(self) -> Arrival:
        return Arrival(self.first + self.count - 1, self.now.monotonic)


class Fit(Timeline):
    """Samples go out on an even grid, which is steered after the envelope of their arrivals.

    They wait until a punctual arrival shows that none before it went missing. If arrivals stay
    late by whole packets, those packets were lost, and leave a gap of their length.
    """

    def __init__(self, streams: Sequence[StreamId], rate: float, packet: int = 1) -> None:
        super().__init__(streams)
        self._nominal, self._packet = rate, packet
        self._envelope = Envelope(SECOND / rate, packet)
        self._rate = _float32_rate(SECOND / rate)
        self._held: list[_Batch] = []
        self._next = 0
        self._suspect = False
        self._anchor: Arrival | None = None  # a point of the grid, in monotonic time
        self._began = self._rate_since = self._nudged = 0

    def add(self, scans: Scans, now: Instant) -> None:
        last = self._held[-1] if self._held else None
        if last and last.now == now and last.first + last.count == self._next and not self._suspect:
            last.parts.append(scans)
            last.count += len(scans)
        else:
            self._held.append(_Batch(self._next, [scans], len(scans), now, self._suspect))
        self._next += len(scans)
        self._suspect = False

    def skip(self, count: int) -> None:
        """Exactly this many samples are missing here."""
        self._next += count

    def suspect(self) -> None:
        """Samples may be missing here."""
        self._suspect = True

    def _settle(self, now: Instant, final: bool) -> None:
        while held := self._held:
            overdue = final or now.monotonic - held[0].now.monotonic >= _PROOF
            if self._envelope and (count := self._punctual()):
                self._release(count)
            elif not overdue:
                break
            elif self._envelope:
                self._release(self._judge_lateness())
            elif any(batch.suspect for batch in held[1:]):  # no loss precedes the most punctual
                lateness = [self._envelope.lateness(batch.arrival) for batch in held]
                self._release(lateness.index(min(lateness)) + 1)
            else:
                self._release(len(held))
        if final:  # how many samples pass before the device is back, nobody counts
            self._envelope = Envelope(self._envelope.period, self._packet)
            self._anchor = None

    def _punctual(self) -> int:
        """How many batches there are up to the last punctual one."""
        line, tolerance, count = self._envelope, self._envelope.tolerance, 0
        for number, batch in enumerate(self._held, 1):
            if batch.suspect:
                tolerance = min(tolerance, line.least_tolerance)
            if (lateness := line.lateness(batch.arrival)) < 0:
                return number  # it moves the line, by which the rest must be judged
            if lateness <= tolerance:
                count = number
        return count

    def _judge_lateness(self) -> int:
        """Open a gap if the oldest batches are late for a loss. Returns how many are settled."""
        held, line = self._held, self._envelope
        lateness = [line.lateness(batch.arrival) for batch in held]
        least = min(lateness)
        count = lateness.index(least) + 1
        places = [n for n in range(count) if held[n].suspect]
        if not places:
            # A busy host makes arrivals late by varying amounts, and a loss by the same.
            alike = sum(late - least <= line.tolerance for late in lateness)
            if alike < max(4, len(held) / 2) or any(batch.suspect for batch in held):
                return count
            places = [0]
        step = least - line.lately(SECOND)
        lost = max(math.floor(step / line.period / self._packet + 0.4), 0)
        for number in range(len(places)):
            share = (lost + len(places) - 1 - number) // len(places) * self._packet
            self._next += share
            for batch in held[places[number] :]:
                batch.first += share
        return count

    def _release(self, count: int) -> None:
        batches, self._held = self._held[:count], self._held[count:]
        # The pieces of one read arrived together, and only the last of them on time.
        reads = {batch.now.monotonic: batch.arrival for batch in batches}
        if self._held and (len(reads) > 1 or self._envelope):
            reads.pop(self._held[0].now.monotonic, None)
        if reads:
            self._envelope.extend(list(reads.values()))
        for batch in batches:
            anchor = self._steer(batch)
            start = sample_time(anchor.time, self._rate, batch.first - anchor.sample)
            scans, now = np.concatenate(batch.parts), batch.now
            self._emit(Segment(self._streams[0], start + now.offset, self._rate, scans, now.timing))

    def _steer(self, batch: _Batch) -> Arrival:
        line, anchor, first = self._envelope, self._anchor, batch.first
        fitted = round(line.time_of(first))
        due = sample_time(anchor.time, self._rate, first - anchor.sample) if anchor else 0
        most = round(_NUDGE * line.period)
        if anchor is None or abs(fitted - due) > max(_STEP, 2 * line.period):
            self._anchor, self._rate = Arrival(first, fitted), _float32_rate(line.period)
            self._began = self._rate_since = self._nudged = fitted
            if abs(self._rate / self._nominal - 1) > 0.05:
                log.warning(
                    "%s runs at %.4g Hz, not %g", self._streams[0], self._rate, self._nominal
                )
            return self._anchor
        if abs(fitted - due) <= most or due - self._nudged < SECOND:
            return anchor
        self._anchor, self._nudged = Arrival(first, due + (most if fitted > due else -most)), due
        self._review_rate(due)
        return self._anchor

    def _review_rate(self, time: int) -> None:
        """Take the fitted rate if the present one has had its turn, and is to blame."""
        period, fitted = SECOND / float(self._rate), self._envelope.period
        age = time - self._rate_since
        rested = age >= min((time - self._began) / 2, _LONGEST_REST)
        drift = abs(fitted / period - 1) / period  # periods in a nanosecond
        if (rested and drift * age > _NUDGE) or drift * SECOND > _NUDGE / 2:
            change = max(-_LARGEST_CHANGE, min(fitted / period - 1, _LARGEST_CHANGE))
            self._rate, self._rate_since = _float32_rate(period * (1 + change)), time
