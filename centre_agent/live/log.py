"""The live log: numbered miniSEED records in order of arrival, and the cursors that read it.

Any process may append or read. Each reader goes at its own pace, and takes no lock, so none can
hold up another or a writer.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from centre_agent.formats.entries import chosen, codes_of
from native.win_pack import ENTRY, Entries
from protocol.errors import FormatError, NewerVersionError
from protocol.host.files import locked, make_folder, sync_files, sync_folder, write_atomically
from protocol.mseed import stream_of_codes
from protocol.spans import Span
from protocol.streams import StreamId

FORMAT = 2
FIRST = (1 << 32) + 1  # leaves numbers below for what is served from the archive
# The bookmarks for whose sake entries are kept beyond the log's size.
ARCHIVED = "archived"  # every record before it is in the archive
PACKED = "packed"  # every draft before it is in a record

_PER_FILE = 1 << 14
_BOOT = Path("/proc/sys/kernel/random/boot_id")
_SEAL = np.uint32(0x5E15D1A1)  # what a whole entry's words add up to
_FULL = ".ring1"  # a file with an entry for each number from its name on
_THIN = ".thin"  # one without its drafts: a bit for each number, and then the entries that are left


class Provenance(IntEnum):
    WIN = 1
    SEEDLINK = 2
    CALL = 3  # and so archived already
    STATION = 4  # one that streams


class Kind(IntEnum):
    RECORD = 0
    DRAFT = 1  # samples as they came, which will come again in a record that is PACKED
    PACKED = 2
    REFERENCE = 3  # a record's header alone: its samples are in the archive


FINAL = Kind.RECORD, Kind.PACKED, Kind.REFERENCE  # each sample once, in as few records as may be
EARLIEST = Kind.RECORD, Kind.DRAFT, Kind.REFERENCE  # each sample once, as soon as it came


class AppendError(OSError):
    """The disk has taken only the first `written` entries, which readers may have seen."""

    written = 0


class Page(NamedTuple):
    """Some entries with their numbers, and the number at which reading goes on."""

    numbers: NDArray[np.int64]
    entries: Entries
    end: int

    def where(self, which: Any) -> Page:
        return Page(self.numbers[which], chosen(self.entries, which), self.end)

    def head(self, count: int) -> Page:
        """Return at most `count` entries. The rest are left to be read again."""
        end = self.end if count >= len(self.numbers) else int(self.numbers[count])
        return Page(self.numbers[:count], self.entries[:count], end)

    def spans(self) -> Iterator[tuple[StreamId, Span]]:
        columns = codes_of(self.entries), self.entries["start"], self.entries["end"]
        for codes, start, end in zip(*(column.tolist() for column in columns), strict=True):
            yield stream_of_codes(codes), Span(start, end)


class Cursor:
    """A reader's place in the log. It sees the whole entries of its `kinds`."""

    def __init__(self, log: LiveLog, kinds: Collection[Kind], position: int) -> None:
        self._log, self.position = log, position
        self._is_wanted = np.zeros(256, bool)
        self._is_wanted[list(kinds)] = True
        self.overruns = 0  # times that the log was trimmed past it

    def peek(self, most: int = _PER_FILE) -> Page | None:
        """Return the next entries without moving on; None at the end of the log."""
        if (page := self._log.page(self.position, most)) is None:
            return None
        page = page.where(self._is_wanted[page.entries["kind"]])
        return page if (whole := is_whole(page.entries)).all() else page.where(whole)

    def advance(self, page: Page) -> None:
        has_jumped = page.end - self.position > len(page.numbers)
        self.overruns += has_jumped and self.position < self._log.bounds().start
        self.position = page.end

    def pages(self, most: int = _PER_FILE) -> Iterator[Page]:
        """Yield all that is there now. It moves past a page when the next one is asked for."""
        stop = self._log.bounds().stop
        while self.position < stop and (page := self.peek(most)):
            yield page
            self.advance(page)


class LiveLog:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._unsynced: set[Path] = set()
        self._syncing = threading.Lock()
        self._last: int | None = None  # the file that this process last appended to
        self._draftless: set[int] = set()
        self._format()

    @property
    def exists(self) -> bool:
        """There is a log only if `run` has ever needed one."""
        return self.folder.is_dir()

    def create(self) -> None:
        make_folder(self.folder)

    def bounds(self) -> range:
        """Return the numbers from the oldest to the next."""
        while firsts := self._firsts():
            with suppress(FileNotFoundError):
                return range(firsts[0], firsts[-1] + self._count(firsts[-1]))
            if firsts == self._firsts():  # the last is thin, as later ones were deleted by hand
                return range(firsts[0], firsts[-1] + _PER_FILE)
        return range(FIRST, FIRST)

    def append(self, entries: Entries, provenance: Provenance) -> None:
        """Add entries, which survive the process at once, and a power cut after `sync`."""
        if not len(entries):
            return
        data, done = memoryview(sealed(entries, provenance).tobytes()), 0
        try:
            with locked(self.folder):
                while done < len(data):
                    done += self._write(data[done:])
        except OSError as error:
            failure = AppendError(error.errno, error.strerror, error.filename or str(self.folder))
            failure.written = done // ENTRY.itemsize
            raise failure from error

    def sync(self) -> None:
        """Make durable what this process has appended."""
        with self._syncing:  # or a thread could return while another still syncs for it
            paths = [self._unsynced.pop() for _ in range(len(self._unsynced))]
            try:
                sync_files([path for path in paths if path.exists()])
            except OSError:
                self._unsynced.update(paths)
                raise

    def cursor(self, kinds: Collection[Kind], position: int | None = None) -> Cursor:
        """Return a cursor at `position`, or else at the end."""
        return Cursor(self, kinds, self.bounds().stop if position is None else position)

    def bookmark(self, name: str) -> int | None:
        """Return the position that was saved under `name`."""
        with suppress(OSError, ValueError):
            return min(int((self.folder / name).read_bytes()), self.bounds().stop)
        return None

    def set_bookmark(self, name: str, position: int | None) -> None:
        """Save a position durably, or with None forget it. Each name has one writer at a time."""
        if position is None:
            (self.folder / name).unlink(missing_ok=True)
        else:
            write_atomically(self.folder / name, b"%d\n" % position)

    def page(self, number: int, most: int) -> Page | None:
        """Return entries from `number` on, or from the next there is, whole or not."""
        for first in self._firsts():
            if number >= first + _PER_FILE:
                continue
            for read in (self._read_full, self._read_thin):  # the one may just become the other
                with suppress(FileNotFoundError):
                    if page := read(first, max(number - first, 0), most):
                        return page
                    break
        return None

    def trim(self, size: float) -> None:
        """Drop spent drafts, and then the oldest files down to about `size` bytes."""
        firsts = self._firsts()
        spent = min(self.bookmark(ARCHIVED) or 0, self.bookmark(PACKED) or self.bounds().stop)
        old = [first for first in firsts[:-1] if first + _PER_FILE <= spent]
        sizes = {first: self._size(first) for first in firsts}
        excess = sum(sizes.values()) - size
        while old and (excess := excess - sizes[old[0]]) >= 0:
            for suffix in (_THIN, _FULL):
                self._path(old[0], suffix).unlink(missing_ok=True)
            self._draftless.discard(old.pop(0))
        for first in set(old) - self._draftless:
            self._thin(first)
            self._draftless.add(first)

    def _format(self) -> int:
        path = self.folder / "format"
        try:
            found = int(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return 1
        except ValueError:
            raise FormatError(f"{path} is damaged; write the log's format there") from None
        if found > FORMAT:
            raise NewerVersionError(f"the live log {self.folder} has format", found, FORMAT)
        return found

    def _write(self, data: memoryview) -> int:
        """Write as many entries as the last file takes, over any torn one. Returns the bytes."""
        first, count = self._end()
        descriptor = os.open(path := self._path(first), os.O_WRONLY)
        try:
            part, done = data[: (_PER_FILE - count) * ENTRY.itemsize], 0
            while done < ENTRY.itemsize:  # after a short write, the next one tells why
                done += os.pwrite(descriptor, part[done:], count * ENTRY.itemsize + done)
            return done - done % ENTRY.itemsize
        finally:
            os.close(descriptor)
            self._unsynced.add(path)

    def _end(self) -> tuple[int, int]:
        """Return the file to append to, and how many entries it has."""
        with suppress(FileNotFoundError):
            if self._last and (count := self._count(self._last)) < _PER_FILE:
                return self._last, count
        if self._format() < FORMAT:  # format 1's entries are all of the kind RECORD, and stay
            write_atomically(self.folder / "format", b"%d\n" % FORMAT)
        firsts, mark = self._firsts(), self.folder / "boot"
        boot = _BOOT.read_bytes() if _BOOT.exists() else b""
        # A client may have had entries that a power cut took, so a new boot skips their numbers.
        is_same_boot = mark.exists() and mark.read_bytes() == boot
        with suppress(FileNotFoundError):
            if firsts and is_same_boot and (count := self._count(firsts[-1])) < _PER_FILE:
                self._last = firsts[-1]
                return firsts[-1], count
        first = firsts[-1] + _PER_FILE if firsts else FIRST
        self._path(first).touch()
        sync_folder(self.folder)
        if not is_same_boot:
            write_atomically(mark, boot)
        self._last = first
        return first, 0

    def _read_full(self, first: int, skipped: int, most: int) -> Page | None:
        with self._path(first).open("rb", buffering=0) as file:
            left = os.fstat(file.fileno()).st_size // ENTRY.itemsize - skipped
            entries = _read(file.fileno(), skipped * ENTRY.itemsize, min(most, left))
        numbers = first + skipped + np.arange(len(entries))
        return Page(numbers, entries, int(numbers[-1]) + 1) if len(entries) else None

    def _read_thin(self, first: int, skipped: int, most: int) -> Page | None:
        with self._path(first, _THIN).open("rb", buffering=0) as file:
            bits = file.read(-(-_PER_FILE // 8))
            places = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
            at = int(np.searchsorted(places, skipped))
            count = min(most, len(places) - at)
            entries = _read(file.fileno(), len(bits) + at * ENTRY.itemsize, count)
        numbers = first + places[at : at + len(entries)]
        return Page(numbers, entries, int(numbers[-1]) + 1) if len(entries) else None

    def _thin(self, first: int) -> None:
        with suppress(FileNotFoundError):
            page = self._read_full(first, 0, _PER_FILE)
            if page and not (is_kept := page.entries["kind"] != Kind.DRAFT).all():
                bits = np.packbits(np.pad(is_kept, (0, _PER_FILE - len(is_kept))))
                kept = chosen(page.entries, is_kept)
                write_atomically(self._path(first, _THIN), bits.tobytes() + kept.tobytes())
                self._path(first).unlink()

    def _firsts(self) -> list[int]:
        with suppress(FileNotFoundError):
            names = os.listdir(self.folder)  # noqa: PTH208  (this is done often)
            return sorted({int(n.partition(".")[0]) for n in names if n.endswith((_FULL, _THIN))})
        return []

    def _count(self, first: int) -> int:
        return self._path(first).stat().st_size // ENTRY.itemsize

    def _size(self, first: int) -> int:
        for suffix in (_FULL, _THIN):
            with suppress(FileNotFoundError):
                return self._path(first, suffix).stat().st_size
        return 0

    def _path(self, first: int, suffix: str = _FULL) -> Path:
        return self.folder / f"{first}{suffix}"


def sealed(entries: Entries, provenance: Provenance) -> Entries:
    """Fill in each entry's provenance and its sum, in place."""
    entries["origin"], entries["check"] = provenance, 0
    entries["check"] = _SEAL - _sums(entries)
    return entries


def is_whole(entries: Entries) -> NDArray[np.bool_]:
    """Check each entry's sum. A power cut can leave zeros in what was not synced."""
    return np.asarray(_sums(entries) == _SEAL)


def _sums(entries: Entries) -> NDArray[np.uint32]:
    words = entries.view(np.uint32).reshape(len(entries), ENTRY.itemsize // 4)
    return np.asarray(words.sum(axis=1, dtype=np.uint32))


def _read(descriptor: int, offset: int, count: int) -> Entries:
    data = os.pread(descriptor, max(count, 0) * ENTRY.itemsize, offset)
    return np.frombuffer(data, ENTRY, len(data) // ENTRY.itemsize)
