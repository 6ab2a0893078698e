"""What the centre does unasked with a station on the line: jobs, triggers, a live stream."""

import logging
import math
import threading
from functools import partial

from sqlalchemy.orm import Session

from centre_agent.dialup import turns
from centre_agent.dialup.agenda import Agenda
from centre_agent.dialup.collector import Collector, PendingRequest
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.stream import StreamIntake
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.archive import Added
from centre_agent.store.archive.upkeep import keeps_from
from centre_agent.store.locks import insert_new
from centre_agent.store.schema import StationNotice
from protocol.chunk import Chunk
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
from protocol.streams import StreamId
from protocol.text import printable
from protocol.times import DAY, LIMIT, format_time

log = logging.getLogger(__name__)

_LOOK_SECONDS = 2.0  # for new jobs
_ROUTINE = Priority.NORMAL - 10  # for the triggers of a station that has not called about them
_QUIET_SECONDS = 15.0  # then something must be said, or both ends would take the call for dead
_HEALTH_SECONDS = 300.0
_MOST_SPANS = 20_000  # in one request

# Listing what is held of a whole buffer is slow. When hundreds of stations connect at once, they
# take turns at it, and stream meanwhile.
_backfilling = threading.Lock()
# And at writing: SQLite serves waiting writers in no order, and the archiver would be one of many.
_writing = threading.Lock()


class CallHandler(Collector):
    """With no `agenda`, the station has called; it is claimed once it has proven its key."""

    def __init__(
        self, home: Home, station: str, *, live: bool, agenda: Agenda | None = None
    ) -> None:
        # It drains the log only when the call begins: the station knows what it has sent since.
        super().__init__(station, Ledger(home.archive, home.engine), [], clock=home.clock)
        self._home, self._wants_live, self._agenda = home, live, agenda
        self._was_called = agenda is not None
        self._stream = StreamIntake(home, self._ledger)
        self._has_claim = False
        self.has_begun = False  # which it does once the station has proven its key
        self._look_at = self._heard_at = self._health_at = math.inf

    def close(self) -> None:
        """Give up a claim of its own."""

        def release() -> None:
            with jobs.writing(self._home.engine) as session:
                turns.release(self._home, session, self.station, not_before=0, note="")

        if self._has_claim:
            self._has_claim = False
            self._home.presence.owe(release)

    def deadline(self) -> float:
        return self._look_at

    def handle(self, message: Message, now: float) -> None:
        self._heard_at = now
        errand = self._asked.get(message.number)
        if isinstance(message.body, Hail):
            if message.body.stay_up and not self._wants_live:
                self._wants_live = True
                self._warn_if_unwatched()
        elif errand and isinstance(errand.request, Follow) and isinstance(message.body, Notices):
            self._collect(message.body.notices)
        else:
            super().handle(message, now)
            if self.finished:  # rather than call again for what has come due meanwhile
                self._take_jobs()

    def next_message(self, room: int, now: float) -> Message | None:
        if not self.has_begun:
            self.has_begun = True
            self._begin(now)
        elif now >= self._look_at:
            self._look(now)
        request = self._waiting[0].request if self._waiting else None
        if not (self.live and isinstance(request, Fetch) and request.priority == Priority.BACKFILL):
            return super().next_message(room, now)
        if not _backfilling.acquire(blocking=False):
            return None
        try:
            return super().next_message(room, now)
        finally:
            _backfilling.release()

    def _enter(self, chunk: Chunk) -> Added:
        return (self._stream if self.live else self._ledger).enter(chunk)

    def _warn_if_unwatched(self) -> None:
        if self._home.settings.detect.live and self.station not in Directory(self._home).live():
            log.warning(
                "%s streams, but is not watched for earthquakes; add it again with --live",
                self.station,
            )

    def _begin(self, now: float) -> None:
        self._look_at = now + _LOOK_SECONDS
        self._home.archiver.drain(self.station)
        self._take_jobs()
        if self._wants_live:
            # Following first, so that whatever the backfill does not see is on its way already.
            wait = self._home.settings.seedlink.longest_wait
            self.add(PendingRequest(Follow(within=int(wait) * self._home.serves_seedlink)))
            self.add(PendingRequest(AskHoldings(), then=self._backfill))
            self.live, self._heard_at, self._health_at = True, now, now + _HEALTH_SECONDS
            return
        if self._agenda and self._agenda.wants_survey:
            self.add(PendingRequest(AskHoldings(), then=self._agenda.note_holdings))
        self.add(PendingRequest(AskNotices(), then=self._noticed))

    def _take_jobs(self) -> None:
        if not self._agenda:
            with _writing:
                self._has_claim |= turns.claim(self._home, self.station)
            self._agenda = Agenda(self._home, self.station) if self._has_claim else None
        for errand in self._agenda.take() if self._agenda else ():
            self.add(errand)

    def _look(self, now: float) -> None:
        self._look_at = now + _LOOK_SECONDS
        if not (self.live and self._agenda) or turns.has_due_jobs(self._home, self.station, now):
            self._take_jobs()
        if now >= self._health_at:
            self._health_at = now + _HEALTH_SECONDS
            self.add(PendingRequest(AskClock()))
            self.add(PendingRequest(AskStatus()))
        elif self.live and now - self._heard_at >= _QUIET_SECONDS:
            self._heard_at = now
            self.add(PendingRequest(AskClock()))

    def _backfill(self, errand: PendingRequest) -> None:
        if self._agenda:
            with _writing:
                self._agenda.note_holdings(errand)
        if isinstance(errand.answer, Holdings):
            held = SpanSet(span for holding in errand.answer.streams for span in holding.spans)
            # Not what retention has removed.
            now, rules = self._home.clock(), self._home.settings.archive
            oldest = min(
                (keeps_from(rules, h.stream, now) for h in errand.answer.streams), default=0
            )
            if held := held.within((round(max(oldest, -LIMIT)), LIMIT)):
                streams = [holding.stream for holding in errand.answer.streams]
                self._stream.expect(streams, held.extent.start)
                self._ask_for(streams, held.extent)

    def _ask_for(self, streams: list[StreamId], window: Span) -> None:
        """In parts, the latest first, if the archive has too many gaps for one request."""
        fetch = Fetch(window, priority=Priority.BACKFILL)
        # Only counted here. The request states what is held when its turn comes.
        spans = sum(len(each.spans) for each in self._home.archive.index.holdings(streams, window))
        if spans > _MOST_SPANS and window.length > DAY:
            middle = window.start + window.length // 2
            self._ask_for(streams, Span(middle, window.end))
            self._ask_for(streams, Span(window.start, middle))
        else:
            self.add(PendingRequest(fetch))

    def _noticed(self, errand: PendingRequest) -> None:
        if isinstance(errand.answer, Notices):
            self._collect(errand.answer.notices)

    def _collect(self, notices: list[Notice]) -> None:
        """A notice is acknowledged only when it, and its samples, are on disk."""
        store_notices(self._home, self.station, notices)
        if alarms := [notice.number for notice in notices if not notice.window]:
            self.add(PendingRequest(Acknowledge(alarms)))
        is_routine = self._was_called and not self.live
        if is_routine and not self._home.settings.calls.triggers:
            return
        for number, moment, _, window in reversed(notices):
            if window:
                priority = _ROUTINE if is_routine else Priority.URGENT
                fetch = Fetch(window, priority=priority, arrival=moment)
                self.add(PendingRequest(fetch, then=partial(self._fetched, number)))

    def _fetched(self, number: int, errand: PendingRequest) -> None:
        if isinstance(errand.answer, Done):
            self._home.archiver.drain(self.station)  # the stream may have brought some of it
            self.add(PendingRequest(Acknowledge([number])))


def store_notices(home: Home, station: str, notices: list[Notice]) -> None:
    if not notices:
        return
    with Session(home.engine) as session, session.begin():
        insert = insert_new(session, StationNotice).returning(StationNotice.station)
        for number, moment, text, window in notices:
            start, end = window or (None, None)
            row = {
                "station": station,
                "time": moment,
                "number": number,
                "text": printable(text),
                "start": start,
                "end": end,
                "received": home.clock(),
            }
            if session.scalar(insert, row):
                log.info("%s at %s: %s", station, format_time(moment), printable(text))
