"""What our own detector finds, as changes."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from sqlalchemy.orm import Session

from centre_agent.events.changes import Addition, Change, ChangeContext, Subject
from centre_agent.events.relocation import Relocator
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.picks import Pick, first_arrival
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.catalogue import matching, readings
from centre_agent.store.catalogue.origins import Method, says_the_same
from centre_agent.store.catalogue.preference import EventRecords
from centre_agent.store.catalogue.readings import OWN
from centre_agent.store.jobs.runner import ClaimedJob
from protocol.spans import ALL_TIME, Span
from protocol.times import SECOND


@dataclass(frozen=True)
class Detection(Change):
    """`found` is all that `stations` show with a first P in `share`.

    If that `is_final`, whatever we found there before and no longer do is withdrawn. An event that
    the catalogue has, and that lies outside the span that was `asked` for, is left as it is.
    """

    kind = "detection"
    found: Sequence[Hypocentre]
    share: Span
    stations: Collection[str]
    is_final: bool
    asked: Span = ALL_TIME

    @property
    def searched(self) -> Span:
        return self.share

    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        return list(map(context.relocator.signed, self.found))

    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        assert isinstance(subject, Hypocentre)
        if not event:
            return Addition(subject, Method.DETECTION, subject.picks, are_picks_own=True)
        records, sets = EventRecords.of(session, event), readings.by_merge(session, event)
        if not self._is_asked(records.preferred.time, sets.get(OWN) or subject.picks):
            return Addition()
        picks = _replaced(sets, self.stations, subject.picks)
        earlier = [o for o in records.origins if o.method == Method.DETECTION and not o.is_outdated]
        if earlier and not picks and says_the_same(subject, records.reported(earlier[-1])):
            return Addition()
        has_others = bool(sets.keys() - {OWN}) or len(picks or sets[OWN]) > len(subject.picks)
        return Addition(subject, Method.DETECTION, picks, are_picks_own=True, relocates=has_others)

    def omissions(
        self, session: Session, events: Collection[int]
    ) -> Iterator[tuple[int, Addition]]:
        """But not what was found elsewhere in the network, or somebody has since read."""
        share = Span(self.share.start, self.share.end - 1)
        for event in sorted(matching.events_of(session, share, own=True)) if self.is_final else ():
            sets = {} if event in events else readings.by_merge(session, event)
            if sets.keys() != {OWN} or not any(p.station in self.stations for p in sets[OWN]):
                continue
            records = EventRecords.of(session, event)
            ours = [origin for origin in records.standing if origin.is_own]
            if ours and not records.acceptance and self._is_asked(ours[-1].time, sets[OWN]):
                gone = replace(records.reported(ours[-1]), withdrawn=True, picks=tuple(sets[OWN]))
                yield event, Addition(gone, Method.DETECTION)

    def _is_asked(self, time: int, picks: Sequence[Pick]) -> bool:
        """Whether the span has the origin time, the first P, or some of the time between."""
        first, last = sorted((time, first_arrival(picks) or time))
        return self.asked.overlaps(Span(first, last + 1))


@dataclass(frozen=True)
class LatePicks(Change):
    """Our picker's, at one more station of an event that we found."""

    kind = "detection"
    event: int
    station: str
    picks: Sequence[Pick]

    def subjects(self, context: ChangeContext) -> Sequence[Subject]:
        return [self.event]

    def addition(
        self, session: Session, context: ChangeContext, subject: Subject, event: int | None
    ) -> Addition:
        picks = _replaced(readings.by_merge(session, self.event), [self.station], self.picks)
        return Addition(picks=picks, are_picks_own=True, relocates=bool(picks))


def solve_again(home: Home, chore: ClaimedJob) -> None:
    """When a call has brought a station's window of an earthquake that we found."""
    event, station = chore.job.event_id or 0, chore.job.detail["station"]
    with Session(home.engine) as session:
        h = catalogue.quake(session, event).hypocentre
        own = readings.by_merge(session, event).get(OWN)
    if not own or h.withdrawn or not h.is_placed or any(pick.station == station for pick in own):
        return
    relocator, settings = Relocator(home), home.settings.trigger
    if station not in relocator.names.sites:
        return
    p, s = relocator.solver.locator.predict(h, [station])[1][:, 0]
    first, last = p - settings.pre, s + (s - p) + settings.post
    span = Span(h.time + round(first * SECOND), h.time + round(last * SECOND))
    streams = home.archive.streams_of(station, span)
    watched = (stream for stream in streams if stream.matches_channel(settings.channels))
    segments = [segment for stream in watched for segment in home.archive.read(stream, span)]
    if picks := relocator.solver.read_late(h, station, segments):
        signed = relocator.signed(replace(h, picks=tuple(picks))).picks
        change = LatePicks(event, station, signed, source=f"the window of {station}")
        CatalogueWriter(home, relocator).submit(change)


def _replaced(
    sets: dict[int, list[Pick]], stations: Collection[str], picks: Sequence[Pick]
) -> list[Pick]:
    """All our picks, with these in place of those at `stations`; none, if that changes nothing."""
    known = sets.get(OWN, [])
    found = [*(pick for pick in known if pick.station not in stations), *picks]
    return [] if Counter(found) == Counter(known) else found
