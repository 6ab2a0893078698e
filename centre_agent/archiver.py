"""Moves live records from the ring into the archive, and keeps the archive within its bounds."""

import logging
import threading
import time

import numpy as np

from centre_agent.home import Home
from centre_agent.store.archive import upkeep
from centre_agent.store.archive.bulk import append_records
from centre_agent.store.ring import ARCHIVER, Origin, is_whole
from protocol.times import DAY

log = logging.getLogger(__name__)

_MOST_RECORDS = 100_000
# A pass is followed by a pause so many times as long, so that a large network's files each take
# many records at once.
_PAUSE_FACTOR = 20
_LONGEST_PAUSE = 60.0  # seconds


class Archiver:
    def __init__(self, home: Home) -> None:
        self._home, self._resume_at = home, 0.0
        self._turn = threading.Lock()

    def step(self) -> bool:
        """Tells whether more is waiting."""
        if (began := time.monotonic()) < self._resume_at:
            return False
        with self._turn:
            is_behind = self._pass()
        pause = min(_PAUSE_FACTOR * (time.monotonic() - began), _LONGEST_PAUSE)
        self._resume_at = 0 if is_behind else time.monotonic() + pause
        return is_behind

    def drain(self) -> None:
        with self._turn:
            while self._pass():
                pass

    def _pass(self) -> bool:
        ring, parts, count = self._home.ring, [], 0
        began = position = ring.position(ARCHIVER) or 0
        while count < _MOST_RECORDS:
            first, entries = ring.read(position, _MOST_RECORDS - count)
            if not len(entries):
                break
            parts.append(entries[is_whole(entries) & (entries["origin"] != Origin.CALL)])
            position, count = first + len(entries), count + len(entries)
        if position != began:
            append_records(self._home.archive, np.concatenate(parts))
            ring.advance(ARCHIVER, position)
            ring.trim(1e6 * self._home.settings.seedlink.ring_mb)
        return count >= _MOST_RECORDS


def look_after(home: Home) -> None:
    """A live day file is put in order only when its day is over, since that rewrites all of it."""
    now = home.clock()
    if pruned := list(upkeep.prune(home.archive, home.settings.archive, now)):
        log.info("removed %d day files, %.0f MB", len(pruned), sum(p.size for p in pruned) / 1e6)
    home.archive.tidy(before=now - DAY // 24)
