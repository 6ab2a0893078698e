"""Finding and copying the files of a backup."""

import hashlib
import logging
import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from centre_agent.store.archive.stamps import stamp_from
from centre_agent.store.backup.manifest import Entry
from protocol.host.files import sync_files

log = logging.getLogger(__name__)

_BLOCK = 2**20


def listing(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if not _is_litter(path.name)]


def walk(path: Path, avoided: frozenset[Path] = frozenset()) -> Iterator[tuple[Path, int]]:
    """`path` and all below it, with their modes. Links are followed: archives span disks."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            yield path, mode
        elif stat.S_ISDIR(mode) and (real := path.resolve()) not in avoided:
            inner = listing(path)
            yield path, mode
            for each in inner:
                yield from walk(each, avoided | {real})
    except FileNotFoundError:  # it has just been removed, unless it is a link
        if path.is_symlink():
            log.warning("%s is left out, as it links to nothing", path)


def copy(source: BinaryIO, status: os.stat_result, target: Path, mode: int) -> Entry:
    """As much as `source` had at the time of `status`. The copy is private until it is whole."""
    digest, left = hashlib.sha256(), status.st_size
    target.unlink(missing_ok=True)
    with open(target, "xb", 0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        while block := source.read(min(left, _BLOCK)):
            digest.update(block)
            left -= len(block)
            write(file, block, target)
    target.chmod(mode & 0o777)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
    return Entry(status.st_size - left, digest.hexdigest(), mode & 0o777, stamp_from(status))


def write(file: BinaryIO, data: bytes, path: Path) -> None:
    """To an unbuffered file."""
    with _naming(path):
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]


def sync(paths: Iterable[Path]) -> None:
    disks = defaultdict(list)
    for path in paths:
        disks[path.stat().st_dev].append(path)
    for group in disks.values():
        with _naming(group[0]):
            sync_files(group)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """With two disks at work, an error must say which is full."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def _is_litter(name: str) -> bool:
    """The file system's own folder, or a draft of `write_atomically`."""
    return name == "lost+found" or (name.startswith(".") and name.endswith(".new"))
