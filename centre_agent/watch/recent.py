"""The last minute of live samples, for a first location."""

from collections import defaultdict, deque
from collections.abc import Collection

import numpy as np

from centre_agent.detect.channels import Channels
from native.trigger import Pieces
from protocol.segment import Segment, exact_rate, join
from protocol.spans import Span

KEPT_SECONDS = 60.0


class Recent:
    """One thread adds, and another may read."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._parts: deque[tuple[float, Pieces]] = deque()

    def add(self, pieces: Pieces, now: float) -> None:
        self._parts.append((now, pieces))
        while self._parts[0][0] < now - KEPT_SECONDS:
            self._parts.popleft()

    def segments(self, stations: Collection[str], span: Span) -> list[Segment]:
        parts = self._parts.copy()
        known = self._channels.known[:]
        is_wanted = np.array([stream.station_code in stations for stream, _ in known], bool)
        runs: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for _, (pieces, samples) in parts:
            for start, at, channel, count in pieces[is_wanted[pieces["channel"]]].tolist():
                runs[channel].setdefault(start, samples[at : at + count])
        found = []
        for channel, by_start in runs.items():
            stream, rate = known[channel][0], exact_rate(known[channel][1])
            each = (Segment(stream, start, rate, by_start[start]) for start in sorted(by_start))
            found += [part for run in join(each, span.length) if len(part := run.within(span))]
        return found
