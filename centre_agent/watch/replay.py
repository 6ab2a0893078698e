"""The live pipeline, fed from the archive."""

from collections.abc import Iterator
from functools import lru_cache

from sqlalchemy.orm import Session

from centre_agent.detect.coincidence import NetworkTrigger
from centre_agent.events.folders import watched_streams
from centre_agent.events.relocation import Relocator
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.pmon import Trigger
from centre_agent.store import jobs, setup
from centre_agent.store.catalogue import EventSummary, triggers
from centre_agent.watch import windows
from protocol.segment import Segment, join
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND

_CHANNEL_SECONDS = 200_000  # read at once
_LAP, _LAPS_KEPT = 300 * SECOND, 600
_RUN_UP = 4  # lengths of the LTA, for it to forget how it began


def detect(
    relocator: Relocator, span: Span, author: str = ""
) -> Iterator[tuple[Trigger, list[EventSummary]]]:
    """All that it finds is one change. A second run makes none, with the same data and settings."""
    home, times = relocator.home, []
    writer = CatalogueWriter(home, relocator, author=author, as_one=True)
    read_lap = lru_cache(_LAPS_KEPT)(lambda stream, n: home.archive.read(stream, Span(n, n + _LAP)))

    def read(stream: StreamId, window: Span) -> list[Segment]:
        """In a swarm, windows overlap."""
        starts = range(window.start // _LAP * _LAP, window.end, _LAP)
        return list(join(part.within(window) for n in starts for part in read_lap(stream, n)))

    for seen in triggers_in(relocator, span):
        with jobs.writing(home.engine) as session:
            trigger = _whole(session, seen, span)
            window = triggers.window_of(trigger, home.settings.trigger)
            triggers.record(session, trigger, window, triggers.OURS)
            ours = (r for r in triggers.during(session, window) if r.source == triggers.OURS)
            row = next(row for row in ours if row.on == trigger.on)
        times.append(trigger.on)
        yield trigger, windows.work_off(relocator, row, read, writer, span)
    windows.write_lists(home, times)


def _whole(session: Session, trigger: Trigger, span: Span) -> Trigger:
    """From its start, where an earlier run saw it begin before the span and sooner than we do."""
    for row in triggers.during(session, Span(trigger.on, trigger.on + 1)):
        if (
            row.source == triggers.OURS
            and row.on < min(span.start, trigger.on) <= trigger.on < row.off
        ):
            zones = dict.fromkeys([*row.zones, *trigger.zones])
            stations = sorted({*row.stations, *trigger.stations})
            return Trigger(row.on, max(row.off, trigger.off), tuple(zones), tuple(stations))
    return trigger


def triggers_in(relocator: Relocator, span: Span) -> Iterator[Trigger]:
    """Those that are on at some time in `span`, each from its start to its end."""
    home, settings = relocator.home, relocator.home.settings.trigger
    with Session(home.engine) as session:
        groups = setup.groups(session, settings, relocator.names)
    network = NetworkTrigger(settings, groups, lambda: relocator.names.sites_at(span.start))
    after = round(settings.longest * SECOND)
    before = after + round(_RUN_UP * settings.lta * SECOND)
    wide, wait = Span(span.start - before, span.end + after), round(settings.wait * SECOND)
    streams, held = watched_streams(home, wide), SpanSet()
    for holding in home.archive.index.holdings(streams, wide):
        held |= holding.covered()
    step = min(max(_CHANNEL_SECONDS // max(len(streams), 1), 10), 3600) * SECOND

    def ended() -> Iterator[Trigger]:
        for first, stop in held.bridged(step).within(wide):
            for start in range(first, stop, step):
                part = Span(start, min(start + step, stop))
                segments = (each for stream in streams for each in home.archive.read(stream, part))
                network.feed(network.channels.pieces(segments))
                yield from network.settle(part.end - wait)
        yield from network.settle(wide.end + wait)

    return (each for each in ended() if each.off > span.start and each.on < span.end)
