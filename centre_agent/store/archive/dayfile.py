"""The only writer of day files, and of their rows in the index.

The file is the truth: it is written and synced first, and the index hears of it afterwards.
"""

import hashlib
import io
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.store.archive import _rows
from centre_agent.store.archive._extents import (
    Layout,
    Place,
    extents_of,
    in_time_order,
    joined,
    own_records,
)
from centre_agent.store.archive.index import merged
from centre_agent.store.archive.sds import day_path
from centre_agent.store.archive.stamps import parse_stamp, stamp_from, stamp_of
from centre_agent.store.schema import Extent, IndexedFile
from protocol.errors import describe_error
from protocol.host.files import (
    append_durably,
    make_folder,
    sync_files,
    write_atomically,
)
from protocol.mseed import RECORD_LENGTH, Damage, MseedReader, Record, scan_records
from protocol.segment import Segment
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId
from protocol.text import counted
from protocol.times import DAY, MICROSECOND

log = logging.getLogger(__name__)

UNWRITTEN = ".unwritten"
AT_ONCE = 250  # files in one sync, for which readers wait meanwhile
FAULTS_OF_ONE_FILE = PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError


class DayFile:
    """Valid while the archive's lock is held. To `mend` is to bring the index in line with it."""

    def __init__(
        self,
        session: Session,
        root: Path,
        damaged: Path,
        stream: StreamId,
        day: int,
        mend: bool,
        *,
        _row: _rows.FileRow | None = None,
    ) -> None:
        self._session, self._damaged, self._stream = session, damaged, stream
        self._path = day_path(root, stream, day)
        self._row = _row or _rows.load(session, [(str(stream), day)])[str(stream), day]
        if mend and self._row.stamp != stamp_of(self._path) and not self._index_growth():
            self.reindex()

    def extents(self, span: Span = ALL_TIME) -> list[Extent]:
        """Those that overlap `span`, in time order."""
        query = (
            select(Extent)
            .where(Extent.file_id == self._row.id, Extent.start < span.end, Extent.end > span.start)
            .order_by(Extent.start, Extent.offset)
            .execution_options(populate_existing=True)  # they are saved past the session
        )
        return list(self._session.scalars(query))

    def read(self, spans: SpanSet) -> list[list[Segment]]:
        """The records of each extent that overlaps `spans`."""
        runs = []
        for data in self._bytes_during(spans):
            items = list(scan_records(data))
            records = own_records(self._stream, items)
            if len(records) < len(items):  # the disk has spoiled it, leaving the stamp alone
                self.reindex()
                return self.read(spans)
            runs.append([segment for _, segment in records])
        return runs

    def series(self, spans: SpanSet) -> list[Segment]:
        """What is sound of the same, with the records joined. That is many times quicker."""
        readers = (MseedReader(io.BytesIO(data).read) for data in self._bytes_during(spans))
        found = (segment for reader in readers for piece in reader.pieces() for segment in piece)
        return [segment for segment in found if segment.stream == self._stream]

    def open(self) -> BinaryIO:
        """Open the file to read. Its extents hold for this handle, even once the lock is let go."""
        return self._path.open("rb")

    def append(self, data: bytes) -> None:
        """Add records to the end, durably. On an error, none of them stays."""
        layout = Layout(data, extents_of(self._stream, scan_records(data)))
        append_to_all(self._session, [(self, layout)])

    def faults(self) -> list[str]:
        """Decode every record, and list what is wrong with the file or its index."""
        if not self._path.exists():
            return ["it is in the index, but gone"]
        items = list(scan_records(self._path.read_bytes()))
        found = [f"unreadable: {item}" for item in items if isinstance(item, Damage)]
        segments = [item.segment for item in items if isinstance(item, Record) and item.segment]
        if strays := {str(s.stream) for s in segments if s.stream != self._stream}:
            found.append(f"it has records of {', '.join(sorted(strays))}")
        today = Span(self._row.day * DAY, (self._row.day + 1) * DAY)
        if count := sum(not segment.span.overlaps(today) for segment in segments):
            found.append(f"{counted(count, 'record')} of another day")
        actual = merged((e.start, e.end, e.rate) for e in extents_of(self._stream, items))
        if self._row.stamp != stamp_of(self._path) or not _agree(actual, self._row.spans):
            found.append(
                "the index does not match it" if self._row.stamp else "it is not in the index"
            )
        return found

    def tidy(self) -> None:
        """Put the records in time order, unchanged. Logs and other streams' records go last."""
        if not self._row.in_order:
            places = [Place(*(getattr(e, name) for name in Place._fields)) for e in self.extents()]
            data, extents = in_time_order(Layout(self._path.read_bytes(), places))
            write_atomically(self._path, data)
            self._index_anew(extents)

    def reindex(self) -> None:
        """Index the file from its records, and move its unreadable bytes to the damaged folder."""
        items = self._scan_and_mend() if self._path.exists() else []
        if self._path.exists():
            sync_files([self._path])  # its writer may have died before it could
        self._index_anew(extents_of(self._stream, items))

    def replace(self, handle: BinaryIO, old: bytes, new: Layout) -> bool:
        """Put `new` in place of the file's beginning, `old`, which was read through `handle`.

        The lock may have been let go since. What has been appended meanwhile is kept. Returns
        False, and changes nothing, if the file has changed in any other way.
        """
        if stamp_from(os.fstat(handle.fileno())) != stamp_of(self._path):
            return False
        if _tail(handle, len(old)) != zlib.crc32(old[-RECORD_LENGTH:]):
            return False
        items = list(scan_records(gained := handle.read()))
        if any(isinstance(item, Damage) for item in items):
            return False
        if new.data is old:
            sync_files([self._path])
        else:
            write_atomically(self._path, new.data + gained)
        self._index_anew(joined([*new.extents, *extents_of(self._stream, items, len(new.data))]))
        return True

    def mark_packed(self, size: int) -> None:
        """Note that packing gains nothing more, unless the file has grown beyond `size`."""
        if self._row.stamp and parse_stamp(self._row.stamp).size == size:
            self._row.tail = IndexedFile.PACKED
            _rows.save(self._session, [(self._row, [])])

    def remove(self) -> None:
        _rows.remove(self._session, self._row)  # first: a file without a row is only indexed again
        self._path.unlink(missing_ok=True)

    def _bytes_during(self, spans: SpanSet) -> Iterator[bytes]:
        if not spans.overlapping((self._row.start, self._row.end)):
            return
        for extent in self.extents(spans.extent):
            if spans.overlapping((extent.start, extent.end)):
                with self.open() as file:
                    file.seek(extent.offset)
                    data = file.read(extent.length)
                yield data

    def _write(self, layout: Layout) -> int:
        """Append without a sync, and return the file's size before."""
        if self._row.in_order and not self._row.stays_in_order(layout.extents):
            self._row.in_order = False
            _rows.save(self._session, [(self._row, [])])  # first, so `tidy` finds it after a kill
        if not self._row.stamp:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                rest = memoryview(layout.data)
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError as error:
                self._cut_to(size)
                raise OSError(error.errno, error.strerror, str(self._path)) from error
        return size

    def _cut_to(self, size: int) -> None:
        if size:
            os.truncate(self._path, size)
        else:
            self._path.unlink()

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
        self._index(extents_of(self._stream, items, size))
        return True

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

    def _index_anew(self, extents: list[Place]) -> None:
        _rows.clear(self._session, self._row)
        self._index(extents)

    def _index(self, added: list[Place]) -> None:
        self._row.stamp = stamp_of(self._path)
        if self._row.stamp:
            with self.open() as file:
                self._row.tail = _tail(file, file.seek(0, os.SEEK_END))
        _rows.save(self._session, [(self._row, added)])


def append_to_all(
    session: Session, appends: Iterable[tuple[DayFile, Layout]], *, set_aside: bool = False
) -> None:
    """Append records to each file, with one sync and one commit for them all.

    With `set_aside`, a file that cannot be written holds up no other: its records go to the
    damaged folder.
    """
    sizes, changes = {}, []
    for file, layout in appends:
        try:
            sizes[file] = file._write(layout)
        except FAULTS_OF_ONE_FILE as error:
            if not set_aside:
                raise
            keep_unwritten(file._damaged, file._path.name, layout.data, error)
            continue
        file._row.stamp = stamp_of(file._path)
        file._row.tail = zlib.crc32(layout.data[-RECORD_LENGTH:])
        changes.append((file._row, joined(layout.extents, sizes[file])))
    _sync(sizes)
    _rows.save(session, changes)


def keep_unwritten(damaged: Path, name: str, data: bytes, error: OSError) -> None:
    """Put live records that the day file of that name cannot take into the damaged folder."""
    aside = damaged / f"{name}{UNWRITTEN}"
    if not aside.exists():
        log.error("%s; its records go to %s", describe_error(error), aside)
    make_folder(damaged)
    append_durably(aside, data)


def _sync(sizes: dict[DayFile, int]) -> None:
    """Sync files that have grown from these sizes, or else cut them back.

    A sync that has failed may pass the next time, with nothing written.
    """
    paths = [file._path for file in sizes]
    try:
        if len(paths) == 1 and all(sizes.values()):
            with paths[0].open("rb") as handle:  # its folders are not new
                os.fsync(handle.fileno())
        else:
            sync_files(paths)
    except OSError as error:
        for file, size in sizes.items():
            file._cut_to(size)
        raise OSError(error.errno, error.strerror, str(paths[0])) from error


def _tail(file: BinaryIO, end: int) -> int:
    """A checksum of the record before `end`, where the file is then left."""
    return zlib.crc32(file.read(end - file.seek(max(end - RECORD_LENGTH, 0))))


def _agree(a: list[list[float]], b: list[list[float]]) -> bool:
    """To within what a record's time is rounded by."""
    edges = (abs(x[n] - y[n]) for x, y in zip(a, b, strict=False) for n in (0, 1))
    return len(a) == len(b) and max(edges, default=0) <= MICROSECOND
