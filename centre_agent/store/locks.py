"""Taking turns: between threads, processes and, with PostgreSQL, hosts."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, Insert, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from protocol.errors import SeisdialError
from protocol.host.files import locked


@contextmanager
def transaction(engine: Engine, name: str) -> Iterator[Session]:
    """A transaction that runs alone among those of the same name, so it may read and then write."""
    with Session(engine, expire_on_commit=False) as session, session.begin():
        if engine.dialect.name == "sqlite":
            session.connection().exec_driver_sql("BEGIN IMMEDIATE")
        else:
            session.execute(select(func.pg_advisory_xact_lock(_key(name))))
        yield session


@contextmanager
def exclusive(engine: Engine, names: Iterable[str], folder: Path) -> Iterator[Session]:
    """A lock that outlasts commits, for writing files in `folder`. SQLite has one for all names."""
    if engine.dialect.name == "sqlite":
        with locked(folder), Session(engine, expire_on_commit=False) as session:
            yield session
        return
    with engine.connect() as connection:
        try:
            if keys := sorted(map(_key, names)):  # all take them in one order
                connection.execute(select(*map(func.pg_advisory_lock, keys)))
            connection.commit()
            with Session(connection, expire_on_commit=False) as session:
                yield session
        finally:
            if not connection.invalidated:  # else the lock has gone with the connection
                with suppress(SeisdialError):
                    connection.rollback()
                    connection.execute(select(func.pg_advisory_unlock_all()))


def insert_new(session: Session, table: Any) -> Insert:
    """An INSERT that passes over the rows which are there already."""
    dialect: Any = sqlite if session.get_bind().dialect.name == "sqlite" else postgresql
    statement: Insert = dialect.insert(table).on_conflict_do_nothing()
    return statement


def _key(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"seisdial {name}".encode()).digest()[:8], signed=True)
