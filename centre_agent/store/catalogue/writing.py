"""Every statement that changes the catalogue's tables. Only `events.writer` may call these.

Each is for use within `jobs.writing`. After adding or removing records, call `settle`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from sqlalchemy import delete, func, insert, select, update
from sqlalchemy.orm import Session

from centre_agent.formats.event_types import UNLISTED
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick
from centre_agent.store.catalogue.history import Difference
from centre_agent.store.catalogue.origins import magnitude_of, origin_of, says_the_same
from centre_agent.store.catalogue.preference import ACCEPTED, EventRecords
from centre_agent.store.schema.catalogue import (
    Decision,
    Event,
    MagnitudeRow,
    Merge,
    Method,
    MomentTensor,
    Origin,
    PickRow,
    Revision,
    TensorRow,
)
from protocol.times import to_datetime

_PICK_FIELDS = [field.name for field in fields(Pick)]


def begin_change(session: Session, kind: str, author: str, source: str, now: int) -> int:
    """Returns its number."""
    session.add(row := Merge(time=now, source=source, kind=kind, author=author))
    session.flush()
    return row.id


def begin_event(session: Session, time: int) -> int:
    """Returns the id of a new event, which must be given an origin."""
    stem = name = f"{to_datetime(time):%Y%m%dT%H%M%S}"
    count = 1
    while session.scalar(select(Event.id).filter_by(name=name)):
        count += 1
        name = f"{stem}-{count}"
    session.add(event := Event(name=name))
    session.flush()
    return event.id


def add_origin(
    session: Session, event: int, change: int | None, h: Hypocentre, method: Method
) -> EventRecords:
    """With its magnitudes, and without its picks. Returns the rows that were added."""
    origin = origin_of(h)
    origin.event_id, origin.merge_id = event, change
    origin.method, origin.is_own = method, method != Method.REPORT
    session.add(origin)
    session.flush()
    keys = {"event_id": event, "origin_id": origin.id}
    magnitudes = [
        MagnitudeRow(**keys, **size._asdict(), is_main=not n and h.magnitude is not None)
        for n, size in enumerate(h.magnitudes)
    ]
    session.add_all(magnitudes)
    return EventRecords([origin], magnitudes)


def add_picks(
    session: Session, event: int, change: int | None, picks: Iterable[Pick], *, own: bool
) -> None:
    """Our `own` picker's take the place of all that it had read of the event."""
    keys = {"event_id": event, "merge_id": change, "is_own": own}
    if not (
        rows := [{name: getattr(pick, name) for name in _PICK_FIELDS} | keys for pick in picks]
    ):
        return
    if own:
        session.connection().execute(delete(PickRow).filter_by(**keys))
    session.connection().execute(insert(PickRow), rows)
    if own:
        _settle_picks(session, event)


def add_tensor(
    session: Session, event: int, change: int | None, record: dict[str, Any], author: str
) -> None:
    session.add(TensorRow(event_id=event, merge_id=change, record=record, author=author))
    _settle_tensor(session, event)


def add_decision(
    session: Session,
    event: int,
    change: int,
    verdict: str,
    event_type: str,
    on: EventRecords,
    picks: Iterable[Pick],
) -> None:
    """An acceptance holds in place what is preferred in `on`, and notes the picks that it has."""
    entry = session.get_one(Merge, change)
    row = Decision(event_id=event, merge_id=change, after=change, verdict=verdict)
    row.event_type, row.author, row.time = event_type, entry.author, entry.time
    if verdict == ACCEPTED:
        row.origin_id, row.magnitude_id = on.preferred.id, on.magnitude.id if on.magnitude else None
        row.reported_type = "" if on.reported_type in UNLISTED else on.reported_type
        timed = [[pick.station, pick.phase, pick.time] for pick in picks if pick.is_usable]
        row.picks = on.acceptance.picks if on.acceptance else timed
    session.add(row)


def add_revision(
    session: Session,
    event: int,
    change: int,
    differences: Sequence[Difference],
    author: str,
    now: int,
    *,
    is_undo: bool = False,
) -> None:
    row = {"event_id": event, "merge_id": change}
    more = {"is_undo": is_undo, "author": author, "time": now, "differences": list(differences)}
    session.connection().execute(insert(Revision), row | more)


def settle(session: Session, event: int, records: EventRecords | None = None) -> EventRecords:
    """Set the derived columns of an event's origins from its records, which it returns."""
    records = records or EventRecords.of(session, event)
    main = {row.origin_id: row for row in records.magnitudes if row.is_main}
    for origin in records.origins:
        is_preferred = origin is records.preferred
        size = records.magnitude if is_preferred else main.get(origin.id)
        verdict = records.verdict if is_preferred else None
        origin.preferred = is_preferred
        origin.superseded = not (is_preferred or origin in records.current)
        origin.withdrawn = records.is_withdrawn if is_preferred else origin.is_withdrawal
        origin.event_type = records.event_type if is_preferred else origin.reported_type
        origin.magnitude, origin.magnitude_type = (size.value, size.type) if size else (None, "")
        origin.magnitude_author = magnitude_of(size).credit(origin.author) if size else ""
        origin.verdict = verdict.verdict if verdict else ""
        origin.verdict_author = verdict.author if verdict else ""
        origin.verdict_time = verdict.time if verdict else None
        origin.has_news = is_preferred and _has_news(session, event, records)
    return records


def remove_change(session: Session, event: int, change: int) -> None:
    """Take a change's records out of an event. What an acceptance holds becomes that one's."""
    for table in (Decision, PickRow, TensorRow):
        session.execute(delete(table).filter_by(event_id=event, merge_id=change))
    records = EventRecords.of(session, event)
    remove_origins(session, records, [o for o in records.origins if o.merge_id == change])
    _settle_picks(session, event)
    _settle_tensor(session, event)


def remove_origins(session: Session, records: EventRecords, origins: Iterable[Origin]) -> None:
    for origin in origins:
        if holders := records.holders(origin):
            outdate(records, origin)
            origin.merge_id = holders[0].merge_id
        else:
            session.execute(delete(MagnitudeRow).filter_by(origin_id=origin.id))
            session.delete(origin)
    session.flush()


def outdate(records: EventRecords, origin: Origin) -> None:
    """Mark that what an origin rests on has been undone. That is news to whoever accepted it."""
    if not origin.is_outdated:
        origin.is_outdated = True
        for acceptance in records.holders(origin):
            acceptance.is_outdated = True


def remove_event(session: Session, event: int) -> None:
    """With all its records. No job may name it."""
    for table in (Decision, MagnitudeRow, Origin, PickRow, TensorRow, Revision):
        session.connection().execute(delete(table).filter_by(event_id=event))
    session.execute(delete(Event).filter_by(id=event))


def mark_undone(session: Session, change: int, author: str, now: int) -> None:
    session.execute(update(Merge).filter_by(id=change).values(undone=now, undone_by=author))


def _has_news(session: Session, event: int, records: EventRecords) -> bool:
    if not (acceptance := records.acceptance):
        return False
    accepted = records.reported(records.preferred)
    later = (records.reported(o) for o in records.origins if records.is_news(o.merge_id))
    picks = select(PickRow.id).where(PickRow.event_id == event, PickRow.merge_id > acceptance.after)
    return (
        acceptance.is_outdated
        or not all(says_the_same(report, accepted) for report in later)
        or session.scalar(picks.limit(1)) is not None
    )


def _settle_picks(session: Session, event: int) -> None:
    own, change = (PickRow.event_id == event) & PickRow.is_own, func.coalesce(PickRow.merge_id, 0)
    latest = session.scalar(select(func.max(change)).where(own)) or 0
    session.connection().execute(update(PickRow).where(own).values(superseded=change < latest))


def _settle_tensor(session: Session, event: int) -> None:
    latest = select(TensorRow.record).filter_by(event_id=event).order_by(TensorRow.id.desc())
    if record := session.scalar(latest.limit(1)):
        session.merge(MomentTensor(event_id=event, mw=record["mw"], record=record))
    else:
        session.execute(delete(MomentTensor).filter_by(event_id=event))
