"""Which event each report of a change is of: by its picks, its name, or its time and place."""

import statistics
from collections.abc import Callable, Iterable, Sequence

from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.events.changes import Change, ChangeContext, Subject
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick, first_arrival
from centre_agent.store import catalogue
from centre_agent.store.catalogue import matching, readings, triggers
from centre_agent.store.catalogue.matching import Nearness
from centre_agent.store.inventory.names import Names
from protocol.errors import UsageError
from protocol.spans import Span
from protocol.times import SECOND

SAME_PICK = 1.5  # seconds, in the median, between two readings of one earthquake
# How far an origin's time may lie from a pick's. An event that is not located goes by its picks.
_LONGEST_WAY, _AFTER = 120 * SECOND, 20 * SECOND
_EDGE = SECOND  # by which two solutions may differ on an earthquake's first P
_AROUND = 30 * SECOND  # within which the event of another author may be one that we detect


class Association:
    """Reports with picks are paired with events, one to one. The rest go by name and place."""

    def __init__(self, context: ChangeContext, change: Change, subjects: Sequence[Subject]) -> None:
        settings = context.home.settings.events
        self._context, self._change, self._subjects = context, change, subjects
        self._same = Nearness(settings.same_seconds, settings.same_km)
        self._pairs: dict[int, int] | None = None
        self.taken: set[int] = set()  # events that another of the subjects is of

    def prepare(self, session: Session) -> None:
        """Make the pairs. It may be done ahead, outside the transactions."""
        reports = {n: h for n, h in enumerate(self._subjects) if isinstance(h, Hypocentre)}
        places, same, self._pairs = [n for n, h in reports.items() if h.picks], self._same, {}
        if self._change.searched:  # our own times are better than a bulletin's
            same = same._replace(seconds=same.seconds / 2)
        if places:
            picked, names = [reports[place] for place in places], self._context.names
            pairs = pair(session, names, picked, lambda h: self._candidates(session, h), same)
            self._pairs = {places[n]: event for n, event in pairs.items()}
        if self._change.names_each_once:
            self.taken |= matching.listed(session, reports.values()) | set(self._pairs.values())

    def event_of(self, session: Session, place: int) -> int | None:
        """For the subject at that place among them. None if it is of a new event."""
        if isinstance(report := self._subjects[place], int):
            if not catalogue.name_of(session, report):
                raise UsageError("the event is gone, as what had brought it was undone")
            return report
        if self._pairs is None:
            self.prepare(session)
        assert self._pairs is not None
        if (paired := self._pairs.get(place)) and catalogue.name_of(session, paired):
            return paired
        if self._change.searched:
            return None
        # Events may have come since the pairs were made, and picks that disagree make two.
        lags = by_picks(session, self._context.names, report) if report.picks else {}
        apart = {event for event, seconds in lags.items() if seconds > SAME_PICK}
        if self._change.names_each_once:
            apart = self.taken | apart if apart else self.taken
        return matching.find(session, report, self._same, apart)

    def _candidates(self, session: Session, report: Hypocentre) -> set[int]:
        if searched := self._change.searched:
            # What we found there before, and what only others have found about then.
            share = Span(searched.start - _EDGE, searched.end + _EDGE)
            near = Span(report.time - _AROUND, report.time + _AROUND)
            theirs, ours = (matching.events_of(session, near, own=own) for own in (False, True))
            return matching.events_of(session, share, own=True) | (theirs - ours)
        if not report.is_placed and catalogue.named(session, report.reference, report.time):
            return set()
        # What has much the same picks, and what we found in the windows that hold its first P.
        lags = by_picks(session, self._context.names, report)
        alike = {event for event, seconds in lags.items() if seconds <= SAME_PICK}
        windows = triggers.holding(session, first_arrival(report.picks))
        return alike.union(*(matching.events_of(session, span, own=True) for span in windows))


def by_picks(session: Session, names: Names, report: Hypocentre) -> dict[int, float]:
    """The events about then that have picks of the same phases, and how many seconds they are off.
    It goes by the middle pick, which one wrong time does not move."""
    times = sorted(pick.time for pick in report.picks) or [report.time]
    middle, found = times[len(times) // 2], {}
    for event in matching.events_during(session, Span(middle - _LONGEST_WAY, middle + _AFTER)):
        if (seconds := _lag(report.picks, _picks(session, event), names)) is not None:
            found[event] = seconds
    return found


def pair(
    session: Session,
    names: Names,
    reports: Sequence[Hypocentre],
    candidates: Callable[[Hypocentre], Iterable[int]],
    same: Nearness,
) -> dict[int, int]:
    """Events by each report's place in the list. The closest pairs are made first."""
    offers = []
    for place, report in enumerate(reports):
        for event in candidates(report):
            known = catalogue.quake(session, event).hypocentre
            picks = _picks(session, event)
            if (seconds := _apart(report, known, picks, names, same)) is not None:
                offers.append((seconds, place, event))
    pairs: dict[int, int] = {}
    for _, place, event in sorted(offers):
        if place not in pairs and event not in pairs.values():
            pairs[place] = event
    return pairs


def _apart(
    report: Hypocentre, known: Hypocentre, picks: list[Pick], names: Names, same: Nearness
) -> float | None:
    """Picks tell best, since a location can be far off. None if they are two earthquakes."""
    if (lag := _lag(report.picks, picks, names)) is not None:
        return lag if lag <= SAME_PICK else None
    if report.is_placed and known.is_placed and distance_km(report, known) > same.km:
        return None
    lags, theirs, ours = (
        [report.time - known.time],
        first_arrival(report.picks),
        first_arrival(picks),
    )
    if theirs and ours:
        lags.append(theirs - ours)
    seconds = min(map(abs, lags)) / SECOND
    return SAME_PICK + seconds if seconds <= same.seconds else None  # behind any pair by picks


def _lag(a: Iterable[Pick], b: Iterable[Pick], names: Names) -> float | None:
    ours, theirs = (
        {(names.station(p.station), p.phase): p.time for p in each if p.phase in ("P", "S")}
        for each in (a, b)
    )
    lags = [abs(ours[key] - theirs[key]) / SECOND for key in ours.keys() & theirs.keys()]
    return statistics.median_low(lags) if len(lags) > 1 else None


def _picks(session: Session, event: int) -> list[Pick]:
    return [pick for each in readings.by_merge(session, event).values() for pick in each]
