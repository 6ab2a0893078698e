"""The earthquakes. Every report of one is kept as an origin, and one origin is preferred."""

from collections.abc import Collection, Generator
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, delete, select
from sqlalchemy.orm import Session, undefer

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Arrival
from centre_agent.store.catalogue.matching import SAME_TIME, Nearness, event_of
from centre_agent.store.catalogue.origins import hypocentre_of, origin_of, place_of, repeats
from centre_agent.store.catalogue.preference import best_of, is_rejection
from centre_agent.store.schema import Event, Origin, PickRow
from protocol.errors import UsageError
from protocol.spans import ALL_TIME, Span
from protocol.text import printable
from protocol.times import SECOND, format_time, to_datetime

RECORD = (
    *("id", "time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "region"),
    *("author", "status", "stations", "p_readings", "s_readings", "rms_s", "gap_deg"),
    *("p_azimuth", "p_plunge", "t_azimuth", "t_plunge"),
    *("strike", "dip", "rake", "mechanism_uncertainty_deg", "mechanism_grade"),
    *("horizontal_error_km", "depth_error_km"),
)
_FARTHEST_REVISION = 600 * SECOND  # beyond it, an author has used the same reference again


class EventSummary(NamedTuple):
    """An event, as its preferred origin has it."""

    id: int
    name: str  # unique and lasting, for folders and links
    hypocentre: Hypocentre


class Entry(NamedTuple):
    quake: EventSummary
    is_new: bool
    has_changed: bool


def quakes(
    session: Session, window: Span = ALL_TIME, stations: Collection[str] | None = None
) -> list[EventSummary]:
    """With `stations`, only those that were picked at one of them."""
    which = (Origin.time >= window.start) & (Origin.time < window.end)
    if stations is not None:
        which &= Event.id.in_(select(PickRow.event_id).where(PickRow.station.in_(stations)))
    return list(search(session, which, Origin.time))


def search(
    session: Session, which: ColumnElement[bool], order: Any
) -> Generator[EventSummary, None, None]:
    """By conditions on the event and its preferred origin. Rows are read only as they are taken."""
    query = preferred().where(which, ~Origin.withdrawn).order_by(order, Origin.id)
    with session.execute(query, execution_options={"yield_per": 500}) as rows:
        yield from (quake_of(*row) for row in rows)


def quake(session: Session, event: int) -> EventSummary:
    return quake_of(*session.execute(preferred().where(Event.id == event)).one())


def named(session: Session, name: str, near: int | None = None) -> EventSummary | None:
    """By our name for it, or by its author's."""
    theirs = select(Origin.event_id).filter_by(reference=name).order_by(Origin.id.desc())
    if near is not None:
        theirs = theirs.where(
            Origin.time.between(near - _FARTHEST_REVISION, near + _FARTHEST_REVISION)
        )
    ours = select(Event.id).filter_by(name=name.removeprefix("smi:local/"))
    event = name and (session.scalar(theirs.limit(1)) or session.scalar(ours))
    return quake(session, event) if event else None


def required(session: Session, name: str) -> EventSummary:
    if not (found := named(session, printable(name))):
        raise UsageError(f"there is no event {printable(name)}; `events` lists them")
    return found


def reports(session: Session, event: int, *, own: bool | None = None) -> list[Hypocentre]:
    """With their arrivals: the preferred one, and then from the latest back."""
    query = select(Origin).filter_by(event_id=event).options(undefer(Origin.arrivals))
    return [
        replace(hypocentre_of(origin), arrivals=tuple(Arrival(*row) for row in origin.arrivals))
        for origin in session.scalars(query.order_by(Origin.preferred.desc(), Origin.id.desc()))
        if own in (None, origin.is_own)
    ]


def as_record(quake: EventSummary) -> dict[str, Any]:
    """For CSV and JSON."""
    h = quake.hypocentre
    angles = [*h.mechanism.p, *h.mechanism.t, *h.mechanism.planes[0]] if h.mechanism else []
    values = (
        *(quake.name, format_time(h.time), *place_of(h), h.depth, h.magnitude),
        *(h.magnitude_type, h.region, h.author, "reviewed" if h.reviewed else "automatic"),
        *(h.stations, h.p_readings, h.s_readings, h.rms, h.gap),
        *([round(angle, 1) for angle in angles] if angles else (None,) * 7),
        *(h.mechanism_uncertainty, h.mechanism_grade, *h.errors),
    )
    return dict(zip(RECORD, values, strict=True))


def listed(session: Session, reports: Collection[Hypocentre]) -> set[int]:
    """The events that some of the reports are plainly of, by their times to the centisecond."""
    times = {report.time // SAME_TIME for report in reports}
    first, last = min(times, default=0), max(times, default=0)
    during = Origin.time.between(first * SAME_TIME, (last + 1) * SAME_TIME)
    known = session.execute(select(Origin.time, Origin.event_id).where(during))
    return {event for time, event in known if time // SAME_TIME in times}


def last_report(session: Session, reference: str) -> Hypocentre | None:
    query = select(Origin).filter_by(reference=reference).order_by(Origin.id.desc()).limit(1)
    origin = session.scalar(query)
    return hypocentre_of(origin) if origin else None


def take(
    session: Session, report: Hypocentre, same: Nearness, apart: Collection[int] = ()
) -> tuple[Entry, bool]:
    """Add a report to the event it is of, or begin one. Call this within `jobs.writing`.

    Also tells whether it was added, as a repeat is not. The events in `apart` have other rows of
    the same list, so mere nearness does not count.
    """
    known = find(session, report, same, apart)
    event = known or begin(session, report.time)
    if is_added := not (known and is_repeat(session, event, report)):
        add(session, event, report)
    return prefer(session, event)._replace(is_new=not known), is_added


def find(
    session: Session, report: Hypocentre, same: Nearness, apart: Collection[int]
) -> int | None:
    if not report.is_placed and (known := named(session, report.reference, report.time)):
        return known.id
    during = Origin.time.between(report.time - _FARTHEST_REVISION, report.time + _FARTHEST_REVISION)
    near = list(session.scalars(select(Origin).where(during).order_by(Origin.id)))
    return event_of(report, near, same, apart)


def begin(session: Session, time: int) -> int:
    """A new event, which must be given an origin."""
    session.add(event := Event(name=_free_name(session, time)))
    session.flush()
    return event.id


def is_repeat(session: Session, event: int, report: Hypocentre) -> bool:
    """If so, the origin that it repeats counts as issued anew."""
    repeated = next((o for o in _origins(session, event) if repeats(report, o)), None)
    if repeated and report.issued and repeated.issued:
        repeated.issued = max(report.issued, repeated.issued)
    return repeated is not None


def add(
    session: Session, event: int, report: Hypocentre, merge: int | None = None, *, own: bool = False
) -> None:
    """Without its picks. It is not preferred until `prefer` finds it the best."""
    if report.magnitude is not None and not own:
        _lend_magnitude(session, event, report)
    origin = origin_of(report)
    origin.event_id, origin.merge_id, origin.is_own = event, merge, own
    session.add(origin)


def set_own(session: Session, event: int, solution: Hypocentre) -> Entry:
    """In place of our last automatic solution, or our last reviewed one."""
    for origin in _origins(session, event):
        if origin.is_own and origin.reviewed == solution.reviewed and not is_rejection(origin):
            solution = replace(solution, evidence=solution.evidence or origin.evidence)
            if repeats(solution, origin):
                return prefer(session, event)
            session.delete(origin)
    add(session, event, solution, own=True)
    return prefer(session, event)


def forget_rejection(session: Session, event: int) -> None:
    session.execute(
        delete(Origin).filter_by(event_id=event, is_own=True, reviewed=True, withdrawn=True)
    )


def prefer(session: Session, event: int) -> Entry:
    best = best_of(origins := _origins(session, event))
    has_changed = not best.preferred
    for origin in origins:
        origin.preferred = origin is best
    return Entry(quake_of(session.get_one(Event, event).name, best), False, has_changed)


def _origins(session: Session, event: int) -> list[Origin]:
    return list(session.scalars(select(Origin).filter_by(event_id=event).order_by(Origin.id)))


def _lend_magnitude(session: Session, event: int, report: Hypocentre) -> None:
    """To our reviewed solution if it has none, as if the report had come before it."""
    for ours in _origins(session, event):
        if ours.is_own and ours.reviewed and ours.magnitude is None:
            ours.magnitude, ours.magnitude_type = report.magnitude, report.magnitude_type
            ours.preferred = False  # so that `prefer` sees a change


def _free_name(session: Session, time: int) -> str:
    stem = name = f"{to_datetime(time):%Y%m%dT%H%M%S}"
    count = 1
    while session.scalar(select(Event.id).filter_by(name=name)):
        count += 1
        name = f"{stem}-{count}"
    return name


def preferred() -> Select[str, Origin]:
    return select(Event.name, Origin).join(Origin).where(Origin.preferred)


def quake_of(name: str, origin: Origin) -> EventSummary:
    return EventSummary(origin.event_id, name, hypocentre_of(origin))
