"""The journal: every stream's newest samples in one file, so that one sync makes them durable.

Syncing each ring every few seconds would write a page or two for a handful of samples, and wear
out the card. The journal is written in laps: once the rings hold everything, it starts again
from the top. What an earlier lap left further down does no harm, as the rings know those times.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from protocol.chunk import Chunk
from protocol.host.files import sync_folder
from station_agent.buffer import pieces

# Each entry starts on a new page, so a torn write cannot touch an earlier one.
PAGE = 4096


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._end = self._page_end(self.size)
        self.entries = 0  # in this lap

    @property
    def size(self) -> int:
        return self._path.stat().st_size if self._path.exists() else 0

    def chunks(self, station: str) -> Iterator[Chunk]:
        with suppress(OSError):  # recording must start even so
            yield from (piece.chunk for piece in pieces.scan(self._path.read_bytes(), station))

    def write(self, chunks: Iterable[Chunk]) -> None:
        data = b"".join(map(pieces.pack, chunks))
        if not data:
            return
        data = data.ljust(self._page_end(len(data)), b"\0")
        is_new = not self._path.exists()
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            written = 0
            while written < len(data):
                written += os.pwrite(descriptor, data[written:], self._end + written)
            os.fdatasync(descriptor)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from error
        finally:
            os.close(descriptor)
        if is_new:
            sync_folder(self._path.parent)
        self._end += len(data)
        self.entries += 1

    def rewind(self) -> None:
        """Begin a new lap. Only for when the rings hold everything durably."""
        self._end = self.entries = 0

    def remove(self) -> None:
        self.rewind()
        self._path.unlink(missing_ok=True)

    @staticmethod
    def _page_end(size: int) -> int:
        return -(-size // PAGE) * PAGE
