"""Minute files and their markers, as WIN's wdisk writes them."""

import fcntl
import os
import re
import shutil
from collections import defaultdict
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import numpy as np

from centre_agent.earth.zones import local
from centre_agent.formats.win import LocalClock
from native import win
from native.win import Batch, Form, Indexer
from protocol.host.files import make_folder, write_atomically
from protocol.times import SECOND

_NAME = re.compile(r"\d{8}\.\d\d")
_AHEAD = 60  # seconds; a later stamp is from a wrong clock
_PATIENCE = 10.0  # seconds of nothing but late data, after which time may have gone back
_FEWEST = 3  # files that are kept, whatever MAX says
_PER_SECOND = 2  # win.moments, so that a leap second has its own


class MinuteWriter:
    """A second is written `delay` after it first came. What comes later is only archived."""

    def __init__(self, folder: Path, keep: int, place: tzinfo, delay: float) -> None:
        self._folder, self._keep, self._clock, self._delay = folder, keep, LocalClock(place), delay
        self._waiting: dict[int, list[Batch]] = defaultdict(list)  # by win.moments
        self._deadlines: dict[int, float] = {}
        self._busy, self._last = "", -(2**62)
        self._written_at: float | None = None
        self.left_out = 0  # blocks
        make_folder(folder)
        self._resume()

    def add(self, batch: Batch, now: float, clock: float) -> None:
        """`now` is monotonic, and `clock` is seconds since 1970."""
        moments = win.moments(batch.blocks)
        self._written_at = now if self._written_at is None else self._written_at
        for moment in np.unique(moments).tolist():
            part, end = batch.where(moments == moment), moment // _PER_SECOND + 1
            is_stuck = not self._waiting and now - self._written_at > _PATIENCE + self._delay
            if is_stuck and moment < self._last - _PER_SECOND * _AHEAD:
                self._last = moment - 1
            if moment <= self._last or end > clock + _AHEAD:
                self.left_out += len(part.blocks)
                continue
            self._waiting[moment].append(part)
            # A sender whose clock is fast must not make all the others late.
            self._deadlines.setdefault(moment, now + self._delay + max(end - clock, 0))

    def write(self, now: float) -> bool:
        """Tells whether anything was due."""
        due = max((m for m, deadline in self._deadlines.items() if deadline <= now), default=None)
        for moment in sorted(m for m in self._waiting if due is not None and m <= due):
            batch = self._clock.from_utc(Batch.joined(self._waiting.pop(moment)))
            del self._deadlines[moment]
            self._last, self._written_at = moment, now
            name = f"{local(moment // _PER_SECOND * SECOND, self._clock.place):%y%m%d%H.%M}"
            with (self._folder / name).open("ab") as file:
                with suppress(OSError):  # a reader that holds its lock must not hold us up
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                file.writelines(batch.frame(Form.DISK))
            if name != self._busy:
                self._turn(name)
        return due is not None

    def _resume(self) -> None:
        """Go on after the last whole second."""
        with suppress(OSError):
            if _NAME.fullmatch(name := (self._folder / "BUSY").read_text("latin-1").strip()):
                data = (self._folder / name).read_bytes()
                indexer = Indexer(data, len(data) // 4 + 8)
                indexer.scan(Form.DISK, 0, len(data))
                sound = indexer.batch.where(~indexer.batch.blocks["suspect"])
                ends = sound.blocks["offset"] + sound.blocks["length"]
                os.truncate(self._folder / name, int(ends.max(initial=0)))
                self._busy = name
                moments = win.moments(self._clock.to_utc(sound).blocks)
                self._last = int(moments.max(initial=self._last))

    def _turn(self, name: str) -> None:
        finished, self._busy = self._busy, name
        names = sorted(
            (p.name for p in self._folder.iterdir() if _NAME.fullmatch(p.name)), key=_age
        )
        most, least_free = self._limits()
        while len(names) > _FEWEST and names[0] not in (name, finished):
            if not (len(names) > most > 0 or shutil.disk_usage(self._folder).free < least_free):
                break
            (self._folder / names.pop(0)).unlink(missing_ok=True)
        markers = {"BUSY": name, "LATEST": finished, "OLDEST": names[0], "COUNT": len(names)}
        for marker, line in markers.items():
            if line:
                write_atomically(self._folder / marker, f"{line}\n".encode())

    def _limits(self) -> tuple[int, int]:
        """MAX has the files to keep, or the MB to keep free. Operators edit it while we run."""
        path = self._folder / "MAX"
        if not path.exists():
            write_atomically(path, b"%d\n" % self._keep)
        match = re.match(rb"\s*(\d{1,12})\s*(MB)?", path.read_bytes(), re.I)
        if match and match[2]:
            return 0, int(match[1]) * 2**20
        return int(match[1]) if match else 0, 0


def _age(name: str) -> tuple[bool, str]:
    """Years from 70 on are in the 1900s."""
    return name < "70", name
