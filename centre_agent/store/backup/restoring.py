"""Makes a home of a backup."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import DataError

from centre_agent.config import FILE_NAME, TEMPLATE, Settings
from centre_agent.store.backup import files, manifest, reviving, tables
from centre_agent.store.backup.manifest import DATABASE, HOME, LIVE, Manifest
from centre_agent.store.backup.settings import with_values
from centre_agent.store.database import check_revision, open_database
from centre_agent.store.places import RESTORING, RUN_LOCK, SHARED, Places
from protocol.errors import SeisdialError, UsageError
from protocol.host.files import claimed, locked, make_folder, sync_folder, write_atomically
from protocol.host.settings import load_settings

FORMER_SETTINGS = f"{FILE_NAME}.before-restore"
_SETTINGS = f"{HOME}/{FILE_NAME}"


def check(backup: Path) -> Manifest:
    """That it is whole, and that this release can use it."""
    contents = manifest.load(backup)
    check_revision(contents.revision, f"in {backup}")
    contents.verify(backup)
    load_settings(Settings, backup / _SETTINGS)
    return contents


def restore(
    backup: Path, home: Path, now: int, database: str | None = None, shared: str | None = None
) -> Manifest:
    """`database` and `shared` default to the home's own settings, or else to the backup's."""
    contents = check(backup)
    if home.exists() and not home.is_dir():
        raise UsageError(f"{home} is a file; name a folder for the centre's home")
    saved = load_settings(Settings, backup / _SETTINGS)
    own = load_settings(Settings, home / FILE_NAME) if (home / FILE_NAME).exists() else saved
    chosen = {"database": database or own.database, "shared": shared or own.shared}
    changes = {name: value for name, value in chosen.items() if value != getattr(saved, name)}
    settings = with_values((backup / _SETTINGS).read_bytes(), changes)
    places = Places.of(home, **chosen)

    # Only the very restore that was cut short may write over what it left.
    token = hashlib.sha256(repr((contents.files[DATABASE], chosen)).encode()).hexdigest().encode()
    is_resumed = (home / RESTORING).exists() and (home / RESTORING).read_bytes() == token
    if not is_resumed and (found := next(_obstacles(contents, places), None)):
        raise UsageError(f"{home} holds data already, such as {found}; restore to a new home")
    if not is_resumed:
        _check_empty(places.database)
    with ExitStack() as held:
        engine = open_database(places.database)
        held.callback(engine.dispose)
        make_folder(home)
        lock = partial(locked, home / RUN_LOCK, wait=False)
        held.enter_context(claimed(lock, f"run or another restore is at work in {home}"))
        write_atomically(home / RESTORING, token)
        _put_database(backup, home, engine)
        _put_files(backup, contents, places)
        # A database's URL may hold its password.
        is_secret = "database" in changes and isinstance(places.database, str)
        _put_settings(home, settings, 0o600 if is_secret else contents.files[_SETTINGS].mode)
        reviving.revive(places, engine, contents, backup / LIVE, now)
        (home / RESTORING).unlink()
        sync_folder(home)
    return contents


def _check_empty(where: Path | str) -> None:
    """Without migrating it: it may be one that an earlier release is running on."""
    engine = open_database(where, migrate=False)
    try:
        if not tables.is_empty(engine):
            raise UsageError(
                f"the database {engine.url.database} holds data already; "
                "restore to a new home, or name an empty one with --database"
            )
    finally:
        engine.dispose()


def _place_of(name: str, places: Places) -> Path:
    top, _, rest = name.partition("/")
    return (places.home if top == HOME else places.shared) / rest


def _plain_files(contents: Manifest) -> list[str]:
    return [name for name in contents.files if name not in (DATABASE, LIVE, _SETTINGS)]


def _obstacles(contents: Manifest, places: Places) -> Iterator[Path]:
    """Files of another centre, and any that would be written over."""
    folders = [places.shared / name for name in SHARED if name != "greens"]
    for folder in (*folders, places.home / "ring", places.home / "journal"):
        yield from (path for path, mode in files.walk(folder) if stat.S_ISREG(mode))
    yield from filter(Path.exists, (_place_of(name, places) for name in _plain_files(contents)))


def _put_database(backup: Path, home: Path, engine: Engine) -> None:
    """By way of a copy, which can be brought to this release's revision."""
    with tempfile.TemporaryDirectory(prefix=".restore-", suffix=".new", dir=home) as folder:
        _copy(backup / DATABASE, Path(folder, DATABASE), 0o600)
        source = open_database(Path(folder, DATABASE))
        try:
            with tables.snapshot(source) as snapshot:
                tables.copy(snapshot, engine)
        except DataError as error:
            cause = str(error.orig).partition("\n")[0]
            raise SeisdialError(f"PostgreSQL refuses a row of the backup: {cause}") from None
        finally:
            source.dispose()


def _put_files(backup: Path, contents: Manifest, places: Places) -> None:
    for name, mode in contents.folders.items():
        (folder := _place_of(name, places)).mkdir(parents=True, exist_ok=True)
        folder.chmod(mode & 0o777 | 0o700)
    targets = {name: _place_of(name, places) for name in _plain_files(contents)}
    for name, target in targets.items():
        entry = contents.files[name]
        if _copy(backup / name, target, entry.mode) != entry.sha256:
            raise SeisdialError(f"{backup / name} has changed since it was checked; try again")
    files.sync(targets.values())


def _copy(source: Path, target: Path, mode: int) -> str:
    """Returns the checksum."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with source.open("rb") as file:
        return files.copy(file, os.fstat(file.fileno()), target, mode).sha256


def _put_settings(home: Path, settings: bytes, mode: int) -> None:
    path = home / FILE_NAME
    if path.exists() and (former := path.read_bytes()) not in (settings, TEMPLATE.read_bytes()):
        write_atomically(home / FORMER_SETTINGS, former, 0o600)
    write_atomically(path, settings, mode & 0o777)
    path.chmod(mode & 0o777)  # whatever the umask
