"""Moves live records from the log into the archive, and keeps the log within its size."""

import threading
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from centre_agent.formats.entries import codes_of, joined
from centre_agent.live.batching import Batcher
from centre_agent.live.drafts import unpacked_records
from centre_agent.live.log import ARCHIVED, Cursor, Kind, LiveLog, Page, Provenance
from centre_agent.store.archive import Archive
from centre_agent.store.archive.bulk import append_records
from protocol.host.files import locked
from protocol.mseed import stream_of_codes

_PROMPT = "archived-promptly"  # the bookmark before which the prompt records are in the archive
_LEAST_PROMPT_RATE = 10.0
_WITH_SAMPLES = Kind.RECORD, Kind.PACKED
_MOST_RECORDS = 100_000  # in a pass
# A pass is followed by a pause so many times as long, so that a large network's files each take
# many records at once.
_PAUSE_FACTOR, _PROMPT_FACTOR = 20, 6
_LEAST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # seconds


class Archiver:
    """Any thread or process may call it; they take turns.

    Live stations' fast streams are *prompt*: they also have passes of their own, which need not
    wait for a large WIN network's.
    """

    def __init__(self, log: LiveLog, archive: Archive, size: float, batcher: Batcher) -> None:
        """`size` is the bytes that the log keeps of what has been archived."""
        self._log, self._archive, self._size, self._batcher = log, archive, size, batcher
        self._due_at = self._prompt_at = 0.0
        self._batches = 0  # that the last prompt pass has had
        self._scanned, self._scanning = 0, threading.Lock()
        self._latest: dict[str, int] = {}  # the number of each station's last record

    def step(self) -> bool:
        """Make a pass if one is due, and trim the log. Tells whether more is waiting."""
        began, used, batches = time.monotonic(), time.thread_time(), self._batcher.batches
        if began >= self._due_at and self._log.exists:
            is_behind = self._pass(self._log.bounds().stop)
            self._log.trim(self._size)
            pause = _within_limits(_PAUSE_FACTOR * (time.monotonic() - began))
            self._due_at = 0 if is_behind else time.monotonic() + pause
            return is_behind
        if began >= self._prompt_at and batches != self._batches:
            self._pass(self._log.bounds().stop, is_prompt=True)
            self._prompt_at = began + _within_limits(_PROMPT_FACTOR * (time.thread_time() - used))
            self._batches = batches
        return False

    def drain(self, station: str | None = None) -> None:
        """Archive every record that has been received; with `station`, only if any is its own.

        Call this before judging by the archive what the centre holds.
        """
        self._batcher.flush()
        stop = self._log.bounds().stop if station is None else self._end_of(station)
        while self._pass(stop):
            pass

    def unarchived(self) -> Iterator[bytes]:
        """Yield as miniSEED every sample of the log that the archive may lack."""
        return unarchived_records(self._log)

    def _end_of(self, station: str) -> int:
        """Return the number that follows a station's last record."""
        with self._scanning:
            cursor = _waiting(self._log, self._scanned)
            for page in cursor.pages():
                page = page.where(_is_original(page))
                pairs = zip(codes_of(page.entries).tolist(), page.numbers.tolist(), strict=True)
                self._latest |= {stream_of_codes(codes).station_code: n for codes, n in pairs}
            self._scanned = cursor.position
            return self._latest.get(station, -1) + 1

    def _pass(self, stop: int, *, is_prompt: bool = False) -> bool:
        """Archive some records, unless all before `stop` are. Tells whether any is left."""
        if _waiting(self._log).position >= stop:
            return False
        with locked(self._log.folder / "archiver.lock"):
            prompt_from, parts, count = self._log.bookmark(_PROMPT) or 0, [], 0
            cursor = _waiting(self._log, prompt_from if is_prompt else 0)
            if cursor.position >= stop:  # another has done it meanwhile
                return False
            for page in cursor.pages():
                if count >= _MOST_RECORDS:
                    break
                is_due = _is_prompt(page)
                if not is_prompt:
                    is_due = _is_original(page) & ~(is_due & (page.numbers < prompt_from))
                parts.append(page.where(is_due).entries)
                count += len(parts[-1])
            if parts:
                append_records(self._archive, joined(parts))
                self._log.set_bookmark(_PROMPT if is_prompt else ARCHIVED, cursor.position)
        return count >= _MOST_RECORDS and cursor.position < stop


def unarchived_records(log: LiveLog) -> Iterator[bytes]:
    # First, so that a draft which is packed meanwhile comes twice, and not never.
    yield unpacked_records(log)["record"].tobytes()
    for page in _waiting(log).pages():
        yield page.entries["record"][_is_original(page)].tobytes()


def _waiting(log: LiveLog, skipped: int = 0) -> Cursor:
    return log.cursor(_WITH_SAMPLES, max(log.bookmark(ARCHIVED) or log.bounds().start, skipped))


def _is_original(page: Page) -> NDArray[np.bool_]:
    """Format 1 had copies of what calls had archived."""
    return np.asarray(page.entries["origin"] != Provenance.CALL)


def _is_prompt(page: Page) -> NDArray[np.bool_]:
    is_fast = page.entries["rate"] >= _LEAST_PROMPT_RATE
    return np.asarray(is_fast & (page.entries["origin"] == Provenance.STATION))


def _within_limits(pause: float) -> float:
    return min(max(pause, _LEAST_PAUSE), _LONGEST_PAUSE)
