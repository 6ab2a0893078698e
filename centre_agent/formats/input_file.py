"""A file to import, wherever it lies: on a disk, in a pipe, or packed in another."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from protocol.errors import FormatError
from protocol.text import printable

COMPRESSED = (".gz", ".bz2", ".xz")


class UnreadError(FormatError):
    """Its bytes could not be had, so nothing is known of their content."""


class InputFile(NamedTuple):
    label: str  # for people
    name: str  # without its folder; empty for standard input
    size: int | None  # None for a pipe, which can be read only once
    open: Callable[[], AbstractContextManager[BinaryIO]]
    # The file of that name, seen from this one's folder. It is never outside that folder.
    beside: Callable[[str], InputFile | None] = lambda name: None
    path: Path | None = None  # where it lies on a disk, be it compressed

    @classmethod
    def on_disk(cls, path: Path, label: str = "") -> InputFile:
        try:
            size = path.stat().st_size if path.is_file() else None
        except OSError:
            size = None  # opening it will say why
        label = label or printable(str(path), 4096)
        return cls(label, path.name, size, partial(_open, path), partial(_beside, path), path)

    @classmethod
    def piped(cls) -> InputFile:
        return cls("standard input", "", None, lambda: nullcontext(sys.stdin.buffer))

    @property
    def plain_name(self) -> str:
        """Without the ending of a compressor."""
        return self.name.rpartition(".")[0] if self.name.endswith(COMPRESSED) else self.name

    def holding(self, data: bytes) -> InputFile:
        return self._replace(size=len(data), open=lambda: io.BytesIO(data))


@contextmanager
def _open(path: Path) -> Iterator[BinaryIO]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise UnreadError(error.strerror) from None
    with file:
        yield file


def _beside(path: Path, name: str) -> InputFile | None:
    try:
        folder = path.parent.resolve()
        for other in (path.parent / f"{name}{ending}" for ending in ("", *COMPRESSED)):
            if other.is_file() and other.resolve().is_relative_to(folder):
                return InputFile.on_disk(other)
    except (OSError, ValueError, RuntimeError):  # too long, a null, a loop of links
        return None
    return None
