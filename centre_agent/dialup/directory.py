"""The stations that the centre can call, and their keys or scripts."""

from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from centre_agent.dialup import queue, turns
from centre_agent.dialup.script import LoggerScript
from centre_agent.home import Home
from centre_agent.store import jobs
from centre_agent.store.inventory import derived
from centre_agent.store.schema import Dialup, Job, StationQueue
from protocol.errors import UsageError
from protocol.host.files import make_folder, write_atomically
from protocol.host.keyfile import read_own_key, write_key
from protocol.host.settings import load_settings


class Directory:
    """Keys and scripts stay out of the database, so that it can be shared and backed up freely."""

    def __init__(self, home: Home) -> None:
        self._home, self._engine, self._keys = home, home.engine, home.shared / "keys"

    def add(self, entry: Dialup, key: bytes, /) -> bool:
        """Add a station or replace its entry, and tell whether it is new."""
        self._make_private()
        write_key(self._key_file(entry.station), key)
        return self._enter(entry, outdated=self._script_file(entry.station))

    def add_logger(self, entry: Dialup, script: bytes, /) -> bool:
        """The same for a logger. Its script is as secret as a key, since it holds the password."""
        self._make_private()
        write_atomically(self._script_file(entry.station), script, mode=0o600)
        entry.is_logger = True
        return self._enter(entry, outdated=self._key_file(entry.station))

    def remove(self, station: str) -> None:
        entry = self.find(station)
        with jobs.writing(self._engine) as session:
            if not entry.is_logger:  # its derived streams stay in the archive
                derived.remember(session, {station})
            queue.cancel(self._home, session, Job.station == station, "the station was removed")
            session.execute(delete(Dialup).filter_by(station=station))
            turns.sum_up(session, station)  # the row stays, as a call may still have it
        self._key_file(station).unlink(missing_ok=True)
        self._script_file(station).unlink(missing_ok=True)

    def entries(self) -> list[Dialup]:
        with Session(self._engine) as session:
            return list(session.scalars(select(Dialup).order_by(Dialup.station)))

    def live(self) -> set[str]:
        """The stations that were added as streaming."""
        with Session(self._engine) as session:
            return set(session.scalars(select(Dialup.station).filter_by(is_live=True)))

    def find(self, station: str) -> Dialup:
        with Session(self._engine) as session:
            if entry := session.get(Dialup, station):
                return entry
        raise UsageError(f"the station {station} is unknown; see station list, or use station add")

    def key(self, station: str) -> bytes:
        return read_own_key(self._key_file(station))

    def script(self, entry: Dialup) -> LoggerScript | None:
        """None for a Seisdial station."""
        if not entry.is_logger:
            return None
        return load_settings(LoggerScript, self._script_file(entry.station))

    def _make_private(self) -> None:
        make_folder(self._keys)
        self._keys.chmod(0o700)

    def _enter(self, entry: Dialup, outdated: Path) -> bool:
        with jobs.writing(self._engine) as session:
            new = not session.execute(
                delete(Dialup).filter_by(station=entry.station).returning(Dialup.station)
            ).all()
            session.add(entry)
            turns.enrol(session, entry.station, self._home.clock())
            turns.sum_up(session, entry.station, not_before=0, note="", holdings=None, surveyed=0)
            if new:
                turns.amend(
                    session, StationQueue.station == entry.station, added=self._home.clock()
                )
        outdated.unlink(missing_ok=True)
        return new

    def _script_file(self, station: str) -> Path:
        return self._keys / f"{station}.toml"

    def _key_file(self, station: str) -> Path:
        return self._keys / f"{station}.key"


def is_watching(home: Home) -> bool:
    """Whether a `run` that starts now has live data to watch for earthquakes."""
    settings = home.settings
    return settings.detect.live and bool(
        settings.win.port or settings.seedlink.source or Directory(home).live()
    )
