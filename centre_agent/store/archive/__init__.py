"""The archive: SDS miniSEED that any tool reads, indexed in the database."""

from __future__ import annotations

import io
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from centre_agent.store.archive import _rows
from centre_agent.store.archive._extents import layout_of, own_records
from centre_agent.store.archive.dayfile import AT_ONCE, UNWRITTEN, DayFile, append_to_all
from centre_agent.store.archive.index import Index
from centre_agent.store.archive.sds import (
    ROUNDING,
    find_days,
    find_station_streams,
    find_streams,
    split_at_midnight,
)
from centre_agent.store.locks import exclusive
from centre_agent.store.schema import Extent, IndexedFile
from protocol.host.files import make_folder
from protocol.mseed import Record, at_seed_rate, scan_records, write_mseed
from protocol.segment import Segment, coverage, join
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT


@dataclass(frozen=True)
class Added:
    """Counts of samples. The conflicting are among the new: others were held for their times."""

    new: int = 0
    duplicate: int = 0
    conflicting: int = 0

    def __add__(self, other: Added) -> Added:
        return Added(
            self.new + other.new,
            self.duplicate + other.duplicate,
            self.conflicting + other.conflicting,
        )


class Archive:
    """Safe for several hosts, processes and threads. Any method may write to the index, so call
    none from inside a transaction that has written: SQLite takes one writer at a time.
    """

    def __init__(self, root: Path, engine: Engine, damaged: Path) -> None:
        self.root, self._engine, self.damaged = root, engine, damaged
        self.index = Index(engine)
        self.on_fresh: Callable[[list[Segment]], None] = lambda segments: None
        make_folder(root)

    def add(self, segments: Iterable[Segment], *, publish: bool = False) -> Added:
        """Append, durably, every sample that is not yet held with the same time and value.

        To `publish` them is to pass them to `on_fresh` as well.
        """
        days: dict[int, dict[StreamId, list[Segment]]] = defaultdict(lambda: defaultdict(list))
        for segment in segments:
            for piece in at_seed_rate(segment):  # to compare with what is held, like with like
                for day, part in split_at_midnight(piece):
                    days[day][part.stream].append(part)
        added = Added()
        for day, streams in days.items():
            left = iter(streams.items())
            while some := dict(islice(left, AT_ONCE)):
                added += self._add_day(day, some, publish)
        return added

    def tidy(self, globs: str = "*", before: int = LIMIT) -> None:
        """Rewrite in time order the day files that late samples were appended to."""
        with Session(self._engine) as session:
            query = select(IndexedFile.stream, IndexedFile.day).filter_by(in_order=False)
            untidy = session.execute(query.where(IndexedFile.day < before // DAY)).all()
        for stream, day in (row for row in untidy if StreamId.parse(row.stream).matches(globs)):
            with self.locked(stream) as session:
                self.open(session, StreamId.parse(stream), day).tidy()

    def unwritten(self) -> list[Path]:
        """The files with live records that their day files could not take."""
        return sorted(self.damaged.glob(f"*{UNWRITTEN}"))

    def streams(self, globs: str = "*") -> list[StreamId]:
        return sorted(stream for stream in find_streams(self.root) if stream.matches(globs))

    def streams_of(self, station: str, span: Span) -> list[StreamId]:
        """Those that may have samples in `span`. Other stations and years cost nothing."""
        return sorted(find_station_streams(self.root, station, span))

    def coverage(self, stream: StreamId, span: Span, *, counts_only: bool = False) -> SpanSet:
        """The held spans that overlap `span`, followed for at least a day beyond it."""
        held = SpanSet()
        for day in self._days(stream, Span(span.start - DAY, span.end + DAY)):
            with self.locked(stream) as session:
                for extent in self.open(session, stream, day).extents():
                    if extent.counts or not counts_only:
                        held.add((extent.start, extent.end), slack=extent.half_period)
        return SpanSet(held.overlapping(span))

    def records(self, stream: StreamId, span: Span) -> Iterator[bytes]:
        """The samples of `read` as miniSEED, a little at a time. Only the ends are decoded."""
        window = Span(span.start - ROUNDING, span.end - ROUNDING)
        for day in self._days(stream, window):
            for extent, data in self._extents(stream, day, window):
                is_inside = window.start <= extent.start and extent.end <= window.end
                yield data if is_inside else _trimmed(data, window)

    def read(self, stream: StreamId, span: Span) -> list[Segment]:
        """The samples whose times, to the microsecond, lie in `span`; in order of their starts."""
        window = Span(span.start - ROUNDING, span.end - ROUNDING)
        runs = []
        for day in self._days(stream, window):
            runs += self._runs(stream, day, window)
        segments = (
            segment
            for series in _series(runs)
            for segment in join(record.within(window) for record in series)
        )
        return sorted(segments, key=_start)

    def _extents(self, stream: StreamId, day: int, window: Span) -> Iterator[tuple[Extent, bytes]]:
        """Read once the lock is let go, so that no reader holds up a writer for long."""
        with self.locked(stream) as session:
            file = self.open(session, stream, day)
            extents = file.extents(window)
            handle = file.open() if extents else io.BytesIO()
        with handle:
            for extent in extents:
                handle.seek(extent.offset)
                yield extent, handle.read(extent.length)

    def _runs(self, stream: StreamId, day: int, window: Span) -> list[list[Segment]]:
        runs = []
        for _, data in self._extents(stream, day, window):
            items = list(scan_records(data))
            runs.append([segment for _, segment in own_records(stream, items)])
            if not items or len(runs[-1]) < len(items):  # it needs mending
                with self.locked(stream) as session:
                    return self.open(session, stream, day).read(SpanSet([window]))
        return runs

    def _add_day(self, day: int, streams: dict[StreamId, list[Segment]], publish: bool) -> Added:
        """With one sync and one commit for all the streams."""
        added, appends, news = Added(), [], []
        with self.locked(*streams) as session:
            rows = _rows.load(session, [(str(stream), day) for stream in streams])
            for stream, parts in streams.items():
                row, spans = rows[str(stream), day], SpanSet(part.span for part in parts)
                file = DayFile(session, self.root, self.damaged, stream, day, True, _row=row)
                near = set(self._days(stream, spans.extent)) - {day}
                files = [file, *(self.open(session, stream, other) for other in near)]
                fresh, conflicting = _not_held(parts, files)
                new = sum(map(len, fresh))
                added += Added(new, sum(map(len, parts)) - new, conflicting)
                if fresh:
                    appends.append((file, layout_of(fresh)))
                    news.append(fresh)
            if appends:
                append_to_all(session, appends)
        for fresh in news if publish else ():
            self.on_fresh(fresh)
        return added

    def _days(self, stream: StreamId, span: Span) -> list[int]:
        """With a day to either side, because other programs let records run over midnight."""
        if span.length <= 0:
            return []
        return find_days(self.root, stream, range(span.start // DAY - 1, span.end // DAY + 2))

    def locked(self, *streams: StreamId | str) -> AbstractContextManager[Session]:
        return exclusive(self._engine, [f"stream {stream}" for stream in streams], self.root)

    def open(self, session: Session, stream: StreamId, day: int, *, mend: bool = True) -> DayFile:
        """While the stream is `locked`."""
        return DayFile(session, self.root, self.damaged, stream, day, mend)


def _start(segment: Segment) -> int:
    return segment.start


def _trimmed(data: bytes, window: Span) -> bytes:
    kept = []
    for item in scan_records(data):
        if isinstance(item, Record) and item.segment and len(part := item.segment.within(window)):
            is_whole = len(part) == len(item.segment)
            kept.append(
                data[item.offset : item.offset + item.length] if is_whole else write_mseed(part)
            )
    return b"".join(kept)


def _not_held(parts: list[Segment], files: list[DayFile]) -> tuple[list[Segment], int]:
    """As `_sift`. What repeats whole series is left out first, since that is quick to find."""
    spans = SpanSet(part.span for part in parts)
    if not (series := [each for file in files for each in file.series(spans)]):
        rest = parts
    elif rest := _sift(parts, series)[0]:
        spans = SpanSet(part.span for part in rest)
    else:
        return [], 0
    return _sift(rest, [record for file in files for run in file.read(spans) for record in run])


def _sift(parts: list[Segment], held: list[Segment]) -> tuple[list[Segment], int]:
    """What of `parts` repeats neither `held` nor an earlier part, and how much of it conflicts.

    `held` comes record by record: joined, it could splice two series that share their times.
    """
    ahead = deque(sorted(held, key=_start))
    near: list[Segment] = []
    fresh: list[Segment] = []
    conflicting = 0
    for part in sorted(parts, key=_start):
        end = part.end
        while ahead and ahead[0].start < end:
            near.append(ahead.popleft())
        near = [other for other in near if other.end > part.start]
        pieces, middle = [part], part.start + part.half_period  # of its first sample's period
        if any(other.end >= middle for other in near):
            pieces, taken = part.not_repeating(near), coverage(near)
            conflicting += sum(len(clash) for piece in pieces for clash in piece.covered_by(taken))
        near += pieces
        fresh += pieces
    return sorted(fresh, key=_start), conflicting


def _series(runs: list[list[Segment]]) -> list[list[Segment]]:
    """Put runs of records end to end, so that overlapping series do not cut each other up."""
    found: list[list[Segment]] = []
    live: list[list[Segment]] = []
    for run in sorted(runs, key=lambda run: run[0].start):
        start, slack = run[0].start, run[0].half_period
        live = [series for series in live if series[-1].end >= start - slack]
        before = next((series for series in live if series[-1].end <= start + slack), None)
        if before:
            before += run
        else:
            found.append(run)
            live.append(run)
    return found
