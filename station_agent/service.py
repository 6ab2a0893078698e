"""The running station: a thread for each source, one for the line, and the recorder's own."""

import logging
import queue
import threading
import time
from contextlib import suppress
from typing import Any

from protocol.errors import RefusedError
from protocol.segment import Segment
from protocol.times import format_time, whole_second
from station_agent import status
from station_agent.answering import Attendant, Switchboard
from station_agent.config import LineSettings
from station_agent.decimation import Decimator
from station_agent.home import Home
from station_agent.recorder import Recorder
from station_agent.sources.source import Source

log = logging.getLogger(__name__)

_QUEUE = 2000  # segments: minutes of slack for a card that stalls
_TICK = 0.5
_HANG_UP_SECONDS = 15.0


class Service:
    """The caller holds the right to write to the buffer."""

    def __init__(self, home: Home, line: LineSettings, sources: list[Source]) -> None:
        settings = home.settings
        self._home, self._sources = home, sources
        self._buffer = home.open_buffer()
        decimator = Decimator(self._buffer, settings.derive.exact_rates, settings.derive.channels)
        decimator.expect({name: rate for s in sources for name, rate in s.streams.items()})
        self._recorder = Recorder(self._buffer, decimator, settings.buffer.commit_seconds)
        self._switchboard = Switchboard(self._buffer, home.key(), line, self._status)
        self._attendant = Attendant(self._switchboard, line) if line.port else None
        self._segments: queue.Queue[Segment] = queue.Queue(_QUEUE)
        self._stopped = threading.Event()
        self._started = format_time(whole_second(time.time_ns()))
        self._saved: dict[str, Any] = {}

    def run(self) -> None:
        answering = self._answer()
        for source in self._sources:
            threading.Thread(target=self._listen, args=[source], daemon=True).start()
        log.info("%s is running", self._buffer.station)
        try:
            self._record()
        finally:
            self._stopped.set()
            if self._attendant:
                self._attendant.stop()
            try:
                self._recorder.close()
            finally:
                if answering:
                    answering.join(_HANG_UP_SECONDS)
                status.save_state(self._home, self._state())

    def stop(self) -> None:
        self._stopped.set()

    def _answer(self) -> threading.Thread | None:
        if self._attendant is None:
            return None
        try:
            self._attendant.open()
        except RefusedError:
            if not self._sources:  # otherwise recording matters more, and the port may yet appear
                raise
        thread = threading.Thread(target=self._attendant.run, daemon=True)
        thread.start()
        return thread

    def _listen(self, source: Source) -> None:
        for segment in source.segments(self._stopped):
            self._segments.put(segment)

    def _record(self) -> None:
        tick_at = 0.0
        while not (self._stopped.is_set() and self._segments.empty()):
            with suppress(queue.Empty):
                self._recorder.record(self._segments.get(timeout=_TICK), time.monotonic())
            if (now := time.monotonic()) >= tick_at:
                tick_at = now + _TICK / 2
                self._recorder.tick(now)
                if (state := self._state()) != self._saved:
                    status.save_state(self._home, state)
                    self._saved = state

    def _state(self) -> dict[str, Any]:
        troubles = [self._recorder.trouble, self._attendant and self._attendant.trouble]
        return {
            "started": self._started,
            "calls": self._switchboard.calls,
            "last_call": self._switchboard.last_call,
            "samples_dropped": self._recorder.samples_dropped,
            "troubles": [trouble for trouble in troubles if trouble],
        }

    def _status(self) -> dict[str, Any]:
        return status.overview(self._home, self._buffer, self._state())
