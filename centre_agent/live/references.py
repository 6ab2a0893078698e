"""What a call has archived, as the log tells of it: each record's header, without its samples."""

import threading
import zlib
from collections import defaultdict

import numpy as np

from centre_agent.formats.entries import bytes_of, chosen, entries_of, joined
from centre_agent.live.log import Kind, LiveLog, Page, Provenance, sealed
from centre_agent.store.archive import Archive
from native.win_pack import Entries
from protocol.mseed import at_seed_rate
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND

_HEADER = 64  # bytes that are kept of a record
_CHECKSUM = slice(_HEADER, _HEADER + 4)  # of its samples: times that repeat have several sets
_MOST_REMEMBERED = 5000  # records, so that many clients cost one reading of the archive


class References:
    """Safe for several threads."""

    def __init__(self, log: LiveLog, archive: Archive) -> None:
        self._log, self._archive = log, archive
        self._known: dict[int, Entries] = {}
        self._lock = threading.Lock()

    def append(self, segments: list[Segment]) -> None:
        """Tell the log's readers of samples that have just been archived."""
        if self._log.exists:
            pieces = (piece for segment in segments for piece in at_seed_rate(segment))
            self._log.append(joined(map(_references_to, pieces)), Provenance.CALL)

    def resolve(self, page: Page) -> Page:
        """Replace each reference by its record. One whose samples have been pruned is left out."""
        is_reference = page.entries["kind"] == Kind.REFERENCE
        if not is_reference.any():
            return page
        with self._lock:
            is_new = [number not in self._known for number in page.numbers.tolist()]
            self._known.update(self._look_up(page.where(is_reference & is_new)))
            parts = [
                self._known[number] if is_reference[place] else page.entries[place : place + 1]
                for place, number in enumerate(page.numbers.tolist())
            ]
            for number in list(self._known)[:-_MOST_REMEMBERED]:
                del self._known[number]
        return Page(np.repeat(page.numbers, list(map(len, parts))), joined(parts), page.end)

    def _look_up(self, page: Page) -> dict[int, Entries]:
        wanted: dict[StreamId, dict[int, Span]] = defaultdict(dict)
        for place, (stream, (start, end)) in enumerate(page.spans()):
            half = round(SECOND / page.entries["rate"][place] / 2)  # the archive rounds its times
            wanted[stream][place] = Span(start - half, end - half)
        found = {}
        for stream, windows in wanted.items():
            stretches = SpanSet(windows.values()).bridged(SECOND)
            held = [segment for span in stretches for segment in self._archive.read(stream, span)]
            for place, window in windows.items():
                checksum = bytes_of(chosen(page.entries, [place]))[0, _CHECKSUM].tobytes()
                parts = [
                    segment.within(window) for segment in held if segment.span.overlaps(window)
                ]
                same = [part for part in parts if _checksum(part) == checksum]
                records = entries_of(filter(len, same[:1] or parts))
                found[int(page.numbers[place])] = sealed(records, Provenance.CALL)
        return found


def _references_to(segment: Segment) -> Entries:
    entries = entries_of([segment])
    entries["kind"], records = Kind.REFERENCE, bytes_of(entries)
    records[:, _HEADER:] = 0
    for record, start, end in zip(records, entries["start"], entries["end"], strict=True):
        checksum = _checksum(segment.within(Span(int(start), int(end))))
        record[_CHECKSUM] = np.frombuffer(checksum, np.uint8)
    return entries


def _checksum(segment: Segment) -> bytes:
    return zlib.crc32(segment.samples.astype("<f8").tobytes()).to_bytes(4)
