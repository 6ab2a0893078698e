"""Other people's reports as a change: their hypocentres, withdrawals and picks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sqlalchemy.orm import Session

from centre_agent.events.changes import Addition, Change, ChangeContext, Subject
from centre_agent.events.exports import Export
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import ARRIVALS, FIRST_MOTION, Pick, Rank, first_arrival
from centre_agent.formats.win_names import station_codes
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import readings, triggers
from centre_agent.store.catalogue.preference import EventRecords
from centre_agent.store.inventory.names import Names


@dataclass(frozen=True)
class Reports(Change):
    """What cannot be entered is added to the bulletin's problems."""

    kind = "import"
    bulletin: Bulletin

    @property
    def names_each_once(self) -> bool:
        return self.bulletin.is_list or self._has_picks

    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        with Session(context.home.engine) as session:
            found = [self._prepared(session, context.home, h) for h in self.bulletin.hypocentres]
            for reference, issued in self.bulletin.withdrawals:
                if report := catalogue.last_report(session, reference):
                    found.append(replace(report, withdrawn=True, issued=issued, is_outdated=False))
        return [report for report in found if report]

    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        assert isinstance(subject, Hypocentre)
        if not event:
            return _with_picks(session, Addition(subject), subject, {}, subject.is_placed)
        records, report = EventRecords.of(session, event), subject
        sets = readings.by_merge(session, event) if report.picks else {}
        exported = Export.of(session, context, event, report, self._has_picks)
        if exported:
            report = replace(report, picks=exported.new_picks(report.picks))
        if Counter(report.picks) in map(Counter, sets.values()):
            report = replace(report, picks=())
        if self._has_picks and records.preferred.is_outdated:
            addition = Addition(report)
        elif (self._has_picks and not report.is_placed) or (
            exported and self._may_be_ours(exported) and exported.has(report, records)
        ):
            addition = Addition()
        else:
            addition = Addition(report) if report.picks else _unless_repeated(report, records)
        is_placed = report.is_placed or records.preferred.latitude is not None
        return _with_picks(session, addition, report, sets, is_placed)

    def _may_be_ours(self, exported: Export) -> bool:
        """In a format that we do not write, a solution is news even if its picks are not."""
        return exported.is_exact or bool(self.bulletin.pick_file)

    @cached_property
    def _has_picks(self) -> bool:
        return any(report.picks for report in self.bulletin.hypocentres)

    def _prepared(self, session: Session, home: Home, h: Hypocentre) -> Hypocentre | None:
        """Polarities without times take those of the event that they name."""
        name = home.settings.name
        picks = [
            replace(p, rank=Rank.ANALYST) if p.rank and p.author == name else p for p in h.picks
        ]
        if picks and not h.is_placed and not h.time:
            if not (named := catalogue.named(session, h.reference)):
                problem = f"event {h.reference}: it is not known; import it first"
                self.bulletin.problems.append(problem)
                return None
            h = replace(h, time=named.hypocentre.time)
            picks = [replace(pick, time=h.time) for pick in picks]
        return replace(h, picks=tuple(picks), region=home.regions.name(h))


def add_sites(home: Home, bulletin: Bulletin) -> None:
    """Enter those of a bulletin's stations that the inventory lacks."""
    if not bulletin.sites:
        return
    with Session(home.engine) as session:
        names = Names(session)
    lacking = {n: site for n, site in bulletin.sites.items() if names.station(n) not in names.sites}
    if lacking:
        network = home.settings.win.network
        home.inventory.set_sites({next(station_codes(n, network)): s for n, s in lacking.items()})


def _unless_repeated(report: Hypocentre, records: EventRecords) -> Addition:
    """A repeat with a later date is kept, since it outranks whatever was issued in between."""
    if not (origin := records.repeated(report)):
        return Addition(report)
    is_later = report.issued and origin.issued and report.issued > origin.issued
    return Addition(report, is_repeat=True) if is_later else Addition()


def _with_picks(
    session: Session,
    addition: Addition,
    report: Hypocentre,
    known: dict[int, list[Pick]],
    is_placed: bool,
) -> Addition:
    if not (picks := report.picks):
        return addition
    is_recorded = readings.OWN in known or bool(triggers.holding(session, first_arrival(picks)))
    return replace(
        addition,
        picks=picks,
        # An author's own solution stands while there is nothing to add to it.
        relocates=bool(known) or is_recorded or not is_placed,
        wants_waveforms=not is_recorded,
        counts={
            "picks": sum(pick.phase in ARRIVALS for pick in picks),
            "motions": sum(pick.phase == FIRST_MOTION for pick in picks),
            "matched": is_recorded,
        },
    )
