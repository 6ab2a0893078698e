"""The station's peer: a logger that appends 512-byte Steim-2 records and syncs every 10 s.

As a program, `python -m hil.bench.plain FOLDER FILE`, it logs a recording in real time.
"""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from protocol.mseed import read_mseed, write_mseed
from protocol.segment import Segment, join
from protocol.streams import StreamId

SYNC_SECONDS = 10


class Ground:
    """A recording played in a loop, from `start` on."""

    def __init__(self, path: Path, start: int) -> None:
        self._channels = [replace(s, start=start) for s in read_mseed(path.read_bytes()).segments]
        self.seconds = 0

    def __len__(self) -> int:
        return len(self._channels)

    def packets(self, seconds: int) -> Iterator[Segment]:
        """The next seconds of each channel."""
        began, self.seconds = self.seconds, self.seconds + seconds
        for channel in self._channels:
            first, stop = int(began * channel.rate), int(self.seconds * channel.rate)
            samples = channel.samples[np.arange(first, stop) % len(channel)]
            yield replace(channel, start=channel.time_of(first), samples=samples)


class PlainLogger:
    """It derives no rates and keeps no ring."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._waiting: dict[StreamId, list[Segment]] = defaultdict(list)

    def record(self, segment: Segment) -> None:
        waiting = self._waiting[segment.stream]
        waiting.append(segment)
        if sum(map(len, waiting)) >= SYNC_SECONDS * segment.rate:
            with (self._folder / f"{segment.stream}.mseed").open("ab", buffering=0) as file:
                file.write(b"".join(map(write_mseed, join(waiting))))
                os.fdatasync(file.fileno())
            waiting.clear()


def main(folder: Path, recording: Path) -> None:
    logger, ground = PlainLogger(folder), Ground(recording, time.time_ns())
    print("the plain logger is running", file=sys.stderr, flush=True)
    began = time.monotonic()
    for second in count(1):
        time.sleep(max(began + second - time.monotonic(), 0))
        for packet in ground.packets(1):
            logger.record(packet)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
