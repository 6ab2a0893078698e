"""The stations that the centre can call, and their keys."""

from pathlib import Path

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from centre_agent.store.schema import Dialup
from protocol.errors import UsageError
from protocol.host.files import make_folder
from protocol.host.keyfile import read_own_key, write_key


class Directory:
    """Keys stay out of the database, so that it can be shared and backed up freely."""

    def __init__(self, engine: Engine, keys: Path) -> None:
        self._engine, self._keys = engine, keys

    def add(self, entry: Dialup, key: bytes) -> bool:
        """Add a station or replace its entry, and tell whether it is new."""
        make_folder(self._keys)
        self._keys.chmod(0o700)
        write_key(self._key_file(entry.station), key)
        with Session(self._engine) as session, session.begin():
            new = session.get(Dialup, entry.station) is None
            session.merge(entry)
        return new

    def remove(self, station: str) -> None:
        entry = self.find(station)
        with Session(self._engine) as session, session.begin():
            session.delete(session.merge(entry))
        self._key_file(station).unlink(missing_ok=True)

    def entries(self) -> list[Dialup]:
        with Session(self._engine) as session:
            return list(session.scalars(select(Dialup).order_by(Dialup.station)))

    def find(self, station: str) -> Dialup:
        with Session(self._engine) as session:
            if entry := session.get(Dialup, station):
                return entry
        raise UsageError(f"the station {station} is unknown; see station list, or use station add")

    def key(self, station: str) -> bytes:
        return read_own_key(self._key_file(station))

    def _key_file(self, station: str) -> Path:
        return self._keys / f"{station}.key"
