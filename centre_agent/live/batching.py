"""Gathers the samples of many live stations, so that one append serves them all."""

import threading
from collections import deque

from centre_agent.formats.entries import entries_of, joined
from centre_agent.live.log import AppendError, LiveLog, Provenance
from protocol.mseed import at_seed_rate
from protocol.segment import Segment

FLUSH_SECONDS = 0.1


class Batcher:
    """Safe for several threads. What a kill takes from it, the stations still have."""

    def __init__(self, log: LiveLog) -> None:
        self._log, self._lock = log, threading.Lock()
        self._segments: deque[Segment] = deque()
        self._unwritten = entries_of([])
        self._has_failed = False
        self.batches = 0  # that it has appended

    def add(self, segments: list[Segment]) -> None:
        """Queue samples for the next `flush`. Raises OSError while the disk takes none."""
        if self._has_failed:
            self.flush()
        # Here, so that a rate which miniSEED cannot state fails its own call and not the batch.
        self._segments += [piece for segment in segments for piece in at_seed_rate(segment)]

    def flush(self) -> None:
        """Append all that is queued to the log."""
        with self._lock:
            if not (self._segments or self._has_failed):
                return
            fresh = entries_of([self._segments.popleft() for _ in range(len(self._segments))])
            entries = joined([self._unwritten, fresh])
            try:
                self._log.append(entries, Provenance.STATION)
            except AppendError as error:
                self._unwritten, self._has_failed = entries[error.written :], True
                raise
            self._unwritten, self._has_failed = entries[:0], False
            self.batches += 1
