"""Writing files so that a crash leaves the old or the new, and locking them."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from protocol.errors import SeisdialError

_FEW_FILES = 16
_CLAIMS, _CLAIM_PAUSE = 10, 0.05  # tries for a lock, and the seconds between them


def sync_folder(folder: Path) -> None:
    """Make the creation, renaming or removal of the folder's entries durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_files(paths: list[Path]) -> None:
    """Make files on one file system durable, with their entries in folders that may be new too."""
    if len(paths) <= _FEW_FILES:
        for path in {each for file in paths for each in (file, *file.absolute().parents[:5])}:
            with suppress(PermissionError):  # a folder above ours, which is not new
                sync_folder(path)
        return
    import ctypes

    with paths[0].open("rb") as file:  # one commit, where each file's own would take thousands
        if ctypes.CDLL(None, use_errno=True).syncfs(file.fileno()):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(paths[0]))


def settle(path: Path, size: int) -> None:
    """Make a file that a killed process wrote durable, and cut off what it has beyond `size`."""
    if path.stat().st_size > size:
        os.truncate(path, size)
    with path.open("rb", buffering=0) as file:
        os.fsync(file.fileno())
    sync_folder(path.parent)


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, durably."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def write_atomically(path: Path, data: bytes, mode: int = 0o666) -> None:
    """Replace `path` whole and durably, or leave it as it was. One writer at a time."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.unlink(missing_ok=True)  # a leftover would keep its old permissions
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from error
    sync_folder(path.parent)


def append_durably(path: Path, data: bytes) -> None:
    """Add `data` to the end of `path` and sync it. On an error, none of it stays."""
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
            if size == 0:
                sync_folder(path.parent)
        except OSError as error:
            file.truncate(size)
            if size == 0:
                path.unlink()
            raise OSError(error.errno, error.strerror, str(path)) from error


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold an exclusive lock, which dies with the process. Without `wait`: BlockingIOError."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDONLY | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)


@contextmanager
def claimed(lock: Callable[[], AbstractContextManager[None]], refusal: str) -> Iterator[None]:
    """Hold a lock that does not wait, but that other commands take for an instant to test it."""
    with ExitStack() as held:
        for _ in range(_CLAIMS):
            with suppress(BlockingIOError):
                held.enter_context(lock())
                break
            time.sleep(_CLAIM_PAUSE)
        else:
            raise SeisdialError(f"{refusal}; stop it first")
        yield


def is_held(lock: Callable[[], AbstractContextManager[None]]) -> bool:
    try:
        with lock():
            return False
    except BlockingIOError:
        return True
