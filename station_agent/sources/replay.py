"""Plays miniSEED files as if a digitizer were sending them."""

import glob
import heapq
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from threading import Event
from typing import Annotated

from protocol.errors import UsageError
from protocol.host.settings import between
from protocol.segment import Segment
from protocol.times import SECOND
from station_agent.recordings import read_recording
from station_agent.sources.source import Context

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 10 * SECOND  # files may lie years apart


@dataclass(frozen=True)
class ReplaySettings:
    files: list[str]
    streams: str = "*"
    speed: Annotated[float, between(0)] = 1.0  # 0 is as fast as the disk allows
    retime: bool = False  # move the first sample to the present
    loop: bool = False


class Replay:
    def __init__(self, settings: ReplaySettings, context: Context) -> None:
        station, home = context.station, context.home
        self._settings = settings
        self._recording: list[Segment] = []
        for pattern in settings.files:
            paths = _matching(home, pattern)
            readings = [(path, read_recording(path, station, settings.streams)) for path in paths]
            if not readings:
                raise UsageError(f"there is no file {home / pattern} to replay")
            for path, reading in readings:
                self._recording += reading.segments
                for problem in reading.problems:
                    log.warning("%s: skipped %s", path, problem)
        if not self._recording:
            raise UsageError("the replay has no samples; name miniSEED files of whole counts")
        self.streams = {segment.stream: segment.rate for segment in self._recording}

    def segments(self, stop: Event) -> Iterator[Segment]:
        began, played, reached = time.monotonic(), 0, None
        for packet in self.packets(time.time_ns()):
            # A digitizer sends a packet when its last sample has been taken.
            step = packet.end - (packet.start if reached is None else reached)
            played += min(step, packet.span.length + _LONGEST_PAUSE)
            reached = packet.end
            speed = self._settings.speed
            if stop.wait(began + played / SECOND / speed - time.monotonic() if speed else 0):
                return
            yield packet
        log.info("the replay has ended")

    def packets(self, now: int) -> Iterator[Segment]:
        """The recording in short pieces, in the order of their ends."""
        start = min(segment.start for segment in self._recording)
        length = max(segment.end for segment in self._recording) - start
        shift = (now - start) // SECOND * SECOND if self._settings.retime else 0
        # Faster play takes longer packets, so that their number per second stays moderate.
        seconds = max(self._settings.speed / 20, 1) if self._settings.speed else 60
        for lap in count() if self._settings.loop else [0]:
            moved = (replace(s, start=s.start + shift + lap * length) for s in self._recording)
            yield from heapq.merge(*(_cut(s, seconds) for s in moved), key=lambda s: s.end)


def _matching(home: Path, pattern: str) -> list[Path]:
    if (home / pattern).exists():
        return [home / pattern]
    # Path.glob takes no absolute pattern.
    return [home / name for name in sorted(glob.glob(pattern, root_dir=home))]  # noqa: PTH207


def _cut(segment: Segment, seconds: float) -> Iterator[Segment]:
    step = max(round(segment.rate * seconds), 1)
    return (segment.slice(first, first + step) for first in range(0, len(segment), step))
