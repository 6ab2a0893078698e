"""The numbered merges: each import or review that brought picks."""

from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.store.schema import Merge, Origin, PickRow


class Summary(NamedTuple):
    merge: Merge
    events: int
    readings: int


def begin(session: Session, source: str, now: int) -> int:
    session.add(row := Merge(time=now, source=source))
    session.flush()
    return row.id


def begin_review(session: Session, operator: str, event_name: str, now: int) -> int:
    return begin(session, f"{operator}: {event_name}", now)


def is_review(merge: Merge, event_name: str) -> bool:
    return merge.source.endswith(f": {event_name}")


def listed(session: Session, first: int = 0, most: int | None = None) -> list[Summary]:
    """The latest first."""
    chosen = select(Merge.id).order_by(Merge.id.desc()).offset(first).limit(most)
    counts = func.count(PickRow.event_id.distinct()), func.count(PickRow.id)
    query = select(Merge, *counts).outerjoin(PickRow).where(Merge.id.in_(chosen)).group_by(Merge.id)
    return [Summary(*row) for row in session.execute(query.order_by(Merge.id.desc()))]


def of_event(session: Session, event: int) -> list[Merge]:
    origins, picks = (select(t.merge_id).filter_by(event_id=event) for t in (Origin, PickRow))
    query = select(Merge).where(Merge.id.in_(origins) | Merge.id.in_(picks))
    return list(session.scalars(query.order_by(Merge.id.desc())))
