"""A station's due jobs, as requests for the call that has it on the line."""

from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup import orders, queue, turns
from centre_agent.dialup.collector import PendingRequest
from centre_agent.dialup.ledger import Ledger
from centre_agent.dialup.queue import window_of
from centre_agent.dialup.survey import load_survey
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.jobs import State
from centre_agent.store.schema import Job, StationQueue
from protocol.messages import Done, Fetch, Holding, Holdings, Priority
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import HOUR, SECOND

_MOST_OPEN = 100  # requests at once
_SURVEY_EVERY = HOUR
_FRESH = 120 * SECOND  # so long after a window's end, a digitizer may still owe some of it
_AGAIN = 30 * SECOND
_PERIOD = SECOND // 10  # the longest of the fast bands: by so much, each end may fall short
_FAST_BANDS = "FGCDHEBS"  # SEED's letters from 10 Hz up; the slower ones always lag


class Agenda:
    """Only for whoever has claimed the station."""

    def __init__(self, home: Home, station: str) -> None:
        self._home, self._station = home, station
        self._ledger = Ledger.of(home)
        with Session(home.engine) as session:
            turn = session.get_one(StationQueue, station)
        self._survey, now = load_survey(station, turn.holdings), home.clock()
        self.wants_survey = abs(now - turn.surveyed) > _SURVEY_EVERY or turn.deadline < now
        self._open: dict[int, int] = {}  # the urgency of each job that has been handed out
        self.urgency: int | None = None  # the highest of those
        self.jobs_ended = 0

    def take(self, most: int = _MOST_OPEN) -> list[PendingRequest]:
        """Jobs that are not yet in hand, the most urgent first."""
        errands = []
        for job, urgency in self._due(most):
            self._open[job.id] = urgency
            self.urgency = max(urgency, self.urgency or 0)
            if job.kind == turns.ORDER:
                errand = PendingRequest(orders.request_of(job))
            else:
                arrival = job.detail.get("arrival")
                errand = PendingRequest(Fetch(window_of(job), job.channels, urgency, arrival))
            errand.then = partial(self._answered, job)
            errands.append(errand)
        return errands

    def has_cancelled(self) -> bool:
        """Whether an operator has cancelled a job that is in hand."""
        dropped = select(Job.id).filter_by(state=State.CANCELLED, note=queue.BY_OPERATOR)
        with Session(self._home.engine) as session:
            return bool(session.scalar(dropped.where(Job.id.in_(list(self._open))).limit(1)))

    def needs_call(self) -> bool:
        """Ends, unasked, the windows that the archive turns out to hold."""
        while due := self._due(1):
            ((job, _),) = due
            if job.kind == turns.ORDER or not self._is_archived(job):
                return True
            self._end(job, State.DONE, "it was archived already")
        return False

    def note_holdings(self, errand: PendingRequest) -> None:
        if isinstance(errand.answer, Holdings):
            self._survey = queue.note_holdings(self._home, self._station, errand.answer)

    def _due(self, most: int) -> list[tuple[Job, int]]:
        turns.promote(self._home)
        first = turns.most_urgent(self._home, self._station, most)
        fresh = [(job, urgency) for job, urgency in first.items() if job not in self._open]
        # What is more urgent than all that is in hand need not wait for room.
        room, top = most - len(self._open), self.urgency or Priority.BACKFILL
        chosen = {job: u for place, (job, u) in enumerate(fresh) if place < room or u > top}
        if not chosen:
            return []
        with Session(self._home.engine) as session:
            found = {job.id: job for job in session.scalars(select(Job).where(Job.id.in_(chosen)))}
        return [(found[job], urgency) for job, urgency in chosen.items() if job in found]

    def _held(self, job: Job) -> dict[StreamId, SpanSet]:
        window = window_of(job)
        held = self._ledger.held(self._station, Fetch(window, job.channels))
        return {stream: part for stream, spans in held.items() if (part := spans.within(window))}

    def _is_archived(self, job: Job) -> bool:
        survey = self._survey
        streams = (survey.principal if job.event_id else survey.named)(job.channels)
        if not streams or job.detail.get("insist"):
            return False
        held, window = self._held(job), window_of(job)
        return all(
            each.stream in held and self._lacks_no_sample(each, held[each.stream], window)
            for each in streams
        )

    def _lacks_no_sample(self, holding: Holding, held: SpanSet, window: Span) -> bool:
        repeats = (spans.within(window) for spans in self._ledger.lacking_repeats(holding))
        return all(gaps.length * holding.rate < SECOND for gaps in (held.gaps(window), *repeats))

    def _answered(self, job: Job, errand: PendingRequest) -> None:
        if job.kind == turns.ORDER:
            orders.answer(self._home, job, errand)
        elif isinstance(errand.answer, Done):
            self._judge(job, errand.answer)
        else:
            reason = getattr(errand.answer, "reason", "the station's answer makes no sense")
            self._fail_for_good(job, reason)
        del self._open[job.id]
        self.urgency = max(list(self._open.values()), default=None)
        self.jobs_ended += 1

    def _judge(self, job: Job, done: Done) -> None:
        """The station has sent all it has, which may be less than the window."""
        window, now = window_of(job), self._home.clock()
        if window.length <= 0:
            self._end(job, State.DONE)
            return
        held = self._held(job)
        fast = [spans for stream, spans in held.items() if stream.channel[0] in _FAST_BANDS]
        is_short = any(spans.extent.end < window.end - _PERIOD for spans in fast)
        is_gone = self._survey.has_overwritten(job.channels, window)
        if (is_short or not held) and now < window.end + _FRESH:
            with jobs.writing(self._home.engine) as session:
                note = "the station had not yet recorded its end"
                open_job = (Job.id == job.id) & Job.state.in_(jobs.OPEN)
                jobs.change(session, open_job, state=State.WAITING, due=now + _AGAIN, note=note)
        elif not held and is_gone:
            self._end(job, State.EXPIRED, "the station has overwritten it")
        elif not held:
            self._end(job, State.EMPTY, "the station holds none of it")
        elif done.damaged:
            self._end(job, State.DONE, "part of it is damaged at the station")
        elif any(spans.length < window.length - 2 * _PERIOD for spans in fast):
            self._end(job, State.DONE, "partly overwritten" if is_gone else "with gaps")
        else:
            self._end(job, State.DONE)

    def _end(self, job: Job, state: State, note: str = "") -> None:
        with jobs.writing(self._home.engine) as session:
            queue.end(session, job, state, self._home.clock(), note)

    def _fail_for_good(self, job: Job, reason: str) -> None:
        """With no tries to its name, a later survey does not take it up again."""
        with jobs.writing(self._home.engine) as session:
            queue.end(session, job, State.FAILED, self._home.clock(), reason)
            jobs.change(session, Job.id == job.id, tries=0)
