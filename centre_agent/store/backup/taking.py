"""Takes a backup while the centre runs.

Samples go from the live log to the archive, and the database hears of them last. They are copied in
the order database, log, archive. Whatever one of these counts on is thus in the next.
"""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from sqlalchemy import Connection, Engine, select

from centre_agent.store import jobs
from centre_agent.store.archive import Archive
from centre_agent.store.archive.sds import day_path
from centre_agent.store.archive.stamps import stamp_from
from centre_agent.store.backup import files, manifest, tables
from centre_agent.store.backup.manifest import DATABASE, HOME, LIVE, Entry, Manifest
from centre_agent.store.database import open_database, revisions
from centre_agent.store.places import MARK, SHARED, Places
from centre_agent.store.schema import IndexedFile
from protocol.errors import FormatError, SeisdialError, UsageError
from protocol.host.files import locked, make_folder, sync_folder
from protocol.streams import StreamId
from protocol.times import to_datetime

DRAFT = ".unfinished"
# These belong to running processes, or are made again when needed.
_LEFT_OUT = ("ring", "journal", "workers", "greens", MARK)
_KEYS = f"{manifest.SHARED}/keys"
_ARCHIVE = f"{manifest.SHARED}/archive/"
_INDEXED = select(IndexedFile.stream, IndexedFile.day).where(IndexedFile.stamp != "")


class _Backlog(Protocol):
    def unarchived(self) -> Iterator[bytes]: ...


class Centre(NamedTuple):
    places: Places
    engine: Engine
    archive: Archive
    ring: _Backlog  # the live records that the archive may lack


class Taken(NamedTuple):
    path: Path
    files: int
    size: int
    copied: int  # bytes; the rest is shared with the backup before
    missing: int  # day files that are in the index and not on disk, as when a disk is not mounted


def take(
    centre: Centre, folder: Path, now: int, *, full: bool = False, keep: int | None = None
) -> Taken:
    """Add a backup to `folder`. If it lacks nothing, remove all but the latest `keep`."""
    _check_destination(centre.places, folder)
    make_folder(folder)
    with ExitStack() as held:
        try:
            held.enter_context(locked(folder, wait=False))
        except BlockingIOError:
            raise SeisdialError(f"another backup is writing to {folder}; let it finish") from None
        earlier, draft = manifest.backups_in(folder), folder / DRAFT
        number = manifest.number_of(earlier[-1]) + 1 if earlier else 1
        path = folder / f"{number:04}-{to_datetime(now):%Y%m%dT%H%M%SZ}"
        shutil.rmtree(draft, ignore_errors=True)  # what a killed backup left
        held.callback(shutil.rmtree, draft, ignore_errors=True)
        writer = _Writer(centre, draft, earlier[-1] if earlier and not full else None)
        contents = writer.write(now)
        draft.rename(path)
        sync_folder(folder)
        if keep and not writer.missing:
            for old in [*earlier, path][:-keep]:
                old.rename(draft)  # so that a half of it is never taken for a backup
                shutil.rmtree(draft)
    size = sum(entry.size for entry in contents.files.values())
    return Taken(path, len(contents.files), size, size - writer.linked, writer.missing)


def _check_destination(places: Places, folder: Path) -> None:
    real, shared = folder.resolve(), places.shared.resolve()
    if real in (places.home.resolve(), shared) or any(
        real.is_relative_to((shared / name).resolve()) for name in SHARED
    ):
        raise UsageError(f"{folder} is the centre's own; name another folder for the backups")
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file; name a folder for the backups")


class _Writer:
    def __init__(self, centre: Centre, draft: Path, last: Path | None) -> None:
        self._centre, self._draft, self._last = centre, draft, last
        self._known: dict[str, Entry] = {}
        with suppress(FormatError):  # then all is copied anew
            self._known = manifest.load(last).files if last else {}
        self._folders: dict[str, int] = {}
        self._files: dict[str, Entry] = {}
        self.linked = 0  # bytes
        self.missing = 0

    def write(self, now: int) -> Manifest:
        self._begin()
        with ExitStack() as held:
            # No station can be removed meanwhile, so each one in the snapshot has its key.
            with jobs.writing(self._centre.engine):
                snapshot = held.enter_context(tables.snapshot(self._centre.engine))
                self._add_tree(_KEYS, self._centre.places.shared / "keys")
            self._add_database(snapshot)
            days = snapshot.execute(_INDEXED).all()
        self._add_live()
        for name, path in self._tops():
            if name != _KEYS:
                self._add_tree(name, path)
        for stream, day in days:
            self._ensure_day(stream, day)
        files.sync(self._draft / name for name in self._files)
        contents = Manifest(now, revisions()[-1], self._folders, self._files)
        contents.save(self._draft)
        return contents

    def _begin(self) -> None:
        self._draft.mkdir(0o700)
        if self._draft.stat().st_mode & 0o077:
            raise UsageError(
                f"{self._draft.parent} cannot keep the keys private; use a disk with permissions"
            )

    def _tops(self) -> Iterator[tuple[str, Path]]:
        """What lies directly in the home and the shared folder, by its name in the backup."""
        home, shared, _ = self._centre.places
        is_one = shared.samefile(home)
        for root in (home,) if is_one else (home, shared):
            for path in files.listing(root):
                is_shared = path.name in SHARED if is_one else root is shared
                if path.name not in _LEFT_OUT and path.suffix != ".lock":
                    yield f"{manifest.SHARED if is_shared else HOME}/{path.name}", path

    def _add_tree(self, top: str, root: Path) -> None:
        home, shared, database = self._centre.places
        avoided = frozenset(path.resolve() for path in (home, shared, self._draft.parent))
        # Opening the database's files here would also drop this process's locks on them.
        ends = ("", "-wal", "-shm", "-journal") if isinstance(database, Path) else ()
        own = {
            Path(f"{place}{end}") for end in ends for place in (database, Path(database).resolve())
        }
        for path, mode in files.walk(root, avoided):
            name = Path(top, path.relative_to(root)).as_posix()
            if stat.S_ISDIR(mode):
                self._folders[name] = mode & 0o777
                (self._draft / name).mkdir(mode & 0o777 | 0o700, parents=True)
            elif not any(path.name == o.name and path.parent.samefile(o.parent) for o in own):
                self._add_file(name, path)

    def _ensure_day(self, stream: str, day: int) -> None:
        """A folder's listing may miss a file that is being replaced."""
        within = day_path(Path(), StreamId.parse(stream), day)
        if (name := f"{_ARCHIVE}{within}") not in self._files:
            self._add_file(name, self._centre.archive.root / within)
        if name not in self._files:
            with self._centre.engine.connect() as connection:  # a pruned file's row has gone too
                rows = connection.execute(_INDEXED.filter_by(stream=stream, day=day)).all()
            self.missing += len(rows)

    def _add_file(self, name: str, path: Path) -> None:
        target = self._draft / name
        target.parent.mkdir(parents=True, exist_ok=True)
        # Under its lock a day file ends with a whole record. Afterwards it only grows, or is
        # replaced under its name, so the lock need not last for the copy.
        stream = path.name.rpartition(".D.")[0]
        lock = self._centre.archive.locked(stream) if name.startswith(_ARCHIVE) else nullcontext()
        with ExitStack() as held:
            try:
                if self._link(name, path.stat()):
                    return
                with lock:
                    source = held.enter_context(path.open("rb"))
                    status = os.fstat(source.fileno())
            except FileNotFoundError:  # pruned meanwhile
                return
            self._files[name] = files.copy(source, status, target, status.st_mode)

    def _link(self, name: str, status: os.stat_result) -> bool:
        """Share an unchanged file with the last backup, if that still has it and the disk can."""
        entry, now = self._known.get(name), (stamp_from(status), status.st_mode & 0o777)
        if self._last and entry and (entry.stamp, entry.mode) == now:
            with suppress(OSError):
                if (self._last / name).stat().st_size == entry.size:
                    (self._draft / name).hardlink_to(self._last / name)
                    self._files[name] = entry
                    self.linked += entry.size
                    return True
        return False

    def _add_database(self, snapshot: Connection) -> None:
        engine = open_database(self._draft / DATABASE)
        try:
            tables.copy(snapshot, engine)
            with engine.connect() as connection:  # closing would do so too, but hide a failure
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            engine.dispose()
        self._enter(DATABASE)

    def _add_live(self) -> None:
        with (path := self._draft / LIVE).open("wb", 0) as file:
            for records in self._centre.ring.unarchived():
                files.write(file, records, path)
        self._enter(LIVE)

    def _enter(self, name: str) -> None:
        (path := self._draft / name).chmod(0o600)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            self._files[name] = Entry(file.tell(), digest, 0o600, "")
