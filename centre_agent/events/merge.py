"""Merges another's readings into the catalogue."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from sqlalchemy.orm import Session

from centre_agent.detect.locator import UnlocatableError
from centre_agent.events import pairing
from centre_agent.events.events import Entrance
from centre_agent.events.folders import post_cut
from centre_agent.events.relocation import Relocator
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.formats.picks import ARRIVALS, FIRST_MOTION, Pick, Rank, first_arrival
from centre_agent.formats.win_names import station_codes
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import merges, readings, triggers
from centre_agent.store.inventory.names import Names
from centre_agent.store.schema import TriggerRow
from protocol.spans import Span
from protocol.text import printable

_BATCH = 50  # events in a transaction, which keeps other writers waiting


def merge(home: Home, bulletin: Bulletin, source: str) -> Counter[str]:
    """Counts what happened, and gives its number as "merge". What is known leaves no trace."""
    if bulletin.sites:
        _add_sites(home, bulletin)
    merger = _Merger(home, source)
    with Session(home.engine) as session:
        reports = [r for h in bulletin.hypocentres if (r := merger.prepared(session, h, bulletin))]
        events = merger.match(session, reports)
        met = catalogue.listed(session, reports) | set(events.values())
    for first in range(0, len(reports), _BATCH):
        with jobs.writing(home.engine) as session:
            places = range(first, min(first + _BATCH, len(reports)))
            changed = [merger.enter(session, reports[n], events.get(n), met) for n in places]
        for event in filter(None, changed):
            with suppress(UnlocatableError):
                merger.relocator.relocate(event)
                merger.counts["relocated"] += 1
    return merger.counts


def _add_sites(home: Home, bulletin: Bulletin) -> None:
    """Those that we lack."""
    with Session(home.engine) as session:
        names = Names(session)
    lacking = {n: site for n, site in bulletin.sites.items() if names.station(n) not in names.sites}
    if lacking:
        network = home.settings.win.network
        home.inventory.set_sites({next(station_codes(n, network)): s for n, s in lacking.items()})


class _Merger:
    def __init__(self, home: Home, source: str) -> None:
        self._home, self._source, self.relocator = home, source, Relocator(home)
        self._number: int | None = None
        self._entrance = Entrance(home)  # apart from the relocator's, to count each event once
        self.counts = self._entrance.counts

    def prepared(self, session: Session, h: Hypocentre, bulletin: Bulletin) -> Hypocentre | None:
        """Polarities without times take those of the event that they name."""
        name = self._home.settings.name
        picks = [
            replace(p, rank=Rank.ANALYST) if p.rank and p.author == name else p for p in h.picks
        ]
        if not h.is_placed and not h.time:
            if not (named := catalogue.named(session, h.reference)):
                bulletin.problems.append(f"event {h.reference}: it is not known; import it first")
                return None
            h = replace(h, time=named.hypocentre.time)
            picks = [replace(pick, time=h.time) for pick in picks]
        return replace(h, picks=tuple(picks), region=self._home.regions.name(h))

    def match(self, session: Session, reports: list[Hypocentre]) -> dict[int, int]:
        """With the events that we found in the trigger windows that hold their first P;
        or with any whose picks are much the same."""

        def candidates(report: Hypocentre) -> set[int]:
            if not report.is_placed and catalogue.named(session, report.reference, report.time):
                return set()
            spans = (Span(row.start, row.end) for row in _windows(session, report))
            lags = pairing.by_picks(session, self.relocator.names, report)
            alike = {event for event, seconds in lags.items() if seconds <= pairing.SAME_PICK}
            return alike.union(*(pairing.events_of(session, span, own=True) for span in spans))

        same = self._entrance.same
        return pairing.pair(session, self.relocator.names, reports, candidates, same)

    def enter(
        self, session: Session, report: Hypocentre, event: int | None, met: set[int]
    ) -> int | None:
        """Returns the event if it is to be relocated."""
        known = event or self._find(session, report, met)
        event = known or catalogue.begin(session, report.time)
        met.add(event)
        sets = readings.by_merge(session, event)
        is_echo = bool(known) and report.author in (self._home.settings.name, "auto")
        if is_echo:
            report = replace(report, picks=self._unknown(report.picks, sets))
        has_picks = bool(report.picks) and Counter(report.picks) not in map(Counter, sets.values())
        has_origin = not known or (
            report.is_placed
            and (has_picks or not (is_echo or catalogue.is_repeat(session, event, report)))
        )
        if has_origin:
            catalogue.add(session, event, report, self._merge(session))
        if has_picks:
            readings.add(session, event, report.picks, self._merge(session))
            self.counts["picks"] += sum(pick.phase in ARRIVALS for pick in report.picks)
            self.counts["motions"] += sum(pick.phase == FIRST_MOTION for pick in report.picks)
        entry = catalogue.prefer(session, event)
        entry = entry._replace(is_new=not known, has_changed=entry.has_changed or has_picks)
        quake = self._entrance.follow(session, entry, is_added=has_origin)
        if not has_picks:
            return None
        is_recorded = bool(readings.OWN in sets or _windows(session, report))
        self.counts["matched"] += is_recorded
        if not is_recorded:
            post_cut(self._home, session, quake, report.picks)
        # An author's own solution stands while there is nothing to add to it.
        return event if sets or is_recorded or not quake.hypocentre.is_placed else None

    def _find(self, session: Session, report: Hypocentre, met: set[int]) -> int | None:
        """By time and place, but not an event whose picks disagree.

        `match` compared them outside this transaction, and events may have come since.
        """
        lags = pairing.by_picks(session, self.relocator.names, report)
        others = {event for event, seconds in lags.items() if seconds > pairing.SAME_PICK}
        return catalogue.find(session, report, self._entrance.same, met | others)

    def _unknown(self, picks: tuple[Pick, ...], sets: dict[int, list[Pick]]) -> tuple[Pick, ...]:
        """Of a file that we wrote, only what has been changed in it is news."""

        def key(pick: Pick) -> tuple[object, ...]:
            when = pick.phase in ARRIVALS and round(pick.time, -6)  # WIN's files keep milliseconds
            return self.relocator.names.station(pick.station), pick.phase, when, pick.polarity

        known = {key(pick) for each in sets.values() for pick in each}
        return tuple(pick for pick in picks if key(pick) not in known)

    def _merge(self, session: Session) -> int:
        if self._number is None:
            self._number = merges.begin(session, printable(self._source), self._home.clock())
            self.counts["merge"] = self._number
        return self._number


def _windows(session: Session, report: Hypocentre) -> list[TriggerRow]:
    onset = first_arrival(report.picks)
    return triggers.during(session, Span(onset, onset + 1)) if onset else []
