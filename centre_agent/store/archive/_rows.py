"""Day files' rows in the index, loaded and saved for hundreds of files at once.

They are plain values, since an ORM object for each would be too slow for a live network.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import bindparam, delete, insert, select, update
from sqlalchemy.orm import Session

from centre_agent.store.archive._extents import Place, is_in_order, joined
from centre_agent.store.archive.index import merged
from centre_agent.store.schema import Extent, IndexedFile

_SAVED = ("stamp", "tail", "in_order", "spans", "start", "end")
_OTHER = Extent.__table__.alias()
_LAST = select(_OTHER.c.offset).where(_OTHER.c.file_id == IndexedFile.id)
_LAST = _LAST.order_by(_OTHER.c.offset.desc()).limit(1)
_LOAD = (
    select(
        *(IndexedFile.__table__.c[name] for name in ("stream", "day", "id", *_SAVED)),
        *(Extent.__table__.c[name] for name in Place._fields),
    )
    .select_from(IndexedFile)
    .outerjoin(
        Extent, (Extent.file_id == IndexedFile.id) & (Extent.offset == _LAST.scalar_subquery())
    )
    .where(IndexedFile.stream.in_(bindparam("streams")), IndexedFile.day.in_(bindparam("days")))
)
_CREATE = insert(IndexedFile).returning(IndexedFile.stream, IndexedFile.day, IndexedFile.id)
_UPDATE = update(IndexedFile).where(IndexedFile.id == bindparam("file"))
_GROW = (
    update(Extent)
    .where(Extent.file_id == bindparam("file"), Extent.offset == bindparam("at"))
    .values(length=bindparam("size"), end=bindparam("until"))
)


@dataclass(slots=True)
class FileRow:
    """An `IndexedFile`, with the extent that lies last in the file."""

    stream: str
    day: int
    id: int | None = None
    stamp: str = ""
    tail: int = 0
    in_order: bool = True
    spans: list[list[float]] = field(default_factory=list)
    start: int = 0
    end: int = 0
    last: Place | None = None

    def stays_in_order(self, added: list[Place]) -> bool:
        return self.in_order and is_in_order([self.last, *added] if self.last else added)


def load(session: Session, keys: Collection[tuple[str, int]]) -> dict[tuple[str, int], FileRow]:
    """The row of each stream and day; an empty one if the index has none."""
    wanted = {"streams": list({key[0] for key in keys}), "days": list({key[1] for key in keys})}
    rows, size = {}, len(Place._fields)
    for found in session.connection().execute(_LOAD, wanted):
        row = rows[found[0], found[1]] = FileRow(*found[:-size])
        row.last = None if found[-size] is None else Place(*found[-size:])
    return {key: rows.get(key) or FileRow(*key) for key in keys}


def clear(session: Session, row: FileRow) -> None:
    """Forget a file's extents, for `save` to enter others."""
    session.connection().execute(delete(Extent).filter_by(file_id=row.id))
    row.in_order, row.spans, row.last = True, [], None


def save(session: Session, changes: list[tuple[FileRow, list[Place]]]) -> None:
    """Commit the rows, each with the extents that its file has gained at its end."""
    connection = session.connection()
    if new := {(row.stream, row.day): row for row, _ in changes if row.id is None}:
        keys = [{"stream": stream, "day": day} for stream, day in new]
        for stream, day, number in connection.execute(_CREATE, keys):
            new[stream, day].id = number
    files, grown, inserted = [], [], []
    for row, added in changes:
        row.in_order = row.stays_in_order(added)
        row.spans = merged([*row.spans, *((each.start, each.end, each.rate) for each in added)])
        row.start = int(min((start for start, _, _ in row.spans), default=0))
        row.end = int(max((end for _, end, _ in row.spans), default=0))
        files.append({"file": row.id} | {name: getattr(row, name) for name in _SAVED})
        if row.last:
            last, *added = joined([row.last, *added])
            if last != row.last:
                values = {"at": last.offset, "size": last.length, "until": last.end}
                grown.append({"file": row.id} | values)
            row.last = last
        inserted += [{"file_id": row.id} | extent._asdict() for extent in added]
        row.last = added[-1] if added else row.last
    for statement, rows in (_UPDATE, files), (_GROW, grown), (insert(Extent), inserted):
        if rows:
            connection.execute(statement, rows)
    session.commit()


def remove(session: Session, row: FileRow) -> None:
    session.connection().execute(delete(IndexedFile).filter_by(id=row.id))
    session.commit()
