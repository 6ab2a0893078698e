"""Each event's folder: its QuakeML and its waveforms."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.detect.groups import around
from centre_agent.dialup.queue import window_of
from centre_agent.dialup.turns import WINDOW
from centre_agent.formats.picks import ARRIVALS, Pick
from centre_agent.formats.quakeml import write_quakeml
from centre_agent.home import Home
from centre_agent.store import catalogue, jobs
from centre_agent.store.archive.exporting import Export
from centre_agent.store.catalogue import EventSummary, tensors
from centre_agent.store.catalogue.details import event_details
from centre_agent.store.inventory.names import Names
from centre_agent.store.jobs import State
from centre_agent.store.jobs.runner import ClaimedJob
from centre_agent.store.locks import transaction
from centre_agent.store.schema import IndexedFile, Job
from protocol.host.files import write_atomically
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, SECOND

CUT, REFRESH = "cut", "folder"  # kinds of job
_DESCRIPTION = "event.xml"
_SLOW_BANDS = "MLVURPT"
_HEALTH_BAND = "U"  # 0.01 Hz: a handful of samples in any event's window


def fill_folder(home: Home, chore: ClaimedJob) -> None:
    """With one station's files. Those of an earlier window give way."""
    event, station = chore.job.event_id or 0, chore.job.detail["station"]
    with Session(home.engine) as session:
        quake = catalogue.quake(session, event)
        mine = select(Job).filter_by(event_id=event, kind=WINDOW, station=station)
        fetched = session.scalars(mine.where(Job.state != State.CANCELLED)).all()
    windows: dict[StreamId, SpanSet] = {}
    for job in fetched:
        for stream in home.archive.streams_of(station, window_of(job)):
            if stream.matches_channel(job.channels) and not stream.channel.startswith(_HEALTH_BAND):
                windows.setdefault(stream, SpanSet()).add(window_of(job))
    folder, written = home.event_folder(quake.name), []
    for stream, spans in windows.items():
        written += Export(home.archive, home.inventory, [stream], spans.extent, quake).to_sac(
            folder
        )
    if not written:
        chore.end(State.EMPTY, "the archive has none of it")
        return
    for outdated in set(folder.glob(f"{station}.*.sac")) - set(written):
        outdated.unlink()
    with jobs.writing(home.engine) as session:
        tensors.post(session, home.settings.tensor, quake, home.clock())
    _describe(home, quake)


def post_cut(home: Home, session: Session, quake: EventSummary, picks: Sequence[Pick]) -> None:
    """For an event that others picked and we did not trigger on, if we may have recorded it."""
    times, settings = [p.time for p in picks if p.phase in ARRIVALS], home.settings.trigger
    if not times:
        return
    start, end = (
        min(times) - round(settings.pre * SECOND),
        max(times) + round(settings.post * SECOND),
    )
    held = select(IndexedFile.id).where(IndexedFile.day.between(start // DAY, end // DAY))
    if session.scalar(held.limit(1)):
        now, stations = home.clock(), sorted({pick.station for pick in picks})
        columns = {"start": start, "end": end, "due": max(now, end), "event_id": quake.id}
        jobs.repost(session, CUT, str(quake.id), now, detail={"stations": stations}, **columns)


def cut_event(home: Home, chore: ClaimedJob) -> None:
    """From the archive, at the stations around those that were picked."""
    window = window_of(chore.job)
    with Session(home.engine) as session:
        quake, names = catalogue.quake(session, chore.job.event_id or 0), Names(session)
    streams = watched_streams(home, window)
    picked = [s for s in map(names.station, chore.job.detail["stations"]) if s in names.sites]
    stations = around(
        picked, {stream.station_code for stream in streams}, names.sites_at(window.start)
    )
    near = [stream for stream in streams if stream.station_code in stations]
    path = home.event_folder(quake.name) / "waveforms.mseed"
    if Export(home.archive, home.inventory, near, window).to_mseed(path):
        _describe(home, quake)
    else:
        chore.end(State.EMPTY, "the archive has none of it")


def post_refresh(home: Home, session: Session, quake: EventSummary) -> None:
    """If a changed event has a folder, have its QuakeML written again."""
    if (home.event_folder(quake.name) / _DESCRIPTION).exists():
        jobs.repost(session, REFRESH, str(quake.id), home.clock(), event_id=quake.id)


def refresh(home: Home, chore: ClaimedJob) -> None:
    """Also removes the files of a tensor that has been undone."""
    with Session(home.engine) as session:
        quake = catalogue.quake(session, chore.job.event_id or 0)
        record = tensors.of(session, quake.id)
    if not tensors.is_in_folder(folder := home.event_folder(quake.name), record):
        for path in folder.glob("tensor*"):
            path.unlink(missing_ok=True)
    _describe(home, quake)


def watched_streams(home: Home, window: Span) -> list[StreamId]:
    channels = home.settings.trigger.channels
    streams = home.archive.index.streams(window)
    return [s for s in streams if s.matches_channel(channels) and s.channel[0] not in _SLOW_BANDS]


def _describe(home: Home, quake: EventSummary) -> None:
    with Session(home.engine) as session:
        document = write_quakeml(event_details(session, [quake]))
    with transaction(home.engine, f"folder {quake.id}"):  # other hosts write it for other stations
        write_atomically(home.event_folder(quake.name) / _DESCRIPTION, document)
