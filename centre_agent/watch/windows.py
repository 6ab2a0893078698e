"""What follows a trigger: its line in the list, its window on disk, and its earthquakes."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy.orm import Session

from centre_agent.detect.groups import around
from centre_agent.earth.zones import zone
from centre_agent.events.findings import Detection
from centre_agent.events.folders import watched_streams
from centre_agent.events.relocation import Relocator
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.pmon import Trigger, write_trigger_list
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.archive.exporting import write_file
from centre_agent.store.catalogue import EventSummary, triggers
from centre_agent.store.jobs import State
from centre_agent.store.jobs.runner import ClaimedJob
from centre_agent.store.locks import transaction
from centre_agent.store.schema import TriggerRow
from protocol.mseed import write_mseed
from protocol.segment import Segment
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.times import SECOND, format_time, from_datetime, to_datetime

TRIGGER = "trigger"
_PACKING = 10 * SECOND  # for the window's last samples to fill their records


def post(home: Home, trigger: Trigger, window: Span, source: str, waiting: int = 0) -> None:
    """To be worked off once the window has come, which takes `waiting` nanoseconds more."""
    with jobs.writing(home.engine) as session:
        if row := triggers.record(session, trigger, window, source):
            now = home.clock()
            jobs.post(session, TRIGGER, str(row.id), now, due=now + max(waiting, 0) + _PACKING)


def follow_up(home: Home, chore: ClaimedJob) -> None:
    with Session(home.engine) as session:
        row = session.get(TriggerRow, int(chore.job.key))
    if row is None:
        chore.end(State.CANCELLED, "another trigger has taken its place")
        return
    work_off(Relocator(home), row, home.archive.read)
    write_lists(home, [row.on])


def work_off(
    relocator: Relocator,
    row: TriggerRow,
    read: Callable[[StreamId, Span], list[Segment]],
    writer: CatalogueWriter | None = None,
    asked: Span | None = None,
) -> list[EventSummary]:
    """Another centre's trigger is only saved: we solve what we trigger on ourselves.

    With a span that was `asked` for, the catalogue's events outside it are left as they are.
    """
    home, window = relocator.home, Span(row.start, row.end)
    streams, sites = watched_streams(home, window), relocator.names.sites_at(row.on)
    stations = {stream.station_code for stream in streams}
    if row.source == triggers.OURS:
        stations = around(row.stations, stations, sites)
    near = (stream for stream in streams if stream.station_code in stations)
    segments = [segment for stream in near for segment in read(stream, window)]
    if segments:
        write_file(path_of(home, row), b"".join(map(write_mseed, segments)))
    if row.source != triggers.OURS:
        return []
    with Session(home.engine) as session:
        share = triggers.share(session, row)
    found = relocator.solver.find(segments, share)
    source = f"detect from {asked}" if asked else f"the trigger at {format_time(row.on)}"
    change = Detection(found, share, stations, bool(segments), asked or ALL_TIME, source=source)
    outcome = (writer or CatalogueWriter(home, relocator)).submit(change)
    return list(outcome.events.values())


def path_of(home: Home, row: TriggerRow) -> Path:
    ending = "" if row.source == triggers.OURS else f"-{row.id}"
    return _folder(home, row.on) / f"{to_datetime(row.on):%Y%m%dT%H%M%S}{ending}.mseed"


def write_lists(home: Home, times: Iterable[int]) -> None:
    """Those of the months that `times` lie in."""
    for year, month in {to_datetime(time).timetuple()[:2] for time in times}:
        edges = (datetime(year + m // 12, m % 12 + 1, 1, tzinfo=UTC) for m in (month - 1, month))
        span = Span(*map(from_datetime, edges))
        with transaction(home.engine, "trigger list") as session:
            rows = (r for r in triggers.during(session, span) if span.start <= r.on < span.end)
            listed = [triggers.trigger_of(row) for row in rows if row.source != triggers.PMON]
            text = write_trigger_list(listed, zone(home.settings.win.timezone))
            write_file(_folder(home, span.start) / "pmon.out", text.encode())


def _folder(home: Home, time: int) -> Path:
    return home.shared / "triggers" / f"{to_datetime(time):%Y-%m}"
