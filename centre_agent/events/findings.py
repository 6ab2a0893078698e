"""Enters the earthquakes that we find ourselves."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from sqlalchemy.orm import Session

from centre_agent.detect.locator import UnlocatableError
from centre_agent.events import pairing
from centre_agent.events.relocation import Relocator
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs
from centre_agent.store.catalogue import EventSummary, readings
from centre_agent.store.catalogue.matching import Nearness
from centre_agent.store.jobs.runner import ClaimedJob
from protocol.spans import Span
from protocol.times import SECOND

_EDGE = SECOND  # by which two solutions may differ on an earthquake's first P
_AROUND = 30 * SECOND  # within which the event of another author may be ours
_OWN = 0  # among the picks by merge, those that we made ourselves


def enter(
    relocator: Relocator,
    found: list[Hypocentre],
    share: Span,
    stations: Collection[str],
    *,
    is_final: bool,
) -> list[EventSummary]:
    """`found` is all that `stations` show with a first P in `share`. If that `is_final`, whatever
    we found there before and no longer do is withdrawn."""
    home, entrance, found = relocator.home, relocator.entrance, list(map(relocator.signed, found))
    quakes, again = [], []
    with jobs.writing(home.engine) as session:
        earlier = pairing.events_of(session, Span(share.start - _EDGE, share.end + _EDGE), own=True)

        def candidates(h: Hypocentre) -> set[int]:
            span = Span(h.time - _AROUND, h.time + _AROUND)
            others = pairing.events_of(session, span, own=False)
            return earlier | (others - pairing.events_of(session, span, own=True))

        same = Nearness(entrance.same.seconds / 2, entrance.same.km)
        pairs = pairing.pair(session, relocator.names, found, candidates, same)
        for place, h in enumerate(found):
            event = pairs.get(place) or catalogue.begin(session, h.time)
            readings.replace_own(session, event, h.picks, stations)
            entry = catalogue.set_own(session, event, h)._replace(is_new=place not in pairs)
            quakes.append(entrance.follow(session, entry))
            sets = readings.by_merge(session, event)
            if len(sets) > 1 or len(sets[_OWN]) > len(h.picks):
                again.append(place)
        if is_final:
            last = Span(share.start, share.end - 1)
            for event in pairing.events_of(session, last, own=True) - {q.id for q in quakes}:
                _withdraw(relocator, session, event, stations)
    for place in again:  # it has other picks too
        with suppress(UnlocatableError):
            quakes[place] = relocator.relocate(quakes[place].id)
    return quakes


def solve_again(home: Home, chore: ClaimedJob) -> None:
    """When a call has brought a station's window of an earthquake that we found."""
    event, station = chore.job.event_id or 0, chore.job.detail["station"]
    with Session(home.engine) as session:
        h = catalogue.quake(session, event).hypocentre
        own = readings.by_merge(session, event).get(_OWN)
    if not own or h.withdrawn or any(pick.station == station for pick in own):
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
        with jobs.writing(home.engine) as session:
            signed = relocator.signed(replace(h, picks=tuple(picks))).picks
            readings.replace_own(session, event, signed, [station])
        with suppress(UnlocatableError):
            relocator.relocate(event)


def _withdraw(
    relocator: Relocator, session: Session, event: int, stations: Collection[str]
) -> None:
    """Unless it was found elsewhere in the network, or somebody has since read it."""
    sets = readings.by_merge(session, event)
    if sets.keys() == {_OWN} and any(pick.station in stations for pick in sets[_OWN]):
        own = catalogue.reports(session, event, own=True)[0]
        if not own.reviewed:
            gone = replace(own, withdrawn=True, picks=tuple(sets[_OWN]))
            relocator.entrance.follow(session, catalogue.set_own(session, event, gone))
