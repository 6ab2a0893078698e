"""Keeps what could not be read, with the reason beside it."""

import hashlib
import re
from pathlib import Path

from protocol.host.files import make_folder, write_atomically

REASON = ".reason"


def keep_aside(
    folder: Path, name: str, data: bytes, reason: str, *, by_reason: bool = False
) -> Path:
    """The sender's name is reduced to a hint, so that it cannot choose where the file goes.

    The same bytes are kept once; or `by_reason`, the latest that have the same fault.
    """
    hint = re.sub(r"[^A-Za-z0-9._-]", "_", name)[-60:].replace(REASON, "_")
    path = (
        folder / f"{hashlib.sha256(reason.encode() if by_reason else data).hexdigest()[:12]}-{hint}"
    )
    make_folder(folder)
    write_atomically(path, data)
    write_atomically(path.with_name(path.name + REASON), f"{reason}\n".encode())
    return path
