"""What follows when an event has changed: its windows, its alerts, its tensor and its folder."""

from collections import Counter
from collections.abc import Iterable

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup import queue
from centre_agent.dialup.queue import Want, window_of
from centre_agent.dialup.turns import WINDOW
from centre_agent.events import folders
from centre_agent.events.changes import Addition
from centre_agent.events.windows import Cut, cuts
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.home import Home
from centre_agent.mail.alerts import announce, audience
from centre_agent.store import jobs
from centre_agent.store.catalogue import EventSummary, tensors
from centre_agent.store.jobs import State
from centre_agent.store.schema import Dialup, Job
from protocol.times import DAY, SECOND

_SLACK = 10 * SECOND  # a revision that moves a window by less is not worth a call
_REVISED = "the event was revised"


class FollowUps:
    """Queues jobs, in the transaction that changes their event."""

    def __init__(self, home: Home) -> None:
        self._home = home
        with Session(home.engine) as session:
            stations = session.scalars(select(Dialup.station).order_by(Dialup.station))
            self._sites = home.inventory.sites(stations)

    def plan(self, h: Hypocentre) -> list[Cut]:
        """The windows that the rules want of an event."""
        return cuts(h, self._home.settings.fetch, self._home.settings.window, self._sites)

    def prepare(self, reports: Iterable[Hypocentre]) -> None:
        """Have the slow travel times of distant earthquakes ready before the transaction."""
        if any(rule.window == "teleseismic" for rule in self._home.settings.fetch):
            for report in filter(lambda h: h.is_placed, reports):
                self.plan(report)

    def queue(
        self,
        session: Session,
        quake: EventSummary,
        added: Addition | None,
        *,
        has_changed: bool,
        is_new: bool = False,
        wanted: list[Cut] | None = None,
    ) -> Counter[str]:
        """Counts the jobs. `added` is None if records were taken back.

        The windows that are `wanted` are by default those of the rules.
        """
        home, h, counts = self._home, quake.hypocentre, Counter[str]()
        has_tensor = bool(added and added.tensor)  # whose maker fills the folder itself
        if has_changed and h.is_placed:
            wanted = self.plan(h) if wanted is None else wanted
            counts = _follow_up(home, session, quake, wanted, is_new, not has_tensor)
        elif has_changed and not is_new:  # it may have lost its place
            queue.cancel(home, session, (Job.event_id == quake.id) & (Job.kind == WINDOW), _REVISED)
        if added and added.wants_waveforms:
            folders.post_cut(home, session, quake, added.picks)
        if not has_tensor:
            folders.post_refresh(home, session, quake)
        return counts

    def forget(self, session: Session, event: int, undone: int) -> None:
        """Cancel the jobs of an event that goes with the change numbered `undone`."""
        its = Job.event_id == event
        if not session.scalar(select(Job.id).where(its).limit(1)):
            return
        queue.cancel(self._home, session, its, "the merge was undone")
        # The event may come again under its name, and its jobs would then pass for known.
        cancelled = its & (Job.state == State.CANCELLED)
        jobs.change(session, cancelled, key=Job.key + f" of merge {undone}")
        jobs.change(session, its, event_id=None)


def _follow_up(
    home: Home,
    session: Session,
    quake: EventSummary,
    wanted: list[Cut],
    is_new: bool,
    inverts: bool,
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
        if inverts:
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
