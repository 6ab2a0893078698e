"""What recording writes to the card, as counted here and by the kernel under a real ext4."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from hil.bench.plain import SYNC_SECONDS, Ground, PlainLogger
from hil.bench.soak import COMMIT_PERIOD, established
from hil.card import PAGE, SECTOR

_IMAGE_SIZE = 1 << 30
_WRITEBACK = 30  # seconds, after which the kernel writes what is dirty


class Wear(NamedTuple):
    """Bytes written, for each byte stored."""

    contents: float  # whole pages of files
    device: float | None  # all that reached the device
    stored_per_day: float


class Disk:
    """A folder, and the device under it if that is ours alone."""

    def __init__(self, folder: Path, device: Path | None, commit: int) -> None:
        self.folder, self._device, self._commit = folder, device, commit

    def written(self) -> int:
        if self._device is None:
            return 0
        return SECTOR * int(Path(f"/sys/block/{self._device.name}/stat").read_text().split()[6])

    def pass_time(self, since: int, now: int) -> None:
        """Do what the kernel's timers would have, had these seconds been real."""
        for path, period in ((self.folder, self._commit), (self._device, _WRITEBACK)):
            if self._device and path and since // period != now // period:
                descriptor = os.open(path, os.O_RDONLY)
                _fsync(descriptor)
                os.close(descriptor)


_fsync = os.fsync  # which `_counting` does not see


@contextmanager
def ext4(folder: Path, commit: int) -> Iterator[Disk]:
    """A new ext4 on a loop device, or just the folder where none can be mounted.

    It commits its own journal every `commit` seconds, which is 5 by default.
    """
    image = folder.with_suffix(".img")
    folder.mkdir()
    with image.open("wb") as file:
        file.truncate(_IMAGE_SIZE)
    eager = "lazy_itable_init=0,lazy_journal_init=0"  # or the kernel writes in the background
    try:
        _run("mkfs.ext4", "-q", "-b", PAGE, "-E", eager, image)
        # Without barriers the same blocks are written, and the real disk is not waited for.
        _run("mount", "-o", f"loop,noatime,barrier=0,commit={commit}", image, folder)
    except (OSError, subprocess.CalledProcessError):
        disk, is_mounted = Disk(folder, None, commit), False
    else:
        device = Path(_run("findmnt", "-no", "SOURCE", folder))
        disk, is_mounted = Disk(folder, device, commit), True
    try:
        yield disk
    finally:
        if is_mounted:
            _run("umount", folder)
        image.unlink()
        shutil.rmtree(folder)


def of_station(disk: Disk, template: Path, ground: Ground, days: int, hours: float) -> Wear:
    """Rings that are `days` long and full, in the home that `template` is a new copy of."""
    home = Path(shutil.copytree(template, disk.folder / "station"))
    station = established(home, ground, days)
    station.fill_the_journal()  # its first lap also has to find room
    station.buffer.flush()

    def step() -> None:
        station.record(COMMIT_PERIOD)  # which is due at once, as its first sample is that old
        for tick in range(4 * COMMIT_PERIOD):
            station.recorder.tick(ground.seconds + 1 + tick / 4)

    return _measure(disk, ground, step, station.buffer.flush, hours, "*.ring")


def of_plain_logger(disk: Disk, ground: Ground, hours: float) -> Wear:
    logger = PlainLogger(disk.folder)

    def step() -> None:
        for packet in ground.packets(SYNC_SECONDS):
            logger.record(packet)

    return _measure(disk, ground, step, lambda: None, hours, "*.mseed")


def _measure(
    disk: Disk,
    ground: Ground,
    step: Callable[[], None],
    finish: Callable[[], None],
    hours: float,
    stores: str,
) -> Wear:
    disk.pass_time(-1, 0)
    sizes = {path: path.stat().st_size for path in disk.folder.rglob("*")}
    began, written = ground.seconds, disk.written()
    with _counting(dict(sizes)) as pages:
        while (since := ground.seconds) < began + hours * 3600:
            step()
            disk.pass_time(since, ground.seconds)
        finish()
    disk.pass_time(-1, 0)
    stored = sum(path.stat().st_size - sizes.get(path, 0) for path in disk.folder.rglob(stores))
    return Wear(
        sum(pages) * PAGE / stored,
        (disk.written() - written) / stored or None,
        stored * 86400 / (ground.seconds - began),
    )


@contextmanager
def _counting(sizes: dict[Path, int]) -> Iterator[list[int]]:
    """The pages touched by each write in place, and by each file's growth up to a sync."""
    pages: list[int] = []
    pwrite = os.pwrite

    def touch(start: int, end: int) -> None:
        if end > start:
            pages.append(-(-end // PAGE) - start // PAGE)

    def counted_pwrite(descriptor: int, data: bytes, offset: int) -> int:
        count = pwrite(descriptor, data, offset)
        touch(offset, offset + count)
        sizes[_path(descriptor)] = os.fstat(descriptor).st_size
        return count

    def counted(sync: Callable[[int], None]) -> Callable[[int], None]:
        def counted_sync(descriptor: int) -> None:
            if (path := _path(descriptor)).is_file():
                is_draft = path.suffix == ".new"
                touch(0 if is_draft else sizes.get(path, 0), size := path.stat().st_size)
                sizes[path] = size
            sync(descriptor)

        return counted_sync

    syncs = {"fsync": counted(os.fsync), "fdatasync": counted(os.fdatasync)}
    with patch.multiple(os, pwrite=counted_pwrite, **syncs):  # type: ignore[call-overload]
        yield pages


def _path(descriptor: int) -> Path:
    return Path(f"/proc/self/fd/{descriptor}").readlink()


def _run(*command: object) -> str:
    words = list(map(str, command))
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout.strip()
