"""Takes segments from the sources, and sees them safely into the buffer."""

import errno
import logging
import math
from collections.abc import Callable

from protocol.errors import SeisdialError
from protocol.host.cli import describe_os_error
from protocol.segment import Segment
from station_agent.buffer import inbox
from station_agent.buffer.buffer import Buffer
from station_agent.decimation import Decimator

log = logging.getLogger(__name__)

_MOST_UNCOMMITTED = 500_000  # samples; only a replay at speed gets there before the time is up
_MOST_WAITING = 3_000_000  # samples in memory: over two hours of three channels at 100 Hz


class Recorder:
    """The buffer's one writer. It keeps no time itself: `now` is monotonic seconds."""

    def __init__(self, buffer: Buffer, decimator: Decimator, commit_seconds: float) -> None:
        self._buffer, self._decimator, self._commit_seconds = buffer, decimator, commit_seconds
        self._commit_at = math.inf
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

    def record(self, segment: Segment, now: float) -> None:
        self._decimator.add(segment)
        self._uncommitted += len(segment)
        self._commit_at = min(self._commit_at, now + self._commit_seconds)

    def tick(self, now: float) -> None:
        if now >= self._commit_at or self._uncommitted > _MOST_UNCOMMITTED:
            self._uncommitted = 0
            saved = self._save(self._buffer.commit)
            self._commit_at = math.inf if saved else now + self._commit_seconds
            if self._buffer.unwritten > _MOST_WAITING:
                self.samples_dropped += sum(ring.shed() for ring in self._buffer.rings)
        if not self._failure and not self._save(lambda: inbox.collect(self._buffer)):
            self._commit_at = now + self._commit_seconds

    def close(self) -> None:
        if not (self._save(self._buffer.close) or self._save(self._buffer.write_journal)):
            count = sum(len(s) for ring in self._buffer.rings for _, s in ring.unjournalled())
            raise SeisdialError(f"up to {count} samples could not be saved: {self._failure}")

    def _save(self, write: Callable[[], None]) -> bool:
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
            if self._failure:
                log.info("the disk takes samples again")
            self._failure, self._freed = None, 0
            return True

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
