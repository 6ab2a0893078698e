"""Enters hypocentres in the catalogue, and with them all that the rules ask for."""

from collections import Counter
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup import queue
from centre_agent.dialup.queue import Want, window_of
from centre_agent.dialup.turns import WINDOW
from centre_agent.events.windows import Cut, cuts
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.home import Home
from centre_agent.mail.alerts import announce, audience
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import Entry, EventSummary, tensors
from centre_agent.store.catalogue.matching import Nearness
from centre_agent.store.jobs import State
from centre_agent.store.schema import Dialup, Job
from protocol.times import DAY, SECOND

_BATCH = 50  # events in a transaction, which keeps other writers waiting
_SLACK = 10 * SECOND  # a revision that moves a window by less is not worth a call
_REVISED = "the event was revised"


class Entrance:
    """Whatever changes an event passes through it, in the same transaction."""

    def __init__(self, home: Home) -> None:
        self._home, self.counts = home, Counter[str]()
        self.same = Nearness(home.settings.events.same_seconds, home.settings.events.same_km)
        with Session(home.engine) as session:
            stations = session.scalars(select(Dialup.station).order_by(Dialup.station))
            self._sites = home.inventory.sites(stations)

    def plan(self, h: Hypocentre) -> list[Cut]:
        return cuts(h, self._home.settings.fetch, self._home.settings.window, self._sites)

    def follow(
        self,
        session: Session,
        entry: Entry,
        wanted: list[Cut] | None = None,
        *,
        is_added: bool = False,
    ) -> EventSummary:
        """`is_added` if the event has got a report, which need not have changed it."""
        quake, is_new, has_changed = entry
        unchanged = "lesser" if is_added else "known"
        self.counts["new" if is_new else "revised" if has_changed else unchanged] += 1
        if has_changed and quake.hypocentre.is_placed:
            wanted = self.plan(quake.hypocentre) if wanted is None else wanted
            self.counts.update(_follow_up(self._home, session, quake, wanted, is_new=is_new))
        elif has_changed and not is_new:  # it may have lost its place
            windows = (Job.event_id == quake.id) & (Job.kind == WINDOW)
            queue.cancel(self._home, session, windows, _REVISED)
        return quake


def enter(home: Home, bulletin: Bulletin) -> Counter[str]:
    """Counts what happened. An event is saved with its windows and its alerts, or not at all."""
    entrance, reports = Entrance(home), bulletin.hypocentres
    with Session(home.engine) as session:
        met = catalogue.listed(session, reports)
        for reference, issued in bulletin.withdrawals:
            if report := catalogue.last_report(session, reference):
                reports = [*reports, replace(report, withdrawn=True, issued=issued)]
    for first in range(0, len(reports), _BATCH):
        named = [replace(h, region=home.regions.name(h)) for h in reports[first : first + _BATCH]]
        planned = [(h, entrance.plan(h) if h.is_placed else []) for h in named]
        with jobs.writing(home.engine) as session:
            for report, wanted in planned:
                apart = met if bulletin.is_list else ()
                entry, is_added = catalogue.take(session, report, entrance.same, apart)
                met.add(entry.quake.id)
                # The report itself need not be what now stands, if it withdraws another.
                stands = entry.quake.hypocentre == report
                entrance.follow(session, entry, wanted if stands else None, is_added=is_added)
    return entrance.counts


def _follow_up(
    home: Home, session: Session, quake: EventSummary, wanted: list[Cut], *, is_new: bool
) -> Counter[str]:
    age = home.clock() - quake.hypocentre.time
    if age < -DAY:  # no time zone explains that
        return Counter()
    is_stale = age > home.settings.events.stale_days * DAY
    if not is_new:
        wanted = _revise(home, session, quake, wanted)
    states = queue.add(home, session, [_want(quake, cut, is_stale) for cut in wanted])
    counts = Counter("expired" if state == State.EXPIRED else "queued" for state in states)
    if is_stale:
        counts["stale"] = bool(audience(home, quake.hypocentre))
    else:
        counts["alerts"] = announce(home, session, quake)
        tensors.post(session, home.settings.tensor, quake, home.clock())
    return counts


def _want(quake: EventSummary, cut: Cut, is_stale: bool) -> Want:
    priority = min(cut.priority, queue.STALE) if is_stale else cut.priority
    detail = {"arrival": cut.arrival}
    return Want(cut.station, cut.window, quake.name, cut.channels, priority, quake.id, detail)


def _revise(home: Home, session: Session, quake: EventSummary, wanted: list[Cut]) -> list[Cut]:
    """Keep the windows that still serve, cancel the others, and return those that are lacking."""
    lacking = {(cut.station, cut.channels): cut for cut in wanted}
    outdated = []
    for job in session.scalars(select(Job).filter_by(event_id=quake.id, kind=WINDOW)).all():
        cut = lacking.get((job.station or "", job.channels))
        start, end = window_of(job)
        if job.state == State.DONE:
            queue.export(session, job, home.clock())  # for its headers
        if cut and start - _SLACK <= cut.window.start and cut.window.end <= end + _SLACK:
            del lacking[cut.station, cut.channels]
            if job.state == State.CANCELLED and job.note == _REVISED:
                jobs.reopen(session, Job.id == job.id, max(home.clock(), end))
        else:
            outdated.append(job.id)
    queue.cancel(home, session, Job.id.in_(outdated), _REVISED)
    return list(lacking.values())
