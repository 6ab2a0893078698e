"""What the centre does unasked with a station on the line: triggers, orders, a live stream."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from sqlalchemy.orm import Session

from centre_agent.dialup.collector import Collector, Errand
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.orders import Orders
from centre_agent.home import Home
from centre_agent.store.schema import StationNotice
from protocol.messages import (
    Acknowledge,
    AskClock,
    AskHoldings,
    AskNotices,
    AskStatus,
    Done,
    Fetch,
    Follow,
    Hail,
    Holdings,
    Message,
    Notice,
    Notices,
    Priority,
)
from protocol.spans import Span, SpanSet
from protocol.text import printable
from protocol.times import DAY, format_time

log = logging.getLogger(__name__)

_LOOK_SECONDS = 2.0  # for new orders
_QUIET_SECONDS = 15.0  # then something must be said, or both ends would take the call for dead
_HEALTH_SECONDS = 300.0
_MOST_SPANS = 20_000


class Host(Collector):
    def __init__(
        self, home: Home, station: str, *, live: bool, clock: Callable[[], int] = time.time_ns
    ) -> None:
        super().__init__(station, Ledger(home.archive, home.engine), [], clock=clock)
        self._home, self._wants_live = home, live
        self._orders = Orders(home.engine, station)
        self._begun = False
        self._look_at = self._heard_at = self._health_at = math.inf
        self.live = False

    def deadline(self) -> float:
        return self._look_at

    def handle(self, message: Message, now: float) -> None:
        self._heard_at = now
        errand = self._asked.get(message.number)
        if isinstance(message.body, Hail):
            self._wants_live |= message.body.stay_up
        elif errand and isinstance(errand.request, Follow) and isinstance(message.body, Notices):
            self._collect(message.body.notices)
        else:
            super().handle(message, now)

    def next_message(self, room: int, now: float) -> Message | None:
        if not self._begun:
            self._begun = True
            self._begin(now)
        elif now >= self._look_at:
            self._look(now)
        return super().next_message(room, now)

    def _begin(self, now: float) -> None:
        for errand in self._orders.take():
            self.add(errand)
        if not self._wants_live:
            self.add(Errand(AskNotices(), then=self._noticed))
            return
        # Following first, so that whatever the backfill does not see is on its way already.
        self.add(Errand(Follow()))
        self.add(Errand(AskHoldings(), then=self._backfill))
        self.live, self._heard_at = True, now
        self._look_at, self._health_at = now + _LOOK_SECONDS, now + _HEALTH_SECONDS

    def _look(self, now: float) -> None:
        self._look_at = now + _LOOK_SECONDS
        for errand in self._orders.take():
            self.add(errand)
        if now >= self._health_at:
            self._health_at = now + _HEALTH_SECONDS
            self._home.archive.tidy()
            self.add(Errand(AskClock()))
            self.add(Errand(AskStatus()))
        elif now - self._heard_at >= _QUIET_SECONDS:
            self._heard_at = now
            self.add(Errand(AskClock()))

    def _backfill(self, errand: Errand) -> None:
        if isinstance(errand.answer, Holdings):
            held = SpanSet(span for holding in errand.answer.streams for span in holding.spans)
            if held:
                self._ask_for(held.extent)

    def _ask_for(self, window: Span) -> None:
        """In parts, the latest first, if the archive has too many gaps for one request."""
        fetch = Fetch(window, priority=Priority.BACKFILL)
        held = self._ledger.completed(self.station, fetch).held
        if sum(map(len, held.values())) > _MOST_SPANS and window.length > DAY:
            middle = window.start + window.length // 2
            self._ask_for(Span(middle, window.end))
            self._ask_for(Span(window.start, middle))
        else:
            self.add(Errand(fetch, then=lambda _: self._home.archive.tidy()))

    def _noticed(self, errand: Errand) -> None:
        if isinstance(errand.answer, Notices):
            self._collect(errand.answer.notices)

    def _collect(self, notices: list[Notice]) -> None:
        """A notice is acknowledged only when it, and its samples, are on disk."""
        store_notices(self._home, self.station, notices)
        if alarms := [notice.number for notice in notices if not notice.window]:
            self.add(Errand(Acknowledge(alarms)))
        for number, moment, _, window in reversed(notices):
            if window:
                fetch = Fetch(window, priority=Priority.URGENT, arrival=moment)
                self.add(Errand(fetch, then=partial(self._fetched, number)))

    def _fetched(self, number: int, errand: Errand) -> None:
        if isinstance(errand.answer, Done):
            self.add(Errand(Acknowledge([number])))


def store_notices(home: Home, station: str, notices: list[Notice]) -> None:
    with Session(home.engine) as session, session.begin():
        for number, moment, text, window in notices:
            log.info("%s at %s: %s", station, format_time(moment), printable(text))
            start, end = window or (None, None)
            key = {"station": station, "time": moment, "number": number}
            session.merge(StationNotice(**key, text=printable(text), start=start, end=end))
