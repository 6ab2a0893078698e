"""Each event's folder: its QuakeML, and SAC files with event and station headers."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup.queue import window_of
from centre_agent.dialup.turns import WINDOW
from centre_agent.formats.quakeml import write_quakeml
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.chores import Chore
from centre_agent.store.exporting import Export
from centre_agent.store.jobs import State
from centre_agent.store.locks import transaction
from centre_agent.store.schema import Job
from protocol.host.files import write_atomically
from protocol.spans import SpanSet
from protocol.streams import StreamId

_HEALTH_BAND = "U"  # 0.01 Hz: a handful of samples in any event's window


def fill_folder(home: Home, chore: Chore) -> None:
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
    folder, written = home.shared / "events" / quake.name, []
    for stream, spans in windows.items():
        written += Export(home.archive, home.inventory, [stream], spans.extent, quake).to_sac(
            folder
        )
    if not written:
        chore.end(State.EMPTY, "the archive has none of it")
        return
    for outdated in set(folder.glob(f"{station}.*.sac")) - set(written):
        outdated.unlink()
    document = write_quakeml([(quake.name, quake.hypocentre)])
    with transaction(home.engine, f"folder {event}"):  # other hosts write it for other stations
        write_atomically(folder / "event.xml", document)
