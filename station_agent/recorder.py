"""Takes segments from the sources, and sees them safely into the buffer."""

import logging
import math

from protocol.host.cli import describe_os_error
from protocol.segment import Segment
from station_agent.buffer import inbox
from station_agent.buffer.buffer import Buffer
from station_agent.decimation import Decimator

log = logging.getLogger(__name__)

_MOST_UNCOMMITTED = 500_000  # samples; only a replay at speed gets there before the time is up


class Recorder:
    """The buffer's one writer. It keeps no time itself: `now` is monotonic seconds."""

    def __init__(self, buffer: Buffer, decimator: Decimator, commit_seconds: float) -> None:
        self._buffer, self._decimator, self._commit_seconds = buffer, decimator, commit_seconds
        self._commit_at = math.inf
        self._uncommitted = 0
        self.disk_trouble: str | None = None

    def record(self, segment: Segment, now: float) -> None:
        self._decimator.add(segment)
        self._uncommitted += len(segment)
        self._commit_at = min(self._commit_at, now + self._commit_seconds)

    def tick(self, now: float) -> None:
        hurried = self._uncommitted > _MOST_UNCOMMITTED and not self.disk_trouble
        try:
            if now >= self._commit_at or hurried:
                self._commit_at = now + self._commit_seconds  # should it fail
                self._buffer.commit()
                self._commit_at, self._uncommitted = math.inf, 0
                self._report(None)
            if not self.disk_trouble:
                inbox.collect(self._buffer)
        except OSError as error:
            self._commit_at = min(self._commit_at, now + self._commit_seconds)
            self._report(describe_os_error(error))

    def _report(self, trouble: str | None) -> None:
        if trouble and not self.disk_trouble:
            log.error("samples are waiting in memory: %s", trouble)
        elif self.disk_trouble and not trouble:
            log.info("the disk takes samples again")
        self.disk_trouble = trouble
