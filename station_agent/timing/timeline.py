"""What the two ways of timing share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from protocol.segment import Segment, join
from protocol.streams import StreamId
from station_agent.timing.host import Instant
from station_agent.timing.leaps import Leaps

Scans = NDArray[np.int32]  # a row for each instant, and a column for each stream


class Timeline(ABC):
    """Times the streams that one clock samples together. Until they are taken, they travel as
    one segment of scans, so that a channel more costs next to nothing."""

    def __init__(self, streams: Sequence[StreamId]) -> None:
        self._streams = streams
        self._leaps = Leaps()
        self._ready: list[Segment] = []

    def take(self, now: Instant, *, final: bool = False) -> list[Segment]:
        """The samples whose times are settled. With `final` the input has ended, and all are."""
        self._settle(now, final)
        ready, self._ready = self._ready + (self._leaps.release() if final else []), []
        return [
            replace(run, stream=stream, samples=np.ascontiguousarray(run.samples[:, column]))
            for run in join(ready)
            for column, stream in enumerate(self._streams)
        ]

    @abstractmethod
    def _settle(self, now: Instant, final: bool) -> None:
        """Emit what has waited long enough."""

    def _emit(self, scans: Segment) -> None:
        self._ready += self._leaps.feed(scans)
