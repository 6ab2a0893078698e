"""Stores segments from outside the running agent."""

import time
from typing import NamedTuple

from protocol.errors import SeisdialError
from protocol.segment import Segment
from protocol.spans import SpanSet
from station_agent.buffer import inbox
from station_agent.home import Home

_PATIENCE = 60.0


class Outcome(NamedTuple):
    samples: int
    streams: int
    new: int | None = None  # unknown if the running agent stored them
    pushed_out: int = 0

    def __str__(self) -> str:
        text = f"{self.samples} samples of {self.streams} stream{'s' * (self.streams != 1)}"
        if self.new is None:
            return f"{text}, handed to the running agent"
        return (
            text if self.new == self.samples else f"{text}, {self.samples - self.new} held already"
        )


def store(home: Home, segments: list[Segment]) -> Outcome:
    outcome = Outcome(sum(map(len, segments)), len({segment.stream for segment in segments}))
    try:
        with home.writing(wait=False):
            buffer = home.open_buffer()
            new = sum(map(buffer.add, segments))
            buffer.close()
    except BlockingIOError:
        _hand_over(home, segments)
        return outcome
    pushed_out = 0
    for segment in segments:
        held = buffer.ring(segment.stream).held().values()
        pushed_out += sum(map(len, segment.not_covered_by(SpanSet(s for f in held for s in f))))
    return outcome._replace(new=new, pushed_out=pushed_out)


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
