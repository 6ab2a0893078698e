"""Ways to harm lines, files and disks."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from random import Random
from typing import Any, Self
from unittest.mock import patch

from hil.campaign.plan import Kind
from hil.card import SECTOR, Card, Stopped

LINE_FAULTS: dict[Kind, dict[str, Any]] = {
    Kind.CUTS: {"cut_rate": 0.1},
    Kind.NOISE: {"bit_error_rate": 1e-4, "burst_rate": 1e-4, "loss_rate": 1e-4},
}


def damage(buffer: Path, random: Random) -> bool:
    """Garble a sector of a ring's file or index. Tells whether there was any."""
    files = [path for path in sorted(buffer.glob("rings/?H?/[!.]*")) if path.stat().st_size]
    if files:
        path = random.choice(files)
        size = path.stat().st_size
        with path.open("r+b") as file:
            place = file.seek(random.randrange(0, size, SECTOR))
            file.write(random.randbytes(min(SECTOR, size - place)))
    return bool(files)


@contextmanager
def among(afflicted: set[str], name: str) -> Iterator[None]:
    afflicted.add(name)
    yield
    afflicted.discard(name)


@contextmanager
def power_cut(folder: Path, random: Random) -> Iterator[None]:
    """What runs within dies at one of its first file operations, and unsynced writes are torn."""

    def before(operation: str, path: Path) -> None:
        if random.random() < 0.15:
            raise Stopped

    card = Card(folder)
    card.before = before
    with card.inserted():
        with card.process():
            yield
        card.cut(random)


class Disks:
    """Within its `with` block, this process can be told that a folder's disk is full."""

    def __init__(self) -> None:
        self._full: set[str] = set()
        self._patches = ExitStack()

    def __enter__(self) -> Self:
        # What outlasts a power cut is for `Card` to say, so real syncs would only take time.
        doing: dict[str, Any] = {
            "pwrite": os.pwrite,
            **dict.fromkeys(("fsync", "fdatasync"), lambda _: None),
        }
        for name, operation in doing.items():
            self._patches.enter_context(patch.object(os, name, self._guarded(operation)))
        return self

    def __exit__(self, *_: object) -> None:
        self._patches.close()

    def full(self, folder: Path) -> AbstractContextManager[None]:
        return among(self._full, f"{folder.resolve()}/")

    def is_full(self, path: Path) -> bool:
        return f"{path.resolve()}/".startswith(tuple(self._full))

    def _guarded(self, real: Callable[..., Any]) -> Callable[..., Any]:
        def operation(descriptor: int, *args: object) -> Any:
            path = Path(f"/proc/self/fd/{descriptor}")
            if self._full and path.is_file() and self.is_full(path):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return real(descriptor, *args)

        return operation
