"""The numbered changes to the catalogue. Commands and pages call each of them a merge."""

from typing import NamedTuple

from sqlalchemy import func, select, union_all
from sqlalchemy.orm import Session

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store.catalogue.preference import EventRecords
from centre_agent.store.schema.catalogue import (
    Decision,
    Event,
    Origin,
    PickRow,
    Revision,
    TensorRow,
)
from centre_agent.store.schema.catalogue import Merge as Merge

_LARGEST_ID = 2**63 - 1  # the database cannot be asked for one beyond it


class Summary(NamedTuple):
    merge: Merge
    events: int
    readings: int


def numbered(session: Session, number: int) -> Merge | None:
    """It may have been undone."""
    return session.get(Merge, number) if 0 < number <= _LARGEST_ID else None


def count(session: Session) -> int:
    """Of those that have not been undone."""
    return session.scalar(select(func.count(Merge.id)).filter_by(undone=None)) or 0


def listed(
    session: Session, first: int = 0, most: int | None = None, *, undone: bool = False
) -> list[Summary]:
    """The latest first. Those that were `undone` are left out unless they are asked for."""
    events = select(func.count(Revision.event_id.distinct())).where(Revision.merge_id == Merge.id)
    picks = select(func.count(PickRow.id)).where(PickRow.merge_id == Merge.id)
    query = select(Merge, events.scalar_subquery(), picks.scalar_subquery())
    query = query if undone else query.where(Merge.undone.is_(None))
    page = query.order_by(Merge.id.desc()).offset(first).limit(most)
    return [Summary(*row) for row in session.execute(page)]


def of_event(session: Session, event: int) -> list[Merge]:
    """Those that stand, the latest first."""
    query = select(Merge).where(Merge.id.in_(select(Revision.merge_id).filter_by(event_id=event)))
    return list(session.scalars(query.filter_by(undone=None).order_by(Merge.id.desc())))


def events_of(session: Session, number: int, most: int | None = None) -> list[int]:
    """The events that a change is part of, in order of their names."""
    touched = select(Revision.event_id).filter_by(merge_id=number)
    undone = touched.filter_by(is_undo=True)  # by an undo that was cut short
    query = select(Event.id).where(Event.id.in_(touched), Event.id.not_in(undone))
    return list(session.scalars(query.order_by(Event.name).limit(most)))


def is_all_of(session: Session, number: int, event: int) -> bool:
    """Whether an event has no records but that change's."""
    others = (
        select(table.id).where(table.event_id == event, table.merge_id.is_distinct_from(number))
        for table in (Origin, PickRow, TensorRow, Decision)
    )
    return session.connection().scalar(union_all(*others).limit(1)) is None


def with_readings(session: Session, event: int) -> list[int | None]:
    """The changes that have given an event picks or a tensor, oldest first."""
    queries = (select(table.merge_id).filter_by(event_id=event) for table in (PickRow, TensorRow))
    return sorted({n for query in queries for n in session.scalars(query)}, key=lambda n: n or 0)


def brought(session: Session, number: int, event: int) -> tuple[Hypocentre | None, int]:
    """The first origin that a change gave an event, and how many picks."""
    records = EventRecords.of(session, event)
    origins = (records.reported(o) for o in records.origins if o.merge_id == number)
    picks = select(func.count(PickRow.id)).filter_by(event_id=event, merge_id=number)
    return next(origins, None), session.scalar(picks) or 0
