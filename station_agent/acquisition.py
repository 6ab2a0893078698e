"""The recorder's thread. Nothing else can hold it up."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from protocol.segment import Segment
from station_agent.buffer.buffer import Buffer
from station_agent.config import Settings
from station_agent.decimation import Decimator
from station_agent.feeds import Input
from station_agent.notices import Noticeboard
from station_agent.recorder import Recorder
from station_agent.trigger import Trigger

log = logging.getLogger(__name__)

_QUEUE = 2000  # segments: minutes of slack for a card that stalls
_TICK = 0.25


class Acquisition:
    """The buffer's one writer. Other threads hand it segments, and new settings."""

    def __init__(
        self, buffer: Buffer, board: Noticeboard, settings: Settings, inputs: list[Input]
    ) -> None:
        self._buffer = buffer
        self._work: queue.Queue[Segment | Callable[[], None]] = queue.Queue(_QUEUE)
        decimator = self._decimator(settings, inputs)
        self.recorder = Recorder(buffer, decimator, settings.buffer.commit_seconds)
        self._trigger = Trigger(
            settings.trigger, buffer, board, self.recorder.save, time.monotonic()
        )
        self._stopped = threading.Event()
        self.alive_at = time.monotonic()
        self.samples_refused = 0

    def deliver(self, segment: Segment) -> None:
        self._work.put(segment)

    def reconfigure(self, settings: Settings, inputs: list[Input], *, resize: bool) -> None:
        def change() -> None:
            decimator = self._decimator(settings, inputs)
            self.recorder.reconfigure(decimator, settings.buffer.commit_seconds)
            self._trigger.reconfigure(settings.trigger)
            if resize:
                self._buffer.resize(settings.buffer.limit_for, settings.buffer.event_limit)

        self._work.put(change)

    def run(self) -> None:
        tick_at = 0.0
        while not (self._stopped.is_set() and self._work.empty()):
            with suppress(queue.Empty):
                self._take(self._work.get(timeout=_TICK))
            if (now := time.monotonic()) >= tick_at:
                self.alive_at, tick_at = now, now + _TICK / 2
                self.recorder.tick(now)
                self._trigger.tick(now)

    def stop(self) -> None:
        self._stopped.set()

    def _take(self, work: Segment | Callable[[], None]) -> None:
        if not isinstance(work, Segment):
            work()
            return
        try:
            self.recorder.record(work, time.monotonic())
            self._trigger.feed(work, time.monotonic())
        except Exception:  # one source's fault must not stop the others
            if not self.samples_refused:
                log.exception("samples of %s could not be recorded", work.stream)
            self.samples_refused += len(work)

    def _decimator(self, settings: Settings, inputs: list[Input]) -> Decimator:
        decimator = Decimator(self._buffer, settings.derive.exact_rates, settings.derive.channels)
        decimator.expect({s: rate for source, _ in inputs for s, rate in source.streams.items()})
        return decimator
