"""What repacking saves on real recordings, and what a whole day of one stream costs."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from centre_agent.formats.entries import entries_of
from centre_agent.home import Home, create_home
from centre_agent.store.archive import Archive
from centre_agent.store.archive.bulk import append_records
from centre_agent.store.archive.repacking import repack
from hil.report import table, verdict
from protocol.errors import SeisdialError
from protocol.mseed import read_mseed, write_mseed
from protocol.segment import Segment
from protocol.spans import ALL_TIME
from protocol.times import DAY, SECOND

RATIO_TARGET = 1.15
_BATCH_SECONDS = 2  # a station's usual tcp.live_seconds


def run(files: list[Path], ground: Path) -> bool:
    rows = [(path.stem, *_measure(read_mseed(path.read_bytes()).segments)) for path in files]
    trace = read_mseed(ground.read_bytes()).segments[0]
    samples = np.resize(trace.samples, int(trace.rate * DAY / SECOND))
    day = replace(trace, start=trace.start // DAY * DAY, samples=samples)
    rows.append(("A whole day of one stream", *_measure([day])))
    is_met = max(row[2] for row in rows) <= RATIO_TARGET
    table(
        "Times the size of the same samples written at once",
        ("Recording", "Live", "Repacked", "Core seconds", "Longest lock, ms"),
        [
            *((row[0], *(f"{n:.2f}" for n in row[1:4]), f"{1000 * row[4]:.0f}") for row in rows),
            ("Target", "", verdict(str(RATIO_TARGET), is_met), "", ""),
        ],
    )
    return is_met


class _TimedArchive(Archive):
    longest = 0.0  # seconds for which the lock was held

    @contextmanager
    def locked(self, *streams: Any) -> Iterator[Any]:
        with super().locked(*streams) as session:
            began = time.monotonic()
            yield session
            self.longest = max(self.longest, time.monotonic() - began)


def _measure(segments: list[Segment]) -> tuple[float, float, float, float]:
    """The size before and after, as ratios; the processor's seconds; and the longest lock."""
    tight = sum(len(write_mseed(segment)) for segment in segments)
    with tempfile.TemporaryDirectory() as folder:
        create_home(Path(folder))
        with Home(Path(folder)) as home:
            append_records(home.archive, entries_of(_batches(segments)))
            archive = _TimedArchive(home.archive.root, home.engine, home.archive.damaged)
            before, held, began = _size(archive), _samples(archive), time.process_time()
            streams = {str(stream): stream for stream in archive.streams()}
            for name, day in archive.index.unpacked(ALL_TIME.end // DAY):
                repack(archive, streams[name], day)
            seconds, longest = time.process_time() - began, archive.longest
            if _samples(archive) != held:
                raise SeisdialError("repacking has changed the samples")
            return before / tight, _size(archive) / tight, seconds, longest


def _batches(segments: list[Segment]) -> Iterator[Segment]:
    for segment in segments:
        size = max(int(_BATCH_SECONDS * segment.rate), 1)
        yield from (segment.slice(n, n + size) for n in range(0, len(segment), size))


def _size(archive: Archive) -> int:
    return sum(path.stat().st_size for path in archive.root.rglob("*.D.*"))


def _samples(archive: Archive) -> list[tuple[int, bytes]]:
    parts = (part for stream in archive.streams() for part in archive.read(stream, ALL_TIME))
    return [(part.start, part.samples.tobytes()) for part in parts]
