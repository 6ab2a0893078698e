"""Reads a user's file or pipe whole, but never beyond a limit: it may be huge, or endless."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from protocol.errors import FormatError
from protocol.text import MOST_BYTES, too_large

MOST_WAVEFORM_BYTES = 4_000_000_000
_PIECE = 1 << 20

Limit = int | Callable[[bytes], int]  # in bytes; it may depend on how the file begins


def read_file(path: Path, limit: Limit = MOST_BYTES) -> bytes:
    with path.open("rb") as file:
        return read_stream(file, limit, path.stat().st_size)


def read_stream(file: BinaryIO, limit: Limit, size: int = 0) -> bytes:
    """FormatError beyond the limit: at once, if the `size` is known."""
    whole, piece = io.BytesIO(), file.read(_PIECE)
    most = limit(piece) if callable(limit) else limit
    while piece:
        if max(size, whole.tell() + len(piece)) > most:
            raise too_large(most)
        try:
            whole.write(piece)
            piece = file.read(_PIECE)
        except MemoryError:
            raise FormatError("it does not fit in this computer's memory; split it") from None
    return whole.getvalue()
