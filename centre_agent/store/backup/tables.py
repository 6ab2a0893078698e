"""Copying a database, from either kind to either kind."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import (
    Connection,
    Engine,
    Table,
    column,
    delete,
    func,
    insert,
    inspect,
    select,
    table,
    true,
)

from centre_agent.store.locks import transaction
from centre_agent.store.places import MARK
from centre_agent.store.schema import Base, Fact

_AT_ONCE = 2000  # rows
_SQLITE_COUNTERS = table("sqlite_sequence", column("name"), column("seq"))


@contextmanager
def snapshot(engine: Engine) -> Iterator[Connection]:
    """Sees the database as it is now, and holds up no writer."""
    with engine.connect() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN")
        else:
            connection.execution_options(isolation_level="REPEATABLE READ")
        connection.execute(select(Fact.name).limit(1)).all()  # the first read fixes the moment
        yield connection


def copy(source: Connection, target: Engine) -> None:
    """Replace all rows in one transaction. Both databases are of the present revision."""
    with transaction(target, "jobs") as session:
        connection = session.connection()
        for each in reversed(Base.metadata.sorted_tables):
            connection.execute(delete(each))
        for each in Base.metadata.sorted_tables:
            rows = source.execute(select(each).execution_options(yield_per=_AT_ONCE))
            for some in rows.mappings().partitions():
                connection.execute(insert(each), [dict(row) for row in some])
            if each.autoincrement_column is not None:
                set_last_id(connection, each, last_id(source, each))
        # A copy must not pass for the original, which belongs with another shared folder.
        connection.execute(delete(Fact).filter_by(name=MARK))


def is_empty(engine: Engine) -> bool:
    """But for its mark, which a new database is given at once. It may be of any revision."""
    with engine.connect() as connection:
        names = set(inspect(connection).get_table_names())
        queries = [
            select(1)
            .select_from(each)
            .where(Fact.name != MARK if each is Fact.__table__ else true())
            for each in Base.metadata.sorted_tables
            if each.name in names
        ]
        return not any(connection.execute(query.limit(1)).first() for query in queries)


def last_id(connection: Connection, of: Table) -> int:
    """The highest that was ever given out, though its row may be gone."""
    if connection.dialect.name == "sqlite":
        counted = select(_SQLITE_COUNTERS.c.seq).filter_by(name=of.name)
    else:
        counted = select(func.pg_sequence_last_value(func.pg_get_serial_sequence(of.name, "id")))
    return max(connection.scalar(query) or 0 for query in (counted, select(func.max(of.c.id))))


def set_last_id(connection: Connection, of: Table, last: int) -> None:
    if connection.dialect.name != "sqlite":
        sequence = func.pg_get_serial_sequence(of.name, "id")
        connection.execute(select(func.setval(sequence, max(last, 1), last > 0)))
    elif of.dialect_options["sqlite"]["autoincrement"]:  # others go on from their highest row
        connection.execute(delete(_SQLITE_COUNTERS).filter_by(name=of.name))
        connection.execute(insert(_SQLITE_COUNTERS).values(name=of.name, seq=last))
