"""Knows our own exports when they are imported again, so that only what was changed is news."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sqlalchemy.orm import Session

from centre_agent.events.changes import ChangeContext
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import ARRIVALS, Pick, Rank
from centre_agent.store import catalogue
from centre_agent.store.catalogue import readings, tensors
from centre_agent.store.catalogue.origins import place_of
from centre_agent.store.catalogue.preference import EventRecords
from centre_agent.store.inventory.names import Names


@dataclass(frozen=True)
class Export:
    """What an event has had, to compare a report with. An export may be older than the event."""

    names: Names
    picks: Sequence[Pick]
    has_tensor: bool  # whose mechanism QuakeML prefers
    is_exact: bool  # it goes by our name for the event, and keeps authors and all digits

    @classmethod
    def of(
        cls,
        session: Session,
        context: ChangeContext,
        event: int,
        report: Hypocentre,
        is_among_picks: bool,
    ) -> Self | None:
        """None if the report does not look like one of ours."""
        name = report.reference.removeprefix("smi:local/")
        is_named = bool(name) and name == catalogue.name_of(session, event)
        if not (is_named or is_among_picks):
            return None
        names = context.names
        had = [*readings.ever(session, event), *readings.standing(session, event, names)]
        found = cls(names, had, bool(tensors.of(session, event)), is_named)
        if is_named or report.author in (context.home.settings.name, "auto"):
            return found
        # A WIN pick file gives all its picks to an analyst, under the name of its origin's author.
        if not report.picks or any(pick.rank is not Rank.ANALYST for pick in report.picks):
            return None
        agencies = {"_".join(pick.author.split()) for pick in had if pick.rank is Rank.AGENCY}
        return found if report.author in agencies or not found.new_picks(report.picks) else None

    def new_picks(self, picks: Sequence[Pick]) -> tuple[Pick, ...]:
        """An agency's replace all that it had sent, so they are taken together or not at all."""
        known = set(map(self._key, self.picks))
        new = {pick for pick in picks if self._key(pick) not in known}
        agencies = {pick.author for pick in new if pick.rank is Rank.AGENCY}
        return tuple(
            p for p in picks if p in new or (p.rank is Rank.AGENCY and p.author in agencies)
        )

    def has(self, report: Hypocentre, records: EventRecords) -> bool:
        """Whether the event has had the report's solution. It has only its `new_picks`."""
        if not self.is_exact:  # so its numbers are rounded
            return not report.picks
        place = report.time // 1000, *place_of(report), report.depth
        origins = [
            o
            for o in records.origins
            if (o.time // 1000, o.latitude, o.longitude, o.depth) == place
        ]
        types = {"", records.event_type, *(origin.reported_type for origin in origins)}
        types |= {decision.event_type for decision in records.decisions}
        return (
            bool(origins)
            and (not report.mechanism or any(origin.axes for origin in origins) or self.has_tensor)
            and report.magnitude in {None, *(row.value for row in records.magnitudes)}
            and (records.is_withdrawn if report.withdrawn else report.event_type in types)
        )

    def _key(self, pick: Pick) -> tuple[object, ...]:
        """WIN's files keep milliseconds, and know no network."""
        station = self.names.station(pick.station).rpartition(".")[2]
        key = station, pick.phase, pick.phase in ARRIVALS and round(pick.time, -6), pick.polarity
        return (*key, pick.rank, pick.is_usable, pick.uncertainty) if self.is_exact else key
