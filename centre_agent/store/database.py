"""Opens the database, brings its tables up to date, and words its failures for the user."""

import errno
import os
import shutil
import sqlite3
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    String,
    column,
    create_engine,
    event,
    inspect,
    make_url,
    select,
    table,
)
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, OperationalError

from centre_agent.store.locks import transaction
from protocol.errors import NewerVersionError, SeisdialError, UsageError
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
# Each end notices within a minute that the other's host has died, and its locks go with it.
_CLIENT = {
    "connect_timeout": 10,
    "keepalives_idle": 20,
    "keepalives_interval": 5,
    "tcp_user_timeout": 40_000,
    "client_encoding": "utf8",
}
_SERVER = {
    "tcp_keepalives_idle": 20,
    "tcp_keepalives_interval": 5,
    "tcp_user_timeout": 40_000,
    "lock_timeout": 1000 * _BUSY_SECONDS,
    "idle_in_transaction_session_timeout": 5000 * _BUSY_SECONDS,
}


def open_database(where: Path | str, *, migrate: bool = True) -> Engine:
    """Create or migrate an SQLite file, or the PostgreSQL database that a URL names.

    A full disk shows as OSError, as for any file.
    """
    engine = _sqlite(where) if isinstance(where, Path) else _postgres(where)
    if not migrate:
        return engine
    try:
        if isinstance(where, Path):
            with locked(where.parent):  # a new file cannot be put in WAL mode by two at once
                _migrate(engine, str(where))
        else:
            _migrate(engine, _name(engine.url))
    except BaseException:
        engine.dispose()
        raise
    return engine


def revisions() -> list[str]:
    """Oldest first, from the migrations' file names: importing Alembic would slow every command."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def check_revision(found: str, name: str) -> None:
    if found not in (known := revisions()):
        raise NewerVersionError(f"the database {name} has revision", found, known[-1])


def _sqlite(path: Path) -> Engine:
    def configure(connection: sqlite3.Connection, _: object) -> None:
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    make_folder(path.parent)
    url = URL.create("sqlite", database=str(path.absolute()))
    engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=-1)
    event.listen(engine, "connect", configure)
    event.listen(engine, "handle_error", lambda context: _explain_sqlite(context, path))
    return engine


def _postgres(address: str) -> Engine:
    def configure(connection: Any, _: object) -> None:
        connection.execute("; ".join(f"SET {name} = {value}" for name, value in _SERVER.items()))
        connection.commit()

    try:
        url = make_url(address)
        if url.get_backend_name() not in ("postgres", "postgresql"):
            raise ValueError
        url = url.set(drivername="postgresql+psycopg")
        engine = create_engine(url, connect_args=_CLIENT, max_overflow=-1, pool_pre_ping=True)
    except (ArgumentError, ValueError):
        raise UsageError("database must be a file, or postgresql://USER@HOST/NAME") from None
    except ImportError:
        raise UsageError("PostgreSQL needs psycopg; install Seisdial's [postgres] extra") from None
    event.listen(engine, "connect", configure)
    event.listen(engine, "handle_error", lambda context: _explain_postgres(context, url))
    return engine


def _name(url: URL) -> str:
    """Without the password, which may also stand in the query."""
    return f"{url.database} on {url.host or 'this computer'}"


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(
        select(column("version_num", String)).select_from(table("alembic_version"))
    )


def _migrate(engine: Engine, name: str) -> None:
    with engine.connect() as connection:
        found = _revision(connection)
    if found == revisions()[-1]:
        return
    if found is not None:
        check_revision(found, name)
    from alembic import command
    from alembic.config import Config

    # Of several processes that find an old database or none, the first migrates it.
    with transaction(engine, "migration") as session:
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")


def _explain_sqlite(context: ExceptionContext, path: Path) -> None:
    code = getattr(context.original_exception, "sqlite_errorcode", 0) & 0xFF
    # Without room for its side files, SQLite reports an I/O error or a file it cannot open.
    if code == sqlite3.SQLITE_FULL or (
        code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
        and shutil.disk_usage(path.parent).free < _NEXT_TO_NO_SPACE
    ):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
    if code in _FAULTS:
        raise SeisdialError(f"the database {path} {_FAULTS[code]}")


def _explain_postgres(context: ExceptionContext, url: URL) -> None:
    error = context.original_exception
    is_forbidden = getattr(error, "sqlstate", None) in ("42501", "25006")  # or read-only
    is_outage = context.is_disconnect or isinstance(context.sqlalchemy_exception, OperationalError)
    if (is_outage or is_forbidden) and not context.is_pre_ping:
        cause = str(error).partition("\n")[0].rpartition("failed: ")[2]
        raise SeisdialError(f"the database {_name(url)} cannot be used: {cause}")
