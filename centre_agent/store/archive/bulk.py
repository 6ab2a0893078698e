"""Appends live records to thousands of day files, with one sync and one commit for hundreds."""

import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import bindparam, insert, select, update
from sqlalchemy.orm import Session

from centre_agent.formats.entries import codes_of
from centre_agent.store.archive import Archive
from centre_agent.store.archive.dayfile import MAX_EXTENT
from centre_agent.store.archive.index import merged
from centre_agent.store.archive.sds import ROUNDING, day_path
from centre_agent.store.archive.stamps import parse_stamp, stamp_of
from centre_agent.store.schema import Extent, IndexedFile
from native.win_pack import Entries
from protocol.errors import describe_error
from protocol.host.files import append_durably, make_folder, sync_files
from protocol.mseed import RECORD_LENGTH, read_mseed, stream_of_codes
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT, SECOND

log = logging.getLogger(__name__)

_AT_ONCE = 250  # streams, for which readers wait meanwhile
_EXTENT_COLUMNS = ("offset", "length", "start", "end", "rate", "counts")
_GROW = (
    update(Extent)
    .where(Extent.file_id == bindparam("file"), Extent.offset == bindparam("at"))
    .values(length=bindparam("size"), end=bindparam("until"))
)
_RESTAMP = update(IndexedFile).where(IndexedFile.id == bindparam("file"))


class _Group(NamedTuple):
    stream: StreamId
    day: int
    entries: Entries  # in order of time


def append_records(archive: Archive, entries: Entries) -> None:
    """Durably. A record that does not simply follow what is held goes through `Archive.add`."""
    groups = list(_groups(entries))
    for first in range(0, len(groups), _AT_ONCE):
        part = groups[first : first + _AT_ONCE]
        with archive.locked(*{group.stream for group in part}) as session:
            others = _Appender(archive, session).append(part)
        for records in others:
            archive.add(read_mseed(records["record"].tobytes()).segments)


def _groups(entries: Entries) -> Iterator[_Group]:
    if not len(entries):
        return
    codes = codes_of(entries)
    order = np.lexsort((entries["start"], codes))
    # As opaque bytes, NumPy moves an entry whole and not field by field.
    entries, codes = entries.view(f"V{entries.itemsize}")[order].view(entries.dtype), codes[order]
    days = (entries["start"] + ROUNDING) // DAY
    edges = np.flatnonzero((codes[1:] != codes[:-1]) | (days[1:] != days[:-1])) + 1
    for a, b in zip([0, *edges.tolist()], [*edges.tolist(), len(entries)], strict=True):
        yield _Group(stream_of_codes(bytes(codes[a])), int(days[a]), entries[a:b])


class _Appender:
    def __init__(self, archive: Archive, session: Session) -> None:
        self._archive, self._session = archive, session
        self._written: list[Path] = []
        self._files: list[dict[str, Any]] = []
        self._grown: list[dict[str, Any]] = []
        self._added: list[dict[str, Any]] = []

    def append(self, groups: list[_Group]) -> list[Entries]:
        """Returns the records that it has left."""
        paths = [day_path(self._archive.root, group.stream, group.day) for group in groups]
        files = self._rows(groups, paths)
        ends: dict[StreamId, int] = {}  # of what has just been appended to the day before
        others = []
        for group, path in zip(groups, paths, strict=True):
            row, before = (files.get((str(group.stream), group.day - n)) for n in (0, 1))
            assert row
            floors = [each.end for each in (row, before) if each and each.start < each.end]
            floor = max([*floors, ends.get(group.stream, -LIMIT)])
            follows = _following(group, floor)
            if any(follows):
                entries = group.entries if all(follows) else group.entries[follows]
                with self._guarded(path, entries):
                    self._write(path, row, entries)
                    ends[group.stream] = self._files[-1]["end"]
            if not all(follows):
                others.append(group.entries[~np.array(follows)])
        sync_files(self._written)
        connection = self._session.connection()
        for statement, rows in (
            (_RESTAMP, self._files),
            (_GROW, self._grown),
            (insert(Extent), self._added),
        ):
            if rows:
                connection.execute(statement, rows)
        self._session.commit()
        return others

    @contextmanager
    def _guarded(self, path: Path, entries: Entries) -> Iterator[None]:
        """A fault of one file must not hold up all the others."""
        try:
            yield
        except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
            aside = self._archive.damaged / f"{path.name}.unwritten"
            if not aside.exists():
                log.error("%s; its records go to %s", describe_error(error), aside)
            make_folder(aside.parent)
            append_durably(aside, entries["record"].tobytes())

    def _rows(self, groups: list[_Group], paths: list[Path]) -> dict[tuple[str, int], Any]:
        """The files' rows, each with its last extent, once they are in line with the files."""
        last = Extent.__table__.alias()
        offset = (
            select(last.c.offset)
            .where(last.c.file_id == IndexedFile.id)
            .order_by(last.c.offset.desc())
        )
        query = (
            select(
                *IndexedFile.__table__.c, *(c.label(f"last_{c.name}") for c in Extent.__table__.c)
            )
            .select_from(IndexedFile)
            .outerjoin(
                Extent,
                (Extent.file_id == IndexedFile.id)
                & (Extent.offset == offset.limit(1).scalar_subquery()),
            )
            .where(IndexedFile.stream.in_({str(group.stream) for group in groups}))
            .where(IndexedFile.day.in_({group.day - n for group in groups for n in (0, 1)}))
        )
        rows = {(row.stream, row.day): row for row in self._session.execute(query)}
        new, is_current = [], True
        for group, path in zip(groups, paths, strict=True):
            row, stamp = rows.get((str(group.stream), group.day)), stamp_of(path)
            if not (row or stamp):
                new.append({"stream": str(group.stream), "day": group.day})
            elif not row or row.stamp != stamp:
                self._archive.open(self._session, group.stream, group.day)
                is_current = False
        if new:
            self._session.connection().execute(insert(IndexedFile), new)
            self._session.commit()  # so that other writers need not wait for the sync
        if new or not is_current:
            rows = {(row.stream, row.day): row for row in self._session.execute(query)}
        return rows

    def _write(self, path: Path, row: Any, entries: Entries) -> None:
        data, size = entries["record"].tobytes(), parse_stamp(row.stamp).size if row.stamp else 0
        _append_unsynced(path, data, size)
        self._written.append(path)
        columns = [entries[name].tolist() for name in ("start", "end", "rate", "counts")]
        self._note_extents(row, size, zip(*columns, strict=True))
        starts, ends, rates, _ = columns
        spans = merged([*row.spans, *zip(starts, ends, rates, strict=True)])
        self._files.append(
            {
                "file": row.id,
                "stamp": stamp_of(path),
                "tail": zlib.crc32(data[-RECORD_LENGTH:]),
                "spans": spans,
                "start": spans[0][0],
                "end": ends[-1],
            }
        )

    def _note_extents(self, row: Any, offset: int, records: Iterable[tuple[Any, ...]]) -> None:
        """By DayFile's rule, but in plain rows: an ORM object for each record is too slow."""
        last = extent = {name: getattr(row, f"last_{name}") for name in _EXTENT_COLUMNS}
        for start, end, rate, counts in records:
            goes_on = (
                (extent["rate"], extent["counts"]) == (rate, counts)
                and extent["offset"] + extent["length"] == offset
                and extent["length"] + RECORD_LENGTH <= MAX_EXTENT
                and abs(start - extent["end"]) <= SECOND / rate / 2
            )
            if not goes_on:
                values = offset, 0, start, end, rate, counts
                extent = dict(zip(_EXTENT_COLUMNS, values, strict=True), file_id=row.id)
                self._added.append(extent)
            extent["length"] += RECORD_LENGTH
            extent["end"], offset = end, offset + RECORD_LENGTH
        if last["length"] != row.last_length:
            self._grown.append(
                {"file": row.id, "at": last["offset"], "size": last["length"], "until": last["end"]}
            )


def _append_unsynced(path: Path, data: bytes, size: int) -> None:
    """On an error, the file keeps its `size`."""
    if not size:
        path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab", buffering=0) as file:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            os.truncate(path, size)
            raise OSError(error.errno, error.strerror, str(path)) from error


def _following(group: _Group, floor: int) -> list[bool]:
    """Which records begin after all before them, and end within the day."""
    found, midnight = [], (group.day + 1) * DAY - ROUNDING
    columns = (group.entries[name].tolist() for name in ("start", "end", "rate"))
    for start, end, rate in zip(*columns, strict=True):
        period = round(SECOND / rate)
        found.append(start >= floor - period // 2 and end - period < midnight)
        floor = end if found[-1] else floor
    return found
