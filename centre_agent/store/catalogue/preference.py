"""What an event's records come to: its preferred origin and magnitude, its type and its verdict.

This depends on the records alone, so taking back a change restores what was before it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.event_types import DUPLICATE, UNLISTED
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.store.catalogue.origins import as_reported, says_the_same
from centre_agent.store.schema.catalogue import Decision, MagnitudeRow, Method, Origin
from protocol.spans import Span

ACCEPTED, REJECTED = "accepted", "rejected"


@dataclass(frozen=True)
class EventRecords:
    """One event's origins, magnitudes and decisions, each in the order in which they came."""

    origins: Sequence[Origin]
    magnitudes: Sequence[MagnitudeRow] = ()
    decisions: Sequence[Decision] = ()
    ignores_verdicts: bool = False

    @classmethod
    def of(cls, session: Session, event: int) -> Self:
        origins, magnitudes, decisions = (
            list(session.scalars(select(table).filter_by(event_id=event).order_by(table.id)))
            for table in (Origin, MagnitudeRow, Decision)
        )
        return cls(origins, magnitudes, decisions)  # type: ignore[arg-type]

    @classmethod
    def during(cls, session: Session, span: Span) -> dict[int, Self]:
        """By event, the origins in a span that are shown, with their magnitudes."""
        inside = Origin.time.between(*span) & ~Origin.superseded
        found: dict[int, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
        for origin in session.scalars(select(Origin).where(inside).order_by(Origin.id)):
            found[origin.event_id][0].append(origin)
        for row in session.scalars(select(MagnitudeRow).join(Origin).where(inside)):
            found[row.event_id][1].append(row)
        return {event: cls(*rows) for event, rows in found.items()}

    @property
    def offered(self) -> Self:
        """With the solution that an operator is shown: the accepted one, until there is news."""
        unaccepted = replace(self, ignores_verdicts=True)
        has_other = self.preferred.has_news and unaccepted.preferred.latitude is not None
        return unaccepted if has_other else self

    @cached_property
    def verdict(self) -> Decision | None:
        decisions = () if self.ignores_verdicts else reversed(self.decisions)
        return next((decision for decision in decisions if decision.verdict), None)

    @property
    def acceptance(self) -> Decision | None:
        return self.verdict if self.verdict and self.verdict.verdict == ACCEPTED else None

    @cached_property
    def preferred(self) -> Origin:
        """The accepted origin; else the best that stands; else the last that there is."""
        if self.acceptance:
            return next(o for o in self.origins if o.id == self.acceptance.origin_id)
        withdrawals = [origin for origin in self._candidates if origin.is_withdrawal]
        return self._best(self.standing or withdrawals or self.origins[-1:])

    @cached_property
    def magnitude(self) -> MagnitudeRow | None:
        """The accepted one; else the preferred origin's; else that of the best that has one."""
        if self.acceptance:
            return next((m for m in self.magnitudes if m.id == self.acceptance.magnitude_id), None)
        if (own := self._main.get(self.preferred.id)) or self.preferred.is_withdrawal:
            return own
        sized = [origin for origin in self.standing if origin.id in self._main]
        return self._main[self._best(sized).id] if sized else None

    @property
    def event_type(self) -> str:
        """An operator's word outranks any report's."""
        decided = [decision.event_type for decision in self.decisions if decision.event_type]
        return decided[-1] if decided else self.reported_type

    @cached_property
    def reported_type(self) -> str:
        """As it was accepted; else that of the best of the reports that tell one."""
        if self.acceptance:
            return self.acceptance.reported_type
        if self.preferred.is_withdrawal:
            return self.preferred.reported_type
        told = [origin for origin in self.standing if origin.reported_type]
        return self._best(told).reported_type if told else ""

    @property
    def is_withdrawn(self) -> bool:
        is_rejected = self.verdict is not None and self.verdict.verdict == REJECTED
        is_baseless = self.preferred.is_withdrawal or self.preferred.is_outdated
        is_taken_back = is_baseless and not self.acceptance
        return is_rejected or is_taken_back or self.event_type in UNLISTED

    def is_news(self, change: int | None) -> bool:
        """Whether a change came after the acceptance that stands."""
        return self.acceptance is not None and (change or 0) > self.acceptance.after

    def holders(self, origin: Origin) -> list[Decision]:
        """The acceptances, present and past, that hold an origin or its magnitude in place."""
        sizes = {row.id for row in self.magnitudes if row.origin_id == origin.id}
        return [d for d in self.decisions if d.origin_id == origin.id or d.magnitude_id in sizes]

    @cached_property
    def current(self) -> list[Origin]:
        """Those that nothing has superseded.

        Of ours, these are the latest automatic one and the latest from read picks, and any later
        one that is outdated. Of others', a report gives way only to its own repeat.
        """
        found: list[Origin] = []
        for origin in reversed(self.origins):
            if not any(self._supersedes(later, origin) for later in found):
                found.append(origin)
        return [origin for origin in reversed(found) if origin.method != Method.COPY]

    @cached_property
    def standing(self) -> list[Origin]:
        """Those that are neither superseded, outdated nor taken back by their authors."""
        return [
            origin
            for origin in self._candidates
            if not origin.is_withdrawal
            and not any(
                other.is_withdrawal and _speaks_for(other, origin) and _is_later(other, origin)
                for other in self._candidates
            )
        ]

    def as_news(self, solution: Hypocentre) -> Hypocentre | None:
        """A solution of our own as it is to be added; None if it is our latest of its kind."""
        ours = (o for o in self._candidates if o.is_own and o.reviewed == solution.reviewed)
        if not (last := next(ours, None)):
            return solution
        solution = replace(solution, evidence=solution.evidence or last.evidence)
        return None if says_the_same(solution, self.reported(last)) else solution

    def repeated(self, report: Hypocentre) -> Origin | None:
        """The origin that a report says again."""
        alike = (origin for origin in self._candidates if origin.time == report.time)
        return next((o for o in alike if says_the_same(report, self.reported(o))), None)

    def best_report(self) -> Hypocentre | None:
        """The best of others' hypocentres that stand."""
        theirs = [o for o in self.standing if not o.is_own and o.latitude is not None]
        return self.reported(self._best(theirs)) if theirs else None

    def reported(self, origin: Origin) -> Hypocentre:
        return as_reported(origin, self.magnitudes)

    @cached_property
    def _candidates(self) -> list[Origin]:
        return [origin for origin in self.current if not origin.is_outdated]

    @cached_property
    def _main(self) -> dict[int, MagnitudeRow]:
        return {row.origin_id: row for row in self.magnitudes if row.is_main}

    def _supersedes(self, later: Origin, origin: Origin) -> bool:
        if later.is_own != origin.is_own or later.method == Method.COPY:
            return False
        if later.is_outdated and not origin.is_outdated:
            return False
        if origin.is_own:
            return later.reviewed == origin.reviewed
        return later.time == origin.time and says_the_same(*map(self.reported, (later, origin)))

    def _best(self, origins: Sequence[Origin]) -> Origin:
        """The latest word, unless it is plainly the lesser."""
        best, *rest = origins
        for origin in rest:
            worth, to_beat = self._worth(origin), self._worth(best)
            if worth > to_beat or (worth == to_beat and _is_later(origin, best)):
                best = origin
        return best

    def _worth(self, origin: Origin) -> tuple[bool, ...]:
        # A relocation that measures no magnitude is lent one, and so loses nothing by that.
        is_sized = origin.id in self._main or (
            origin.method == Method.LOCATION and bool(self._main)
        )
        is_placed = origin.latitude is not None
        return is_placed, origin.is_own and origin.reviewed, is_sized, origin.reviewed


def _is_later(a: Origin, b: Origin) -> bool:
    if a.issued and b.issued and a.issued != b.issued:
        return a.issued > b.issued
    return a.id > b.id


def _speaks_for(withdrawal: Origin, origin: Origin) -> bool:
    """They have one author, or one URI. A duplicate takes back only what goes by its own name."""
    has_same_name = bool(withdrawal.reference) and withdrawal.reference == origin.reference
    if withdrawal.reported_type == DUPLICATE:
        return has_same_name
    has_same_author = (withdrawal.author, withdrawal.is_own) == (origin.author, origin.is_own)
    return has_same_author or (has_same_name and ":" in origin.reference)
