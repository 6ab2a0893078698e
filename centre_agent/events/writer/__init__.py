"""The catalogue's one writer: it associates, appends, prefers, and queues what follows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from sqlalchemy.orm import Session

from centre_agent.events.changes import Addition, Change, ChangeContext, Outcome, Subject, Undo
from centre_agent.events.writer import undoing
from centre_agent.events.writer.association import Association
from centre_agent.events.writer.follow_ups import FollowUps
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import EventSummary, history, merges, readings, writing
from centre_agent.store.catalogue.origins import Method, hypocentre_of, says_the_same
from centre_agent.store.catalogue.preference import EventRecords
from protocol.errors import UsageError
from protocol.text import printable

if TYPE_CHECKING:
    from centre_agent.events.relocation import Relocator

_BATCH = 50  # events in a transaction, which keeps other writers waiting


class CatalogueWriter:
    """For one thread. An event is saved with its windows and its alerts, or not at all."""

    def __init__(
        self,
        home: Home,
        relocator: "Relocator | None" = None,
        *,
        author: str = "",
        as_one: bool = False,
    ) -> None:
        """`author` is that of the changes that name none; by default, the centre itself.

        With `as_one`, all that is submitted to this writer is one numbered change.
        """
        self._home, self._author, self._is_one = home, author or home.settings.name, as_one
        self._context, self._follow_ups = ChangeContext(home, relocator), FollowUps(home)
        self._number: int | None = None

    def submit(self, change: Change | Undo) -> Outcome:
        """Enter a change, or take one back. What the catalogue has already leaves no trace."""
        author = printable(change.author or self._author, 64)
        if isinstance(change, Undo):
            return self._undo(change.number, author)
        if not self._is_one:
            self._number = None
        change, outcome = replace(change, author=author), Outcome()
        subjects = change.subjects(self._context)
        association = Association(self._context, change, subjects)
        if len(subjects) > _BATCH:  # or the first transaction would take as long as all the others
            with Session(self._home.engine) as session:
                association.prepare(session)
        for first in range(0, len(subjects) or 1, _BATCH):
            batch, again = subjects[first : first + _BATCH], []
            self._follow_ups.prepare(each for each in batch if isinstance(each, Hypocentre))
            with self._transaction() as session:
                for place, subject in enumerate(batch, first):
                    event = association.event_of(session, place)
                    again += self._enter(session, change, subject, event, association, outcome)
                if first + _BATCH >= len(subjects):
                    for event, addition in change.omissions(session, outcome.events):
                        self._append(session, change, event, addition, outcome)
            for event in again:
                self._relocate(change, event, outcome)
        return outcome

    @contextmanager
    def _transaction(self) -> Iterator[Session]:
        number = self._number
        try:
            with jobs.writing(self._home.engine) as session:
                if number and (entry := merges.numbered(session, number)) and entry.undone:
                    self._number = None
                yield session
        except BaseException:
            self._number = number  # a new one was rolled back with the rest
            raise

    def _enter(
        self,
        session: Session,
        change: Change,
        subject: Subject,
        event: int | None,
        association: Association,
        outcome: Outcome,
    ) -> list[int]:
        """Returns the event, if it is to be located again."""
        addition = change.addition(session, self._context, subject, event)
        outcome.counts.update(addition.counts)
        if addition:
            quake, fate = self._append(session, change, event, addition, outcome)
        elif event:
            quake, fate = catalogue.quake(session, event), "known"
        else:
            return []
        association.taken.add(quake.id)
        outcome.events[quake.id] = quake
        outcome.counts[fate] += 1
        return [quake.id] if addition.relocates else []

    def _append(
        self, session: Session, change: Change, event: int | None, new: Addition, outcome: Outcome
    ) -> tuple[EventSummary, str]:
        """Returns the event as it then is, and what became of it, as it is counted."""
        number, before, had = self._numbered(session, change, event, outcome), None, {}
        if event:
            records = EventRecords.of(session, event)
            before = hypocentre_of(records.preferred)
            had = self._values(session, event, records, with_picks=bool(new.picks))
        else:
            assert new.origin
            event = writing.begin_event(session, new.origin.time)
        records = self._add(session, event, number, new, is_first=not before)
        has = self._values(session, event, records, with_picks=bool(new.picks)) if before else {}
        differences = history.differences(had, has)
        writing.add_revision(session, event, number, differences, change.author, self._home.clock())

        quake = catalogue.quake(session, event)
        h = quake.hypocentre
        has_changed = _differ(before, h) or bool(new.picks and not h.is_accepted)
        outcome.counts += self._follow_ups.queue(
            session, quake, new, is_new=not before, has_changed=has_changed
        )
        outcome.counts["news"] += bool(before and h.has_news and not before.has_news)
        unchanged = "known" if new.is_repeat else "lesser"
        return quake, "new" if not before else "revised" if has_changed else unchanged

    def _add(
        self, session: Session, event: int, number: int, new: Addition, *, is_first: bool
    ) -> EventRecords:
        added = None
        if new.origin:
            added = writing.add_origin(session, event, number, new.origin, new.method)
        writing.add_picks(session, event, number, new.picks, own=new.are_picks_own)
        if new.tensor:
            writing.add_tensor(session, event, number, new.tensor, self._home.settings.name)
        records = writing.settle(session, event, added if is_first else None)
        if not (new.verdict or new.event_type):
            return records
        solution = records if new.keeps else records.offered
        picks = readings.standing(session, event, self._context.names)
        writing.add_decision(session, event, number, new.verdict, new.event_type, solution, picks)
        return writing.settle(session, event)

    def _numbered(
        self, session: Session, change: Change, event: int | None, outcome: Outcome
    ) -> int:
        """The change's number. If another has overtaken it at an event, it goes on under a new
        one, so that each event's changes are in the order of their numbers."""
        if not self._number or (event and history.latest_change(session, event) > self._number):
            entry = change.kind, change.author, printable(change.label(session)), self._home.clock()
            self._number = writing.begin_change(session, *entry)
        if self._number not in outcome.numbers:
            outcome.numbers.append(self._number)
        return self._number

    def _relocate(self, change: Change, event: int, outcome: Outcome) -> None:
        """Solve outside the lock, which others wait for; and again if the event has changed."""
        from centre_agent.detect.locator import UnlocatableError

        try:
            with Session(self._home.engine) as session:
                revision = history.revision(session, event)
                found = self._context.relocator.solution(session, event)
            with self._transaction() as session:
                if history.revision(session, event) != revision:
                    found = self._context.relocator.solution(session, event)
                if news := EventRecords.of(session, event).as_news(found):
                    addition = Addition(news, Method.LOCATION)
                    outcome.events[event], _ = self._append(
                        session, change, event, addition, outcome
                    )
            outcome.counts["relocated"] += 1
        except UnlocatableError as error:
            outcome.unlocated[event] = str(error)

    def _undo(self, number: int, author: str) -> Outcome:
        """If it is cut short, it can be submitted again."""
        outcome = Outcome()
        while True:
            with jobs.writing(self._home.engine) as session:
                if not (entry := merges.numbered(session, number)):
                    raise UsageError(f"there is no merge {number}; `merges` lists them")
                if entry.undone is not None:
                    raise UsageError(f"there is no merge {number}: {entry.undone_by} has undone it")
                events = merges.events_of(session, number, _BATCH)
                for event in events:
                    self._take_back(session, entry, event, author, outcome)
                if len(events) < _BATCH:
                    writing.mark_undone(session, number, author, self._home.clock())
                    return outcome

    def _take_back(
        self, session: Session, entry: merges.Merge, event: int, author: str, outcome: Outcome
    ) -> None:
        outcome.counts["undone"] += 1
        if merges.is_all_of(session, entry.id, event):  # as for most rows of a list
            self._remove(session, event, entry.id)
            return
        before = catalogue.quake(session, event)
        had = self._values(session, event, EventRecords.of(session, event), with_picks=True)
        if not undoing.take_back(session, self._context, entry, before):
            self._remove(session, event, entry.id)
            return
        has = self._values(session, event, writing.settle(session, event), with_picks=True)
        differences, now = history.differences(had, has), self._home.clock()
        writing.add_revision(session, event, entry.id, differences, author, now, is_undo=True)
        quake = outcome.events[event] = catalogue.quake(session, event)
        has_changed = _differ(before.hypocentre, quake.hypocentre)
        outcome.counts["news"] += quake.hypocentre.has_news and not before.hypocentre.has_news
        outcome.counts += self._follow_ups.queue(session, quake, None, has_changed=has_changed)

    def _remove(self, session: Session, event: int, undone: int) -> None:
        self._follow_ups.forget(session, event, undone)
        writing.remove_event(session, event)

    def _values(
        self, session: Session, event: int, records: EventRecords, *, with_picks: bool
    ) -> history.Values:
        picks = readings.standing(session, event, self._context.names) if with_picks else ()
        return history.values_of(records, picks)


def _differ(before: Hypocentre | None, after: Hypocentre) -> bool:
    return not before or not says_the_same(replace(before, has_news=after.has_news), after)
