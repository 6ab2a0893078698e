"""The running station. Its own thread only supervises; sources, recorder and lines have theirs."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from protocol.errors import SeisdialError, UsageError
from protocol.host.watchdog import notify
from protocol.streams import StreamId
from protocol.times import format_time, whole_second
from station_agent import status
from station_agent.acquisition import Acquisition
from station_agent.config import Settings
from station_agent.context import CallContext
from station_agent.feeds import Feeds, Input, make_inputs
from station_agent.health import Alarms, HealthSource, board_troubles, read_board
from station_agent.home import LOG, NOTICES, SETTINGS, Home
from station_agent.lines import Lines
from station_agent.logbook import Logbook
from station_agent.notices import Noticeboard
from station_agent.recovery import Recovery, power_cycle
from station_agent.remote import RemoteSettings
from station_agent.sources.source import Context

log = logging.getLogger(__name__)

_HEALTH = "health"  # the name of its feed
_TICK = 0.5
_READ_BOARD_SECONDS = 10.0
_STALLED_SECONDS = 60.0  # of the recorder, after which the watchdog is left to bite


class Service:
    """The caller holds the right to write to the buffer. `override` applies its command line."""

    def __init__(self, home: Home, override: Callable[[Settings], Settings]) -> None:
        self._home, self._override = home, override
        self._settings = settings = override(home.settings)
        self._inputs = self._check(home.settings)
        self._buffer = home.open_buffer()
        self._board = Noticeboard(home.path / NOTICES)
        self._logbook = Logbook(home.path / LOG)
        self._remote = RemoteSettings(home, self._check, self._equipment_troubles)
        self._desk = CallContext(
            self._buffer,
            home.key(),
            self._board,
            self._status,
            self._logbook.tail,
            self._remote.propose,
            settings.tcp.live_seconds,
            self._remote.owes_call,
        )
        self._acquisition = Acquisition(self._buffer, self._board, settings, self._inputs)
        self._alarms = Alarms(self._board)
        self._recovery = Recovery(settings.line, time.monotonic())
        self._started = format_time(whole_second(time.time_ns()))
        self._restarts = status.load_state(home).get("restarts", -1) + 1
        self._readings = read_board(settings.health, home.path)
        self._feeds = Feeds(self._acquisition.deliver)
        self._lines: Lines | None = None
        self._saved: list[object] = []
        self._stopped = threading.Event()

    def run(self) -> None:
        logging.getLogger().addHandler(self._logbook)
        # With a source, recording matters more than a port, which may yet appear.
        self._lines = Lines(self._settings, self._desk, strict=not self._inputs)
        recorder = threading.Thread(target=self._acquisition.run, daemon=True)
        recorder.start()
        self._start_feeds()
        try:
            self._save_state()
            log.info("%s is running", self._buffer.station)
            notify("READY=1")
            self._supervise(recorder)
        finally:
            notify("STOPPING=1")
            self._feeds.stop()
            self._acquisition.stop()
            recorder.join()
            try:
                self._acquisition.recorder.close()
            finally:
                self._lines.stop()
                self._save_state()
                logging.getLogger().removeHandler(self._logbook)

    def stop(self) -> None:
        self._stopped.set()

    def _supervise(self, recorder: threading.Thread) -> None:
        read_at = 0.0
        while not self._stopped.wait(_TICK):
            now = time.monotonic()
            if not recorder.is_alive():
                raise SeisdialError("the recorder has failed; see the log")
            if now - self._acquisition.alive_at < _STALLED_SECONDS:
                notify("WATCHDOG=1")
            if now >= read_at:
                read_at = now + _READ_BOARD_SECONDS
                self._readings = read_board(self._settings.health, self._home.path)
            if alarm := self._remote.tick(now, self._apply):
                log.warning("%s", alarm)
                self._board.post(time.time_ns(), alarm)
            troubles = self._troubles()
            # An alarm about calling home would only be one more reason to call.
            self._alarms.watch({k: text for k, text in troubles.items() if k != "home"}, now)
            if self._recovery.is_due(now, "line" in troubles, self._desk.contact_at):
                power_cycle(self._settings.line.power_cycle or "")
            self._save_state()

    def _check(self, configured: Settings) -> list[Input]:
        """Make the sources, which shows whether the agent can run with these settings."""
        settings = self._override(configured)
        line, home = settings.line, settings.call_home
        if not (settings.source or line.port or settings.tcp.listen or home.address):
            raise UsageError(f"nothing to do; give --port, or set a port or a source in {SETTINGS}")
        if home.number and (line.direct or not line.port):
            raise UsageError("call_home.number needs a modem on line.port")
        return make_inputs(settings, self._home.path, self._newest)

    def _newest(self, stream: StreamId) -> int | None:
        rings = (ring for ring in self._buffer.rings if ring.stream == stream)
        return next((newest.end for ring in rings if (newest := ring.newest)), None)

    def _start_feeds(self) -> None:
        if self._inputs:  # a station that only serves imported files has no health worth keeping
            station = self._buffer.station
            context = Context(_HEALTH, station, self._home.path)
            self._feeds.start([*self._inputs, Input(HealthSource(station, self._health), context)])

    def _apply(self, configured: Settings) -> None:
        """Restart only what has changed. Rings are not resized on trial: that cannot be undone."""
        old, new = self._settings, self._override(configured)
        if new.source != old.source:
            try:
                self._change_sources(self._check(configured), old, new)
            except (SeisdialError, OSError) as error:
                log.error("the sources stay as they were: %s", error)
        self._settings, self._desk.live_seconds = new, new.tcp.live_seconds
        self._acquisition.reconfigure(new, self._inputs, resize=not self._remote.on_trial)
        if self._lines and _ways(new) != _ways(old):
            self._lines.stop()
            self._recovery = Recovery(new.line, time.monotonic())
            self._lines = Lines(new, self._desk, strict=False)
        time.sleep(_TICK)  # for a port that cannot be opened to show as a trouble

    def _change_sources(self, inputs: list[Input], old: Settings, new: Settings) -> None:
        same = {
            given.context.name
            for given, before, after in zip(inputs, old.source, new.source, strict=False)
            if before == after
        }
        self._feeds.keep_only({_HEALTH, *same})
        self._inputs = inputs
        self._start_feeds()

    def _equipment_troubles(self) -> dict[str, str]:
        """Those that settings can cause."""
        troubles = {feed.context.name: feed.trouble for feed in self._feeds}
        troubles |= self._lines.troubles if self._lines else {}
        return {kind: text for kind, text in troubles.items() if text}

    def _troubles(self) -> dict[str, str]:
        troubles = {
            "disk": self._acquisition.recorder.trouble,
            **self._equipment_troubles(),
            **board_troubles(self._settings.health, self._readings),
        }
        return {kind: text for kind, text in troubles.items() if text}

    def _health(self) -> dict[str, Any]:
        tallies = [feed.context.tally for feed in self._feeds]
        dropped = self._acquisition.recorder.samples_dropped + self._acquisition.samples_refused
        return self._readings | {
            "restarts": self._restarts,
            "samples_dropped": dropped,
            "garbage_bytes": sum(tally.garbage_bytes for tally in tallies),
            "bad_packets": sum(tally.bad_packets for tally in tallies),
        }

    def _status(self) -> dict[str, Any]:
        """It goes with every call, so it is kept short."""
        return {
            "station": self._buffer.station,
            "started": self._started,
            "notices": len(self._board.pending()),
            "troubles": list(self._troubles().values()),
            **self._health(),
        }

    def _save_state(self) -> None:
        """Only when something has happened: mere readings are not worth a write to the card."""
        state = self._status()
        state |= {"calls": self._desk.calls, "last_call": self._desk.last_call}
        # A count is news each time it doubles.
        counts = (state[name] for name in ("samples_dropped", "garbage_bytes", "bad_packets"))
        news = [state["calls"], state["notices"], *self._troubles(), *map(int.bit_length, counts)]
        if news != self._saved or self._stopped.is_set():
            status.save_state(self._home, state)
            self._saved = news


def _ways(settings: Settings) -> tuple[object, ...]:
    return settings.line, settings.tcp, settings.call_home
