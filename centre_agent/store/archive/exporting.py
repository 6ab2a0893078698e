"""Writes a window of the archive to files. Gaps stay gaps, and each is listed in `warnings`."""

import io
import itertools
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from centre_agent.formats.sac import rounded_by_sac, write_sac
from centre_agent.store.archive import Archive
from centre_agent.store.catalogue import EventSummary
from centre_agent.store.inventory import Inventory
from protocol.errors import UsageError
from protocol.host.files import make_folder, write_atomically
from protocol.mseed import write_mseed
from protocol.segment import Segment, Timing, join
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, MICROSECOND, SECOND, to_datetime


@dataclass
class Export:
    archive: Archive
    inventory: Inventory
    streams: list[StreamId]
    window: Span
    quake: EventSummary | None = None  # for SAC's headers
    warnings: list[str] = field(default_factory=list)

    def to_mseed(self, path: Path) -> list[Path]:
        """Write one file, unless there are no samples."""
        data = b"".join(write_mseed(part) for stream in self.streams for part in self.read(stream))
        return [write_file(path, data)] if data else []

    def to_sac(self, path: Path) -> list[Path]:
        """Write a file for each gapless trace into the folder `path`; a lone trace to `*.sac`."""
        files = (file for stream in self.streams for file in self._sac_files(stream))
        first = list(itertools.islice(files, 2))
        if path.suffix.lower() == ".sac" and len(first) == 1 and not path.is_dir():
            return [write_file(path, first[0][1])]
        if first and path.exists() and not path.is_dir():
            raise UsageError(f"{path} is a file; name a folder, for a SAC file holds one trace")
        return [write_file(path / name, data) for name, data in itertools.chain(first, files)]

    def read(self, stream: StreamId) -> Iterator[Segment]:
        """A day at a time, so that a long window is never in memory uncompressed."""
        held = self.archive.coverage(stream, self.window).within(self.window)
        days = SpanSet((start // DAY, end // DAY + 1) for start, end in held)
        found, period = SpanSet(), 0
        for day in itertools.chain.from_iterable(range(*run) for run in days):
            today = Span(max(day * DAY, self.window.start), min((day + 1) * DAY, self.window.end))
            for segment in self.archive.read(stream, today):
                for overlap in found.within(segment.span):
                    if overlap.length > segment.half_period:
                        self.warnings.append(f"{stream}: overlap {_lasting(overlap)}")
                found.add(segment.span, slack=segment.half_period)
                period = period or 2 * segment.half_period
                yield segment
        for gap in found.gaps(self.window):
            # The window may open just after a sample, or close just as one is due.
            before_first = gap.start == self.window.start and gap.length < period - MICROSECOND // 2
            if gap.length > MICROSECOND // 2 and not before_first:
                self.warnings.append(f"{stream}: gap {_lasting(gap)}")

    def _sac_files(self, stream: StreamId) -> Iterator[tuple[str, bytes]]:
        names: Counter[str] = Counter()
        unplaced = False
        for trace in self._sac_traces(stream):
            channel = self.inventory.channel(stream, trace.start + trace.half_period)
            unplaced |= channel.position is None
            start = to_datetime(trace.start + MICROSECOND // 2)
            name = f"{stream}.{start:%Y%m%dT%H%M%S.%f}".lstrip(".")
            names[name] += 1
            event = self.quake and (self.quake.name, self.quake.hypocentre)
            data = write_sac(trace, channel, event)
            yield name + f"-{names[name]}" * (names[name] > 1) + ".sac", data
        if unplaced:
            self.warnings.append(
                f"{stream}: coordinates unknown; import StationXML or a station table"
            )

    def _sac_traces(self, stream: StreamId) -> list[Segment]:
        """SAC has no timing quality, and a tear too short to hide a sample starts no new file."""
        parts = list(self.read(stream))
        if rounded := sum(map(rounded_by_sac, parts)):
            self.warnings.append(
                f"{stream}: SAC's float32 rounds {rounded:,} samples; miniSEED keeps them"
            )
        parts = [
            replace(part, timing=Timing(), samples=part.samples.astype(np.float32))
            for part in parts
        ]
        traces = list(join(parts, tolerance=DAY))
        if (moved := _largest_move(parts, traces)) > MICROSECOND:
            self.warnings.append(
                f"{stream}: SAC's even spacing moves samples by up to {moved / SECOND:.6f} s; "
                "miniSEED keeps their times"
            )
        return traces


def _largest_move(parts: list[Segment], traces: list[Segment]) -> int:
    """How far joining `parts` into `traces` has moved any of them."""
    largest, rest = 0, iter(parts)
    for trace in traces:
        index = 0
        while index < len(trace):
            part = next(rest)
            largest = max(largest, abs(part.start - trace.time_of(index)))
            index += len(part)
    return largest


def _lasting(span: Span) -> str:
    return f"from {span} ({f'{span.length / SECOND:.6f}'.rstrip('0').rstrip('.')} s)"


def zipped(files: Iterable[Path], folder: Path) -> bytes:
    """Under their names within `folder`, and undated: the same files give the same bytes."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for path in files:
            member = zipfile.ZipInfo(str(path.relative_to(folder)))
            member.external_attr = 0o644 << 16
            archive.writestr(member, path.read_bytes(), zipfile.ZIP_DEFLATED, 1)
    return packed.getvalue()


def write_file(path: Path, data: bytes) -> Path:
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(data)
    else:
        make_folder(path.parent)
        write_atomically(path.resolve(), data)
    return path
