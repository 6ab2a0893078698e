"""Brings a restored database in line with its files, and with the time that has passed."""

from pathlib import Path

from sqlalchemy import Engine, select, update

from centre_agent.store import jobs
from centre_agent.store.archive import Archive
from centre_agent.store.archive.sds import day_path, find_files
from centre_agent.store.archive.stamps import stamp_of
from centre_agent.store.backup import manifest, tables
from centre_agent.store.backup.manifest import Manifest
from centre_agent.store.jobs.workers import Heartbeat
from centre_agent.store.places import Places
from centre_agent.store.schema import Base, IndexedFile, StationQueue, TriggerRow
from protocol.mseed import RECORD_LENGTH, read_mseed
from protocol.streams import StreamId
from protocol.times import SECOND

_AT_ONCE = 10_000 * RECORD_LENGTH


def revive(places: Places, engine: Engine, contents: Manifest, live: Path, now: int) -> None:
    archive = Archive(places.shared / "archive", engine, places.shared / "damaged")
    _match_index(archive, contents)
    with live.open("rb") as file:
        while records := file.read(_AT_ONCE):
            archive.add(read_mseed(records).segments)
    Heartbeat(engine, places.home / "workers", lambda: now).bury_all()
    with jobs.writing(engine) as session:
        # The next call asks what is still held.
        session.execute(update(StationQueue).values(surveyed=0))
        # Other centres ask for the triggers after the last id they saw, which may have been given
        # out since the backup. There was not one a second.
        connection, recordings = (
            session.connection(),
            Base.metadata.tables[TriggerRow.__tablename__],
        )
        skipped = max(now - contents.time, 0) // SECOND
        tables.set_last_id(connection, recordings, tables.last_id(connection, recordings) + skipped)


def _match_index(archive: Archive, contents: Manifest) -> None:
    """Only the files that changed between the snapshot and their copying are decoded again."""
    changed, stamps = set(find_files(archive.root)), []
    with archive.locked() as session:
        query = select(IndexedFile.id, IndexedFile.stream, IndexedFile.day, IndexedFile.stamp)
        for number, name, day, stamp in session.execute(query).all():
            key = StreamId.parse(name), day
            within = day_path(Path(), *key)
            entry = contents.files.get(f"{manifest.SHARED}/archive/{within}")
            if entry and entry.stamp == stamp:
                stamps.append({"id": number, "stamp": stamp_of(archive.root / within)})
                changed.discard(key)
            else:
                changed.add(key)
        if stamps:
            session.execute(update(IndexedFile), stamps)
        session.commit()
    for stream, day in sorted(changed):
        with archive.locked(stream) as session:
            archive.open(session, stream, day, mend=False).reindex()
