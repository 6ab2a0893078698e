"""Reading the catalogue. Every report of an event is kept as an origin, and one is preferred.

All changes go through `events.writer`.
"""

from collections.abc import Collection, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import Session, undefer

from centre_agent.formats.hypocentre import Hypocentre, Magnitude
from centre_agent.formats.picks import Arrival, Pick
from centre_agent.store.catalogue.origins import hypocentre_of, magnitude_of, place_of
from centre_agent.store.catalogue.preference import ACCEPTED, EventRecords
from centre_agent.store.schema.catalogue import Decision, Event, MagnitudeRow, Origin, PickRow
from protocol.errors import UsageError
from protocol.spans import ALL_TIME, Span
from protocol.text import printable
from protocol.times import SECOND, format_time, whole_second

RECORD = (
    *("id", "time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "region"),
    *("author", "status", "stations", "p_readings", "s_readings", "rms_s", "gap_deg"),
    *("p_azimuth", "p_plunge", "t_azimuth", "t_plunge"),
    *("strike", "dip", "rake", "mechanism_uncertainty_deg", "mechanism_grade"),
    *("horizontal_error_km", "depth_error_km"),
    *("type", "magnitude_author", "read_by", "review", "reviewed_by", "reviewed_at", "has_news"),
)
_FARTHEST_REVISION = 600 * SECOND  # beyond it, an author has used the same reference again


class EventSummary(NamedTuple):
    """An event, as its preferred origin has it."""

    id: int
    name: str  # unique and lasting, for folders and links
    hypocentre: Hypocentre


def quakes(
    session: Session,
    window: Span = ALL_TIME,
    stations: Collection[str] | None = None,
    *,
    withdrawn: bool = False,
) -> list[EventSummary]:
    """The events in order of time. With `stations`, only those that were picked at one of them."""
    which = (Origin.time >= window.start) & (Origin.time < window.end)
    if stations is not None:
        picked = select(PickRow.event_id).where(PickRow.station.in_(stations), ~PickRow.superseded)
        which &= Event.id.in_(picked)
    return list(search(session, which, Origin.time, withdrawn=withdrawn))


def picked(session: Session) -> list[EventSummary]:
    """The events that have picks, in order of time."""
    return list(search(session, Event.id.in_(select(PickRow.event_id)), Origin.time))


def search(
    session: Session, which: ColumnElement[bool], order: Any, *, withdrawn: bool = False
) -> Generator[EventSummary, None, None]:
    """By conditions on the event and its preferred origin. Rows are read only as they are taken.

    Those that are `withdrawn`, rejected or do not exist are left out unless they are asked for.
    """
    query = preferred().where(which if withdrawn else which & ~Origin.withdrawn)
    query = query.order_by(order, Origin.id)
    with session.execute(query, execution_options={"yield_per": 500}) as rows:
        yield from (quake_of(*row) for row in rows)


def quake(session: Session, event: int) -> EventSummary:
    return quake_of(*session.execute(preferred().where(Event.id == event)).one())


def name_of(session: Session, event: int) -> str | None:
    """None if the event is gone."""
    return session.scalar(select(Event.name).filter_by(id=event))


def named(session: Session, name: str, near: int | None = None) -> EventSummary | None:
    """By our name for it, or by its author's."""
    theirs = select(Origin.event_id).filter_by(reference=name).order_by(Origin.id.desc())
    if near is not None:
        theirs = theirs.where(revisions_of(near))
    ours = select(Event.id).filter_by(name=name.removeprefix("smi:local/"))
    event = name and (session.scalar(theirs.limit(1)) or session.scalar(ours))
    return quake(session, event) if event else None


def required(session: Session, name: str) -> EventSummary:
    if not (found := named(session, printable(name))):
        raise UsageError(f"there is no event {printable(name)}; `events` lists them")
    return found


def reports(session: Session, event: int, *, own: bool | None = None) -> list[Hypocentre]:
    """An event's origins with their arrivals and magnitudes: the preferred, then the latest."""
    query = select(Origin).filter_by(event_id=event, superseded=False)
    query = query.options(undefer(Origin.arrivals))
    further = select(MagnitudeRow).filter_by(event_id=event, is_main=False)
    sizes = session.scalars(further.order_by(MagnitudeRow.id)).all()
    return [
        replace(
            hypocentre_of(origin),
            arrivals=tuple(Arrival(*row) for row in origin.arrivals),
            other_magnitudes=tuple(magnitude_of(m) for m in sizes if m.origin_id == origin.id),
        )
        for origin in session.scalars(query.order_by(Origin.preferred.desc(), Origin.id.desc()))
        if own in (None, origin.is_own)
    ]


def with_picks(session: Session, event: int, picks: Sequence[Pick]) -> list[Hypocentre]:
    """As `reports`, and the preferred one has these picks.

    An accepted solution has no arrival for a pick that has come or moved since it was accepted.
    """
    h, *others = reports(session, event)
    arrivals = h.arrivals
    if h.is_accepted and arrivals:
        latest = select(Decision.picks).filter_by(event_id=event, verdict=ACCEPTED)
        used = session.scalars(latest.order_by(Decision.id.desc()).limit(1)).one()
        same = {(p.station, p.phase, p.time) for p in picks} & set(map(tuple, used))
        phases = {pick[:2] for pick in same}
        arrivals = tuple(arrival for arrival in arrivals if arrival[:2] in phases)
    return [replace(h, picks=tuple(picks), arrivals=arrivals), *others]


def offered(session: Session, event: int) -> Hypocentre | None:
    """What an accepted event would be without its acceptance, if it has news."""
    records = EventRecords.of(session, event)
    if (shown := records.offered) is records:
        return None
    origin, size = shown.preferred, magnitude_of(shown.magnitude) if shown.magnitude else None
    return replace(
        shown.reported(origin),
        arrivals=tuple(Arrival(*row) for row in origin.arrivals),
        magnitude=size.value if size else None,
        magnitude_type=size.type if size else "",
        magnitude_author=size.credit(origin.author) if size else "",
        event_type=shown.event_type,
        withdrawn=shown.is_withdrawn,
    )


def magnitudes(session: Session, event: int) -> list[tuple[Magnitude, Hypocentre]]:
    """An event's magnitudes, the preferred one first, each with the origin it was found for."""
    records = EventRecords.of(session, event)
    origins = {origin.id: origin for origin in records.origins}
    shown = [m for m in records.magnitudes if not origins[m.origin_id].superseded]
    rows = dict.fromkeys(filter(None, [records.magnitude, *shown]))
    return [(magnitude_of(row), records.reported(origins[row.origin_id])) for row in rows]


def as_record(quake: EventSummary) -> dict[str, Any]:
    """For CSV and JSON."""
    h = quake.hypocentre
    angles = [*h.mechanism.p, *h.mechanism.t, *h.mechanism.planes[0]] if h.mechanism else []
    state, operator, time = h.verdict or ("unreviewed", "", None)
    values = (
        *(quake.name, format_time(h.time), *place_of(h), h.depth, h.magnitude),
        *(h.magnitude_type, h.region, h.author, "reviewed" if h.reviewed else "automatic"),
        *(h.stations, h.p_readings, h.s_readings, h.rms, h.gap),
        *([round(angle, 1) for angle in angles] if angles else (None,) * 7),
        *(h.mechanism_uncertainty, h.mechanism_grade, *h.errors),
        *(h.event_type, "" if h.magnitude is None else h.magnitude_author or h.author, h.read_by),
        *(state, operator, None if time is None else format_time(whole_second(time)), h.has_news),
    )
    return dict(zip(RECORD, values, strict=True))


def last_report(session: Session, reference: str) -> Hypocentre | None:
    """The latest that has its author's name for the event."""
    query = select(Origin).filter_by(reference=reference).order_by(Origin.id.desc()).limit(1)
    origin = session.scalar(query)
    return EventRecords.of(session, origin.event_id).reported(origin) if origin else None


def authors(session: Session, window: Span = ALL_TIME, *, own: bool = True) -> list[str]:
    """Of the origins in a window; without our `own`, the other agencies."""
    query = select(Origin.author).where(Origin.time.between(*window)).distinct()
    return sorted(filter(None, session.scalars(query if own else query.where(~Origin.is_own))))


def revisions_of(time: int) -> ColumnElement[bool]:
    """The origins that are near enough in time to be of the same event."""
    return Origin.time.between(time - _FARTHEST_REVISION, time + _FARTHEST_REVISION)


def preferred() -> Select[str, Origin]:
    return select(Event.name, Origin).join(Origin).where(Origin.preferred)


def quake_of(name: str, origin: Origin) -> EventSummary:
    return EventSummary(origin.event_id, name, hypocentre_of(origin))
