"""Stores segments from outside the running agent."""

import time
from typing import NamedTuple

from protocol.errors import SeisdialError
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import SECOND
from station_agent.buffer import inbox
from station_agent.home import Home

_PATIENCE = 60.0


class Outcome(NamedTuple):
    samples: int
    streams: int
    span: Span
    new: int | None  # unknown if the running agent stored them
    not_kept: int  # of these samples, for want of room
    seconds_overwritten: float  # of what was there before

    def __str__(self) -> str:
        text = f"{self.samples} samples of {counted(self.streams, 'stream')}, {self.span}"
        if self.new is None:
            text += ", handed to the running agent"
        elif self.new < self.samples:
            text += f", {self.samples - self.new} held already"
        if self.seconds_overwritten >= 1:
            text += f"; they overwrote the oldest {self.seconds_overwritten:.0f} s"
        return text


def store(home: Home, segments: list[Segment]) -> Outcome:
    streams = {segment.stream for segment in segments}
    before = _coverage(home, streams)
    new = None
    try:
        with home.writing(wait=False):
            buffer = home.open_buffer()
            new = sum(map(buffer.add, segments))
            buffer.close()
    except BlockingIOError:
        _hand_over(home, segments)
    after = _coverage(home, streams)
    not_kept = sum(len(part) for s in segments for part in s.not_covered_by(after[s.stream]))
    overwritten = max((before[stream] - after[stream]).length for stream in streams)
    span = Span(min(s.span.start for s in segments), max(s.span.end for s in segments))
    return Outcome(sum(map(len, segments)), len(streams), span, new, not_kept, overwritten / SECOND)


def _coverage(home: Home, streams: set[StreamId]) -> dict[StreamId, SpanSet]:
    buffer = home.open_buffer()
    return {stream: buffer.ring(stream).coverage() for stream in streams}


def _hand_over(home: Home, segments: list[Segment]) -> None:
    parcel = inbox.deliver(home.buffer_folder, segments)
    give_up = time.monotonic() + _PATIENCE
    while parcel.exists():
        try:
            with home.writing(wait=False):  # the other writer may have finished
                buffer = home.open_buffer()
                inbox.collect(buffer)
                buffer.close()
        except BlockingIOError:
            if time.monotonic() > give_up:
                raise SeisdialError(
                    f"the running agent has not taken the samples, which wait in {parcel}; "
                    "see status"
                ) from None
            time.sleep(0.1)
