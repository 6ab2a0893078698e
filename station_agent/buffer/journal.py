"""The journal: every stream's newest samples in one file, so that one sync makes them durable.

Syncing each ring every few seconds would write a page or two for a handful of samples, and wear
out the card. The journal is written in laps: once the rings hold everything, it starts again
from the top. What an earlier lap left further down does no harm, as the rings know those times.

An entry counts whole or not at all. After a power cut, all streams therefore end at the same
moment, and the slow ones hold exactly what follows from the fast.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from protocol import wire
from protocol.chunk import Chunk
from protocol.errors import FormatError
from protocol.host.files import settle, sync_folder
from station_agent.buffer import pieces

# Each entry starts on a new page, so a torn write cannot touch an earlier one.
PAGE = 4096


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.used = self._page_end(self.size)  # bytes, in this lap
        self._is_listed = False  # known to be in its folder durably
        self.entries = 0  # in this lap

    @property
    def size(self) -> int:
        return self._path.stat().st_size if self._path.exists() else 0

    def chunks(self, station: str) -> Iterator[Chunk]:
        with suppress(OSError):  # recording must start even so
            data = self._path.read_bytes()
            for offset in range(0, len(data), PAGE):
                if body := pieces.unframe(data, offset):
                    with suppress(FormatError):
                        yield from [Chunk.from_wire(station, fields) for fields in wire.load(body)]

    def write(self, chunks: Iterable[Chunk], spent: int = 0) -> bool:
        """Add an entry. If it fits in the `spent` bytes at the top, it begins a new lap: True."""
        # Opened first, so that a read-only disk is found out before the work of compressing.
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            entry = pieces.frame(wire.dump([chunk.to_wire() for chunk in chunks]))
            data, written = entry.ljust(self._page_end(len(entry)), b"\0"), 0
            start = 0 if len(data) <= spent else self.used
            while written < len(data):
                written += os.pwrite(descriptor, data[written:], start + written)
            os.fdatasync(descriptor)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from error
        finally:
            os.close(descriptor)
        if not self._is_listed:
            sync_folder(self._path.parent)
            self._is_listed = True
        self.used, self.entries = start + len(data), self.entries + 1 if start else 1
        return len(data) <= spent

    def settle(self) -> None:
        """Sync what a killed process wrote, before anything is built on it."""
        if self._path.is_file():
            settle(self._path, self.size)

    def rewind(self) -> None:
        """Begin a new lap. Only for when the rings hold everything durably."""
        self.used = self.entries = 0

    def remove(self) -> None:
        self.rewind()
        self._is_listed = False
        self._path.unlink(missing_ok=True)

    @staticmethod
    def _page_end(size: int) -> int:
        return -(-size // PAGE) * PAGE
