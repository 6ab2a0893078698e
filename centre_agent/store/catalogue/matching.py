"""The events that a report may be of, by its reference, time and place."""

import re
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store import catalogue
from centre_agent.store.catalogue.origins import hypocentre_of
from centre_agent.store.schema.catalogue import Origin
from protocol.spans import Span
from protocol.times import SECOND


class Nearness(NamedTuple):
    seconds: float
    km: float


SAME_TIME = SECOND // 100  # the precision of most bulletins
_ROUGH = Nearness(60, 300)
_OUR_NAME = re.compile(r"\d{8}T\d{6}(-\d+)?")


def find(
    session: Session, report: Hypocentre, same: Nearness, apart: Collection[int]
) -> int | None:
    """The event that a report is of. Mere nearness does not count for those in `apart`."""
    if not report.is_placed and (known := catalogue.named(session, report.reference, report.time)):
        return known.id
    near = select(Origin).where(catalogue.revisions_of(report.time), ~Origin.superseded)
    return event_of(report, list(session.scalars(near.order_by(Origin.id))), same, apart)


def listed(session: Session, reports: Collection[Hypocentre]) -> set[int]:
    """The events that some of the reports are plainly of, by their times to the centisecond."""
    times = {report.time // SAME_TIME for report in reports}
    first, last = min(times, default=0), max(times, default=0)
    during = Origin.time.between(first * SAME_TIME, (last + 1) * SAME_TIME)
    known = session.execute(select(Origin.time, Origin.event_id).where(during, ~Origin.superseded))
    return {event for time, event in known if time // SAME_TIME in times}


def events_of(session: Session, span: Span, *, own: bool) -> set[int]:
    """Those that we found with their first P in `span`; or that others put in it."""
    time, whose = (Origin.onset, Origin.is_own) if own else (Origin.time, ~Origin.is_own)
    query = select(Origin.event_id).where(whose, time.between(*span), ~Origin.superseded)
    return set(session.scalars(query))


def events_during(session: Session, span: Span) -> set[int]:
    """Those that any origin puts in `span`."""
    query = select(Origin.event_id).where(Origin.time.between(*span), ~Origin.superseded)
    return set(session.scalars(query))


def event_of(
    report: Hypocentre, near: list[Origin], same: Nearness, apart: Collection[int]
) -> int | None:
    """By the same reference, else by the very same time, else the nearest that is not `apart`."""
    referred = [origin for origin in near if report.reference and origin.reference]
    for origin in referred:
        # A bare number may be another author's for another event; a URI cannot.
        is_unique = ":" in report.reference or (report.author and origin.author == report.author)
        if origin.reference == report.reference and (is_unique or _is_near(report, origin, _ROUGH)):
            return origin.event_id
    for origin in near:
        if _is_near(report, origin, same._replace(seconds=SAME_TIME / SECOND)):
            return origin.event_id
    others = {origin.event_id for origin in referred if _is_named_apart(report, origin)}
    candidates = [
        origin
        for origin in near
        if origin.event_id not in apart
        and origin.event_id not in others
        and _is_near(report, origin, same)
    ]
    closest = min(candidates, key=lambda origin: abs(origin.time - report.time), default=None)
    return closest.event_id if closest else None


def _is_named_apart(report: Hypocentre, origin: Origin) -> bool:
    """Two names from one author's one series mean two events. Nameless authors may be two."""
    references = report.reference, origin.reference
    series = {re.sub(r"[^:/=]*$", "", reference) for reference in references}
    if origin.author != report.author or len(series) > 1:
        return False
    if sum(bool(_OUR_NAME.fullmatch(reference)) for reference in references) == 1:
        return False
    return bool(report.author) or abs(origin.time - report.time) > SECOND


def _is_near(report: Hypocentre, origin: Origin, same: Nearness) -> bool:
    is_then = abs(origin.time - report.time) <= same.seconds * SECOND
    return is_then and not distance_km(report, hypocentre_of(origin)) > same.km  # may be unknown
