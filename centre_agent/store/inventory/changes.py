"""The log of changes to the inventory: what each did, in words, and the rows to undo it."""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Engine, delete, insert, select
from sqlalchemy.orm import Session, undefer

from centre_agent.formats.metadata import Position
from centre_agent.store.inventory.dates import brief_time, dated
from centre_agent.store.inventory.sites import metres_between
from centre_agent.store.locks import transaction
from centre_agent.store.schema.inventory import Epoch, InventoryChange, Site, SiteEpochRow
from protocol.errors import UsageError
from protocol.spans import Span
from protocol.text import counted
from protocol.times import LIMIT

_Row = dict[str, Any]  # its columns, and "table"
_Rows = dict[tuple[Any, ...], _Row]  # by table and primary key

_TABLES: dict[str, Any] = {t.__tablename__: t.__table__ for t in (Site, SiteEpochRow, Epoch)}
_NOUNS = {"site": "station", "site_epoch": "station epoch", "epoch": "channel epoch"}
_AT_ONCE = 500  # stations in one query


@dataclass
class Edit:
    """A change in the making. Once it has ended, the fields after `remarks` say what it did."""

    session: Session
    problems: list[str] = field(default_factory=list)  # what was not entered
    remarks: list[str] = field(default_factory=list)
    count: int = 0  # of rows that are new, gone or different
    summary: str = ""
    lines: list[str] = field(default_factory=list)  # one for each known row that it touched
    number: int | None = None
    _stations: set[str] = field(default_factory=set)
    _before: _Rows = field(default_factory=dict)

    def include(self, stations: Iterable[str]) -> None:
        """Name stations before changing them, so that the change is seen."""
        new = {station.upper() for station in stations} - self._stations
        self._stations |= new
        self._before |= _rows(self.session, new)


@contextmanager
def editing(
    engine: Engine, stations: Collection[str], source: str | None, *, dry_run: bool = False
) -> Iterator[Edit]:
    """The inventory's transaction, for changes to these stations. It is logged under `source`."""
    with transaction(engine, "inventory") as session:
        (edit := Edit(session)).include(stations)
        yield edit
        session.flush()
        before, after = edit._before, _rows(session, edit._stations)
        keys = sorted(key for key in before.keys() | after if before.get(key) != after.get(key))
        _describe(edit, [(before.get(key), after.get(key)) for key in keys])
        if dry_run:
            session.expunge_all()  # what the caller has read stays readable
            session.rollback()
        elif keys and source is not None:
            record = InventoryChange(
                time=time.time_ns(),
                source=source,
                summary=edit.summary,
                lines=edit.lines + edit.remarks,
                removed=[before[key] for key in keys if key in before],
                added=[after[key] for key in keys if key in after],
            )
            session.add(record)
            session.flush()
            edit.number = record.id


def everything(engine: Engine) -> list[InventoryChange]:
    with Session(engine) as session:
        return list(session.scalars(select(InventoryChange).order_by(InventoryChange.id)))


def find(engine: Engine, number: int) -> InventoryChange:
    with Session(engine) as session:
        whole = [undefer("*")]
        if abs(number) < 2**63 and (found := session.get(InventoryChange, number, options=whole)):
            return found
    raise UsageError(f"the inventory has no change {number}; see inventory history")


def undo(engine: Engine, number: int) -> Edit:
    """Put back what a change took out. The undo is a change too, and can itself be undone."""
    record = find(engine, number)
    removed, added = _keyed(record.removed), _keyed(record.added)
    stations = {row["station"] for row in (*removed.values(), *added.values())}
    with editing(engine, stations, f"undo of {number}") as edit:
        now, keys = _rows(edit.session, stations), removed.keys() | added
        if all(now.get(key) == removed.get(key) for key in keys):
            raise UsageError(f"change {number} is undone already")
        if altered := [key for key in sorted(keys) if now.get(key) != added.get(key)]:
            raise UsageError(
                f"{altered[0][1]} has been changed since; undo the later changes first"
            )
        for name, *key in added:
            columns = zip(_TABLES[name].primary_key, key, strict=True)
            edit.session.execute(delete(_TABLES[name]).where(*(c == v for c, v in columns)))
        for row in removed.values():
            values = {name: value for name, value in row.items() if name != "table"}
            edit.session.execute(insert(_TABLES[row["table"]]).values(values))
    return edit


def _rows(session: Session, stations: Collection[str]) -> _Rows:
    codes, found = sorted({station.upper() for station in stations}), list[_Row]()
    for first in range(0, len(codes), _AT_ONCE):
        for name, table in _TABLES.items():
            query = select(table).where(table.c.station.in_(codes[first : first + _AT_ONCE]))
            found += ({**row, "table": name} for row in session.execute(query).mappings())
    return _keyed(found)


def _keyed(rows: list[_Row]) -> _Rows:
    return {
        (row["table"], *(row[column.name] for column in _TABLES[row["table"]].primary_key)): row
        for row in rows
    }


def _describe(edit: Edit, pairs: list[tuple[_Row | None, _Row | None]]) -> None:
    counts = Counter[tuple[str, str]]()
    for old, new in pairs:
        row = old or new
        assert row
        what = _differences(old, new) if old and new else []
        verb = "added" if not old else "removed" if not new else "changed"
        if len(what) == 1 and what[0].startswith("closed"):
            verb = "closed"
        counts[row["table"], verb if what or verb != "changed" else "restated"] += 1
        if what or not new:
            when = f" {dated(Span(row['start'], row['end']))}" if "start" in row else ""
            edit.lines.append(
                f"{row.get('stream', row['station'])}{when}: {', '.join(what) or verb}"
            )
    order = sorted(counts, key=lambda key: list(_NOUNS).index(key[0]))
    edit.summary = ", ".join(f"{counted(counts[key], _NOUNS[key[0]])} {key[1]}" for key in order)
    edit.count = len(pairs)


def _differences(old: _Row, new: _Row) -> list[str]:
    found = []
    if old.get("end") != new.get("end"):
        verb = "closed" if old["end"] == LIMIT else "now ends"
        found.append("reopened" if new["end"] == LIMIT else f"{verb} at {brief_time(new['end'])}")
    a, b = _position(old), _position(new)
    if a != b:
        far = f" ({metres_between(a, b):,.0f} m)" if a and b else ""
        found.append(f"position {_place(a)} to {_place(b)}{far}")
    for name in ("depth", "azimuth", "dip", "rate"):
        if old.get(name) != new.get(name):
            found.append(f"{name} {_number(old[name])} to {_number(new[name])}")
    if (before := _response(old)) != (after := _response(new)):
        found.append(f"response {before} to {after}")
    return found


def _position(row: _Row) -> Position | None:
    place = row["latitude"], row["longitude"], row["elevation"]
    return None if row["latitude"] is None else Position(*place)


def _place(place: Position | None) -> str:
    if not place:
        return "the station's"
    height = "" if place.elevation is None else f" {place.elevation:g} m"
    return f"{place.latitude:.5f} {place.longitude:.5f}{height}"


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:g}"


def _response(row: _Row) -> str:
    if not (sensor := row.get("sensor")):
        return "without a sensitivity" if row.get("response_in") else "unknown"
    shape = f" (T {sensor['period']:.4g} s, h {sensor['damping']:.3g})" if sensor["period"] else ""
    flat = " (flat)" * row["is_flat"]
    return f"{sensor['counts_per_unit']:.6g} per {sensor['unit'].lower()}{shape}{flat}"
