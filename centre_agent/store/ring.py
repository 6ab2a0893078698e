"""The latest miniSEED records in order of arrival, numbered for good.

Everything live goes through it. The archiver, the SeedLink server and the routes each read it at
their own pace, so none can hold up another, or a writer.
"""

import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from native.win_pack import ENTRY, Entries
from protocol.host.files import locked, make_folder, sync_files, sync_folder, write_atomically
from protocol.mseed import RECORD_LENGTH, at_seed_rate, records_of, stream_of_codes
from protocol.segment import Segment
from protocol.spans import Span
from protocol.streams import StreamId

FIRST = (1 << 32) + 1  # leaves numbers below for what is served from the archive
ARCHIVER = "archived"  # the reader for whose sake entries are kept beyond the ring's size
_PER_FILE = 1 << 14
_BOOT = Path("/proc/sys/kernel/random/boot_id")
_SEAL = np.uint32(0x5E15D1A1)  # what a whole entry's words add up to
_CODES = slice(8, 20)  # of a record's header
_SUFFIX = ".ring1"


class Origin(IntEnum):
    WIN = 1
    SEEDLINK = 2
    CALL = 3  # and so archived already


def entry(record: bytes, span: Span, segment: Segment) -> tuple[object, ...]:
    counts = segment.samples.dtype.kind == "i"
    return (*span, float(segment.rate), 0, counts, bytes(2), 0, record)


def entries_of(segments: Iterable[Segment]) -> Entries:
    pieces = (piece for segment in segments for piece in at_seed_rate(segment))
    return np.array([entry(r, span, p) for p in pieces for span, r in records_of(p)], ENTRY)


def codes_of(entries: Entries) -> Any:
    """Each record's twelve bytes of station, location, channel and network."""
    rows = np.ascontiguousarray(entries).view(np.uint8).reshape(len(entries), -1)
    records = rows[:, -RECORD_LENGTH:]
    return np.ascontiguousarray(records[:, _CODES]).view("S12")[:, 0]


def spans_of(entries: Entries) -> Iterator[tuple[StreamId, Span]]:
    """Of the records that are whole."""
    entries = entries[is_whole(entries)]
    columns = codes_of(entries).tolist(), entries["start"].tolist(), entries["end"].tolist()
    for codes, start, end in zip(*columns, strict=True):
        yield stream_of_codes(codes), Span(start, end)


class Ring:
    """Any process may append or read."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unsynced: set[Path] = set()

    @property
    def exists(self) -> bool:
        return self._folder.is_dir()

    def create(self) -> None:
        make_folder(self._folder)

    def bounds(self) -> range:
        """From the oldest number to the next."""
        while firsts := self._firsts():
            with suppress(FileNotFoundError):
                return range(firsts[0], firsts[-1] + self._count(firsts[-1]))
        return range(FIRST, FIRST)

    def append(self, entries: Entries, origin: Origin) -> None:
        """It survives the process at once, and a power cut after `sync`."""
        if not len(entries):
            return
        entries["origin"], entries["check"] = origin, 0
        entries["check"] = _SEAL - _sums(entries)
        with locked(self._folder):
            first = self._open_file()
            while len(entries):
                count = self._count(first)
                if count >= _PER_FILE:
                    first, count = self._begin(first + count), 0
                self._write(self._path(first), count, entries[: _PER_FILE - count])
                entries = entries[_PER_FILE - count :]

    def sync(self) -> None:
        paths, self._unsynced = self._unsynced, set()
        try:
            sync_files([path for path in paths if path.exists()])
        except OSError:
            self._unsynced |= paths
            raise

    def read(self, number: int, most: int) -> tuple[int, Entries]:
        """Some entries from `number` on, or from the next there is; and the first one's number."""
        firsts = self._firsts()
        for first in firsts[max(bisect_right(firsts, number) - 1, 0) :]:
            number = max(number, first)
            with suppress(FileNotFoundError), self._path(first).open("rb", buffering=0) as file:
                data = os.pread(
                    file.fileno(), most * ENTRY.itemsize, (number - first) * ENTRY.itemsize
                )
                if count := len(data) // ENTRY.itemsize:
                    return number, np.frombuffer(data, ENTRY, count)
        return number, np.zeros(0, ENTRY)

    def since(self, number: int) -> Iterator[Entries]:
        """All that is there now, a part at a time."""
        stop = self.bounds().stop
        while number < stop and len((read := self.read(number, _PER_FILE))[1]):
            number = read[0] + len(read[1])
            yield read[1]

    def position(self, reader: str) -> int | None:
        with suppress(OSError, ValueError):
            return min(int((self._folder / reader).read_bytes()), self.bounds().stop)
        return None

    def advance(self, reader: str, number: int) -> None:
        write_atomically(self._folder / reader, b"%d\n" % number)

    def trim(self, size: float) -> None:
        """To about so many bytes."""
        with locked(self._folder):
            firsts, archived = self._firsts(), self.position(ARCHIVER) or 0
            excess = sum(map(self._count, firsts)) - size / ENTRY.itemsize
            for first in firsts[:-1]:
                count = self._count(first)
                if (excess := excess - count) < 0 or first + count > archived:
                    break
                self._path(first).unlink()

    def _open_file(self) -> int:
        """A client may have had entries that a power cut took, so their numbers are skipped."""
        firsts, mark = self._firsts(), self._folder / "boot"
        boot = _BOOT.read_bytes() if _BOOT.exists() else b""
        if firsts and mark.exists() and mark.read_bytes() == boot:
            return firsts[-1]
        first = self._begin(firsts[-1] + _PER_FILE if firsts else FIRST)
        write_atomically(mark, boot)
        return first

    def _begin(self, first: int) -> int:
        self._path(first).touch()
        sync_folder(self._folder)
        return first

    def _write(self, path: Path, place: int, entries: Entries) -> None:
        """Over any torn entry at the end."""
        with path.open("r+b") as file:
            file.seek(place * ENTRY.itemsize)
            file.write(entries.tobytes())
        self._unsynced.add(path)

    def _firsts(self) -> list[int]:
        with suppress(FileNotFoundError):
            names = os.listdir(self._folder)  # noqa: PTH208  (this is done often)
            return sorted(int(name[: -len(_SUFFIX)]) for name in names if name.endswith(_SUFFIX))
        return []

    def _count(self, first: int) -> int:
        return self._path(first).stat().st_size // ENTRY.itemsize

    def _path(self, first: int) -> Path:
        return self._folder / f"{first}{_SUFFIX}"


def is_whole(entries: Entries) -> NDArray[np.bool_]:
    """A power cut can leave zeros, from any page on, in what was not synced."""
    return np.asarray(_sums(entries) == _SEAL)


def _sums(entries: Entries) -> NDArray[np.uint32]:
    words = entries.view(np.uint32).reshape(len(entries), ENTRY.itemsize // 4)
    return np.asarray(words.sum(axis=1, dtype=np.uint32))
