"""Magnitudes, tensors and verdicts as records of their own, and a history for each event.

No origin is removed, and each event's preferred one stays so.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_PLACE = ("time", "latitude", "longitude", "depth")
_OUR_SCALES = {"ML": "IAML", "Mv": "AV", "Md": "F"}  # with the readings that each is found from


def upgrade() -> None:
    op.drop_index("ix_origin_listed", "origin")
    _add_columns()
    _add_tables()
    op.execute("UPDATE reading SET is_own = TRUE WHERE merge_id IS NULL")
    op.execute("UPDATE origin SET is_withdrawal = TRUE WHERE withdrawn")
    op.execute(
        "INSERT INTO tensor (event_id, author, record) "
        "SELECT event_id, '', record FROM moment_tensor ORDER BY event_id"
    )
    lent = _sort_own_origins()
    op.execute(
        "INSERT INTO magnitude (event_id, origin_id, is_main, value, type, author) "
        "SELECT event_id, id, TRUE, magnitude, magnitude_type, author FROM origin "
        "WHERE magnitude IS NOT NULL ORDER BY id"
    )
    if lent:
        op.get_bind().execute(sa.text("DELETE FROM magnitude WHERE origin_id = :id"), lent)
    _add_decisions()
    op.execute(
        "INSERT INTO revision (event_id, merge_id, is_undo, author, time, differences) "
        "SELECT event_id, merge.id, FALSE, '', merge.time, '[]' FROM merge JOIN "
        "(SELECT event_id, merge_id FROM origin UNION SELECT event_id, merge_id FROM reading) "
        "AS brought ON merge_id = merge.id ORDER BY merge.id, event_id"
    )
    listed = "time preferred withdrawn latitude longitude depth magnitude reviewed verdict has_news"
    op.create_index("ix_origin_listed", "origin", [*listed.split(), "region"])


def _add_columns() -> None:
    texts = {
        "merge": "kind author undone_by",
        "origin": "method read_by reported_type event_type magnitude_author verdict verdict_author",
    }
    flags = {
        "origin": "is_withdrawal is_outdated superseded has_news",
        "reading": "is_own superseded",
    }
    for columns, kind, default in ((texts, sa.String, ""), (flags, sa.Boolean, sa.false())):
        for table, names in columns.items():
            for name in names.split():
                op.add_column(table, sa.Column(name, kind, nullable=False, server_default=default))
    op.add_column("merge", sa.Column("undone", sa.BigInteger))
    op.add_column("origin", sa.Column("verdict_time", sa.BigInteger))


def _add_tables() -> None:
    def refers(table: str, to: str, *, nullable: bool = False, **more: Any) -> sa.Column[int]:
        key = sa.ForeignKey(f"{to}.id", name=f"fk_{table}_{to}_id", **more)
        return sa.Column(f"{to}_id", _ID, key, nullable=nullable, index=True)

    def needed(kind: Any, *names: str) -> Iterator[sa.Column[Any]]:
        return (sa.Column(name, kind, nullable=False) for name in names)

    def records(table: str, *columns: sa.Column[Any], **more: Any) -> None:
        key = sa.PrimaryKeyConstraint("id", name=f"pk_{table}")
        op.create_table(table, sa.Column("id", _ID), refers(table, "event"), *columns, key, **more)

    records(
        "magnitude",
        refers("magnitude", "origin", ondelete="CASCADE"),
        *needed(sa.Boolean, "is_main"),
        *needed(sa.Double, "value"),
        *needed(sa.String, "type", "author"),
    )
    records(
        "tensor",
        refers("tensor", "merge", nullable=True),
        *needed(sa.String, "author"),
        *needed(sa.JSON, "record"),
    )
    records(
        "decision",
        *(refers("decision", to, nullable=True) for to in ("merge", "origin", "magnitude")),
        *needed(sa.String, "verdict", "event_type", "reported_type", "author"),
        *needed(sa.JSON, "picks"),
        *needed(sa.Boolean, "is_outdated"),
        *needed(sa.BigInteger, "after"),
        sa.Column("time", sa.BigInteger),
    )
    records(
        "revision",
        refers("revision", "merge"),
        *needed(sa.Boolean, "is_undo"),
        *needed(sa.String, "author"),
        *needed(sa.BigInteger, "time"),
        *needed(sa.JSON, "differences"),
        sqlite_autoincrement=True,
    )


def _sort_own_origins() -> list[dict[str, int]]:
    """Tell how each of ours came about. Returns those whose magnitude is another origin's."""
    connection, changes, lent = op.get_bind(), [], []
    ours = "SELECT event_id FROM origin WHERE is_own"
    picked = sa.text(
        f"SELECT DISTINCT event_id, phase, rank, author FROM reading WHERE event_id IN ({ours}) "
        "ORDER BY event_id"
    )
    picks = {
        event: list(rows) for event, rows in groupby(connection.execute(picked), lambda row: row[0])
    }
    query = sa.text(
        "SELECT event_id, id, is_own, reviewed, withdrawn, time, latitude, longitude, depth, "
        "magnitude, magnitude_type, author, stations, evidence, mechanism_grade FROM origin "
        f"WHERE event_id IN ({ours}) ORDER BY event_id, id"
    )
    for event, rows in groupby(connection.execute(query), lambda row: row[0]):
        origins, read = list(rows), picks.get(event, [])
        for origin in (each for each in origins if each.is_own):
            others = [each for each in origins if each is not origin]
            method = _method(origin, others, any(pick.rank for pick in read))
            lender = _lender(origin, method, others, {pick.phase for pick in read})
            agencies = sorted({pick.author for pick in read if pick.rank == 1})
            is_by_agency = origin.reviewed and all(pick.rank < 2 for pick in read)
            is_others = lender and lender.author != origin.author
            lent += [{"id": origin.id}] if lender else []
            changes.append(
                {
                    "id": origin.id,
                    "method": method,
                    "read_by": ", ".join(agencies) if is_by_agency and method == "location" else "",
                    "lender": (lender.author or "unknown") if is_others else "",
                }
            )
    if changes:
        values = "method = :method, read_by = :read_by, magnitude_author = :lender"
        connection.execute(sa.text(f"UPDATE origin SET {values} WHERE id = :id"), changes)
    return lent


def _method(origin: Any, others: Sequence[Any], has_read_picks: bool) -> str:
    """A verdict was a copy of the preferred origin, marked as ours and reviewed.

    Accepting a solution from read picks left no trace, as that had both marks already.
    """
    if origin.reviewed:
        same = (*_PLACE, "mechanism_grade")
        has_twin = any(
            all(getattr(origin, name) == getattr(other, name) for name in same)
            for other in others
            if not (other.is_own and other.withdrawn)
        )
        return "copy" if origin.withdrawn or has_twin or not has_read_picks else "location"
    if origin.evidence is not None:
        return "detection"
    return "tensor" if (origin.magnitude_type, origin.stations) == ("Mw", None) else "location"


def _lender(origin: Any, method: str, others: Sequence[Any], phases: set[str]) -> Any:
    """The origin whose magnitude this one was given, if it was."""
    size = origin.magnitude, origin.magnitude_type
    if size[0] is None or method == "tensor" or _OUR_SCALES.get(size[1]) in phases:
        return None
    return next(
        (o for o in others if not o.is_own and (o.magnitude, o.magnitude_type) == size), None
    )


def _add_decisions() -> None:
    """A rejection comes after any acceptance, since accepting removed it."""
    magnitude = (
        "SELECT MIN(id) FROM magnitude WHERE magnitude.event_id = origin.event_id "
        "AND value = origin.magnitude AND type = origin.magnitude_type"
    )
    start = (
        'INSERT INTO decision (event_id, "after", is_outdated, reported_type, picks, verdict, '
        "event_type, origin_id, magnitude_id, author) "
        "SELECT event_id, (SELECT COALESCE(MAX(id), 0) FROM merge), FALSE, '', '[]',"
    )
    copies = "FROM origin WHERE method = 'copy'"
    op.execute(f"{start} 'accepted', '', id, ({magnitude}), '' {copies} AND NOT withdrawn")
    op.execute(f"{start} 'rejected', '', NULL, NULL, '' {copies} AND withdrawn")
    op.execute(
        "UPDATE origin SET is_withdrawal = FALSE, "
        "verdict = CASE WHEN withdrawn THEN 'rejected' WHEN preferred THEN 'accepted' ELSE '' END "
        "WHERE method = 'copy'"
    )
    # Of the solutions that were accepted, only the automatic ones have arrivals.
    query = "SELECT event_id, station, phase, time FROM reading WHERE is_own AND event_id IN "
    query += "(SELECT event_id FROM decision WHERE verdict = 'accepted') ORDER BY event_id, id"
    table = sa.table("decision", sa.column("event_id", _ID), sa.column("picks", sa.JSON))
    for event, rows in groupby(op.get_bind().execute(sa.text(query)).all(), lambda row: row[0]):
        picks = [list(row[1:]) for row in rows]
        op.execute(sa.update(table).where(table.c.event_id == event).values(picks=picks))
