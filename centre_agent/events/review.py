"""What an operator makes of an event: other picks, a new location, its type and a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from sqlalchemy.orm import Session

from centre_agent.events.changes import Addition, Change, ChangeContext, Subject
from centre_agent.formats.event_types import checked_type
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import DELETED, FIRST_MOTION, NEW_POLARITY, NEW_TIME, Pick, Rank
from centre_agent.store import catalogue
from centre_agent.store.catalogue import history, readings
from centre_agent.store.catalogue.history import POLARITY, TIME, TYPE, VERDICT, Aspect
from centre_agent.store.catalogue.origins import Method, says_the_same
from centre_agent.store.catalogue.preference import ACCEPTED, REJECTED, EventRecords
from protocol.errors import SeisdialError, UsageError
from protocol.times import LIMIT

Action = Literal["", "relocate", "accept", "keep", "reject"]
_VERDICTS = {"accept": ACCEPTED, "keep": ACCEPTED, "reject": REJECTED}
_MOST_TOLD = 3  # conflicts in a message


class PickEdit(NamedTuple):
    """What is None stays as it is."""

    station: str
    phase: str
    time: int | None = None
    polarity: int | None = None
    deletes: bool = False


class Conflict(NamedTuple):
    aspect: Aspect
    seen: Any  # at the revision that the review was made on
    present: Any
    wanted: Any  # for a verdict, what was seen
    author: str  # of the present value

    def __str__(self) -> str:
        seen, present, wanted = map(self.aspect.worded, self[1:4])
        ours = "" if seen == wanted else f", and yours is {wanted}"
        return f"{self.author} has changed {self.aspect} from {seen} to {present}{ours}"


class ConflictError(SeisdialError):
    """Somebody has changed the same thing since the revision that a change was made on."""

    def __init__(self, conflicts: Sequence[Conflict]) -> None:
        told = "; ".join(map(str, conflicts[:_MOST_TOLD])) or "the event has changed"
        super().__init__(f"nothing was saved: {told}; look at it again")
        self.conflicts = conflicts


@dataclass(frozen=True)
class Review(Change):
    """It is entered whole, or refused: by ConflictError, UnlocatableError or UsageError.

    Edits always relocate. "accept" is of the solution that is on offer, which is the new one where
    an accepted event has news; "keep" is of the one that was accepted before.
    """

    kind = "review"
    event: int
    revision: int | None  # that it was made on; None means whichever is the latest
    action: Action = ""
    edits: Sequence[PickEdit] = ()
    event_type: str = ""

    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        if self.edits or self.action == "relocate":
            _ = context.relocator  # loaded now, and not while others wait for the lock
        return [self.event]

    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        self._check_revision(session)
        records, sets = EventRecords.of(session, self.event), readings.by_merge(session, self.event)
        known = {(p.station, p.phase): p for p in readings.counting(sets, context.names)}
        made = (_edited(edit, known.get(edit[:2]), self.author) for edit in self.edits)
        picks, origin = list(filter(None, made)), None
        if picks or self.action == "relocate":
            origin = self._solution(session, context, sets, picks)
        if origin:
            origin, shown = records.as_news(origin) or origin, records.offered
            if shown.preferred.is_own and says_the_same(origin, shown.reported(shown.preferred)):
                origin = None
        shown_type = (records.offered if self.action == "accept" else records).event_type
        return Addition(
            origin,
            Method.LOCATION,
            picks,
            verdict=self._verdict(records, has_more=bool(picks or origin)),
            keeps=self.action == "keep",
            event_type=self._type() if self._type() != shown_type else "",
        )

    def label(self, session: Session) -> str:
        what = ", ".join(filter(None, [_VERDICTS.get(self.action), self._type()]))
        name = catalogue.name_of(session, self.event)
        return self.source or f"{self.author}{f' ({what})' if what else ''}: {name}"

    def _type(self) -> str:
        try:
            return self.event_type and checked_type(self.event_type)
        except ValueError as error:
            raise UsageError(str(error)) from None

    def _verdict(self, records: EventRecords, *, has_more: bool) -> str:
        """None, if it is the one that stands and nothing has happened since."""
        verdict = _VERDICTS.get(self.action, "")
        if self.action == "keep" and not records.acceptance:
            raise UsageError("the event has no accepted solution to keep")
        if verdict == ACCEPTED and not has_more and records.offered.preferred.latitude is None:
            raise UsageError("the event has no location yet; locate it first")
        is_of_news = self.action == "accept" and records.acceptance and not has_more
        if is_of_news and records.offered.preferred.is_withdrawal and records.preferred.has_news:
            raise UsageError("its author has withdrawn it; reject it, or keep what was accepted")
        stands = verdict == records.preferred.verdict and not records.preferred.has_news
        return "" if stands and not (has_more and verdict == ACCEPTED) else verdict

    def _solution(
        self,
        session: Session,
        context: ChangeContext,
        sets: dict[int, list[Pick]],
        picks: list[Pick],
    ) -> Hypocentre | None:
        """The edits that come with a rejection are kept even if they leave too few picks."""
        from centre_agent.detect.locator import UnlocatableError

        standing = readings.counting(sets | {max(sets, default=0) + 1: picks}, context.names)
        _check_order(standing, {pick.station for pick in picks})
        are_timed = any(pick.phase != FIRST_MOTION for pick in picks)
        try:
            return context.relocator.solution(session, self.event, standing, must_locate=are_timed)
        except UnlocatableError:
            if self.action != "reject":
                raise
            return None

    def _check_revision(self, session: Session) -> None:
        """A verdict is on all that its author saw; an edit only on what it changes."""
        if self.revision is None:
            return
        if not history.has_had(session, self.event, self.revision):
            raise ConflictError(())
        wanted, conflicts = self._wanted(), []
        for (aspect, seen, present), author in history.since(session, self.event, self.revision):
            if self.action in _VERDICTS or (aspect in wanted and wanted[aspect] != present):
                conflicts.append(Conflict(aspect, seen, present, wanted.get(aspect, seen), author))
            elif (
                aspect.name == TIME and present is None and aspect._replace(name=POLARITY) in wanted
            ):
                conflicts.append(Conflict(aspect, seen, present, seen, author))
        if conflicts:
            raise ConflictError(sorted(conflicts, key=lambda each: each.aspect not in wanted))

    def _wanted(self) -> dict[Aspect, Any]:
        found: dict[Aspect, Any] = {Aspect(TYPE): self._type()} if self.event_type else {}
        if verdict := _VERDICTS.get(self.action):
            found[Aspect(VERDICT)] = f"{verdict} by {self.author}"
        for station, phase, time, polarity, deletes in self.edits:
            if deletes or time is not None:
                found[Aspect(TIME, station, phase)] = None if deletes else time
            if deletes or polarity is not None:
                found[Aspect(POLARITY, station, phase)] = None if deletes else polarity or None
        return found


def _check_order(picks: list[Pick], stations: set[str]) -> None:
    times = {(pick.station, pick.phase): pick.time for pick in picks if pick.is_usable}
    for station in sorted(stations):
        if times.get((station, "S"), LIMIT) <= times.get((station, "P"), -LIMIT):
            raise UsageError(f"{station}: S must come after P")


def _edited(edit: PickEdit, old: Pick | None, operator: str) -> Pick | None:
    """No pick is ever removed: one that is deleted gives way to a copy that has no weight."""
    old = replace(old, author=operator, rank=Rank.ANALYST) if old and not old.is_deleted else None
    if edit.deletes:
        return old and replace(old, is_usable=False, polarity=0, note=DELETED)
    if edit.time is None or edit.phase == FIRST_MOTION:  # which must keep its ray
        if edit.polarity and not old:
            raise UsageError(f"{edit.station}: a first motion needs a time for P")
        if not old or edit.polarity in (None, old.polarity):
            return None
        return replace(old, polarity=edit.polarity or 0, note=NEW_POLARITY)
    keeps_polarity = old is not None and edit.polarity is None
    return Pick(
        *(edit.station, edit.phase, edit.time),
        polarity=old.polarity if old and keeps_polarity else edit.polarity or 0,
        channel=old.channel if old else "",
        note=NEW_TIME if keeps_polarity else "",
        author=operator,
        rank=Rank.ANALYST,
    )
