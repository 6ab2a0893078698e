"""Whether processes keep their size: memory, threads and open files."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import NamedTuple

from hil.usage import megabytes


class Size(NamedTuple):
    megabytes: float
    threads: float
    files: float


# A call under way has a thread and a few files, and an allocator's pools fill slowly.
_MOST_GROWTH, _MOST_THREADS, _MOST_FILES = 0.1, 2, 6


@dataclass
class Vitals:
    readings: list[Size] = field(default_factory=list)

    def read(self, processes: list[int]) -> None:
        with suppress(OSError, IndexError):  # one has ended meanwhile
            self.readings.append(Size(*map(sum, zip(*map(_size, processes), strict=True))))

    @property
    def early(self) -> Size:
        """The median of the second quarter of the readings; the first is for warming up."""
        return self._quarter(1)

    @property
    def late(self) -> Size:
        return self._quarter(3)

    @property
    def is_flat(self) -> bool:
        early, late = self.early, self.late
        return (
            late.megabytes <= (1 + _MOST_GROWTH) * early.megabytes
            and late.threads <= early.threads + _MOST_THREADS
            and late.files <= early.files + _MOST_FILES
        )

    def _quarter(self, number: int) -> Size:
        count = len(self.readings)
        part = self.readings[number * count // 4 : -(-(number + 1) * count // 4)]
        return Size(*map(median, zip(*part, strict=True)))


def _size(process: int) -> Size:
    folder = Path(f"/proc/{process}")
    threads, files = (len(list((folder / name).iterdir())) for name in ("task", "fd"))
    return Size(megabytes("VmRSS", process), threads, files)
