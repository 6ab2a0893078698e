"""Event lists: a row for each earthquake. The FDSN event service's text format is one."""

import re
import statistics
from datetime import UTC, tzinfo

from centre_agent.earth.mechanism import Axis, Mechanism
from centre_agent.formats.applying import check_zone
from centre_agent.formats.dates import parse_moment
from centre_agent.formats.event_types import NOT_EXISTING, UNLISTED, event_type, note_on_types
from centre_agent.formats.hypocentre import UNKNOWN, Bulletin, Hypocentre, Magnitude
from centre_agent.formats.options import NO_OPTIONS, ImportOptions
from centre_agent.formats.table import Row, is_blank, plain
from centre_agent.formats.tables.columns import IGNORE
from centre_agent.formats.tables.coordinates import (
    check_coordinates,
    read_place,
    settle_coordinates,
)
from centre_agent.formats.tables.header import table_kind
from centre_agent.formats.tables.magnitudes import MagnitudeReader
from centre_agent.formats.tables.meanings import AXES, EVENTS
from centre_agent.formats.tables.reading import NO_STATIONS, Table, open_table
from centre_agent.formats.tables.times import TimeReader
from protocol.errors import FormatError
from protocol.text import counted, printable

_FDSN_TEXT = ["eventid", "time", "latitude", "longitude", "depthkm"]
_STATUSES = ("status", "status 2", "status 3")  # as QuakeML has a mode and a status
_REVIEWED = {"reviewed", "manual", "revisado"}
_WITHDRAWN = {"deleted", "withdrawn", "rejected", NOT_EXISTING}
_NO_DEPTH = re.compile(r"-9{2,}([.,][09]*)?|9{3,}([.,][09]*)?")
_DEEPEST, _HIGHEST = 1000, -6  # km


def is_event_table(data: bytes, options: ImportOptions = NO_OPTIONS) -> bool:
    """Even if a column names a station. A list of stations may have dates, but no magnitudes."""
    return table_kind(data, options) is EVENTS


def read_event_csv(
    data: bytes, place: tzinfo | None, options: ImportOptions = NO_OPTIONS
) -> Bulletin:
    """A bad row costs only itself. `place` is the zone of times that name none, if it is known."""
    table, bulletin = open_table(data, EVENTS, options), Bulletin("event table")
    _settle_fdsn_text(table)
    settle_coordinates(table)
    times, magnitudes = TimeReader(table, place), MagnitudeReader(table)
    _settle_statuses(table)
    check_coordinates(table)
    _check_depths(table)
    times.check_zone(rows := table.rows())
    found = bulletin.hypocentres = table.each_row(
        lambda row: _hypocentre(row, times.time(row), magnitudes.read(row)), bulletin.problems
    )
    if found and all(h.magnitude is None for h in found):
        bulletin.notes.append("none has a magnitude, for which the heading is magnitude")
    if unplaced := sum(not h.is_placed for h in found):
        bulletin.notes.append(f"{counted(unplaced, 'event')} without a place")
    bulletin.notes += note_on_types(
        row.cells.get("event type", "") for row in rows if not row.fault
    )
    if options.network:
        table.note(NO_STATIONS)
    bulletin.details = table.details()
    return bulletin


def _settle_fdsn_text(table: Table) -> None:
    if table.delimiter != "|" or [plain(c.heading) for c in table.columns[:5]] != _FDSN_TEXT:
        return
    if not (column := table.columns[1]).is_told:
        column.unit = "UTC"
        check_zone(table.options.timezone, UTC, "FDSN event text")


def _settle_statuses(table: Table) -> None:
    for column, meaning in zip(table.named("status"), _STATUSES, strict=False):
        column.meaning = meaning
    spare = [column for column in table.named("event type") if table.values(column)][1:]
    for column in (*table.unread, *spare):
        if any(event_type(value) == NOT_EXISTING for value in table.values(column)[:100]):
            raise table.doubt(column, "says that an event does not exist", "event type", IGNORE)
        is_flag = plain(column.heading).removeprefix("is") in _WITHDRAWN
        if is_flag and not table.holds(column, "0|f|false|n|no"):
            raise table.doubt(column, "may withdraw events, which a status does here", IGNORE)


def _check_depths(table: Table) -> None:
    """Were metres or heights read as depths in km, the rows within range would pass, wrongly."""
    table.check_lost("depth", "^depth")
    column = table.get("depth")
    if not column or column.is_told:
        return
    depths = [n for n in table.numbers(column) if n and not _NO_DEPTH.fullmatch(f"{n:g}")]
    if not column.unit and 5 * sum(abs(depth) > _DEEPEST for depth in depths) > len(depths):
        raise table.doubt(column, "is too deep for km", "depth m", "depth km")
    size = EVENTS.meanings["depth"].units.get(column.unit, 1)
    if depths and statistics.median(depths) * size < _HIGHEST:
        if not (unit := {1: "km", 0.001: "m"}.get(size)):
            raise table.doubt(column, "seems to count upwards", f"depth {column.unit}", IGNORE)
        raise table.doubt(column, "seems to count upwards", f"depth {unit} up", f"depth {unit}")


def _hypocentre(row: Row, time: int, sizes: list[Magnitude]) -> Hypocentre:
    def count(column: str) -> int | None:
        number = row.optional_number(column)
        return None if number is None else round(min(number, 10**9))

    def prose(column: str, most: int = 300) -> str:
        return "" if is_blank(text := row.prose(column)) else printable(text, most)

    statuses = {row.text(column).lower() for column in _STATUSES}
    what, author = event_type(row.text("event type")) or "", prose("author", 64)
    main = sizes[0] if sizes else None
    return Hypocentre(
        time,
        *_place(row),
        _depth(row),
        main.value if main else None,
        main.type if main else "",
        author=author,
        reference=printable(row.text("id")),
        issued=_issued(row),
        reviewed=bool(statuses & _REVIEWED),
        withdrawn=bool(statuses & _WITHDRAWN) or what in UNLISTED,
        stations=count("stations"),
        p_readings=count("P readings"),
        s_readings=count("S readings"),
        rms=row.optional_number("rms"),
        gap=row.optional_number("gap"),
        mechanism=_mechanism(row),
        locality=prose("place"),
        event_type=what,
        magnitude_author=main.author if main else "",
        other_magnitudes=tuple(size._replace(author=size.author or author) for size in sizes[1:]),
    )


def _place(row: Row) -> tuple[float, float]:
    """An event that has a name may lack one, as in our own list until it is located."""
    is_unplaced = is_blank(row.text("latitude")) and is_blank(row.text("longitude"))
    return (UNKNOWN, UNKNOWN) if is_unplaced and row.text("id") else read_place(row)


def _depth(row: Row) -> float | None:
    cell = row.text("depth")
    if cell == "ごく浅い":  # "very shallow", JMA's words for 0 km
        return 0.0
    depth = row.optional_number("depth")
    is_possible = depth is not None and _HIGHEST < depth < _DEEPEST - 100
    return None if _NO_DEPTH.fullmatch(cell) and not is_possible else depth


def _issued(row: Row) -> int | None:
    try:
        return parse_moment(row.text("updated"), UTC)
    except FormatError:  # it only orders revisions, and is not worth the row
        return None


def _mechanism(row: Row) -> Mechanism | None:
    def angles(*columns: str) -> list[float]:
        numbers = map(row.optional_number, columns)
        return [number for number in numbers if number is not None and abs(number) <= 360]

    if len(axes := angles(*AXES)) == 4:
        return Mechanism(Axis(*axes[:2]), Axis(*axes[2:]))
    plane = angles("strike", "dip", "rake")
    return Mechanism.of_plane(*plane) if len(plane) == 3 else None
