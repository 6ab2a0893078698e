"""The earthquakes. Every report of one is kept as an origin, and one origin is preferred."""

import re
from collections.abc import Collection, Generator
from dataclasses import fields, replace
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import Session

from centre_agent.earth.geodesy import distance_km
from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store.schema import Event, Origin
from protocol.spans import ALL_TIME, Span
from protocol.times import SECOND, format_time, to_datetime

_PLAIN = [field.name for field in fields(Hypocentre) if field.name != "mechanism"]
RECORD = (
    *("id", "time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "region"),
    *("author", "status", "stations", "p_readings", "s_readings", "rms_s", "gap_deg"),
    *("p_azimuth", "p_plunge", "t_azimuth", "t_plunge"),
)
_FARTHEST_REVISION = 600 * SECOND  # beyond it, an author has used the same reference again


class Quake(NamedTuple):
    """An event, as its preferred origin has it."""

    id: int
    name: str  # unique and lasting, for folders and links
    hypocentre: Hypocentre


class Entry(NamedTuple):
    quake: Quake
    is_new: bool
    has_changed: bool


class Nearness(NamedTuple):
    seconds: float
    km: float


_SAME_TIME = SECOND // 100
_ROUGH = Nearness(60, 300)
_OUR_NAME = re.compile(r"\d{8}T\d{6}(-\d+)?")


def quakes(session: Session, window: Span = ALL_TIME) -> list[Quake]:
    during = (Origin.time >= window.start) & (Origin.time < window.end)
    return list(search(session, during, Origin.time))


def search(
    session: Session, which: ColumnElement[bool], order: Any
) -> Generator[Quake, None, None]:
    """By conditions on the event and its preferred origin. Rows are read only as they are taken."""
    query = _preferred().where(which, ~Origin.withdrawn).order_by(order, Origin.id)
    with session.execute(query, execution_options={"yield_per": 500}) as rows:
        yield from (_quake(*row) for row in rows)


def quake(session: Session, event: int) -> Quake:
    return _quake(*session.execute(_preferred().where(Event.id == event)).one())


def as_record(quake: Quake) -> dict[str, Any]:
    """For CSV and JSON."""
    h = quake.hypocentre
    values = (
        *(quake.name, format_time(h.time), h.latitude, h.longitude, h.depth, h.magnitude),
        *(h.magnitude_type, h.region, h.author, "reviewed" if h.reviewed else "automatic"),
        *(h.stations, h.p_readings, h.s_readings, h.rms, h.gap),
        *(
            [round(angle, 1) for axis in h.mechanism for angle in axis]
            if h.mechanism
            else [None] * 4
        ),
    )
    return dict(zip(RECORD, values, strict=True))


def listed(session: Session, reports: Collection[Hypocentre]) -> set[int]:
    """The events that some of the reports are plainly of, by their times to the centisecond."""
    times = {report.time // _SAME_TIME for report in reports}
    first, last = min(times, default=0), max(times, default=0)
    during = Origin.time.between(first * _SAME_TIME, (last + 1) * _SAME_TIME)
    known = session.execute(select(Origin.time, Origin.event_id).where(during))
    return {event for time, event in known if time // _SAME_TIME in times}


def last_report(session: Session, reference: str) -> Hypocentre | None:
    query = select(Origin).filter_by(reference=reference).order_by(Origin.id.desc()).limit(1)
    origin = session.scalar(query)
    return _hypocentre(origin) if origin else None


def enter(
    session: Session, report: Hypocentre, same: Nearness, apart: Collection[int] = ()
) -> Entry:
    """Add a report to the event it is of, or begin one. Call this within `jobs.writing`.

    The events in `apart` have other rows of the same list, so mere nearness does not count.
    """
    during = Origin.time.between(report.time - _FARTHEST_REVISION, report.time + _FARTHEST_REVISION)
    near = list(session.scalars(select(Origin).where(during).order_by(Origin.id)))
    event_id = _match(report, near, same, apart)
    if event_id is None:
        session.add(event := Event(name=_free_name(session, report.time)))
        session.flush()
        session.add(_origin(report, event.id, preferred=True))
        return Entry(Quake(event.id, event.name, report), True, True)
    origins = list(session.scalars(select(Origin).filter_by(event_id=event_id).order_by(Origin.id)))
    if repeated := next((origin for origin in origins if _repeats(report, origin)), None):
        if report.issued and repeated.issued:
            repeated.issued = max(report.issued, repeated.issued)
    else:
        origins.append(_origin(report, event_id, preferred=False))
        session.add(origins[-1])
    best = _best(origins)
    has_changed = not best.preferred
    for origin in origins:
        origin.preferred = origin is best
    return Entry(_quake(session.get_one(Event, event_id).name, best), False, has_changed)


def _repeats(report: Hypocentre, origin: Origin) -> bool:
    return replace(report, issued=origin.issued, region=origin.region) == _hypocentre(origin)


def _match(
    report: Hypocentre, near: list[Origin], same: Nearness, apart: Collection[int]
) -> int | None:
    named = [origin for origin in near if report.reference and origin.reference]
    for origin in named:
        # A bare number may be another author's for another event; a URI cannot.
        is_unique = ":" in report.reference or (report.author and origin.author == report.author)
        if origin.reference == report.reference and (is_unique or _is_near(report, origin, _ROUGH)):
            return origin.event_id
    for origin in near:
        if _is_near(report, origin, same._replace(seconds=_SAME_TIME / SECOND)):
            return origin.event_id
    others = {origin.event_id for origin in named if _is_named_apart(report, origin)}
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
    return is_then and distance_km(report, origin) <= same.km


def _best(origins: list[Origin]) -> Origin:
    """The latest word that stands, unless it is plainly the lesser. `origins` are as they came."""

    def is_later(a: Origin, b: Origin) -> bool:
        if a.issued and b.issued and a.issued != b.issued:
            return a.issued > b.issued
        return origins.index(a) > origins.index(b)

    def withdraws(a: Origin, b: Origin) -> bool:
        is_theirs = a.author == b.author or (":" in a.reference and a.reference == b.reference)
        return bool(a.withdrawn and is_theirs and is_later(a, b))

    def worth(origin: Origin) -> tuple[bool, bool]:
        return origin.magnitude is not None, origin.reviewed

    standing = [b for b in origins if not (b.withdrawn or any(withdraws(a, b) for a in origins))]
    best, *rest = standing or [origin for origin in origins if origin.withdrawn]
    for origin in rest:
        if (worth(origin), is_later(origin, best)) > (worth(best), False):
            best = origin
    return best


def _free_name(session: Session, time: int) -> str:
    stem = name = f"{to_datetime(time):%Y%m%dT%H%M%S}"
    count = 1
    while session.scalar(select(Event.id).filter_by(name=name)):
        count += 1
        name = f"{stem}-{count}"
    return name


def _preferred() -> Select[str, Origin]:
    return select(Event.name, Origin).join(Origin).where(Origin.preferred)


def _quake(name: str, origin: Origin) -> Quake:
    return Quake(origin.event_id, name, _hypocentre(origin))


def _hypocentre(origin: Origin) -> Hypocentre:
    axes = origin.axes
    mechanism = Mechanism(Axis(*axes[:2]), Axis(*axes[2:])) if axes else None
    return Hypocentre(**{name: getattr(origin, name) for name in _PLAIN}, mechanism=mechanism)


def _origin(report: Hypocentre, event: int, *, preferred: bool) -> Origin:
    axes = [angle for axis in report.mechanism or () for angle in axis]
    return Origin(
        **{name: getattr(report, name) for name in _PLAIN},
        axes=axes,
        event_id=event,
        preferred=preferred,
    )
