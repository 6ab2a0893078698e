"""Which of the catalogue's events some picked earthquakes are, one to one."""

import statistics
from collections.abc import Callable, Iterable, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick, first_arrival
from centre_agent.store import catalogue
from centre_agent.store.catalogue import readings
from centre_agent.store.catalogue.matching import Nearness
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema import Origin
from protocol.spans import Span
from protocol.times import SECOND

SAME_PICK = 1.5  # seconds, in the median, between two readings of one earthquake
# How far an origin's time may lie from a pick's. An event that is not located goes by its picks.
_LONGEST_WAY, _AFTER = 120 * SECOND, 20 * SECOND


def events_of(session: Session, span: Span, *, own: bool) -> set[int]:
    """Those that we found with their first P in `span`; or that others put in it."""
    time, whose = (Origin.onset, Origin.is_own) if own else (Origin.time, ~Origin.is_own)
    return set(session.scalars(select(Origin.event_id).where(whose, time.between(*span))))


def by_picks(session: Session, names: Names, report: Hypocentre) -> dict[int, float]:
    """The events about then that have picks of the same phases, and how many seconds they are off.
    It goes by the middle pick, which one wrong time does not move."""
    times = sorted(pick.time for pick in report.picks) or [report.time]
    middle, found = times[len(times) // 2], {}
    near = select(Origin.event_id).where(
        Origin.time.between(middle - _LONGEST_WAY, middle + _AFTER)
    )
    for event in set(session.scalars(near)):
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
    """By each report's place in the list. The closest pairs are made first."""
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
