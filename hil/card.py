"""A memory card that keeps only what was synced, and loses power when told to.

The real folder plays the page cache, so the code under test uses its ordinary file operations.
Beside it the card notes what each sync has made durable. At a cut, everything else may or may
not have arrived, in any order: each page or sector, each size, each change to a folder.
"""

import os
import random
import shutil
import stat
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

PAGE = 4096
SECTOR = 512
_SYNCS = ("fsync", "fdatasync")
_OPERATIONS = (*_SYNCS, "open", "pwrite", "truncate", "mkdir", "unlink", "replace", "rename")

_Entries = dict[str, "_File | _Folder | None"]
_Image = dict[str, "bytes | _Image"]


class Stopped(BaseException):
    """The process is no more. Like the real thing, this cannot be handled as an error."""


@dataclass(eq=False)
class _File:
    descriptor: int  # kept open, so that its contents and its inode number outlive its name
    durable: bytes = b""

    def cached(self) -> bytes:
        return os.pread(self.descriptor, os.fstat(self.descriptor).st_size, 0)


@dataclass(eq=False)
class _Folder:
    descriptor: int
    durable: _Entries = field(default_factory=dict)
    cached: _Entries = field(default_factory=dict)
    changes: list[_Entries] = field(default_factory=list)  # unsynced; a rename is one change


class Card:
    """`ignored` names syncs that do nothing, "file" or "folder", to show what they are for."""

    def __init__(self, root: Path, ignored: Collection[str] = ()) -> None:
        self.root, self._ignored = root.resolve(), ignored
        # Called before each operation with its name and path. It may raise `Stopped`.
        self.before: Callable[[str, Path], None] = lambda operation, path: None
        self._nodes: dict[int, _File | _Folder] = {}
        self._is_stopped = False

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """What is in the folder now counts as durable."""
        self._adopt(self.root)
        try:
            yield
        finally:
            self._release()

    @contextmanager
    def process(self) -> Iterator[None]:
        """Watch the file operations made within, until the end or `Stopped`. For one thread."""
        self._is_stopped = False
        with ExitStack() as stack:
            for name in _OPERATIONS:
                stack.enter_context(patch.object(os, name, self._watched(name)))
            try:
                yield
            except Stopped:
                return

    def cut(self, rng: random.Random) -> None:
        """Leave in the folder one of the states that a power cut could."""
        image = self._survivors(self._node(self.root), rng, rng.choice((0, 0.2, 0.5, 0.8, 1)))
        assert isinstance(image, dict)
        self._release()
        shutil.rmtree(self.root)
        _lay_out(self.root, image)
        self._adopt(self.root)

    def _watched(self, name: str) -> Callable[..., Any]:
        real = getattr(os, name)

        def operation(target: Any, *args: Any, **options: Any) -> Any:
            path = Path(f"/proc/self/fd/{target}").readlink() if type(target) is int else target
            if not f"{path}/".startswith(f"{self.root}/"):
                return real(target, *args, **options)
            if self._is_stopped:
                raise Stopped
            path = Path(path)
            folder = self.root if path == self.root else path.parent
            self._observe(folder)  # not every way of creating a file comes through here
            self._is_stopped = True
            self.before(name, path)
            self._is_stopped = False
            if name in _SYNCS:
                return self._sync(path)
            result = real(target, *args, **options)
            self._observe(folder)
            return result

        return operation

    def _sync(self, path: Path) -> None:
        node = self._node(path)
        if isinstance(node, _Folder) and "folder" not in self._ignored:
            self._observe(path)
            node.durable, node.changes = dict(node.cached), []
        if isinstance(node, _File) and "file" not in self._ignored:
            node.durable = node.cached()

    def _node(self, path: Path) -> _File | _Folder:
        status = path.stat()
        if status.st_ino not in self._nodes:
            kind = _Folder if stat.S_ISDIR(status.st_mode) else _File
            self._nodes[status.st_ino] = kind(_open(path, os.O_RDONLY))
        return self._nodes[status.st_ino]

    def _observe(self, path: Path) -> None:
        if path.is_dir() and isinstance(folder := self._node(path), _Folder):
            with os.scandir(path) as entries:
                now: _Entries = {
                    entry.name: self._nodes.get(entry.inode()) or self._node(Path(entry))
                    for entry in entries
                }
            if now != folder.cached:
                names = sorted({*now, *folder.cached})
                folder.changes.append(
                    {
                        name: now.get(name)
                        for name in names
                        if now.get(name) != folder.cached.get(name)
                    }
                )
                folder.cached = now

    def _adopt(self, path: Path) -> _File | _Folder:
        node = self._node(path)
        if isinstance(node, _File):
            node.durable = node.cached()
        else:
            node.cached = {child.name: self._adopt(child) for child in path.iterdir()}
            node.durable = dict(node.cached)
        return node

    def _release(self) -> None:
        while self._nodes:
            os.close(self._nodes.popitem()[1].descriptor)

    def _survivors(
        self, node: _File | _Folder, rng: random.Random, luck: float
    ) -> "bytes | _Image":
        if isinstance(node, _File):
            return _torn(node.durable, node.cached(), rng, luck)
        entries = dict(node.durable)
        for change in node.changes:
            if rng.random() < luck:
                entries |= change
        return {
            name: self._survivors(child, rng, luck)
            for name in sorted(entries)
            if (child := entries[name])
        }


_open = os.open  # the card's own use of files is not watched


def _torn(old: bytes, new: bytes, rng: random.Random, luck: float) -> bytes:
    if old == new:
        return old
    between = rng.randint(*sorted((len(old), len(new))))
    size = rng.choice((len(old), len(new), len(new), between))
    # Where a file grew and its data did not arrive, it shows zeros or what the card had there.
    filler = rng.choice((bytes, rng.randbytes))(max(size - len(old), 0))
    data = bytearray(old[:size] + filler)
    unit, stop = rng.choice((PAGE, SECTOR)), min(size, len(new))
    for start in range(0, stop, unit):
        part = slice(start, min(start + unit, stop))
        if data[part] != new[part] and rng.random() < luck:
            data[part] = new[part]
    return bytes(data)


def _lay_out(folder: Path, image: _Image) -> None:
    folder.mkdir()
    for name, content in image.items():
        if isinstance(content, bytes):
            (folder / name).write_bytes(content)
        else:
            _lay_out(folder / name, content)
