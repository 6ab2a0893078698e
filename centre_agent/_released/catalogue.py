"""The functions by which programs wrote to the catalogue's tables, over `catalogue.writing`.

As ever, they queue nothing, and what they add can be undone only if it names a merge.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick
from centre_agent.store import catalogue
from centre_agent.store.catalogue import EventSummary, history, readings, writing
from centre_agent.store.catalogue.matching import Nearness, find
from centre_agent.store.catalogue.origins import Method, hypocentre_of, says_the_same
from centre_agent.store.catalogue.preference import REJECTED, EventRecords
from centre_agent.store.schema.catalogue import Decision, MagnitudeRow, Merge, Origin, PickRow


class Entry(NamedTuple):
    quake: EventSummary
    is_new: bool
    has_changed: bool


def take(
    session: Session, report: Hypocentre, same: Nearness, apart: Collection[int] = ()
) -> tuple[Entry, bool]:
    known = find(session, report, same, apart)
    event = known or writing.begin_event(session, report.time)
    if is_added := not (known and is_repeat(session, event, report)):
        add(session, event, report)
    return prefer(session, event)._replace(is_new=not known), is_added


def is_repeat(session: Session, event: int, report: Hypocentre) -> bool:
    repeated = EventRecords.of(session, event).repeated(report)
    if repeated and report.issued and repeated.issued:
        repeated.issued = max(report.issued, repeated.issued)
    return repeated is not None


def add(
    session: Session, event: int, report: Hypocentre, merge: int | None = None, *, own: bool = False
) -> None:
    if own and report.reviewed and report.withdrawn:  # which was how to reject an event
        blank = dict.fromkeys(("event_type", "author"), "")
        session.add(Decision(event_id=event, merge_id=merge, after=0, verdict=REJECTED, **blank))
    else:
        ours = Method.LOCATION if report.reviewed or report.evidence is None else Method.DETECTION
        writing.add_origin(session, event, merge, report, ours if own else Method.REPORT)
    _note(session, event, merge)


def set_own(session: Session, event: int, solution: Hypocentre) -> Entry:
    if news := EventRecords.of(session, event).as_news(solution):
        add(session, event, news, own=True)
    return prefer(session, event)


def forget_rejection(session: Session, event: int) -> None:
    session.execute(delete(Decision).filter_by(event_id=event, verdict=REJECTED))


def prefer(session: Session, event: int) -> Entry:
    was = session.scalar(select(Origin).filter_by(event_id=event, preferred=True))
    before = was and (was.id, hypocentre_of(was))
    best = writing.settle(session, event).preferred
    return Entry(catalogue.quake(session, event), False, before != (best.id, hypocentre_of(best)))


def add_readings(session: Session, event: int, picks: Iterable[Pick], merge: int | None) -> None:
    if merge is None:
        replace_own(session, event, list(picks), ())
    else:
        writing.add_picks(session, event, merge, picks, own=False)
        _note(session, event, merge)


def replace_own(
    session: Session, event: int, picks: Sequence[Pick], stations: Collection[str] | None = None
) -> None:
    known = [] if stations is None else readings.by_merge(session, event).get(readings.OWN, [])
    kept = [pick for pick in known if pick.station not in (stations or ())]
    own = {"event_id": event, "is_own": True}
    latest = session.scalar(select(func.max(PickRow.merge_id)).filter_by(**own))
    session.execute(delete(PickRow).filter_by(**own, merge_id=latest))
    writing.add_picks(session, event, latest, [*kept, *picks], own=True)


def begin_merge(session: Session, source: str, now: int) -> int:
    return writing.begin_change(session, "", "", source, now)


def begin_review(session: Session, operator: str, event_name: str, now: int) -> int:
    return writing.begin_change(session, "", operator, f"{operator}: {event_name}", now)


def is_review(merge: Merge, event_name: str) -> bool:
    return merge.source.endswith(f": {event_name}")


def save(session: Session, event: int, record: dict[str, Any]) -> None:
    writing.add_tensor(session, event, None, record, "")


def best_of(origins: list[Origin]) -> Origin:
    sized = (origin for origin in origins if origin.magnitude is not None)
    sizes = [MagnitudeRow(origin_id=origin.id, is_main=True) for origin in sized]
    decided = (origin for origin in origins if origin.verdict or is_rejection(origin))
    return next(decided, None) or EventRecords(origins, sizes).preferred


def is_rejection(origin: Origin) -> bool:
    return origin.verdict == REJECTED or (origin.is_own and origin.reviewed and origin.withdrawn)


def repeats(report: Hypocentre, origin: Origin) -> bool:
    return says_the_same(replace(report, other_magnitudes=()), hypocentre_of(origin))


def _note(session: Session, event: int, merge: int | None) -> None:
    """An undo finds a merge's events by their revisions."""
    if merge and history.latest_change(session, event) != merge:
        entry = session.get_one(Merge, merge)
        writing.add_revision(session, event, merge, (), entry.author, entry.time)
