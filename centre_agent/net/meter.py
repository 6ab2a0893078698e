"""Bounds what another's server may say. A socket's time-out is only for each read."""

import io
from time import monotonic
from typing import Any

_GRACE = 120.0  # seconds
_SLOWEST = 1000  # bytes a second, after that


class ExcessError(OSError):
    """Python's clients take it for a failed connection, and give that up."""


class Meter:
    """Counts the bytes of one answer, and the time that they take."""

    def __init__(self, most: int) -> None:
        self.renew(most)

    def renew(self, most: int) -> None:
        self._most, self._count, self._began = most, 0, monotonic()

    def check_room(self, size: int) -> None:
        if size > self._most:
            raise ExcessError(f"the server's answer is over {self._most:,} bytes")

    def count(self, size: int) -> None:
        self._count += size
        self.check_room(self._count)
        if (seconds := monotonic() - self._began) > _GRACE + self._count / _SLOWEST:
            raise ExcessError(f"the server is too slow: {self._count:,} bytes in {seconds:.0f} s")

    def around(self, file: Any) -> io.BufferedReader:
        """Takes the place of a socket's file, from which nothing has been read yet."""
        if isinstance(file.raw, _Metered):
            assert isinstance(file, io.BufferedReader)
            return file
        return io.BufferedReader(_Metered(file.detach(), self))


class _Metered(io.RawIOBase):
    def __init__(self, raw: io.RawIOBase, meter: Meter) -> None:
        self._raw, self._meter = raw, meter

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        size = self._raw.readinto(buffer)
        self._meter.count(size or 0)
        return size

    def close(self) -> None:
        self._raw.close()
        super().close()
