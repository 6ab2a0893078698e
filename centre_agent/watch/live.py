"""The detector's process. One thread triggers, and another makes first locations."""

import logging
import threading
import time
from collections import Counter, deque

import numpy as np
from sqlalchemy.orm import Session

from centre_agent.config.detect import Group
from centre_agent.detect.coincidence import NetworkTrigger
from centre_agent.detect.groups import around
from centre_agent.events.findings import Detection
from centre_agent.events.relocation import Relocator
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.pmon import Trigger
from centre_agent.home import Home
from centre_agent.store import setup
from centre_agent.store.catalogue import triggers
from centre_agent.watch import windows
from centre_agent.watch.intake import TriggerIntake
from centre_agent.watch.recent import Recent
from native.trigger import NEVER, Pieces
from protocol.host.tasks import Routine, Tasks
from protocol.spans import Span
from protocol.times import MINUTE, SECOND, format_time
from protocol.token_bucket import TokenBucket

log = logging.getLogger(__name__)

_STEP = 0.25
_FUTURE = MINUTE  # a sample from beyond it would make all that follow seem late
_EAGER = 8.0  # seconds after a station joins a trigger, in which each new second is looked at
_LOOK_BACK, _LEAD = 40 * SECOND, 8 * SECOND
_REFRESH = 10.0  # seconds, after which stations and groups are read again
_REST = 0.7  # seconds between first locations, at least
_BURST = 60.0  # processor seconds that first locations may take before their share holds them back


class Detector:
    def __init__(self, home: Home) -> None:
        self._home, self._settings = home, home.settings.trigger
        self._relocator = Relocator(home)
        self._relocator.solver.warm_up()
        self._writer: tuple[CatalogueWriter, float] | None = None  # and when it was made
        self._groups: list[Group] = []
        self._network = NetworkTrigger(
            self._settings, [], lambda: self._relocator.names.sites, home.settings.win.delay
        )
        channels = self._network.channels
        self._intake = TriggerIntake(home, channels)
        self._recent = Recent(channels)
        self._ended: deque[Trigger] = deque()
        self._joined: dict[str, float] = {}  # when each station last joined a trigger
        self._progress, self._moved_at = np.zeros(0, np.int64), np.zeros(0)
        self._front = NEVER  # the time that the data has reached
        self._refresh_at = self._settle_at = self._rest_until = 0.0
        share = home.settings.detect.core_percent / 100
        self._budget = TokenBucket(round(1000 * _BURST), _BURST / share)  # of milliseconds
        self._counts = Counter[str]()
        self._routines = [
            Routine("triggering", lambda: self.step(time.monotonic()), _STEP, longest=5),
            Routine("first locations", lambda: self.locate(time.monotonic()), 0.05, longest=5),
        ]

    def run(self, stopped: threading.Event) -> None:
        tasks = Tasks(self._routines)
        stopped.wait()
        tasks.stop()
        self._settle(self._front + SECOND)

    def troubles(self) -> dict[str, str]:
        return {r.backoff.name: r.backoff.trouble for r in self._routines if r.backoff.trouble}

    def counts(self) -> dict[str, dict[str, int]]:
        channels = self._network.channels
        own = {"channels": len(channels.known), "late": channels.bank.late}
        return {"the trigger": own | {"glitches": self._network.glitches, **self._counts}}

    def step(self, now: float) -> None:
        if now >= self._refresh_at:
            self._refresh_at = now + _REFRESH  # first, so that triggering outlasts a lost database
            self._refresh()
        fresh = Pieces.joined(list(self._intake.take()))
        if (is_ahead := fresh.pieces["start"] > self._home.clock() + _FUTURE).any():
            self._counts["from the future"] += int(is_ahead.sum())
            fresh = Pieces(fresh.pieces[~is_ahead], fresh.samples)
        self._recent.add(fresh, now)
        joined = self._network.feed(fresh, now)
        settled = self._advance(now)
        # A new dict, since the other thread may be going through the old one.
        self._joined = self._joined | dict.fromkeys(joined, now)
        if now >= self._settle_at:
            self._settle_at = now + 1
            self._settle(settled)

    def locate(self, now: float) -> None:
        """From what has come so far. The trigger's job solves it all again from the archive."""
        joined = self._joined
        if now < self._rest_until or now - max(joined.values(), default=-np.inf) > _EAGER:
            return
        if self._budget.is_spent(now):
            return
        relocator, known = self._relocator, self._network.channels.known[:]
        placed = {s.station_code for s, _ in known if s.station_code in relocator.names.sites}
        voters = [station for station, at in joined.items() if now - at < _LOOK_BACK / SECOND]
        stations = around(voters, placed, relocator.names.sites)
        span = Span(self._front - _LOOK_BACK, self._front + _FUTURE)
        share = Span(span.start + _LEAD, span.end)
        began, used = time.monotonic(), time.thread_time()
        found = relocator.solver.find(self._recent.segments(stations, span), share)
        if found:
            # The locations that follow each other within seconds are one change.
            if not self._writer or now - self._writer[1] > _LOOK_BACK / SECOND:
                self._writer = CatalogueWriter(self._home, relocator, as_one=True), now
            change = Detection(found, share, stations, False, source="first locations")
            self._writer[0].submit(change)
        self._budget.spend(now, round(1000 * (time.thread_time() - used)))
        spent = time.monotonic() - began
        self._rest_until = now + spent + max(_REST - spent, spent / 2)

    def _advance(self, now: float) -> int:
        """Time is the data's own, by the middle channel of those that come. Returns up to when
        the triggers can be settled."""
        progress = self._network.channels.bank.progress()
        lack = len(progress) - len(self._progress)
        has_moved = progress > np.pad(self._progress, (0, lack), constant_values=NEVER)
        self._moved_at = np.where(has_moved, now, np.pad(self._moved_at, (0, lack)))
        self._progress = progress
        coming = progress[(self._moved_at > now - self._settings.wait) & (progress > NEVER)]
        if not len(coming):
            return int(progress.max(initial=NEVER)) + SECOND
        self._front = int(np.sort(coming)[len(coming) // 2])
        return self._front - round(self._settings.wait * SECOND)

    def _settle(self, time: int) -> None:
        if self._front != NEVER:
            self._ended += self._network.settle(time)
        while self._ended:  # each is kept until the database has it
            trigger = self._ended[0]
            window = triggers.window_of(trigger, self._settings)
            windows.post(self._home, trigger, window, triggers.OURS, window.end - self._front)
            log.info("trigger at %s, by %s", format_time(trigger.on), ", ".join(trigger.zones[:5]))
            self._counts["triggers"] += 1
            self._ended.popleft()

    def _refresh(self) -> None:
        self._intake.refresh()
        before, self._relocator = self._relocator, Relocator(self._home)
        with Session(self._home.engine) as session:
            groups = setup.groups(session, self._settings, self._relocator.names)
        if (groups, self._relocator.names.sites) != (self._groups, before.names.sites):
            self._groups = groups
            self._network.regroup(groups)
