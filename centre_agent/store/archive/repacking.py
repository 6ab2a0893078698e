"""Rewrites day files in full records, since live samples arrive in part-filled ones."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from centre_agent.store.archive import Archive
from centre_agent.store.archive._packing import has_padding, packed
from centre_agent.store.archive.sds import day_path
from protocol.errors import describe_error
from protocol.streams import StreamId
from protocol.times import DAY, HOUR

log = logging.getLogger(__name__)

_TRIES = 3
_LIST_SECONDS = 600.0
_STEP_SECONDS = 0.25
_PAUSE_FACTOR = 3  # a pause is so many times as long as the work before it


def repack(archive: Archive, stream: StreamId, day: int, *, reindex: bool = False) -> None:
    """Put a day file in time order, and in full records if that saves over 5% of it.

    With `reindex`, every record is decoded and indexed anew even if the file is tight already.
    """
    for _ in range(_TRIES):
        if _try_to_repack(archive, stream, day, reindex):
            return
        with archive.locked(stream) as session:  # it is damaged or gone, or has been replaced
            (file := archive.open(session, stream, day, mend=False)).reindex()
            file.tidy()
        if not day_path(archive.root, stream, day).exists():
            return


def _try_to_repack(archive: Archive, stream: StreamId, day: int, reindex: bool) -> bool:
    """The lock is let go while the records are decoded and packed, which takes seconds."""
    with ExitStack() as stack:
        with archive.locked(stream) as session:
            try:
                file = archive.open(session, stream, day, mend=not reindex)
                handle = stack.enter_context(file.open())
            except FileNotFoundError:
                return False
            size = handle.seek(0, 2)  # under the lock, this is the end of a record
        handle.seek(0)
        old, new = handle.read(size), None
        if not old or ((reindex or has_padding(old)) and not (new := packed(stream, old))):
            return False
        with archive.locked(stream) as session:
            file = archive.open(session, stream, day, mend=not new)
            if new and not file.replace(handle, old, new):
                return False
            file.tidy()
            file.mark_packed(len(new.data) if new else size)
    return True


class Repacker:
    """Repacks the day files of the days that are over, the latest first, in a part of the time."""

    def __init__(self, archive: Archive, clock: Callable[[], int]) -> None:
        self._archive, self._clock = archive, clock
        self._waiting: Iterator[tuple[str, int]] = iter(())
        self._failed: dict[tuple[str, int], int] = {}  # each with the day on which it did
        self._list_at = self._resume_at = 0.0

    def step(self) -> None:
        """Repack a few files, unless it is too soon after the last."""
        if (began := time.monotonic()) < self._resume_at:
            return
        today = (self._clock() - HOUR) // DAY  # late samples get an hour
        if began >= self._list_at:
            self._waiting = self._archive.index.unpacked(today)
            self._list_at = began + _LIST_SECONDS
        for key in (key for key in self._waiting if self._failed.get(key) != today):
            try:
                repack(self._archive, StreamId.parse(key[0]), key[1])
            except OSError as error:
                self._failed[key] = today
                log.warning("not repacked until tomorrow: %s", describe_error(error))
            if time.monotonic() - began > _STEP_SECONDS:
                break
        self._resume_at = began + (1 + _PAUSE_FACTOR) * (time.monotonic() - began)
