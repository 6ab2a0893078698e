"""Each event's revisions: who changed what, and when."""

from collections.abc import Iterable
from itertools import dropwhile, groupby
from typing import Any, NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import FIRST_MOTION, Pick
from centre_agent.store.catalogue.preference import EventRecords
from centre_agent.store.schema.catalogue import Merge, Origin, Revision
from protocol.times import format_time

SOLUTION, MAGNITUDE, VERDICT, TYPE = "solution", "magnitude", "verdict", "type"
TIME, POLARITY = "time", "polarity"
_POLARITIES = {1: "up", -1: "down"}


class Aspect(NamedTuple):
    """One thing about an event that a change can alter."""

    name: str  # one of the constants above
    station: str = ""  # with the phase, if it is a pick's
    phase: str = ""

    def __str__(self) -> str:
        phase = "P" if self.phase == FIRST_MOTION else self.phase
        return f"the {self.name} of {phase} at {self.station}" if phase else f"the {self.name}"

    def worded(self, value: Any) -> str:
        if value is None:
            return "none"
        if self.name == TIME:
            return format_time(value)
        return _POLARITIES[value] if self.name == POLARITY else str(value)


class Difference(NamedTuple):
    aspect: Aspect
    before: Any
    after: Any

    def __str__(self) -> str:
        before, after = map(self.aspect.worded, (self.before, self.after))
        return f"{self.aspect} from {before} to {after}"


class Step(NamedTuple):
    revision: int
    merge: Merge
    is_undo: bool
    author: str
    time: int
    differences: list[Difference]  # none for the step that began the event


Values = dict[Aspect, Any]  # what has no value is left out


def revision(session: Session, event: int) -> int:
    """The number that a change to the event names, to say what it was made on."""
    query = select(func.max(Revision.id)).filter_by(event_id=event)
    return session.connection().scalar(query) or 0


def has_had(session: Session, event: int, revision: int) -> bool:
    """Whether a revision is one of this event's. One from before there were any has had 0."""
    had = select(Revision.id).filter_by(event_id=event, id=revision)
    unnumbered = select(Origin.id).filter_by(event_id=event, merge_id=None)
    query = (had if revision else unnumbered).limit(1)
    return 0 <= revision < 2**63 and session.scalar(query) is not None


def latest_change(session: Session, event: int) -> int:
    query = select(func.max(Revision.merge_id)).filter_by(event_id=event)
    return session.connection().scalar(query) or 0


def steps(session: Session, event: int, since: int = 0) -> list[Step]:
    """Those after the revision `since`, oldest first."""
    query = select(Revision, Merge).join(Merge).where(Revision.event_id == event)
    return [
        Step(
            *(row.id, merge, row.is_undo, row.author, row.time),
            [Difference(Aspect(*aspect), *values) for aspect, *values in row.differences],
        )
        for row, merge in session.execute(query.where(Revision.id > since).order_by(Revision.id))
    ]


def is_last(session: Session, event: int, change: int) -> bool:
    """Whether all that has happened to an event since a change is later changes, now undone."""
    query = select(Revision.merge_id, Revision.is_undo).filter_by(event_id=event)
    rows = session.connection().execute(query.order_by(Revision.id)).all()
    later = list(dropwhile(lambda row: row.merge_id != change, rows))
    undone = {row.merge_id for row in later if row.is_undo and row.merge_id > change}
    return all(row.merge_id == change or row.merge_id in undone for row in later)


def since(session: Session, event: int, revision: int) -> list[tuple[Difference, str]]:
    """All that differs now from a revision, each with who changed it last."""
    return _net(steps(session, event, revision))


def of_event(session: Session, event: int) -> list[Step]:
    """The event's history, oldest first, with one step for each change and each undoing."""
    found = []
    for _, parts in groupby(steps(session, event), lambda step: (step.merge.id, step.is_undo)):
        run = list(parts)
        found.append(run[-1]._replace(differences=[each for each, _ in _net(run)]))
    return found


def _net(run: Iterable[Step]) -> list[tuple[Difference, str]]:
    found: dict[Aspect, tuple[Difference, str]] = {}
    for step in run:
        for aspect, before, after in step.differences:
            first = found[aspect][0].before if aspect in found else before
            found[aspect] = Difference(aspect, first, after), step.author
    return [(each, author) for each, author in found.values() if each.before != each.after]


def values_of(records: EventRecords, picks: Iterable[Pick]) -> Values:
    """What an operator sees of an event. The solution is the one that is there to be accepted."""
    shown, verdict = records.offered, records.verdict
    size = shown.magnitude
    found: Values = {
        Aspect(SOLUTION): describe(shown.reported(shown.preferred)),
        Aspect(MAGNITUDE): size and f"{size.type or 'M'} {size.value:g}{_by(size.author)}",
        Aspect(VERDICT): verdict and f"{verdict.verdict}{_by(verdict.author)}",
        Aspect(TYPE): shown.event_type or None,
    }
    for pick in picks:
        if pick.phase in ("P", "S", FIRST_MOTION) and not pick.is_deleted:
            place = pick.station, pick.phase
            found[Aspect(TIME, *place)] = None if pick.phase == FIRST_MOTION else pick.time
            found[Aspect(POLARITY, *place)] = pick.polarity or None
    return {aspect: value for aspect, value in found.items() if value is not None}


def differences(before: Values, after: Values) -> list[Difference]:
    found = (Difference(s, before.get(s), after.get(s)) for s in before | after)
    return [each for each in found if each.before != each.after]


def describe(h: Hypocentre) -> str:
    """A solution in one line."""
    place = f"{h.latitude:.4f} {h.longitude:.4f}" if h.is_placed else "not located"
    depth = "" if h.depth is None else f" {h.depth:.2f} km"
    return f"{format_time(h.time)} {place}{depth}{_by(h.author)}" + ", withdrawn" * h.withdrawn


def _by(author: str) -> str:
    return f" by {author}" if author else ""
