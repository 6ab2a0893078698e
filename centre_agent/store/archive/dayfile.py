"""One day file and its rows in the index. The file is the truth, and is always written first."""

import hashlib
import logging
import os
import zlib
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from sqlalchemy import Select, delete, select
from sqlalchemy.orm import Session

from centre_agent.store.archive.index import merged
from centre_agent.store.archive.sds import day_path
from centre_agent.store.archive.stamps import parse_stamp, stamp_of
from centre_agent.store.schema import Extent, IndexedFile
from protocol.host.files import append_durably, make_folder, sync_folder, write_atomically
from protocol.mseed import RECORD_LENGTH, Damage, Record, scan_records
from protocol.segment import Segment
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import DAY, MICROSECOND

log = logging.getLogger(__name__)

MAX_EXTENT = 2**16  # bytes: the most that is decoded in vain at either end of a window


class DayFile:
    """Valid while the archive's lock is held. Opening it brings the index in line with the file."""

    def __init__(
        self, session: Session, root: Path, damaged: Path, stream: StreamId, day: int, mend: bool
    ) -> None:
        self._session, self._damaged, self._stream = session, damaged, stream
        self._path = day_path(root, stream, day)
        row = session.scalar(select(IndexedFile).filter_by(stream=str(stream), day=day))
        self._row = row or IndexedFile(stream=str(stream), day=day, stamp="", in_order=True)
        self._day = day
        if mend and self._row.stamp != stamp_of(self._path) and not self._index_growth():
            self.reindex()

    def extents(self, span: Span = ALL_TIME) -> list[Extent]:
        """Those that overlap `span`, in time order."""
        query = self._select().where(Extent.start < span.end, Extent.end > span.start)
        return list(self._session.scalars(query.order_by(Extent.start, Extent.offset)))

    def read(self, spans: SpanSet) -> list[list[Segment]]:
        """The records of each extent that overlaps `spans`."""
        runs = []
        for extent in self.extents(spans.extent):
            if spans.overlapping((extent.start, extent.end)):
                with self._path.open("rb") as file:
                    file.seek(extent.offset)
                    items = list(scan_records(file.read(extent.length)))
                records = own_records(self._stream, items)
                if len(records) < len(items):  # the disk has spoiled it, leaving the stamp alone
                    self.reindex()
                    return self.read(spans)
                runs.append([segment for _, segment in records])
        return runs

    def open(self) -> BinaryIO:
        """Its extents hold for this handle, even once the lock is let go."""
        return self._path.open("rb")

    def append(self, data: bytes) -> None:
        size = self._path.stat().st_size if self._row.stamp else 0
        added = self._extents_of(scan_records(data), size)
        if self._is_out_of_order(added):
            self._row.in_order = False
            self._session.commit()  # first, so that `tidy` finds the file after a kill
        make_folder(self._path.parent)
        append_durably(self._path, data)
        self._extend(added)

    def faults(self) -> list[str]:
        if not self._path.exists():
            return ["it is in the index, but gone"]
        items = list(scan_records(self._path.read_bytes()))
        found = [f"unreadable: {item}" for item in items if isinstance(item, Damage)]
        segments = [item.segment for item in items if isinstance(item, Record) and item.segment]
        if strays := {str(s.stream) for s in segments if s.stream != self._stream}:
            found.append(f"it has records of {', '.join(sorted(strays))}")
        today = Span(self._day * DAY, (self._day + 1) * DAY)
        if count := sum(not segment.span.overlaps(today) for segment in segments):
            found.append(f"{counted(count, 'record')} of another day")
        actual = merged((e.start, e.end, e.rate) for e in self._extents_of(items, 0))
        if self._row.stamp != stamp_of(self._path) or not _agree(actual, self._row.spans):
            found.append(
                "the index does not match it" if self._row.stamp else "it is not in the index"
            )
        return found

    def tidy(self) -> None:
        """Put the records in time order, unchanged. Logs and other streams' records go last."""
        if self._row.in_order:
            return
        data = self._path.read_bytes()
        places = [(extent.offset, extent.offset + extent.length) for extent in self.extents()]
        places += SpanSet(places).gaps((0, len(data)))
        write_atomically(self._path, b"".join(data[start:stop] for start, stop in places))
        moved, offset = [], 0
        for old in self.extents():
            moved.append(_moved(old, offset))
            offset += old.length
        self._replace(_joined(moved))

    def reindex(self) -> None:
        items = self._scan_and_mend() if self._path.exists() else []
        if self._path.exists():
            with self._path.open("rb") as file:
                os.fsync(file.fileno())  # its writer may have died before it could
            sync_folder(self._path.parent)
        self._replace(self._extents_of(items, 0))

    def _index_growth(self) -> bool:
        """After a kill between an append and its commit, only the end need be read."""
        if not (self._row.stamp and self._path.exists()):
            return False
        size, _, inode = parse_stamp(self._row.stamp)
        with self._path.open("rb") as file:
            status = os.fstat(file.fileno())
            if (
                status.st_ino != inode
                or status.st_size <= size
                or _tail(file, size) != self._row.tail
            ):
                return False
            items = list(scan_records(file.read()))
            if any(isinstance(item, Damage) for item in items):
                return False
            os.fsync(file.fileno())
        added = self._extents_of(items, size)
        self._row.in_order &= not self._is_out_of_order(added)
        self._extend(added)
        return True

    def _last(self) -> list[Extent]:
        return list(self._session.scalars(self._select().order_by(Extent.offset.desc()).limit(1)))

    def _is_out_of_order(self, added: list[Extent]) -> bool:
        return any(a.start > b.start for a, b in pairwise(self._last() + added))

    def _extend(self, added: list[Extent]) -> None:
        self._sum_up([*(self._row.spans or ()), *((e.start, e.end, e.rate) for e in added)])
        self._save(_joined(self._last() + added))

    def _sum_up(self, spans: Iterable[Iterable[float]]) -> None:
        row = self._row
        row.spans = merged(spans)
        row.start = int(min((start for start, _, _ in row.spans), default=0))
        row.end = int(max((end for _, end, _ in row.spans), default=0))

    def _scan_and_mend(self) -> list[Record | Damage]:
        """Move unreadable bytes out of the archive, since other readers would stop at them."""
        data = self._path.read_bytes()
        items = list(scan_records(data))
        damage = [item for item in items if isinstance(item, Damage)]
        if damage:
            bad = b"".join(data[item.offset : item.offset + item.length] for item in damage)
            aside = self._damaged / f"{self._path.name}.{hashlib.sha256(bad).hexdigest()[:8]}"
            make_folder(self._damaged)
            write_atomically(aside, bad)
            whole = [item for item in items if isinstance(item, Record)]
            data = b"".join(data[item.offset : item.offset + item.length] for item in whole)
            write_atomically(self._path, data)
            log.warning("%s: %s; all unreadable bytes are now in %s", self._path, damage[0], aside)
            items = list(scan_records(data))
        if not data:
            self._path.unlink()
        return items

    def _extents_of(self, items: Iterable[Record | Damage], base: int) -> list[Extent]:
        return _joined(
            _extent(base + record.offset, record.length, segment)
            for record, segment in own_records(self._stream, items)
        )

    def _replace(self, extents: list[Extent]) -> None:
        self._session.execute(delete(Extent).filter_by(file_id=self._row.id))
        self._row.in_order = all(a.start <= b.start for a, b in pairwise(extents))
        self._sum_up((extent.start, extent.end, extent.rate) for extent in extents)
        self._save(extents)

    def _save(self, extents: list[Extent]) -> None:
        self._row.stamp = stamp_of(self._path)
        if self._row.stamp:
            with self.open() as file:
                self._row.tail = _tail(file, file.seek(0, os.SEEK_END))
        self._session.add(self._row)
        self._session.flush()
        for extent in extents:
            extent.file_id = self._row.id
        self._session.add_all(extents)
        self._session.commit()

    def _select(self) -> Select[Extent]:
        return select(Extent).filter_by(file_id=self._row.id)


def own_records(stream: StreamId, items: Iterable[Record | Damage]) -> list[tuple[Record, Segment]]:
    return [
        (item, item.segment)
        for item in items
        if isinstance(item, Record) and item.segment and item.segment.stream == stream
    ]


def _tail(file: BinaryIO, end: int) -> int:
    """A checksum of the record before `end`, where the file is then left."""
    return zlib.crc32(file.read(end - file.seek(max(end - RECORD_LENGTH, 0))))


def _agree(a: list[list[float]], b: list[list[float]]) -> bool:
    """To within what a record's time is rounded by."""
    edges = (abs(x[n] - y[n]) for x, y in zip(a, b, strict=False) for n in (0, 1))
    return len(a) == len(b) and max(edges, default=0) <= MICROSECOND


def _extent(offset: int, length: int, segment: Segment) -> Extent:
    return Extent(
        offset=offset,
        length=length,
        start=segment.start,
        end=segment.end,
        rate=float(segment.rate),
        counts=segment.samples.dtype.kind == "i",
    )


def _moved(old: Extent, offset: int) -> Extent:
    kept = ("length", "start", "end", "rate", "counts")
    return Extent(offset=offset, **{name: getattr(old, name) for name in kept})


def _joined(extents: Iterable[Extent]) -> list[Extent]:
    joined: list[Extent] = []
    for extent in extents:
        if joined and _continues(joined[-1], extent):
            joined[-1].length += extent.length
            joined[-1].end = extent.end
        else:
            joined.append(extent)
    return joined


def _continues(last: Extent, extent: Extent) -> bool:
    return (
        extent.offset == last.offset + last.length
        and last.length + extent.length <= MAX_EXTENT
        and abs(extent.start - last.end) <= extent.half_period
        and (extent.rate, extent.counts) == (last.rate, last.counts)
    )
