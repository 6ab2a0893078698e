"""A card's FAT boot partition: mounted, or inside an image file."""

import mmap
import os
import shutil
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from protocol.errors import SeisdialError, UsageError
from protocol.host.files import make_folder, sync_folder, write_atomically
from station_agent.provision.tools import run_tool

_SECTOR = 512
_PROTECTIVE = 0xEE  # the one entry in the MBR of a GPT disk
_PACKED = (b"\xfd7zXZ", b"\x1f\x8b", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"BZh")


class Partition(Protocol):
    """Names are relative to the partition's top, with slashes."""

    def names(self) -> set[str]:
        """Of the top folder, in lower case."""

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: bytes) -> None: ...

    def wipe(self, name: str) -> None:
        """Overwrite a small secret where it lies, if it is there. Removing it leaves its bytes."""

    def remove_folder(self, name: str) -> None: ...

    def room(self, folder: str) -> int:
        """The bytes that would be free without `folder`."""


def open_partition(target: Path) -> Partition:
    if target.is_dir():
        return Mounted(target)
    if not target.exists():
        raise UsageError(f"there is no {target}; give a mounted boot partition or an image file")
    if not target.is_file():
        raise UsageError(f"{target} is a device; mount the card's boot partition and give that")
    with target.open("rb") as file:
        head = file.read(64 * _SECTOR)
        if head.startswith(_PACKED):
            raise UsageError(f"{target} is compressed; unpack it first")
        size = file.seek(0, os.SEEK_END)
        for start, length in [(0, size), *_partitions(head)]:
            file.seek(min(start, size))
            if _is_fat(file.read(_SECTOR)):
                if start + length > size:
                    raise UsageError(f"{target} is cut short; download or unpack it again")
                return Image(target, start, length)
    raise UsageError(f"{target} has no FAT boot partition; give the image of a Raspberry Pi's card")


def _partitions(head: bytes) -> Iterator[tuple[int, int]]:
    """Where each starts and how long it is, in bytes."""
    if head[510:512] != b"\x55\xaa":
        return
    for kind, first, count in struct.iter_unpack("<4xB3xII", head[446:510]):
        if kind == _PROTECTIVE and len(head) >= 34 * _SECTOR:
            for low, high in struct.iter_unpack("<32xQQ80x", head[2 * _SECTOR : 34 * _SECTOR]):
                if low:
                    yield low * _SECTOR, (high - low + 1) * _SECTOR
        elif kind:
            yield first * _SECTOR, count * _SECTOR


def _is_fat(sector: bytes) -> bool:
    return sector[510:] == b"\x55\xaa" and b"FAT" in (sector[54:57], sector[82:85])


class Mounted:
    def __init__(self, path: Path) -> None:
        self._path = path

    def names(self) -> set[str]:
        return {entry.name.lower() for entry in self._path.iterdir()}

    def read(self, name: str) -> bytes:
        return (self._path / name).read_bytes()

    def write(self, name: str, data: bytes) -> None:
        make_folder((self._path / name).parent)
        write_atomically(self._path / name, data, mode=0o700)

    def wipe(self, name: str) -> None:
        with suppress(FileNotFoundError), (self._path / name).open("r+b", buffering=0) as file:
            file.write(bytes(os.fstat(file.fileno()).st_size))
            os.fsync(file.fileno())

    def remove_folder(self, name: str) -> None:
        shutil.rmtree(self._path / name)
        sync_folder(self._path)

    def room(self, folder: str) -> int:
        held = sum(path.stat().st_size for path in (self._path / folder).rglob("*"))
        return shutil.disk_usage(self._path).free + held


class Image:
    """Reached through mtools, which needs neither root nor a loop device."""

    def __init__(self, path: Path, offset: int, length: int) -> None:
        self._path, self._offset, self._length = path, offset, length

    def names(self) -> set[str]:
        return {name.lower() for name in self._list("")}

    def read(self, name: str) -> bytes:
        return self._mtools("mtype", f"::/{name}")

    def write(self, name: str, data: bytes) -> None:
        parent = ""
        for part in name.split("/")[:-1]:
            if part not in self._list(parent):
                self._mtools("mmd", f"::/{parent}{part}")
            parent += f"{part}/"
        self._mtools("mcopy", "-o", "-", f"::/{name}", given=data)
        if self.read(name) != data:
            raise SeisdialError(f"{name} does not read back from {self._path}; check the disk")

    def wipe(self, name: str) -> None:
        try:
            secret = self.read(name)
        except SeisdialError:
            return
        # mtools would write the zeros somewhere else.
        with self._path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as image:
            at, end = self._offset, self._offset + self._length
            while secret.strip(b"\0") and (at := image.find(secret, at, end)) >= 0:
                image[at : at + len(secret)] = bytes(len(secret))

    def remove_folder(self, name: str) -> None:
        self._mtools("mdeltree", f"::/{name}")

    def room(self, folder: str) -> int:
        room = _figure(self._mtools("mdir", "-a", "::/"), b"bytes free")
        if folder in self.names():
            room += _figure(self._mtools("mdir", "-/", f"::/{folder}"), b"bytes\n")
        return room

    def _list(self, folder: str) -> list[str]:
        listing = self._mtools("mdir", "-a", "-b", f"::/{folder}").decode(errors="replace")
        return [line.rstrip("/").rpartition("/")[2] for line in listing.splitlines()]

    def _mtools(self, *command: str, given: bytes = b"") -> bytes:
        image = f"{self._path.absolute()}@@{self._offset}"
        return run_tool(
            [command[0], "-i", image, *command[1:]],
            f"use {self._path}",
            "install mtools",
            given=given,
            # Cards have no geometry, and mtools would refuse some for theirs.
            environment={"MTOOLS_SKIP_CHECK": "1", "LC_ALL": "C.UTF-8"},
        )


def _figure(listing: bytes, unit: bytes) -> int:
    """The last number before `unit`, which mdir prints in groups: `3 files  1 024 bytes`."""
    before = listing.rpartition(unit)[0].rpartition(b"\n")[2]
    return int(b"0" + before.rpartition(b"file")[2].strip(b"s").replace(b" ", b""))
