"""Takes segments from the sources, and sees them safely into the buffer."""

import errno
import logging
import math
from collections.abc import Callable

from protocol.errors import SeisdialError, describe_os_error
from protocol.segment import Segment
from station_agent.buffer import inbox
from station_agent.buffer.buffer import Buffer
from station_agent.decimation import Decimator

log = logging.getLogger(__name__)

_MOST_UNCOMMITTED = 500_000  # samples; only a replay at speed gets there before the time is up
_MOST_WAITING = 3_000_000  # samples in memory: over two hours of three channels at 100 Hz
_RETRY_PACE = 50_000  # samples per second: every try compresses all that wait
_MARGIN = 1.0  # seconds: a quarter for the next tick to come, and the rest for the write
_STALL = 0.5  # seconds without a tick
_INBOX_SECONDS = 1.0


class Recorder:
    """The buffer's one writer. It keeps no time itself: `now` is monotonic seconds."""

    def __init__(self, buffer: Buffer, decimator: Decimator, commit_seconds: float) -> None:
        self._buffer, self._decimator, self._commit_seconds = buffer, decimator, commit_seconds
        self._commit_at = math.inf
        self._collect_at = self._retry_at = -math.inf
        self._ticked_at = self._on_time_at = math.inf
        self._uncommitted = 0
        self._failure: str | None = None
        self._freed = 0  # bytes, since the disk last took everything
        self.bytes_overwritten_early = 0
        self.samples_dropped = 0

    @property
    def trouble(self) -> str | None:
        if self._failure:
            return f"samples wait in memory: {self._failure}"
        if self.bytes_overwritten_early:
            return "the disk has been full, and old samples were overwritten early"
        return None

    def reconfigure(self, decimator: Decimator, commit_seconds: float) -> None:
        """The new decimator fills its filters from the buffer, so the change leaves no hole."""
        self._decimator, self._commit_seconds = decimator, commit_seconds
        if self._uncommitted:
            self._commit_at = -math.inf

    def record(self, segment: Segment, now: float) -> None:
        self._decimator.add(segment)
        self._uncommitted += len(segment)
        # The time counts from when the first sample was taken. The segment then had to be
        # completed, and may have waited in a queue while the card held the recorder up.
        arrived = self._on_time_at if now - self._on_time_at > _STALL else now
        taken = arrived - (len(segment) - 1) / float(segment.rate)
        self._commit_at = min(self._commit_at, taken + self._commit_seconds - _MARGIN)

    def tick(self, now: float) -> None:
        """Call this at least every quarter of a second."""
        self._on_time_at = self._ticked_at if now - self._ticked_at > _STALL else now
        self._ticked_at = now
        is_due = now >= max(self._commit_at, self._retry_at)
        if is_due or self._uncommitted > _MOST_UNCOMMITTED:
            self._uncommitted, self._commit_at = 0, math.inf
            if self.save(lambda: self._buffer.commit(gradually=not self._failure)):
                self._recover()
            self._retry_at = now + self._buffer.uncommitted / _RETRY_PACE
            if self._buffer.unwritten > _MOST_WAITING * self._buffer.scale:
                self.samples_dropped += sum(ring.shed() for ring in self._buffer.rings)
        if not self._failure:
            self.save(self._buffer.flush_next)
        if not self._failure and now >= self._collect_at:
            self._collect_at = now + _INBOX_SECONDS
            self.save(lambda: inbox.collect(self._buffer))
        if self._failure and self._commit_at == math.inf:
            self._commit_at = now + self._commit_seconds

    def close(self) -> None:
        journalled = self.save(self._buffer.write_journal)
        if self.save(self._buffer.close):
            self._recover()
        elif not journalled:
            count = self._buffer.uncommitted
            raise SeisdialError(f"up to {count} samples could not be saved: {self._failure}")

    def save(self, write: Callable[[], None]) -> bool:
        """Write to the buffer, making room if the disk is full. Returns whether it worked.

        A failure shows in `trouble` until a commit succeeds.
        """
        while True:
            try:
                write()
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT) and self._make_room():
                    continue
                if not self._failure:
                    log.error("samples wait in memory: %s", describe_os_error(error))
                self._failure = describe_os_error(error)
                return False
            return True

    def _recover(self) -> None:
        if self._failure:
            log.info("the disk takes samples again")
        self._failure, self._freed = None, 0

    def _make_room(self) -> bool:
        """The newest samples displace the oldest, as in any ring; but no more than they need,
        or another program that fills the disk would get the whole buffer."""
        if self._freed > 4 * self._buffer.unwritten:
            return False
        try:
            freed = self._buffer.make_room()
        except OSError:
            return False
        if freed and not self.bytes_overwritten_early:
            log.warning("the disk is full; the oldest samples are overwritten early")
        self._freed += freed
        self.bytes_overwritten_early += freed
        return freed > 0
