"""The earthquakes. Every report of one is kept as an origin, and one origin is preferred."""

from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any, NamedTuple

from sqlalchemy import Select, select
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


def quakes(session: Session, window: Span = ALL_TIME, *, withdrawn: bool = False) -> list[Quake]:
    query = _preferred().where(Origin.time >= window.start, Origin.time < window.end)
    if not withdrawn:
        query = query.where(~Origin.withdrawn)
    return [_quake(*row) for row in session.execute(query.order_by(Origin.time, Origin.id))]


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


def enter(
    session: Session, report: Hypocentre, same: Nearness, apart: Collection[int] = ()
) -> Entry:
    """Add a report to the event it is of, or begin one. Call this within `jobs.writing`.

    The events in `apart` came with the same bulletin, and so are others, however near they are.
    """
    during = Origin.time.between(report.time - _FARTHEST_REVISION, report.time + _FARTHEST_REVISION)
    near = list(session.scalars(select(Origin).where(during).order_by(Origin.id)))
    for origin in near:
        if origin.time == report.time and _repeats(report, origin):
            return Entry(quake(session, origin.event_id), False, False)
    event_id = _match(report, near, same, apart)
    origin = _origin(report)
    if event_id is None:
        session.add(event := Event(name=_free_name(session, report.time)))
        session.flush()
        origin.event_id, origin.preferred = event.id, True
        session.add(origin)
        return Entry(Quake(event.id, event.name, report), True, True)
    name, best = session.execute(_preferred().where(Event.id == event_id)).one()
    origin.event_id, origin.preferred = event_id, _displaces(report, best)
    best.preferred = not origin.preferred
    session.add(origin)
    return Entry(_quake(name, origin if origin.preferred else best), False, origin.preferred)


def _repeats(report: Hypocentre, origin: Origin) -> bool:
    known = _hypocentre(origin)
    return replace(report, issued=origin.issued, region=origin.region) == known


def _match(
    report: Hypocentre, near: list[Origin], same: Nearness, apart: Collection[int]
) -> int | None:
    named = [o for o in near if report.reference and o.reference]
    for origin in named:
        # A bare number may be another author's for another event; a URI cannot.
        is_unique = ":" in report.reference or (report.author and origin.author == report.author)
        if origin.reference == report.reference and (is_unique or _is_near(report, origin, same)):
            return origin.event_id
    # An author who gives two names means two events. Nameless ones may be two authors.
    others = {
        origin.event_id
        for origin in named
        if origin.author == report.author
        and (report.author or abs(origin.time - report.time) > SECOND)
    }
    candidates = [
        origin
        for origin in near
        if origin.event_id not in apart
        and origin.event_id not in others
        and _is_near(report, origin, same)
    ]
    closest = min(candidates, key=lambda origin: abs(origin.time - report.time), default=None)
    return closest.event_id if closest else None


def _is_near(report: Hypocentre, origin: Origin, same: Nearness) -> bool:
    is_then = abs(origin.time - report.time) <= same.seconds * SECOND
    return is_then and distance_km(report, origin) <= same.km


def _displaces(report: Hypocentre, best: Origin) -> bool:
    """The later word counts, unless it is plainly the lesser."""
    if report.issued and best.issued and report.issued < best.issued:
        return report.reviewed and not (best.reviewed or best.withdrawn)
    if report.withdrawn:
        return report.author == best.author or report.reference == best.reference
    if best.withdrawn or report.reviewed != best.reviewed:
        return best.withdrawn or report.reviewed
    return report.magnitude is not None or best.magnitude is None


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


def _origin(report: Hypocentre) -> Origin:
    axes = [angle for axis in report.mechanism or () for angle in axis]
    return Origin(**{name: getattr(report, name) for name in _PLAIN}, axes=axes)
