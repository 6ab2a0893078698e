"""A file's stamp: what changes whenever the file does. It is stored as text."""

import os
from pathlib import Path
from typing import NamedTuple


class Stamp(NamedTuple):
    size: int
    modified: int
    inode: int


def stamp_of(path: Path) -> str:
    """Empty if there is no file."""
    try:
        return stamp_from(path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return ""


def stamp_from(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ino}"


def parse_stamp(stamp: str) -> Stamp:
    return Stamp(*map(int, stamp.split()))
