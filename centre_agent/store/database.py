"""Opens the database, brings its tables up to date, and words its failures for the user."""

import errno
import os
import shutil
import sqlite3
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, text
from sqlalchemy.engine import ExceptionContext

from protocol.errors import SeisdialError, UsageError
from protocol.host.files import locked, make_folder

MIGRATIONS = Path(__file__).with_name("migrations")

_BUSY_SECONDS = 60
_NEXT_TO_NO_SPACE = 2**16
_DAMAGED = "is damaged; restore it, or move it away to start anew (the archive is found again)"
_UNWRITABLE = "cannot be opened for writing; check its permissions and those of its folder"
_FAULTS = {
    sqlite3.SQLITE_BUSY: "stays locked by another program; stop that and try again",
    sqlite3.SQLITE_CANTOPEN: _UNWRITABLE,
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_IOERR: "could not be read or written; check the disk",
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_READONLY: _UNWRITABLE,
}


def open_database(path: Path) -> Engine:
    """Create or migrate the database as needed. A full disk shows as OSError, as for any file."""
    make_folder(path.parent)
    engine = create_engine(
        URL.create("sqlite", database=str(path.absolute())), connect_args={"timeout": _BUSY_SECONDS}
    )
    event.listen(engine, "connect", _configure)
    event.listen(engine, "handle_error", lambda context: _explain(context, path))
    try:
        # Of several processes that find an old database or none, one migrates it.
        with locked(path.parent), engine.begin() as connection:
            _migrate(connection, path)
    except BaseException:
        engine.dispose()
        raise
    return engine


def revisions() -> list[str]:
    """Oldest first, from the migrations' file names: importing Alembic would slow every command."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def _configure(connection: sqlite3.Connection, _: object) -> None:
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _migrate(connection: Connection, path: Path) -> None:
    known, found = revisions(), None
    if inspect(connection).has_table("alembic_version"):
        found = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if found == known[-1]:
        return
    if found is not None and found not in known:
        raise UsageError(
            f"{path} has revision {found}, and this Seisdial knows only up to {known[-1]}; "
            "install the newer Seisdial that wrote it"
        )
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    if connection.dialect.name == "sqlite":  # whose driver begins no transaction for a CREATE
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    command.upgrade(config, "head")


def _explain(context: ExceptionContext, path: Path) -> None:
    code = getattr(context.original_exception, "sqlite_errorcode", 0) & 0xFF
    # Without room for its side files, SQLite reports an I/O error or a file it cannot open.
    if code == sqlite3.SQLITE_FULL or (
        code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
        and shutil.disk_usage(path.parent).free < _NEXT_TO_NO_SPACE
    ):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
    if code in _FAULTS:
        raise SeisdialError(f"the database {path} {_FAULTS[code]}")
