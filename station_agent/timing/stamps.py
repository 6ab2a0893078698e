"""Timing by a digitizer's own stamps, which are believed but checked."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from protocol.segment import Segment, Timing, TimingFlag, sample_time
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import DAY, HOUR, LIMIT, MICROSECOND, SECOND
from station_agent.timing.host import Instant
from station_agent.timing.leaps import shifted
from station_agent.timing.timeline import Scans, Timeline

log = logging.getLogger(__name__)

GPS_ERA = 1024 * 7 * DAY

_DOUBTFUL = Timing(0, TimingFlag.QUESTIONABLE)
_MOST_WAITING = 8  # packets: how far one may be overtaken
_PATIENCE, _MOST_PATIENCE = 2 * SECOND, 20 * SECOND
_PLAUSIBLE = HOUR  # from its neighbours or the host's time, for a stamp that stands alone
_FUTURE = 10 * SECOND
_LONGEST_OUTAGE = 180 * DAY  # by which a host without a clock may be behind


class _Waiting(NamedTuple):
    packet: Segment
    since: Instant


class Stamps(Timeline):
    """Keeps packets that follow each other on one even grid. A packet that does not fit waits
    for the next few, which show whether it was early, wild, or the first after a gap or a step.

    `coarse` stamps are rounded to the millisecond and may jitter. Others are exact to 100 µs.
    """

    def __init__(self, streams: Sequence[StreamId], *, coarse: bool = False) -> None:
        super().__init__(streams)
        self._coarse = coarse
        self._origin, self._rate, self._count = 0, Fraction(0), 0
        self._due: int | None = None
        self._slack = self._reach = 0  # errors that are ignored, and that are steered out
        self._waiting: list[_Waiting] = []
        self._seen: deque[tuple[int, int]] = deque(maxlen=256)
        self._holes: deque[Span] = deque(maxlen=16)
        self._doubted: int | None = None  # where the last wild packet claimed to end
        self._heard = 0
        self._eras = 0

    def add(self, stamp: int, rate: Fraction, scans: Scans, timing: Timing, now: Instant) -> None:
        if (fingerprint := (stamp, hash(scans.tobytes()))) in self._seen:
            return
        self._seen.append(fingerprint)
        packet = Segment(self._streams[0], stamp, rate, scans, timing)
        if rate != self._rate:
            self._settle(now, final=True)
            self._set_rate(packet)
        if not -LIMIT <= stamp < packet.end <= LIMIT:
            self._settle(now, final=True)
            packet = replace(packet, start=self._guess(packet, now), timing=_DOUBTFUL)
        else:
            packet = shifted(packet, self._rollover(stamp, now))
            if now.synchronised and packet.start > now.utc + _FUTURE:
                packet = replace(packet, timing=_DOUBTFUL)
        self._heard = now.monotonic
        self._place(packet, now)

    def _set_rate(self, packet: Segment) -> None:
        self._rate, self._due = packet.rate, None
        half = packet.half_period
        self._slack = max(half // 2, 1500 * MICROSECOND) if self._coarse else 100 * MICROSECOND
        self._reach = max(3 * half, 2 * self._slack) if self._coarse else half

    def _guess(self, packet: Segment, now: Instant) -> int:
        length = packet.end - packet.start
        if self._due is not None and now.monotonic - self._heard <= length + _PATIENCE:
            return self._due
        return now.utc - length

    def _rollover(self, stamp: int, now: Instant) -> int:
        """Whole GPS eras that bring a stamp to the present. An old recording is not that close."""
        references = [(now.utc, DAY if now.synchronised else _LONGEST_OUTAGE)]
        if self._due is not None:
            references.append((self._due, DAY))
        for reference, ahead in references:
            eras = round((reference - stamp) / GPS_ERA)
            trusted = eras >= 0 or (now.synchronised and reference == now.utc)
            if trusted and -DAY < stamp + eras * GPS_ERA - reference < ahead:
                if eras and eras != self._eras:
                    log.warning("%s: moving stamps by %+d weeks", self._streams[0], 1024 * eras)
                    self._eras = eras
                return eras * GPS_ERA
        return 0

    def _place(self, packet: Segment, now: Instant) -> None:
        if self._fits(packet.start, self._due):
            for overtaken in [w for w in self._waiting if w.packet.start < packet.start]:
                self._waiting.remove(overtaken)
                stray = overtaken.packet
                self._emit(self._wild(stray) if self._is_wild(overtaken, []) else stray)
            self._append(packet)
        elif hole := self._hole_for(packet):
            periods = round((packet.start - hole.start) * self._rate / SECOND)
            self._emit(replace(packet, start=sample_time(hole.start, self._rate, periods)))
        else:
            self._waiting.append(_Waiting(packet, now))
        self._settle(now, final=False)

    def _settle(self, now: Instant, final: bool) -> None:
        while waiting := self._waiting:
            due = self._due
            if following := next((w for w in waiting if self._fits(w.packet.start, due)), None):
                waiting.remove(following)
                self._append(following.packet)
                continue
            packet, since = waiting[0]
            patience = min(_PATIENCE + packet.span.length * 3 // 2, _MOST_PATIENCE)
            overdue = now.monotonic - since.monotonic > patience
            if not (final or overdue or len(waiting) > _MOST_WAITING):
                return
            self._resolve()

    def _resolve(self) -> None:
        """Decide on the packet that has waited longest: it is wild, or the grid moves."""
        head, due = self._waiting[0], self._due
        packet, others = head.packet, [w.packet for w in self._waiting[1:]]
        if self._is_wild(head, others):
            del self._waiting[0]
            if due is None:
                self._restart(others[0].start - packet.span.length)
            self._append(self._wild(packet))
            return
        # It may have overtaken others, unless the clock has stepped back.
        floor = packet.start - _PATIENCE
        if due is not None:
            floor = min(max(floor, due), packet.start)
        self._restart(min(p.start for p in (packet, *others) if p.start >= floor))

    def _is_wild(self, waiting: _Waiting, others: list[Segment]) -> bool:
        packet, due = waiting.packet, self._due
        if self._fits(packet.start, self._doubted) or any(
            self._fits(other.start, packet.end) or self._fits(packet.start, other.end)
            for other in others
        ):
            return False
        witnesses = [other.start for other in others]
        if due is not None:
            room_is_left = any(self._fits(start, due + packet.span.length) for start in witnesses)
            if room_is_left and not 0 < packet.start - due < _PATIENCE:
                return True
            witnesses.append(due)
        distances = (abs(packet.start - time) for time in (waiting.since.utc, *witnesses))
        return bool(witnesses) and min(distances) > _PLAUSIBLE

    def _wild(self, packet: Segment) -> Segment:
        assert self._due is not None
        log.debug("%s: a packet's stamp is wild", self._streams[0])
        self._doubted = packet.end
        return replace(packet, start=self._due, timing=_DOUBTFUL)

    def _restart(self, start: int) -> None:
        if self._due is not None and start > self._due:
            self._holes.append(Span(self._due, start))
            periods = round((start - self._due) * self._rate / SECOND)
            on_grid = sample_time(self._due, self._rate, periods)
            start = on_grid if abs(on_grid - start) <= min(self._slack, self._reach) else start
        elif self._due is not None:
            self._holes.clear()
        self._origin, self._count, self._due = start, 0, start

    def _append(self, packet: Segment) -> None:
        assert self._due is not None
        error = packet.start - self._due
        if abs(error) > self._slack:
            most = packet.half_period // 2 if self._coarse else abs(error)
            self._due += max(-most, min(error, most))
            self._origin, self._count = self._due, 0
        self._emit(shifted(packet, self._due - packet.start))
        self._count += len(packet)
        self._due = sample_time(self._origin, self._rate, self._count)

    def _hole_for(self, packet: Segment) -> Span | None:
        """The recent gap, if any, that a late packet belongs in. A step forwards leaves none."""
        start, end = packet.start + self._reach, packet.end - self._reach
        holes = (hole for hole in self._holes if hole.length < _MOST_PATIENCE)
        return next((hole for hole in holes if hole.start <= start and end <= hole.end), None)

    def _fits(self, start: int, due: int | None) -> bool:
        return due is not None and abs(start - due) <= self._reach
