"""Keeps what could not be read, with the reason beside it."""

import hashlib
import re
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

from protocol.host.files import make_folder, write_atomically

REASON = ".reason"
MOST_FILES, MOST_BYTES = 2000, 500_000_000  # or noise on a line could fill the disk


def keep_aside(
    folder: Path, name: str, data: bytes, reason: str, *, by_reason: bool = False
) -> Path:
    """The sender's name is reduced to a hint, so that it cannot choose where the file goes.

    The same bytes are kept once; or `by_reason`, the latest that have the same fault.
    """
    hint = re.sub(r"[^A-Za-z0-9._-]", "_", name)[-60:].replace(REASON, "_")
    digest = hashlib.sha256(reason.encode() if by_reason else data).hexdigest()
    path = folder / f"{digest[:12]}-{hint}"
    make_folder(folder)
    write_atomically(path, data)
    write_atomically(path.with_name(path.name + REASON), f"{reason}\n".encode())
    _drop_oldest(folder, path)
    return path


def _drop_oldest(folder: Path, newest: Path) -> None:
    with suppress(FileNotFoundError):  # another process is doing the same
        paths = (reason.with_suffix("") for reason in folder.glob(f"*{REASON}"))
        kept = [(path.stat(), path) for path in paths if path.exists()]
        kept.sort(key=lambda each: (each[1] == newest, each[0].st_mtime_ns), reverse=True)
        sizes = accumulate(status.st_size for status, _ in kept)
        for count, (size, (_, path)) in enumerate(zip(sizes, kept, strict=True)):
            if count and (count >= MOST_FILES or size > MOST_BYTES):
                path.unlink()
                path.with_name(path.name + REASON).unlink()
