"""Moves live records from the log into the archive, and keeps the log within its size."""

import threading
import time
from collections.abc import Iterator

from centre_agent.formats.entries import codes_of, joined
from centre_agent.live.drafts import unpacked_records
from centre_agent.live.log import ARCHIVED, Cursor, Kind, LiveLog, Page, Provenance
from centre_agent.store.archive import Archive
from centre_agent.store.archive.bulk import append_records
from protocol.host.files import locked
from protocol.mseed import stream_of_codes

_WITH_SAMPLES = Kind.RECORD, Kind.PACKED
_MOST_RECORDS = 100_000  # in a pass
# A pass is followed by a pause so many times as long, so that a large network's files each take
# many records at once.
_PAUSE_FACTOR = 20
_LONGEST_PAUSE = 60.0  # seconds


class Archiver:
    """Any thread or process may call it; they take turns."""

    def __init__(self, log: LiveLog, archive: Archive, size: float) -> None:
        """`size` is the bytes that the log keeps of what has been archived."""
        self._log, self._archive, self._size = log, archive, size
        self._resume_at = 0.0
        self._scanned, self._scanning = 0, threading.Lock()
        self._latest: dict[str, int] = {}  # the number of each station's last record

    def step(self) -> bool:
        """Make a pass if one is due, and trim the log. Tells whether more is waiting."""
        if (began := time.monotonic()) < self._resume_at or not self._log.exists:
            return False
        is_behind = self._pass(self._log.bounds().stop)
        self._log.trim(self._size)
        pause = min(_PAUSE_FACTOR * (time.monotonic() - began), _LONGEST_PAUSE)
        self._resume_at = 0 if is_behind else time.monotonic() + pause
        return is_behind

    def drain(self, station: str | None = None) -> None:
        """Archive every record that is in the log now; with `station`, only if it has any there.

        Call this before judging by the archive what the centre holds.
        """
        stop = self._log.bounds().stop if station is None else self._end_of(station)
        while self._pass(stop):
            pass

    def unarchived(self) -> Iterator[bytes]:
        """Yield as miniSEED every sample of the log that the archive may lack."""
        return unarchived_records(self._log)

    def _end_of(self, station: str) -> int:
        with self._scanning:
            cursor = _waiting(self._log, self._scanned)
            for page in map(_unarchived, cursor.pages()):
                last = dict(
                    zip(codes_of(page.entries).tolist(), page.numbers.tolist(), strict=True)
                )
                for codes, number in sorted(last.items(), key=lambda pair: pair[1]):
                    self._latest[stream_of_codes(codes).station_code] = number
            self._scanned = cursor.position
            return self._latest.get(station, -1) + 1

    def _pass(self, stop: int) -> bool:
        """Archive some records, unless all before `stop` are. Tells whether any is left."""
        if _waiting(self._log).position >= stop:
            return False
        with locked(self._log.folder / "archiver.lock"):
            cursor, parts, count = _waiting(self._log), [], 0
            if cursor.position >= stop:  # another has done it meanwhile
                return False
            for page in map(_unarchived, cursor.pages()):
                if count >= _MOST_RECORDS:
                    break
                parts.append(page.entries)
                count += len(page.entries)
            if parts:
                append_records(self._archive, joined(parts))
                self._log.set_bookmark(ARCHIVED, cursor.position)
        return count >= _MOST_RECORDS and cursor.position < stop


def unarchived_records(log: LiveLog) -> Iterator[bytes]:
    # First, so that a draft which is packed meanwhile comes twice, and not never.
    yield unpacked_records(log)["record"].tobytes()
    for page in map(_unarchived, _waiting(log).pages()):
        yield page.entries["record"].tobytes()


def _waiting(log: LiveLog, skipped: int = 0) -> Cursor:
    return log.cursor(_WITH_SAMPLES, max(log.bookmark(ARCHIVED) or log.bounds().start, skipped))


def _unarchived(page: Page) -> Page:
    """Format 1 had copies of what calls had archived."""
    is_copy = page.entries["origin"] == Provenance.CALL
    return page.where(~is_copy) if is_copy.any() else page
