"""Watches the recorded streams for earthquakes, and saves each to the ring of events."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from native.stalta import StaLta
from protocol.messages import Notice
from protocol.segment import Segment
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import SECOND, format_time
from station_agent.buffer.buffer import Buffer
from station_agent.config import TriggerSettings
from station_agent.notices import Noticeboard

log = logging.getLogger(__name__)

_SLOWEST_SAVED = 10  # hertz; slower streams lag behind, and their rings last long anyway
_STRAGGLERS = 10.0  # seconds to wait for the other channels' packets
_RETRY_SECONDS = 60.0

Save = Callable[[Callable[[], None]], bool]
"""Runs a write to the buffer, and tells whether the disk took it."""


@dataclass
class _Channel:
    detector: StaLta
    due: int  # when its next sample should fall


@dataclass
class _Event:
    notice: Notice
    window: Span
    save_at: float  # monotonic; put off for as long as its samples keep coming
    ringing: set[StreamId] = field(default_factory=set)


class Trigger:
    """Triggers on several channels, or in one another's coda, make one event."""

    def __init__(
        self, settings: TriggerSettings, buffer: Buffer, board: Noticeboard, save: Save, now: float
    ) -> None:
        self._settings, self._buffer, self._board, self._save = settings, buffer, board, save
        self._channels: dict[StreamId, _Channel] = {}
        # Those that a restart interrupted. The rest of their windows may be still to come.
        save_at = now + settings.after + _STRAGGLERS
        self._events = [_Event(d, d.window, save_at) for d in board.drafts() if d.window]

    def reconfigure(self, settings: TriggerSettings) -> None:
        if settings != self._settings:
            self._settings, self._channels = settings, {}

    def feed(self, segment: Segment, now: float) -> None:
        channel = self._channel(segment)
        if channel is None:
            return
        for index, on in channel.detector.feed(segment.samples):
            self._switched(segment.stream, segment.time_of(index), on)
        for event in self._events:
            if segment.stream in event.ringing:
                self._extend(event, segment.end)
            if segment.span.overlaps(event.window):
                # Should the samples stop, what there is of the event is saved all the same.
                event.save_at = now + max(event.window.end - segment.end, 0) / SECOND + _STRAGGLERS

    def tick(self, now: float) -> None:
        for event in [event for event in self._events if now >= event.save_at]:
            if self._save(partial(self._copy, event.window)):
                self._events.remove(event)
                self._board.publish(event.notice._replace(window=event.window))
            else:
                event.save_at = now + _RETRY_SECONDS

    def _channel(self, segment: Segment) -> _Channel | None:
        stream, settings = segment.stream, self._settings
        channel = self._channels.get(stream)
        if channel and abs(segment.start - channel.due) <= segment.half_period:
            channel.due = segment.end
            return channel
        # A step across a gap is no earthquake, so the averages begin again.
        for event in self._events:
            event.ringing.discard(stream)
        if not (settings.enabled and stream.matches_channel(settings.channels)):
            return None
        if segment.rate < 4 * settings.band[0]:
            return None
        low, high = settings.band
        times = settings.sta, settings.lta, settings.on, settings.off, settings.longest
        detector = StaLta(float(segment.rate), (low, high), *times)
        channel = self._channels[stream] = _Channel(detector, segment.end)
        return channel

    def _switched(self, stream: StreamId, time: int, on: bool) -> None:
        if not on:
            for ending in (event for event in self._events if stream in event.ringing):
                ending.ringing.remove(stream)
                self._extend(ending, time)
            return
        settings = self._settings
        event = next((e for e in self._events if e.window.start <= time < e.window.end), None)
        if event is None:
            log.info("trigger on %s at %s", stream, format_time(time))
            before, after = round(settings.before * SECOND), round(settings.after * SECOND)
            window = Span(time - before, time + after)
            notice = self._board.post(time, f"trigger on {stream.local_name.lstrip('.')}", window)
            event = _Event(notice, window, float("inf"))
            self._events.append(event)
        event.ringing.add(stream)
        self._extend(event, time)

    def _extend(self, event: _Event, time: int) -> None:
        latest = event.notice.time + round(self._settings.longest * SECOND)
        end = min(time, latest) + round(self._settings.after * SECOND)
        event.window = Span(event.window.start, max(event.window.end, end))

    def _copy(self, window: Span) -> None:
        for ring in self._buffer.rings:
            if ring.rate >= _SLOWEST_SAVED or ring.stream in self._channels:
                self._buffer.save_event(ring.stream, window)
